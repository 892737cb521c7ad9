"""The objective and its L-BFGS minimiser, compiled. They touch the observed entries only.

The unknowns are one float32 vector: the stacked factors, each row padded with zeros to `width`,
and then an intercept a level. scipy's L-BFGS-B would spend longer on an iteration's bookkeeping
than `_evaluate` spends on the data.
"""

from typing import NamedTuple

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.simd import add_scaled, add_score_gradient, score
from assist_cvx.solvers.jit import jit, stop_if_interrupted

REACH = 32
"""The loss is tabulated for margins from -REACH to REACH, and continues in straight lines."""

CELLS_PER_UNIT = 256
"""The table's resolution, in cells for each unit of margin."""

_BLOCK = 768
"""Entries are worked on in blocks that fit the processor's cache."""

SORTED_BLOCK = 128
"""Blocks of sorted entries are shorter, so that each spans few levels and can skip the rest."""

_MEMORY = 5
"""The number of past steps from which L-BFGS estimates the curvature."""


class Terms(NamedTuple):
    """The objective as arrays. Positions are offsets of factor rows in the unknowns."""

    width: int
    slices: tuple[Index, ...]
    signed_weights: Array
    penalty_rows: Index
    penalty_columns: Index
    penalty_values: Array
    loss: Array
    """The value, slope and curvature of the loss at the left end of each cell."""
    flat: float
    """The margin beyond which the loss is zero, if the entries are sorted by value; else inf."""
    lowest: Index
    highest: Index
    """For each block of sorted entries, how many levels lie below its first entry, and its last."""


@jit
def _add_level(
    scores: Array, intercept: float, signed_weights: Array, loss: Array, slopes: Array, work: Array
) -> tuple[float, float]:
    """Add a level's derivatives by score to `slopes`. Return its risk and their sum.

    The look-ups have a loop to themselves, so that the other two vectorise.
    """
    reach, per_unit = np.float32(REACH), np.float32(CELLS_PER_UNIT)
    cells, steps, beyond = work[0].view(np.uint32), work[1], work[2]
    values, firsts, seconds = work[3], work[4], work[5]
    for e in range(len(scores)):
        margin = (scores[e] + intercept) * np.copysign(np.float32(1), signed_weights[e])
        inside = margin if margin > -reach else -reach  # written so that NaN stays in the table
        inside = inside if inside < reach else reach
        cell = np.floor(inside * per_unit)
        cells[e] = np.int32(cell + reach * per_unit)
        steps[e], beyond[e] = inside - cell / per_unit, margin - inside
    for e in range(len(scores)):
        values[e], firsts[e], seconds[e] = loss[cells[e], 0], loss[cells[e], 1], loss[cells[e], 2]
    risk, total = np.float32(0), np.float32(0)
    for e in range(len(scores)):
        slope = firsts[e] + seconds[e] * steps[e]
        value = values[e] + np.float32(0.5) * (firsts[e] + slope) * steps[e] + slope * beyond[e]
        risk += abs(signed_weights[e]) * value
        total += signed_weights[e] * slope
        slopes[e] += signed_weights[e] * slope
    return float(risk), float(total)


@jit
def _extremes(scores: Array) -> tuple[float, float]:
    least = most = scores[0]
    for value in scores:
        least, most = min(least, value), max(most, value)
    return float(least), float(most)


@jit
def _evaluate(x: Array, gradient: Array, terms: Terms, work: Array, active: Index) -> float:
    """Return the objective, and write its gradient."""
    width, slices, signed_weights, left, right, penalty, loss, flat, lowest, highest = terms
    scores, slopes = work[0], work[1]
    gradient[:] = 0
    for e in range(len(penalty)):
        add_scaled(gradient, left[e], penalty[e], x, right[e], width)
    value = 0.0
    for k in range(len(x)):
        value += 0.5 * x[k] * gradient[k]

    for e in range(len(scores)):
        scores[e] = score(x, slices, e, width)
    slopes[:] = 0
    first = len(x) - len(signed_weights)
    block, length = np.empty((6, _BLOCK), np.float32), SORTED_BLOCK if flat < np.inf else _BLOCK
    for start in range(0, len(scores), length):
        part = slice(start, start + length)
        least, most = _extremes(scores[part]) if flat < np.inf else (0.0, 0.0)
        for k in range(len(signed_weights)):
            intercept = x[first + k]
            if least + intercept > flat and lowest[start // length] > k:
                continue  # the whole block lies above this level, by more than the margin
            if most + intercept < -flat and highest[start // length] <= k:
                continue
            weights = signed_weights[k][part]
            risk, slope = _add_level(scores[part], intercept, weights, loss, slopes[part], block)
            value += risk
            gradient[first + k] += slope

    count = 0
    for e in range(len(scores)):  # entries beyond the margin add nothing; list the rest, unbranched
        active[count] = e
        count += slopes[e] != 0
    for e in active[:count]:
        add_score_gradient(gradient, slopes[e], x, slices, e, width)
    return value


@jit
def _inner(u: Array, v: Array) -> float:
    total = np.float32(0)
    for k in range(len(u)):
        total += u[k] * v[k]
    return total  # type: ignore[return-value]


@jit
def _add(target: Array, scale: float, source: Array) -> None:
    for k in range(len(target)):
        target[k] += np.float32(scale) * source[k]


@jit
def minimise(x: Array, scaling: Array, terms: Terms, tol: float, objective: Array) -> int:
    """Improve `x` in place by L-BFGS, from the diagonal inverse Hessian `scaling`.

    Records each iteration's value in `objective`, whose length is the most that may be taken, and
    returns their number. Stops once the relative gain an iteration is below `tol`.
    """
    work = np.empty((2, len(terms.slices[0])), np.float32)
    active = np.empty(len(terms.slices[0]), np.uint32)
    moves, changes = (
        np.empty((_MEMORY, len(x)), np.float32),
        np.empty((_MEMORY, len(x)), np.float32),
    )
    curvatures, shares = np.empty(_MEMORY), np.empty(_MEMORY)
    gradient, next_gradient, direction = np.empty_like(x), np.empty_like(x), np.empty_like(x)
    value, stored, size = _evaluate(x, gradient, terms, work, active), 0, np.float32(1)
    # The gain is judged over several iterations. A tensor needs more, since each of its components
    # grows from a plateau that would pass for the minimum.
    patience = 5 if len(terms.slices) == 2 else 20

    for iteration in range(len(objective)):
        stop_if_interrupted()
        objective[iteration] = value
        gain = objective[iteration - patience] - value if iteration >= patience else np.inf
        if gain <= patience * tol * abs(value):
            return iteration + 1

        for k in range(len(x)):
            direction[k] = -gradient[k]
        for age in range(min(stored, _MEMORY)):
            m = (stored - 1 - age) % _MEMORY
            shares[m] = _inner(moves[m], direction) / curvatures[m]
            _add(direction, -shares[m], changes[m])
        for k in range(len(x)):
            direction[k] *= size * scaling[k]
        for age in range(min(stored, _MEMORY) - 1, -1, -1):
            m = (stored - 1 - age) % _MEMORY
            _add(direction, shares[m] - _inner(changes[m], direction) / curvatures[m], moves[m])

        descent, length = _inner(gradient, direction), 1.0
        _add(x, length, direction)
        while True:
            next_value = _evaluate(x, next_gradient, terms, work, active)
            if next_value <= value + 1e-4 * length * descent:
                break
            if length < 1e-6:  # float32 can tell no further gain
                _add(x, -length, direction)
                return iteration + 1
            _add(x, -0.7 * length, direction)
            length *= 0.3

        curvature = length * (_inner(next_gradient, direction) - descent)
        if curvature > 1e-6 * length * abs(descent):
            m, norm = stored % _MEMORY, np.float32(0)
            move, change = moves[m], changes[m]
            for k in range(len(x)):
                move[k] = np.float32(length) * direction[k]
                change[k] = next_gradient[k] - gradient[k]
                norm += change[k] * change[k] * scaling[k]
            curvatures[m], size, stored = curvature, np.float32(curvature / norm), stored + 1
        else:  # the objective is not convex here: forget it, and try a longer gradient step
            stored, size = 0, np.float32(2 * length * size)
        value, gradient, next_gradient = next_value, next_gradient, gradient
    return len(objective)

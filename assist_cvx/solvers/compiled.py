"""The compiled loops of the native step; `solvers.native` describes the method.

In the notation here, u is the copy of the scores that pays the ridge, z the copy that pays the
loss, g the multiplier of u = z, and sigma its penalty.
"""

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.solvers.jit import jit, stop_if_interrupted

_OVER_RELAXATION = 1.7

Tabulated = tuple[Array, Array, Array]


@jit
def _locate(knots: Array, slopes: Array, step: float, point: float, guess: int) -> int:
    """The number of knots with knot + step * (slope left of it) <= point, sought from `guess`."""
    low, high, reach = guess, guess, 1
    while low > 0 and knots[low - 1] + step * slopes[low - 1] > point:
        high, low, reach = low - 1, max(low - reach, 0), 4 * reach
    while high < len(knots) and knots[high] + step * slopes[high] <= point:
        low, high, reach = high + 1, min(high + reach, len(knots)), 4 * reach
    while low < high:
        middle = (low + high) >> 1
        right = knots[middle] + step * slopes[middle] <= point
        low, high = (middle + 1 if right else low), (high if right else middle)
    return low


@jit
def _value(table: Tabulated, margin: float, guess: int) -> float:
    knots, values, slopes = table
    piece = _locate(knots, slopes, 0.0, margin, guess)
    knot = max(piece - 1, 0)
    return values[knot] + slopes[piece] * (margin - knots[knot])


@jit
def _pay_loss(
    table: Tabulated, labels: Array, weights: Array, tilt: Array, sigma: float,
    u: Array, z: Array, g: Array, pieces: Index,
) -> None:  # fmt: skip
    """Update one task's z by the proximal map of its loss, and then its multiplier."""
    knots, _, slopes = table
    inverse = 1 / sigma
    if len(knots) == 1:  # nothing to search, so the loop vectorises
        knot, left, right = knots[0], slopes[0], slopes[1]
        for i in range(len(u)):
            target = z[i] + _OVER_RELAXATION * (u[i] - z[i]) + g[i] * inverse
            step = weights[i] * inverse
            point = labels[i] * target + step * tilt[i]
            z[i] = labels[i] * min(max(knot, point - step * right), point - step * left)
            g[i] = sigma * (target - z[i])
        return
    for i in range(len(u)):
        target = z[i] + _OVER_RELAXATION * (u[i] - z[i]) + g[i] * inverse
        step = weights[i] * inverse
        point = labels[i] * target + step * tilt[i]
        piece = _locate(knots, slopes, step, point, pieces[i])
        margin = point - step * slopes[piece]
        z[i] = labels[i] * (max(margin, knots[piece - 1]) if piece > 0 else margin)
        g[i] = sigma * (target - z[i])
        pieces[i] = piece


@jit
def _loss_and_gap(
    table: Tabulated, labels: Array, weights: Array, tilt: Array,
    u: Array, z: Array, g: Array, pieces: Index,
) -> tuple[float, float]:  # fmt: skip
    """The size of the loss at u, and its share of the duality gap (g is a subgradient at z)."""
    loss, gap = 0.0, 0.0
    for i in range(len(u)):
        at_u = _value(table, labels[i] * u[i], pieces[i])
        rise = at_u - _value(table, labels[i] * z[i], pieces[i])
        loss += weights[i] * abs(at_u - tilt[i] * labels[i] * u[i])
        gap += weights[i] * rise - (g[i] + weights[i] * tilt[i] * labels[i]) * (u[i] - z[i])
    return loss, gap


@jit
def split(
    design: tuple[Array, Array],
    table: Tabulated,
    data: tuple[Array, Array],
    state: tuple[Array, Array, Index, Array],
    tasks: Index,
    base: Array,
    strength: Array,
    tilt: Array,
    rounds: int,
    sweeps: int,
    tolerance: float,
) -> tuple[Array, Array]:
    """Run rounds of `sweeps` steps, updating `state`, until each task's relative gap is small.

    Returns the coordinates of u - base in the basis, and whether each task got there.
    """
    (basis, values), (labels, weights), (z, g, pieces, sigma) = design, data, state
    m, (width, n) = len(values), basis.shape
    solution, solved = np.zeros((len(tasks), width)), np.zeros(len(tasks), dtype=np.bool_)
    running, count = np.arange(len(tasks)), len(tasks)
    z_then, g_then = np.empty((count, n)), np.empty((count, n))
    buffer, coordinates = np.empty((count, n), basis.dtype), np.empty((count, width), basis.dtype)

    for turn in range(rounds):
        if turn > 0:
            stop_if_interrupted()
        u, t = buffer[:count], coordinates[:count]
        for r in range(count):
            k = tasks[running[r]]
            for i in range(n):
                z_then[r, i], g_then[r, i] = z[k, i], g[k, i]
        for _ in range(sweeps):
            for r in range(count):
                j = running[r]
                k = tasks[j]
                for i in range(n):
                    u[r, i] = z[k, i] - g[k, i] / sigma[k] - base[j, i]
            np.dot(u, basis.T, t)
            for r in range(count):
                ridge = 2 * strength[running[r]] / sigma[tasks[running[r]]]
                for a in range(m):
                    t[r, a] *= values[a] ** 2 / (values[a] ** 2 + ridge)
            np.dot(t, basis, u)
            for r in range(count):
                j = running[r]
                k = tasks[j]
                for i in range(n):
                    u[r, i] += base[j, i]
                _pay_loss(
                    table, labels[k], weights[k], tilt[j], sigma[k], u[r], z[k], g[k], pieces[k]
                )

        pulls = np.empty((count, n), basis.dtype)
        for r in range(count):
            for i in range(n):
                pulls[r, i] = g[tasks[running[r]], i]
        pulls = np.dot(pulls, basis.T)
        left = 0
        for r in range(count):
            j = running[r]
            k = tasks[j]
            objective, gap = _loss_and_gap(
                table, labels[k], weights[k], tilt[j], u[r], z[k], g[k], pieces[k]
            )
            size, slope = 0.0, 0.0  # squared lengths of v, and of the Lagrangian's gradient in v
            for a in range(width):
                solution[j, a] = t[r, a]
                if a < m:
                    size += (t[r, a] / values[a]) ** 2
                    slope += (2 * strength[j] * t[r, a] / values[a] + values[a] * pulls[r, a]) ** 2
                else:  # an unpenalised coordinate, taken to be within a third of a margin
                    gap += abs(pulls[r, a]) * np.sqrt(n) / 3
            objective += strength[j] * size
            # Under a tiny ridge the first bound is far too wary; the second takes v to be no
            # further from its optimum than about its own length.
            gap += min(slope / (4 * strength[j]), np.sqrt(slope * (1 + size)))
            solved[j] = gap <= tolerance * objective + 1e-10
            # Move sigma, ever more gently, to where z and g change in proportion.
            z_moved, g_moved = 0.0, 0.0
            for i in range(n):
                z_moved += (z[k, i] - z_then[r, i]) ** 2
                g_moved += (g[k, i] - g_then[r, i]) ** 2
            ratio = np.sqrt((g_moved + 1e-40) / (z_moved + 1e-30)) / sigma[k]
            if not solved[j]:
                sigma[k] *= min(max(ratio, 0.1), 10.0) ** (0.5 / (1 + turn / 20))
                running[left] = j
                left += 1
        count = left
        if count == 0:
            break
    return solution, solved

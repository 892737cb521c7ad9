"""The compiled loops of `primal.NativeStep`, for a loss that is linear between knots."""

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.solvers.jit import jit

Sides = tuple[Array, Array]
"""For each entry, the total weight of its observations above the level, and of those below."""

Pieces = tuple[Array, Array, Array]
"""The knots, and the slopes of F(z) and of F(-z) before each knot and after the last."""


@jit
def _best_scores(
    offset: Array, strength: float, intercept: float, sides: Sides, tangent: Array, pieces: Pieces,
    scores: Array,
) -> tuple[float, int]:  # fmt: skip
    """Write each entry's best score at this intercept, which is a proximal map of its loss.

    Returns the objective's derivative in the intercept, over 2 * strength, and that quantity's own
    derivative, which is the number of scores that rest on a knot.
    """
    (above, below), (knots, rising, falling) = sides, pieces
    derivative, resting, step = 0.0, 0, 1 / (2 * strength)
    for e in range(len(offset)):
        point, up, down = offset[e] + intercept + step * tangent[e], above[e], below[e]
        low, high = 0, len(knots)
        while low < high:
            middle = (low + high) >> 1
            right = knots[middle] + step * (up * rising[middle] + down * falling[middle]) <= point
            low, high = (middle + 1 if right else low), (high if right else middle)
        score = point - step * (up * rising[low] + down * falling[low])
        if low > 0 and score <= knots[low - 1]:
            score, resting = knots[low - 1], resting + 1
        scores[e] = score
        derivative += offset[e] + intercept - score
    return derivative, resting


@jit
def primal_step(
    offset: Array, strength: float, intercept: float, sides: Sides, tangent: Array, pieces: Pieces
) -> tuple[Array, float]:
    """The best scores and intercept, by Newton's method from `intercept` within a bracket."""
    scores, low, high, reach = np.empty(len(offset)), -np.inf, np.inf, 0.25
    enough = 1e-6 * (sides[0].sum() + sides[1].sum()) / (2 * strength)
    for _ in range(60):
        slope, resting = _best_scores(offset, strength, intercept, sides, tangent, pieces, scores)
        low, high = (low, intercept) if slope > 0 else (intercept, high)
        if abs(slope) <= enough or high - low < 1e-9:
            break
        move = -slope / resting if resting else -np.sign(slope) * reach
        if abs(move) >= reach:
            move, reach = np.sign(move) * reach, 2 * reach
        intercept = intercept + move if low < intercept + move < high else (low + high) / 2
    return scores, intercept

"""A near coefficient that obeys both a penalty's constraints and the limits, with no shrinkage."""

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.admm import Projection, norms
from assist_cvx.method.penalties import Penalty
from assist_cvx.solvers.proximal.cvxpy_map import CvxpyMap
from assist_cvx.solvers.proximal.regulariser import FEASIBLE, Regulariser
from assist_cvx.solvers.proximal.terms import Map

_TOLERATED = 1e-3
"""The violation above which the limits and the constraints are taken to be at odds."""

_MAX_ROUNDS, _PATIENCE = 1000, 20
"""Alternation is given up after so many rounds, or so many without a smaller violation."""

_MAX_STRIDE = 1e4
"""Where the sets do not meet, the stride would be infinite."""


def nearest_feasible(regulariser: Regulariser, stack: Array, limits: Projection) -> Array:
    """Project on the constraints and on the limits in turn, until the result obeys both.

    The limits undo most of a move towards the constraints where the two meet at a narrow angle.
    What is left of the move is therefore lengthened, to make up for what was undone.
    """
    maps, rows = _constraint_maps(regulariser, len(stack)), np.arange(len(stack))

    def constrain(rows: Index, flat: Array) -> Array:
        for projection in maps:
            flat = projection(rows, flat, np.ones((len(rows), 1)))
        return flat

    def limit(rows: Index, flat: Array) -> Array:
        arrays = flat.reshape(-1, *regulariser.shape)
        return limits(rows, arrays, np.ones(len(rows))).reshape(flat.shape)

    # What lies in a cone may be stretched later, so a short array must be as accurate as any.
    scale = norms(stack).clip(1e-100, 1)[:, None] if regulariser.is_cone else 1.0
    flat = limit(rows, constrain(rows, stack.reshape(len(stack), -1) / scale))
    best, least, found_at = flat.copy(), np.full(len(flat), np.inf), np.zeros(len(flat))
    for turn in range(_MAX_ROUNDS):
        violation = regulariser.violation(flat.reshape(-1, *regulariser.shape))
        better = violation < 0.99 * least[rows]
        at = rows[better]
        best[at], least[at], found_at[at] = flat[better], violation[better], turn
        going = (least[rows] > FEASIBLE) & (turn - found_at[rows] < _PATIENCE)
        if not going.any():
            break
        rows, flat = rows[going], flat[going]
        wanted = constrain(rows, flat) - flat
        left = limit(rows, flat + wanted) - flat
        stride = np.vecdot(wanted, wanted) / np.maximum(np.vecdot(left, left), 1e-300)
        flat = limit(rows, flat + stride.clip(1, _MAX_STRIDE)[:, None] * left)
    if least.max() > _TOLERATED:
        raise ValueError(
            f"The constraints of the penalty {regulariser.penalty.name!r} cannot be honoured "
            "together with rank, support, symmetric or projection: the nearest coefficient found "
            f"breaks them by {least.max():.2g}. Loosen one or the other."
        )
    return (best * scale).reshape(stack.shape)


def _constraint_maps(regulariser: Regulariser, count: int) -> list[Map]:
    """Maps that, applied in turn, project on the constraints. Bounds on entries come last."""
    bounds: list[Map] = [term.proximal_map(count) for term in regulariser.bounds]
    if regulariser.all_intervals and len(bounds) == len(regulariser.intervals):
        return bounds
    penalty = regulariser.penalty
    alone = Penalty(constraints=lambda B: penalty.declare(B)[1], name=penalty.name)
    return [CvxpyMap(alone, regulariser.shape, accuracy=FEASIBLE / 10), *bounds]

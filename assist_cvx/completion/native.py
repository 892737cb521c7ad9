"""The native route: L-BFGS on the factors, with any declared loss read from its table."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.completion.lbfgs import CELLS_PER_UNIT, REACH, SORTED_BLOCK, Terms, minimise
from assist_cvx.completion.objective import Objective, Solution
from assist_cvx.completion.simd import LANES
from assist_cvx.method.admm import History
from assist_cvx.method.losses import Loss
from assist_cvx.method.table import Table, fast_loss, tables
from assist_cvx.stages.solve import record

_MARGINS = np.arange(-REACH * CELLS_PER_UNIT, REACH * CELLS_PER_UNIT + 1) / CELLS_PER_UNIT
_ROUNDINGS = (0.5, 0.1, 0.02, 1 / CELLS_PER_UNIT)
"""L-BFGS needs a smooth loss, so kinks are rounded off within each of these radii in turn."""


class NativeRoute:
    """Time and memory grow with the observations and with the sum of the sides."""

    def __init__(self, objective: Objective, max_iter: int, tol: float) -> None:
        self.objective, self.max_iter, self.tol = objective, max_iter, tol
        # Sorted by value, neighbouring entries are far from the same levels, which they can skip.
        self.order = np.argsort(objective.observed.values) if objective.pooled else slice(None)
        records = (table.record.tobytes() for table in tables(objective.loss) if table)
        self.stages, self.margin, self.height = _stages(objective.loss, *records)
        self.slices, self.penalty = (
            objective.observed.slices[:, self.order],
            objective.penalty.tocoo(),
        )

    def solve(
        self, signed_weights: Array, ridge: float, start: Solution, level: float = np.nan
    ) -> Solution:
        size, rank = start.factors.shape
        width = -(-rank // LANES) * LANES
        x = np.zeros(size * width + len(signed_weights), np.float32)
        factors, intercepts = x[: size * width].reshape(size, width)[:, :rank], x[size * width :]
        # The compiled loops work in units of the loss's margin and height.
        length = self.margin ** (1 / len(self.slices))
        factors[:], intercepts[:] = start.factors / length, start.intercepts / self.margin
        ridge = ridge * length**2 / self.height

        # The compiled code sums over the levels where the objective takes their mean.
        signed_weights, count = (
            np.ascontiguousarray(signed_weights[:, self.order], np.float32),
            len(signed_weights),
        )
        scaling = self._scaling(signed_weights, ridge * count, width)
        *slices, left, right = (
            (index * width).astype(np.uint32 if len(x) < 2**32 else np.int64)
            for index in (*self.slices, self.penalty.row, self.penalty.col)
        )
        penalty = (ridge * count * self.penalty.data).astype(np.float32)
        firsts = np.arange(0, len(slices[0]), SORTED_BLOCK)
        lasts = np.append(firsts[1:], len(slices[0])) - 1
        ends = [(signed_weights[:, at] > 0).sum(axis=0) for at in (firsts, lasts)]
        paths = []
        for stage in self.stages:
            loss, flat = _flattened(stage) if self.objective.pooled else (stage, np.inf)
            terms = Terms(
                width, tuple(slices), signed_weights, left, right, penalty, loss, flat, *ends
            )
            path = np.empty(self.max_iter)
            paths.append(path[: minimise(x, scaling, terms, self.tol, path)])
        values = (np.concatenate(paths) * self.height / count).tolist()
        status = "converged" if len(paths[-1]) < self.max_iter else "max_iter"
        history = record("given", History(values, status=status), [])
        del history["primal_residual"], history["dual_residual"]  # only ADMM has those
        return Solution(factors * length, intercepts * self.margin, history)

    def _scaling(self, signed_weights: Array, ridge: float, width: int) -> Array:
        """A diagonal preconditioner: one over the weight on each unknown. Zero holds it fixed."""
        by_entry, size = sum(map(np.abs, signed_weights)), self.penalty.shape[0]
        by_slice = sum(np.bincount(index, by_entry, size) for index in self.slices)
        by_slice = by_slice + 0.1 * np.mean(by_slice) + ridge
        by_level = [self.objective.pooled / (np.abs(level).sum() or 1) for level in signed_weights]
        scaling = np.concatenate([np.repeat(1 / by_slice, width), by_level], dtype=np.float32)
        if self.objective.moving is not None:
            scaling[self.objective.moving * width :] = 0
        return scaling


@lru_cache(maxsize=16)
def _stages(loss: Loss, *records: bytes) -> tuple[list[Array], float, float]:
    """Smooth functions that approach the loss, each of which starts the next; and their units.

    Kinks are rounded off less and less. A difference of convex functions starts from its convex
    part, as DC iteration does. `records` make the cache notice a declaration that has changed.
    """
    margin, height = _units(loss)
    convex, minus = (
        table
        and replace(
            table,
            knots=table.knots / margin,
            values=table.values / height,
            slopes=table.slopes * margin / height,
        )
        for table in tables(loss)
    )
    assert convex is not None
    if minus is None:
        stages = [
            _rounded(convex, radius) for radius in (_ROUNDINGS if _kinked(convex) else [0.02])
        ]
    else:
        stages = [_rounded(convex, radius) - _rounded(minus, radius) for radius in _ROUNDINGS]
        stages[0] = _rounded(convex, _ROUNDINGS[0])
    return stages, margin, height


def _units(loss: Loss) -> tuple[float, float]:
    """The margin by which the loss has made most of its fall from 0, and the size of that fall.

    Both are taken as 1 for a loss of ordinary width, which the table's cells suit as it is.
    """
    margins = 2.0 ** np.arange(-16, 13)
    falls = fast_loss(loss, np.zeros(1)) - fast_loss(loss, margins)
    margin = float(margins[np.argmax(falls >= 0.75 * falls.max())])
    if falls.max() <= 0 or 1 / 16 <= margin <= 4:
        return 1.0, 1.0
    if margin == margins[-1]:
        raise ValueError(
            f"The loss {loss.name!r} still falls at a margin of {margin:.0f}, beyond the native "
            'solver\'s reach. Divide the margin by a constant, or use solver="SCS".'
        )
    return margin, float(falls.max())


def _flattened(loss: Array) -> tuple[Array, float]:
    """A loss that ends flat, shifted to end at zero, and the margin from which it is."""
    last = np.flatnonzero(np.abs(loss[:, 1]) > 1e-9).max(initial=0)
    if last + 1 == len(loss):
        return loss, np.inf
    return loss - np.array([loss[-1, 0], 0, 0], np.float32), float(_MARGINS[last + 1])


def _kinked(table: Table) -> bool:
    slopes = table.slope(_MARGINS[np.abs(_MARGINS) <= 2])
    return bool(np.diff(slopes).max() > 0.15 * np.abs(slopes).max())


def _rounded(table: Table, radius: float) -> Array:
    """A piecewise quadratic whose slope is the table's, averaged within `radius`."""
    slopes = (table(_MARGINS + radius) - table(_MARGINS - radius)) / (2 * radius)
    rises = (slopes[1:] + slopes[:-1]) / (2 * CELLS_PER_UNIT)
    values = np.append(-np.cumsum(rises[::-1])[::-1], 0.0)
    lowest = table(_MARGINS).argmin()
    values += table(_MARGINS)[lowest] - values[lowest]
    curvatures = np.append(np.diff(slopes) * CELLS_PER_UNIT, 0.0)
    return np.stack([values, slopes, curvatures], axis=1, dtype=np.float32)

"""The native route: L-BFGS on the factors, with any declared loss read from its table."""

from functools import lru_cache
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.completion.kernels import CELLS_PER_UNIT, REACH, Terms, minimise
from assist_cvx.completion.objective import Objective, Solution
from assist_cvx.completion.simd import LANES
from assist_cvx.losses import Loss
from assist_cvx.steps.table import Table, tables

_MARGINS = np.arange(-REACH * CELLS_PER_UNIT, REACH * CELLS_PER_UNIT + 1) / CELLS_PER_UNIT
_ROUNDINGS = (0.5, 0.1, 0.02, 1 / CELLS_PER_UNIT)


class NativeRoute:
    """Time and memory grow with the observations and with d1 + d2."""

    def __init__(self, objective: Objective, max_iter: int, tol: float) -> None:
        self.objective, self.max_iter, self.tol = objective, max_iter, tol
        observed = objective.observed
        self.lines = (observed.rows, observed.shape[0] + observed.columns)
        self.penalty = objective.penalty.tocoo()

    def solve(self, signed_weights: Array, ridge: float, start: Solution) -> Solution:
        lines, rank = start.factors.shape
        width = -(-rank // LANES) * LANES
        x = np.zeros(lines * width + len(signed_weights), np.float32)
        factors, intercepts = x[: lines * width].reshape(lines, width)[:, :rank], x[lines * width :]
        factors[:], intercepts[:] = start.factors, start.intercepts

        # The kernel sums over the levels where the objective takes their mean.
        signed_weights, count = np.asarray(signed_weights, np.float32), len(signed_weights)
        scaling = self._scaling(signed_weights, ridge * count, width)
        rows, columns, left, right = (
            (index * width).astype(np.uint32 if len(x) < 2**32 else np.int64)
            for index in (*self.lines, self.penalty.row, self.penalty.col)
        )
        penalty = (ridge * count * self.penalty.data).astype(np.float32)
        paths = []
        for loss in _stages(self.objective.loss):
            terms = Terms(width, rows, columns, signed_weights, left, right, penalty, loss)
            path = np.empty(self.max_iter)
            paths.append(path[: minimise(x, scaling, terms, self.tol, path)])
        history: dict[str, Any] = {
            "objective": np.concatenate(paths) / count,
            "status": "converged" if len(paths[-1]) < self.max_iter else "max_iter",
            "fallbacks": [],
        }
        return Solution(factors, intercepts, history)

    def _scaling(self, signed_weights: Array, ridge: float, width: int) -> Array:
        """For each unknown, one over the weight that bears on it. Zero holds it fixed."""
        by_entry, size = sum(map(np.abs, signed_weights)), self.penalty.shape[0]
        by_line = sum(np.bincount(line, by_entry, size) for line in self.lines)
        by_line = by_line + 0.1 * np.mean(by_line) + ridge
        by_level = [self.objective.pooled / np.abs(level).sum() for level in signed_weights]
        return np.concatenate([np.repeat(1 / by_line, width), by_level], dtype=np.float32)


@lru_cache(maxsize=16)
def _stages(loss: Loss) -> list[Array]:
    """Smooth functions that approach the loss, each of which starts the next.

    Kinks are rounded off less and less. A difference of convex functions starts from its convex
    part, as DC iteration does.
    """
    convex, minus = tables(loss)
    if minus is None:
        return [_rounded(convex, radius) for radius in (_ROUNDINGS if _kinked(convex) else [0.02])]
    differences = [_rounded(convex, radius) - _rounded(minus, radius) for radius in _ROUNDINGS]
    return [_rounded(convex, _ROUNDINGS[0]), *differences[1:]]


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

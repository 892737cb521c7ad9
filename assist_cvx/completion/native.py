"""The native route: L-BFGS on the factors, with any declared loss read from its table."""

from functools import lru_cache
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.completion.lbfgs import CELLS_PER_UNIT, REACH, SORTED_BLOCK, Terms, minimise
from assist_cvx.completion.objective import Objective, Solution
from assist_cvx.completion.simd import LANES
from assist_cvx.method.losses import Loss
from assist_cvx.method.table import Table, tables

_MARGINS = np.arange(-REACH * CELLS_PER_UNIT, REACH * CELLS_PER_UNIT + 1) / CELLS_PER_UNIT
_ROUNDINGS = (0.5, 0.1, 0.02, 1 / CELLS_PER_UNIT)


class NativeRoute:
    """Time and memory grow with the observations and with the sum of the sides."""

    def __init__(self, objective: Objective, max_iter: int, tol: float) -> None:
        self.objective, self.max_iter, self.tol = objective, max_iter, tol
        # Sorted by value, neighbouring entries are far from the same levels, which they can skip.
        self.order = np.argsort(objective.observed.values) if objective.pooled else slice(None)
        self.lines, self.penalty = (
            objective.observed.lines[:, self.order],
            objective.penalty.tocoo(),
        )

    def solve(self, signed_weights: Array, ridge: float, start: Solution) -> Solution:
        size, rank = start.factors.shape
        width = -(-rank // LANES) * LANES
        x = np.zeros(size * width + len(signed_weights), np.float32)
        factors, intercepts = x[: size * width].reshape(size, width)[:, :rank], x[size * width :]
        factors[:], intercepts[:] = start.factors, start.intercepts

        # The kernel sums over the levels where the objective takes their mean.
        signed_weights, count = (
            np.ascontiguousarray(signed_weights[:, self.order], np.float32),
            len(signed_weights),
        )
        scaling = self._scaling(signed_weights, ridge * count, width)
        *lines, left, right = (
            (index * width).astype(np.uint32 if len(x) < 2**32 else np.int64)
            for index in (*self.lines, self.penalty.row, self.penalty.col)
        )
        penalty = (ridge * count * self.penalty.data).astype(np.float32)
        firsts = np.arange(0, len(lines[0]), SORTED_BLOCK)
        lasts = np.append(firsts[1:], len(lines[0])) - 1
        ends = [(signed_weights[:, at] > 0).sum(axis=0) for at in (firsts, lasts)]
        paths = []
        for stage in _stages(self.objective.loss):
            loss, flat = _flattened(stage) if self.objective.pooled else (stage, np.inf)
            terms = Terms(
                width, tuple(lines), signed_weights, left, right, penalty, loss, flat, *ends
            )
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
        by_level = [self.objective.pooled / (np.abs(level).sum() or 1) for level in signed_weights]
        scaling = np.concatenate([np.repeat(1 / by_line, width), by_level], dtype=np.float32)
        if self.objective.moving is not None:
            scaling[self.objective.moving * width :] = 0
        return scaling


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

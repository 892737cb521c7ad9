"""A cheap least-squares search for the rows and columns that carry the signal.

Each run starts from one entry, adds the row or column most correlated with its residual, refits,
and drops the weakest once over size. The runs advance together, so one product with the design
gives all their correlations.
"""

from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.projection import Limits
from assist_cvx.steps.design import Design

Block = tuple[Index, Index]

_SEEDS, _BAND_SEEDS, _BANDS = 12, 3, 3
_MAX_ENTRIES = 144
_MAX_SWAPS = 12


def search_applies(design: Design, limits: Limits) -> bool:
    """Least squares on a support says little once it has nearly as many entries as samples."""
    entries = limits.rows * limits.columns
    free = entries / 2 if limits.symmetric else entries
    return (
        limits.support_binds(design.shape)
        and entries <= _MAX_ENTRIES
        and free <= len(design.samples) / 2
    )


def find_supports(design: Design, y: Array, limits: Limits) -> list[Block]:
    """The best support for y as a whole, then any that a band of levels clearly prefers."""
    targets, binary = [y], len(np.unique(y)) == 2
    if not binary:
        edges = np.quantile(y, np.linspace(0, 1, _BANDS + 1))
        targets += [np.clip(y, *edges[i : i + 2]) for i in range(_BANDS) if edges[i] < edges[i + 1]]
    search = _Search(design, np.array(targets), limits, noise=3.0 if binary else 1.0)
    runs = search.run()
    best = [
        np.flatnonzero(runs.target == t)[runs.rss[runs.target == t].argmin()]
        for t in range(len(targets))
    ]
    bands = runs.take(np.array(best))
    overall = bands.take(np.zeros(len(best), dtype=int))
    overall = search.fit(bands.target, overall.rows, overall.columns)

    found = [(overall.rows[0], overall.columns[0])]
    for t in range(1, len(best)):
        new_rows = np.setdiff1d(bands.rows[t], overall.rows[t], assume_unique=True).size
        new_columns = np.setdiff1d(bands.columns[t], overall.columns[t], assume_unique=True).size
        # What the luckiest of the lines would gain on noise, in units of twice the log-likelihood.
        luck = 2 * np.log(max(design.shape))
        chance = new_rows * (luck + limits.columns) + new_columns * (luck + limits.rows)
        gain = len(y) * np.log(overall.rss[t] / bands.rss[t])
        block = (bands.rows[t], bands.columns[t])
        if gain > chance + 4 and not any(_same(block, other) for other in found):
            found.append(block)
    return [(np.sort(rows), np.sort(columns)) for rows, columns in found]


def _same(first: Block, second: Block) -> bool:
    return all(set(a) == set(b) for a, b in zip(first, second, strict=True))


@dataclass
class _Runs:
    """Ridge regressions of the numbered targets, each on the entries of one support."""

    target: Index
    rows: Index
    columns: Index
    gram: Array
    coef: Array
    residual: Array
    rss: Array

    def take(self, at: Index) -> "_Runs":
        return _Runs(*(value[at] for value in vars(self).values()))

    def distinct(self) -> "_Runs":
        keys = np.column_stack([self.target, np.sort(self.rows), np.sort(self.columns)])
        first = {key.tobytes(): i for i, key in enumerate(keys)}
        return self if len(first) == len(keys) else self.take(np.array(sorted(first.values())))


class _Search:
    def __init__(self, design: Design, targets: Array, limits: Limits, noise: float) -> None:
        """`noise` is the assumed ratio of noise to signal variance, which sets the ridge."""
        self.design, self.limits = design, limits
        self.root = np.sqrt(design.weights)
        nuisance = (design.nuisance * self.root).T
        targets = targets * self.root
        self.targets = targets - (nuisance @ np.linalg.lstsq(nuisance, targets.T)[0]).T
        self.ridge = noise * limits.rows * limits.columns / len(self.root)
        self.ridge *= design.variance.mean() or 1.0
        self.axes = [0] if limits.symmetric else [0, 1]

    def run(self) -> _Runs:
        """Grow every run to full size, then swap lines while that helps."""
        runs, sizes = self._seed(), (self.limits.rows, self.limits.columns)
        while (runs.rows.shape[1], runs.columns.shape[1]) != sizes:
            for axis in self.axes:
                if (runs.rows, runs.columns)[axis].shape[1] < sizes[axis]:
                    runs = self._add(runs, axis).distinct()
        axes = [axis for axis in self.axes if sizes[axis] < self.design.shape[axis]]
        idle = np.zeros(len(runs.rss), dtype=int)
        for turn in range(_MAX_SWAPS):
            live = np.flatnonzero(idle < len(axes))
            if len(live) == 0:
                break
            axis = axes[turn % len(axes)]
            swapped = self._drop(self._add(runs.take(live), axis), axis)
            better = swapped.rss < runs.rss[live] * (1 - 1e-9)
            idle[live] = np.where(better, 0, idle[live] + 1)
            for name, values in vars(runs).items():
                values[live[better]] = getattr(swapped, name)[better]
        return runs

    def fit(self, target: Index, rows: Index, columns: Index) -> _Runs:
        at = (rows[:, :, None] * self.design.shape[1] + columns[:, None, :]).reshape(len(rows), -1)
        X, y = self.design.entries(at), self.targets[target]
        X *= self.root
        gram = X @ X.mT + self.ridge * np.eye(at.shape[1])
        coef = np.linalg.solve(gram, X @ y[:, :, None])
        # What is left over, and so what is added next, is judged within the rank limit.
        kept = coef.reshape(len(rows), rows.shape[1], -1)
        if (V := self._row_space(kept)) is not None:
            kept = kept @ V.mT @ V
        residual = y - (kept.reshape(len(rows), 1, -1) @ X)[:, 0]
        rss = np.vecdot(residual, residual) + self.ridge * (kept**2).sum(axis=(1, 2)) + 1e-300
        return _Runs(target, rows, columns, gram, coef[:, :, 0], residual, rss)

    def _row_space(self, blocks: Array) -> Array | None:
        """Each block's leading right singular vectors, or None if the rank limit is idle."""
        if self.limits.rank >= min(blocks.shape[1:]):
            return None
        return np.linalg.svd(blocks, full_matrices=False)[2][:, : self.limits.rank]

    def _pulls(self, residuals: Array) -> Array:
        """Signed roots of how far each entry, alone, would lower each sum of squares."""
        pulls = self.design.combine(residuals * self.root)
        pulls /= np.sqrt(self.design.variance.reshape(self.design.shape) + self.ridge)
        return pulls

    def _seed(self) -> _Runs:
        gains = self._pulls(self.targets) ** 2
        if self.limits.symmetric:  # an edge, or a lone node's diagonal entry
            pairs = (
                np.eye(gains.shape[1]) if self.limits.rows == 1 else np.tri(gains.shape[1], k=-1)
            )
            gains = np.where(pairs > 0, gains, -1.0)
        target, entries = [], []
        for t, gain in enumerate(gains.reshape(len(gains), -1)):
            count = min(_BAND_SEEDS if t else _SEEDS, int((gain >= 0).sum()))
            entries += list(np.argpartition(-gain, count - 1)[:count])
            target += [t] * count
        rows, columns = np.divmod(np.array(entries)[:, None], self.design.shape[1])
        if self.limits.symmetric and self.limits.rows > 1:
            rows = columns = np.hstack([rows, columns])
        return self.fit(np.array(target), rows, columns)

    def _add(self, runs: _Runs, axis: int) -> _Runs:
        own, across = (runs.rows, runs.columns) if axis == 0 else (runs.columns, runs.rows)
        each = np.arange(len(own))[:, None]
        pulls = self._pulls(runs.residual)
        pulls = (pulls.mT if axis == 0 else pulls)[each, across]
        coef = runs.coef.reshape(len(own), runs.rows.shape[1], -1)
        if (V := self._row_space(coef if axis == 0 else coef.mT)) is not None:
            pulls = V @ pulls
        totals = (pulls**2).sum(axis=1)
        totals[each, own] = -1.0
        return self._refit(runs, axis, np.hstack([own, totals.argmax(axis=1)[:, None]]))

    def _drop(self, runs: _Runs, axis: int) -> _Runs:
        own = (runs.rows, runs.columns)[axis]
        grid = np.arange(runs.coef.shape[1]).reshape(runs.rows.shape[1], -1)
        lines = grid if axis == 0 else grid.T
        if self.limits.symmetric:
            lines = np.array(
                [np.union1d(row, column) for row, column in zip(grid, grid.T, strict=True)]
            )
        # Zeroing coefficients b raises the sum of squares by b' (their part of G^-1)^-1 b.
        parts = np.linalg.inv(runs.gram)[:, lines[:, :, None], lines[:, None, :]]
        b = runs.coef[:, lines]
        costs = np.vecdot(b, np.linalg.solve(parts, b[..., None])[..., 0])
        kept = np.arange(own.shape[1]) != costs.argmin(axis=1)[:, None]
        return self._refit(runs, axis, own[kept].reshape(len(own), -1))

    def _refit(self, runs: _Runs, axis: int, lines: Index) -> _Runs:
        if self.limits.symmetric:
            return self.fit(runs.target, lines, lines.copy())
        return self.fit(runs.target, *((lines, runs.columns) if axis == 0 else (runs.rows, lines)))

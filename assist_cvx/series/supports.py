"""A cheap least-squares search for the rows and columns that carry the signal.

Each run starts from one entry, adds the row or column most correlated with its residual, refits,
and drops the weakest once over size. The runs advance together, so one product with the design
gives all their correlations. A tensor's slices count as its rows and columns.
"""

from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.base import Design
from assist_cvx.method.factors import unfold
from assist_cvx.method.projection import Block, Limits, each_block

_SEEDS, _BAND_SEEDS, _BANDS = 12, 3, 3
"""A greedy search can miss from any one entry, so it starts from several; fewer in a band of y."""

_MAX_ENTRIES = 144
"""Each step solves a ridge regression on the support, at the cube of its entries."""

_MAX_SWAPS = 12
"""Only a guard against cycles: the search stops once a swap gains nothing."""


def search_applies(limits: Limits, shape: tuple[int, ...], n: int) -> bool:
    """Least squares on a support says little once it has nearly as many entries as samples."""
    free = limits.entries / 2 if limits.symmetric else limits.entries
    return limits.support_binds(shape) and limits.entries <= _MAX_ENTRIES and free <= n / 2


def best_support(design: Design, guides: Array, limits: Limits) -> Block:
    """The one support that predicts all the rows of `guides` best, at any rank."""
    runs = _Search(design, guides[None], limits.at_any_rank).run(scattered=True)
    return runs.block(int(runs.rss.argmin()))


def find_supports(design: Design, y: Array, limits: Limits, scattered: bool) -> list[Block]:
    """The best support for y as a whole, then any that a band of levels clearly prefers."""
    targets = [y]
    if len(np.unique(y)) != 2:
        edges = np.quantile(y, np.linspace(0, 1, _BANDS + 1))
        targets += [np.clip(y, *edges[i : i + 2]) for i in range(_BANDS) if edges[i] < edges[i + 1]]
    search = _Search(design, np.array(targets)[:, None], limits)
    runs = search.run(scattered)
    best = [
        np.flatnonzero(runs.target == t)[runs.rss[runs.target == t].argmin()]
        for t in range(len(targets))
    ]
    bands = runs.take(np.array(best))
    overall = bands.take(np.zeros(len(best), dtype=int))
    overall = search.fit(bands.target, overall.positions)

    found = [overall.block(0)]
    # What the luckiest row, or column, would gain on noise, as twice the log-likelihood.
    luck = 2 * np.log(max(design.shape)) + limits.entries / np.array(limits.sizes)
    for t in range(1, len(best)):
        block = bands.block(t)
        new = [np.setdiff1d(a, b).size for a, b in zip(block, found[0], strict=True)]
        gain = len(y) * np.log(overall.rss[t] / bands.rss[t])
        if gain > luck @ new + 4 and not any(_same(block, other) for other in found):
            found.append(block)
    return found


def _same(first: Block, second: Block) -> bool:
    return all(map(np.array_equal, first, second))


@dataclass
class _Runs:
    """Ridge regressions of the numbered targets, each on the entries of one support."""

    target: Index
    gram: Array
    coef: Array
    residual: Array
    rss: Array
    positions: Block

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(axis_positions.shape[1] for axis_positions in self.positions)

    def block(self, run: int) -> Block:
        return tuple(np.sort(axis_positions[run]) for axis_positions in self.positions)

    def arrays(self) -> tuple[Array, ...]:
        return self.target, self.gram, self.coef, self.residual, self.rss, *self.positions

    def take(self, at: Index) -> "_Runs":
        target, gram, coef, residual, rss, *positions = (values[at] for values in self.arrays())
        return _Runs(target, gram, coef, residual, rss, tuple(positions))

    @staticmethod
    def joined(parts: list["_Runs"]) -> "_Runs":
        columns = zip(*(part.arrays() for part in parts), strict=True)
        target, gram, coef, residual, rss, *positions = map(np.concatenate, columns)
        return _Runs(target, gram, coef, residual, rss, tuple(positions))

    def distinct(self) -> "_Runs":
        keys = np.column_stack([self.target, *map(np.sort, self.positions)])
        first = {key.tobytes(): i for i, key in enumerate(keys)}
        return self if len(first) == len(keys) else self.take(np.array(sorted(first.values())))


class _Search:
    def __init__(self, design: Design, targets: Array, limits: Limits) -> None:
        """`targets` has the shape (targets, guides, samples). A target's guides share a support."""
        # The ridge is set by an assumed ratio of noise to signal variance.
        noise = 3.0 if len(np.unique(targets[0, 0])) == 2 else 1.0
        self.design, self.limits = design, limits
        self.root = np.sqrt(design.weights)
        nuisance = (design.nuisance * self.root).T
        flat = targets.reshape(-1, len(self.root)) * self.root
        flat -= (nuisance @ np.linalg.lstsq(nuisance, flat.T)[0]).T
        self.targets = flat.reshape(targets.shape)
        self.ridge = noise * limits.entries / len(self.root)
        self.ridge *= design.variance.mean() or 1.0
        self.axes = [0] if limits.symmetric else list(range(len(design.shape)))

    def run(self, scattered: bool) -> _Runs:
        """Grow every run to full size, then swap rows and columns while that helps.

        A run that adds one row or column at a time cannot see an entry that shares neither with
        its support. With `scattered`, further runs grow by whole entries.
        """
        seeds, sizes = self._seed(), self.limits.sizes
        runs = self._grown(seeds)
        if scattered and min(sizes) > 1 and not self.limits.symmetric:
            best = np.flatnonzero(seeds.target == 0)[seeds.rss[seeds.target == 0].argmin()]
            stages = [seeds.take(np.array([best]))]
            while min(np.subtract(sizes, stages[-1].sizes)) > 0:
                stages.append(self._add_entry(stages[-1]))
            two_and_most = stages[1:2] + stages[2:][-1:]
            runs = _Runs.joined([runs, *map(self._grown, two_and_most)])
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
            for values, new in zip(runs.arrays(), swapped.arrays(), strict=True):
                values[live[better]] = new[better]
        return runs

    def _grown(self, runs: _Runs) -> _Runs:
        while runs.sizes != self.limits.sizes:
            for axis in self.axes:
                if runs.sizes[axis] < self.limits.sizes[axis]:
                    runs = self._add(runs, axis).distinct()
        return runs

    def _add_entry(self, run: _Runs) -> _Runs:
        """For a single run, add the rows and columns of the best entry that shares none with it."""
        gains = (self._pulls(run.residual)[0] ** 2).sum(axis=0)
        for axis, kept in enumerate(run.positions):
            np.moveaxis(gains, axis, 0)[kept[0]] = -1.0
        entry = np.unravel_index(gains.argmax(), gains.shape)
        return self.fit(
            run.target,
            tuple(np.append(k, [[i]], axis=1) for k, i in zip(run.positions, entry, strict=True)),
        )

    def fit(self, target: Index, positions: Block) -> _Runs:
        grid = np.ravel_multi_index(each_block(*positions)[1:], self.design.shape)
        at = grid.reshape(len(target), -1)
        X, y = self.design.entries(at), self.targets[target]
        X *= self.root
        gram = X @ X.mT + self.ridge * np.eye(at.shape[1])
        coef = np.linalg.solve(gram, X @ y.mT).mT
        # What is left over, and so what is added next, is judged within the rank limit.
        kept = self._within_rank(coef.reshape(-1, *grid.shape[1:])).reshape(coef.shape)
        residual = y - kept @ X
        rss = (np.vecdot(residual, residual) + self.ridge * np.vecdot(kept, kept)).sum(axis=1)
        return _Runs(target, gram, coef, residual, rss + 1e-300, positions)

    def _within_rank(self, blocks: Array) -> Array:
        """Truncate the unfoldings in turn: exact for a matrix, and near enough for a tensor."""
        for axis in range(blocks.ndim - 2):
            rows = unfold(blocks, axis)
            if (V := self._row_space(rows)) is not None:
                shape = np.moveaxis(blocks, axis + 1, 1).shape
                blocks = np.moveaxis((rows @ V.mT @ V).reshape(shape), 1, axis + 1)
        return blocks

    def _row_space(self, matrices: Array) -> Array | None:
        """Each matrix's leading right singular vectors, or None if the rank limit is idle."""
        if self.limits.rank >= min(matrices.shape[1:]):
            return None
        return np.linalg.svd(matrices, full_matrices=False)[2][:, : self.limits.rank]

    def _pulls(self, residuals: Array) -> Array:
        """Signed roots of how far each entry, alone, would lower each sum of squares."""
        pulls = self.design.combine(residuals.reshape(-1, len(self.root)) * self.root)
        pulls /= np.sqrt(self.design.variance.reshape(self.design.shape) + self.ridge)
        return pulls.reshape(*residuals.shape[:2], *self.design.shape)

    def _seed(self) -> _Runs:
        gains = (self._pulls(self.targets) ** 2).sum(axis=1)
        if self.limits.symmetric:  # an edge, or a lone node's diagonal entry
            d = gains.shape[1]
            pairs = np.eye(d) if self.limits.entries == 1 else np.tri(d, k=-1)
            gains = np.where(pairs > 0, gains, -1.0)
        target, entries = [], []
        for t, gain in enumerate(gains.reshape(len(gains), -1)):
            count = min(_BAND_SEEDS if t else _SEEDS, int((gain >= 0).sum()))
            entries += list(np.argpartition(-gain, count - 1)[:count])
            target += [t] * count
        positions = np.unravel_index(np.array(entries)[:, None], self.design.shape)
        if self.limits.symmetric and self.limits.entries > 1:
            positions = np.hstack(positions), np.hstack(positions)
        return self.fit(np.array(target), positions)

    def _add(self, runs: _Runs, axis: int) -> _Runs:
        axis_positions, length = runs.positions[axis], self.design.shape[axis]
        every = np.broadcast_to(np.arange(length), (len(axis_positions), length))
        across = each_block(*_with(runs.positions, axis, every))
        by_guide = self._pulls(runs.residual).swapaxes(0, 1)
        pulls = np.dstack([unfold(one[across], axis) for one in by_guide])
        coef = unfold(runs.coef[:, 0].reshape(-1, *runs.sizes), axis)
        if (V := self._row_space(coef)) is not None:
            pulls = pulls @ V.mT
        totals = (pulls**2).sum(axis=2)
        np.put_along_axis(totals, axis_positions, -1.0, axis=1)
        return self._refit(runs, axis, np.hstack([axis_positions, totals.argmax(axis=1)[:, None]]))

    def _drop(self, runs: _Runs, axis: int) -> _Runs:
        axis_positions, coef = runs.positions[axis], runs.coef.mT
        positions = unfold(np.arange(coef.shape[1]).reshape(1, *runs.sizes), axis)[0]
        if self.limits.symmetric:
            positions = np.array(
                [np.union1d(*pair) for pair in zip(positions, positions.T, strict=True)]
            )
        # Zeroing coefficients b raises the sum of squares by b' (their part of G^-1)^-1 b.
        parts = np.linalg.inv(runs.gram)[:, positions[:, :, None], positions[:, None, :]]
        b = coef[:, positions]
        costs = (b * np.linalg.solve(parts, b)).sum(axis=(2, 3))
        kept = np.arange(axis_positions.shape[1]) != costs.argmin(axis=1)[:, None]
        return self._refit(runs, axis, axis_positions[kept].reshape(len(axis_positions), -1))

    def _refit(self, runs: _Runs, axis: int, axis_positions: Index) -> _Runs:
        positions = (
            (axis_positions, axis_positions.copy())
            if self.limits.symmetric
            else _with(runs.positions, axis, axis_positions)
        )
        return self.fit(runs.target, positions)


def _with(positions: Block, axis: int, axis_positions: Index) -> Block:
    return *positions[:axis], axis_positions, *positions[axis + 1 :]

"""A fitted sign series for one array, and the reading of estimates from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Shape
from assist_cvx.completion.scaling import Ranges, SliceScaling
from assist_cvx.method.levels import ResponseRange
from assist_cvx.stages.aggregation import Aggregation, LevelScores

BEYOND_ANY_SCORE = 1e30
"""The size of a constant level's intercept, where other levels' scores must not reach it."""

_CHUNK = 2**20
"""The most numbers that are worked on at once."""


class _EntryScores(LevelScores):
    """The levels' scores share a scale as they stand, and the levels reach both ends already."""

    def on_one_scale(self) -> tuple[Array, Array]:
        scores = self.values.copy()
        scores[self.spreads == 0] *= np.inf
        return scores, self.levels


@dataclass(frozen=True)
class Series:
    """Level k scores entry (i, j, ...) by sum(U[k, i] * V[k, j] * ...) + intercepts[k].

    `factors` holds U, V, ...; pooled levels share one set. The levels are on the standardised
    scale, and estimates in the user's units and within `limits`. If `symmetric`, an entry and its
    mirror image both get the mean of their estimates.
    """

    factors: Sequence[Array]
    intercepts: Array
    levels: Array
    aggregation: Aggregation
    scaling: SliceScaling
    limits: Ranges
    symmetric: bool = False
    history: list[dict[str, Any]] = field(default_factory=list)

    @property
    def shape(self) -> Shape:
        return tuple(factor.shape[1] for factor in self.factors)

    @property
    def beyond_reach(self) -> Array:
        """Whether each level is marked as constant."""
        return np.abs(self.intercepts) >= BEYOND_ANY_SCORE / 2

    def at(self, indices: Index) -> Array:
        """The estimates of the entries in the columns of `indices`."""
        if self.symmetric:
            plain = replace(self, symmetric=False)
            return (plain.at(indices) + plain.at(indices[::-1])) / 2
        result = np.empty(indices.shape[1])
        step = max(1, _CHUNK // (len(self.levels) * self.factors[0].shape[2]))
        for first in range(0, len(result), step):
            part = indices[:, first : first + step]
            result[first : first + step] = self._read(self._products_at(part), part)
        return result

    def with_fitted_aggregation(self, indices: Index) -> "Series":
        """The same series, once its aggregation has seen the scores of a few of these entries."""
        few = indices[:, :: -(-indices.shape[1] // 16)]
        training = self._level_scores(self._products_at(few))
        return replace(self, aggregation=self.aggregation.fitted(training, None, None))

    def fibres(self, indices: Index, axis: int) -> Array:
        """For each of those entries, a row with the estimates all along `axis` through it."""
        along, every = self.factors[axis].swapaxes(1, 2), np.arange(self.shape[axis])
        result = np.empty((indices.shape[1], len(every)))
        step = max(1, _CHUNK // (len(self.levels) * len(every)))
        for first in range(0, len(result), step):
            part = indices[:, first : first + step]
            grid = [every if k == axis else index[:, None] for k, index in enumerate(part)]
            result[first : first + step] = self._read(self._product(part, axis) @ along, grid)
        return result

    def whole(self) -> Array:
        """The estimate of every entry."""
        starts = np.indices((*self.shape[:-1], 1)).reshape(len(self.shape), -1)
        array = self.fibres(starts, len(self.shape) - 1).reshape(self.shape)
        return (array + array.T) / 2 if self.symmetric else array

    def _product(self, indices: Index, but: int) -> Array:
        rows = (f.take(indices[k], axis=1) for k, f in enumerate(self.factors) if k != but)
        return reduce(np.multiply, rows)

    def _products_at(self, indices: Index) -> Array:
        last = self.factors[-1].take(indices[-1], axis=1)
        return np.einsum("knr,knr->kn", self._product(indices, len(indices) - 1), last)

    def _level_scores(self, products: Array) -> LevelScores:
        """With the intercepts added. A level that is marked as constant scores 1 or -1."""
        scores = products.reshape(len(products), -1) + self.intercepts[:, None]
        scores[self.beyond_reach] = np.sign(self.intercepts[self.beyond_reach, None])
        if not self.aggregation.finds_the_turn:  # a user's function gets double precision
            scores = scores.astype(float)
        span = ResponseRange(self.levels[0], self.levels[-1])
        return _EntryScores(scores, self.levels, 1.0 - self.beyond_reach, span)

    def _read(self, products: Array, indices: Sequence[Index] | Index) -> Array:
        estimates = self.aggregation(self._level_scores(products)).reshape(products.shape[1:])
        if not (self.aggregation.finds_the_turn or self.scaling.axes):
            return estimates  # the user's own, which may leave the range
        centre, spread = self.scaling.at(indices)
        return self.limits.clip(centre + spread * estimates, indices)

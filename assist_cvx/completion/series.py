"""A fitted sign series for one array, and the reading of estimates from it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Shape
from assist_cvx.completion.scaling import Scaling
from assist_cvx.method.levels import read_levels

BEYOND_ANY_SCORE = 1e30
"""The size of a constant level's intercept, where other levels' scores must not reach it."""

_CHUNK = 2**20


@dataclass(frozen=True)
class Series:
    """Level k scores entry (i, j, ...) by sum(U[k, i] * V[k, j] * ...) + intercepts[k].

    `factors` holds U, V, ...; pooled levels share one set. The levels are on the standardised
    scale, and estimates in the user's units and within `bounds`.
    """

    factors: Sequence[Array]
    intercepts: Array
    levels: Array
    interpolate: bool
    scaling: Scaling
    bounds: tuple[float, float]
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
        result = np.empty(indices.shape[1])
        step = max(1, _CHUNK // (len(self.levels) * self.factors[0].shape[2]))
        for first in range(0, len(result), step):
            part = indices[:, first : first + step]
            last = self.factors[-1].take(part[-1], axis=1)
            scores = np.einsum("knr,knr->kn", self._product(part, len(part) - 1), last)
            result[first : first + step] = self._read(scores, part)
        return result

    def fibres(self, indices: Index, axis: int) -> Array:
        """For each of those entries, a row with the estimates all along `axis` through it."""
        along, line = self.factors[axis].swapaxes(1, 2), np.arange(self.shape[axis])
        result = np.empty((indices.shape[1], len(line)))
        step = max(1, _CHUNK // (len(self.levels) * len(line)))
        for first in range(0, len(result), step):
            part = indices[:, first : first + step]
            grid = [line if k == axis else index[:, None] for k, index in enumerate(part)]
            result[first : first + step] = self._read(self._product(part, axis) @ along, grid)
        return result

    def whole(self) -> Array:
        """The estimate of every entry."""
        starts = np.indices((*self.shape[:-1], 1)).reshape(len(self.shape), -1)
        return self.fibres(starts, len(self.shape) - 1).reshape(self.shape)

    def _product(self, indices: Index, but: int) -> Array:
        rows = (f.take(indices[k], axis=1) for k, f in enumerate(self.factors) if k != but)
        return reduce(np.multiply, rows)

    def _read(self, scores: Array, indices: Sequence[Index] | Index) -> Array:
        infinite = np.copysign(np.inf, self.intercepts)
        intercepts = np.where(self.beyond_reach, infinite, self.intercepts)
        standard = read_levels((scores.T + intercepts).T, self.levels, self.interpolate)
        centre, spread = self.scaling.at(indices)
        return np.clip(centre + spread * standard, *self.bounds)

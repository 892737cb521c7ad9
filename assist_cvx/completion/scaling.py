"""Centres and spreads that let slices in different units share their levels, and their ranges."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed

_SURELY_CONSTANT = 10
"""A slice with this many observations, all equal, is taken to be constant."""

_SAME_UNITS = 3.0
"""Slices whose spreads are within this factor of the typical one are compared as they stand."""


@dataclass(frozen=True)
class SliceScaling:
    """Each of `axes` in turn standardises its slices, in what the earlier ones have left."""

    axes: tuple[int, ...] = ()
    centres: Sequence[Array] = ()
    spreads: Sequence[Array] = ()

    @classmethod
    def of(
        cls, observed: Observed, axes: Sequence[int], known: "SliceScaling | None" = None
    ) -> "SliceScaling":
        """With `known`, the observations are new rows of the array that it scales."""
        scaling = cls()
        for k, axis in enumerate(axes):
            like = None if known is None else (known.centres[k], known.spreads[k])
            if like is None or axis == 0:
                like = slice_scales(scaling.standardise(observed), axis, like)
            centres, spreads = like
            scaling = cls(
                (*scaling.axes, axis), [*scaling.centres, centres], [*scaling.spreads, spreads]
            )
        return scaling

    def at(self, indices: Sequence[Index] | Index) -> tuple[Array, Array]:
        """The centre and the spread of entries, whose indices broadcast against each other."""
        centre, spread = np.zeros(()), np.ones(())
        for axis, centres, spreads in zip(self.axes, self.centres, self.spreads, strict=True):
            centre = centre + spread * centres[indices[axis]]
            spread = spread * spreads[indices[axis]]
        return centre, spread

    def standardise(self, observed: Observed) -> Observed:
        centre, spread = self.at(observed.indices)
        values = (observed.values - centre) / np.where(spread > 0, spread, np.inf)
        return replace(observed, values=values)


@dataclass(frozen=True)
class Ranges:
    """The range within which estimates must stay.

    `columns` has two rows: each column's least observation and its greatest, which are inf and
    -inf for an empty column. With `by_column`, a column's estimates stay between the two.
    """

    low: float
    high: float
    columns: Array | None = None
    by_column: bool = False

    @classmethod
    def of(cls, observed: Observed, low: float, high: float, scale: Sequence[int]) -> "Ranges":
        return cls(low, high, column_ranges(observed), has_column_units(scale))

    def clip(self, values: Array, indices: Sequence[Index] | Index) -> Array:
        """Clip the estimates of entries whose indices broadcast against them."""
        if self.by_column and self.columns is not None:
            low, high = np.where(np.isinf(self.columns), -self.columns, self.columns)
            values = np.clip(values, low[indices[1]], high[indices[1]])
        return np.clip(values, self.low, self.high)

    def unfamiliar(self, observed: Observed) -> Array:
        """Whether each new observation is in a column that was empty, or far outside its range.

        Far means by more than the range's own width, in a column that has units of its own.
        """
        if self.columns is None:
            return np.zeros(len(observed), bool)
        low, high = self.columns[:, observed.columns]
        beyond = np.maximum(low - observed.values, observed.values - high)
        return np.isinf(low) | (self.by_column & (beyond > high - low))


def column_ranges(observed: Observed) -> Array:
    """Each column's least observation and its greatest, in two rows."""
    ranges = np.full((2, observed.shape[1]), [[np.inf], [-np.inf]])
    np.minimum.at(ranges[0], observed.columns, observed.values)
    np.maximum.at(ranges[1], observed.columns, observed.values)
    return ranges


def has_column_units(scale: Sequence[int]) -> bool:
    """Whether each column has a scale of its own, which it does if the columns are scaled first."""
    return tuple(scale[:1]) == (1,)


def slice_scales(
    observed: Observed, axis: int, like: tuple[Array, Array] | None = None
) -> tuple[Array, Array]:
    """Each slice's mean and standard deviation, drawn towards the typical ones by empirical Bayes.

    Slices that differ only by chance so get one scale, and those in different units their own.
    What is typical is learnt from these slices, or from the centres and spreads `like`.
    """
    unit = np.abs(observed.values).max(initial=0) or 1.0  # so that no square overflows
    index, values, size = observed.indices[axis], observed.values / unit, observed.shape[axis]
    like = like and (like[0] / unit, like[1] / unit)
    counts = np.bincount(index, minlength=size)
    some = np.zeros(size)
    some[index] = values  # measured from one of its values, a constant slice has no rounding error
    means = some + np.bincount(index, values - some[index], size) / np.maximum(counts, 1)
    residuals = values - means[index]
    deviations = np.sqrt(np.bincount(index, residuals**2, size) / np.maximum(counts - 1, 1))
    varying = deviations > 1e-12 * np.abs(means)

    kept, kurtosis = varying[index], 3.0
    if like is None and kept.any():
        kurtosis = max(np.mean((residuals[kept] / deviations[index[kept]]) ** 4), kurtosis)
    noise = np.where(varying, (kurtosis - 1) / (4 * np.maximum(counts - 1, 1)), np.inf)
    logs = np.log(np.where(varying, deviations, 1.0))
    spreads = np.exp(_shrunk(logs, noise, None if like is None else np.log(like[1][like[1] > 0])))
    if like is None and not varying.any():
        spreads *= values.std() or 1.0
    spreads[~varying & (counts >= _SURELY_CONSTANT)] = 0.0
    noise = np.where(counts > 0, spreads**2 / np.maximum(counts, 1), np.inf)
    return unit * _shrunk(means, noise, None if like is None else like[0]), unit * spreads


def _shrunk(estimates: Array, noise: Array, others: Array | None) -> Array:
    """Posterior means under a normal prior, given each estimate's variance (inf: no estimate)."""
    known = np.isfinite(noise)
    sample = estimates[known] if others is None else others
    if len(sample) == 0:
        return np.zeros_like(estimates)
    between = max(sample.var() - (np.median(noise[known]) if others is None else 0), 0.0)
    with np.errstate(invalid="ignore"):
        pull = np.nan_to_num(noise / (noise + between), nan=0.0)
    return np.where(known, estimates + pull * (sample.mean() - estimates), sample.mean())


def unit_weights(observed: Observed) -> Array:
    """A weight for each observation's error, so that no slice decides by its units alone.

    They are all 1 unless some axis has slices of very different spread.
    """
    candidates = []
    for axis, index in enumerate(observed.indices):
        spreads = slice_scales(observed, axis)[1][index]
        typical = np.median(spreads[spreads > 0]) if spreads.any() else 1.0
        ratios = np.where(spreads > 0, spreads / typical, 1.0)
        candidates.append(ratios.clip(1 / _SAME_UNITS, _SAME_UNITS) / ratios)
    return max(candidates, key=lambda weights: np.abs(np.log(weights)).mean())

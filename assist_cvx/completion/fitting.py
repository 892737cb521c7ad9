"""The entry to completion: the sign series of one array, at given settings.

`fit_series` maps the observations to [-1, 1], turns each level into a weighted classification, and
hands those to one of two solvers: `paper` if the ridge is on the scores, and `factored` if it is on
their factors.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from assist_cvx.arrays import Array
from assist_cvx.completion import factored, paper, weights
from assist_cvx.completion.graph import similarity_laplacian
from assist_cvx.completion.observed import Observed, highest_rank
from assist_cvx.completion.scaling import Ranges, SliceScaling
from assist_cvx.completion.series import BEYOND_ANY_SCORE, Series
from assist_cvx.completion.settings import FixedSettings, Settings
from assist_cvx.method.admm import History
from assist_cvx.method.levels import ResponseRange, classifications, constant_signs, place_levels
from assist_cvx.method.losses import get_loss
from assist_cvx.stages.aggregation import Interpolated
from assist_cvx.stages.solve import record


@dataclass(frozen=True)
class Standardised:
    """Observations on [-1, 1], and the way back to their own units."""

    observed: Observed
    span: ResponseRange
    scaling: SliceScaling
    limits: Ranges
    seed: int = 0

    @classmethod
    def of(
        cls, observed: Observed, scale: tuple[int, ...], method: FixedSettings
    ) -> "Standardised":
        bounds = ResponseRange.of(observed.values, method.response_range)
        observed = replace(observed, values=observed.values.clip(bounds.low, bounds.high))
        scaling = SliceScaling.of(observed, scale)
        standard = scaling.standardise(observed)
        span = ResponseRange.of(standard.values) if scale else bounds
        unit = replace(standard, values=span.to_unit(standard.values))
        return cls(
            unit, span, scaling, Ranges.of(observed, bounds.low, bounds.high, scale), method.seed
        )

    def levels(self, settings: Settings, method: FixedSettings) -> tuple[Array, Array]:
        """The levels on [-1, 1], and as users see them."""
        placing = settings.resolution, settings.levels
        levels = place_levels(self.observed.values, None, *placing)
        shown = self.span.from_unit(levels)
        if source := self.observed.source:
            shown = weights.levels_for(source[0][source[1]], self.span, *placing)
        return levels, np.append(shown[:-1], self.span.high)

    def signed_weights(self, levels: Array, shown: Array, method: FixedSettings) -> Array:
        """Label times weight, one row a level. A target sees each residual in its own units."""
        if method.has_own_weights:
            return weights.signed_weights(method.target, self.observed, shown)
        values, spreads = self.observed.values, self.scaling.at(self.observed.indices)[1]
        scaled = method.target.scaled(self.span.unit * (spreads.mean() or 1.0))
        sizes = np.maximum(spreads / (spreads.mean() or 1), 1e-9)
        steeper = np.maximum(scaled.slope(sizes), -scaled.slope(-sizes))
        result = np.empty((len(levels), len(values)), np.float32)
        for row, level in zip(result, levels, strict=True):
            labels, sized = classifications((values - level) * sizes, np.zeros(1), scaled)
            row[:] = labels * sized / np.where(steeper > 0, steeper, 1.0)
        return result

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """The Laplacian that smoothing uses. It links slices that a rough fit finds alike."""
        method = FixedSettings(get_loss("squared_hinge"), self.seed, tol=5e-3)
        method = replace(method, aggregation=Interpolated())
        rank = min(16, highest_rank(self.observed.shape))
        rough = Settings(rank, ridge=0.2, levels="quantile")
        series = fit_array(replace(self.observed, source=None), rough, method)
        return similarity_laplacian(self.observed, series, self.seed)


def fit_array(observed: Observed, settings: Settings, method: FixedSettings) -> Series:
    """Standardise the observations, and fit every level."""
    series = fit_series(Standardised.of(observed, settings.scale, method), settings, method)
    return series.with_fitted_aggregation(observed.indices)


def fit_series(data: Standardised, settings: Settings, method: FixedSettings) -> Series:
    """Fit every level that has observations on both sides. The others have a constant sign."""
    observed, pooled = data.observed, settings.series == "pooled"
    levels, shown = data.levels(settings, method)
    signed = data.signed_weights(levels, shown, method)
    constants = np.array([constant_signs(row, np.abs(row)) for row in signed])
    varying = np.flatnonzero(constants == 0)

    if method.is_algorithm_1:
        solutions = paper.fit_levels(observed, shown, signed, varying, settings, method)
    else:
        laplacian = data.laplacian if settings.smoothing > 0 else None
        solutions = factored.fit_levels(
            observed, levels, shown, signed, varying, settings, method, laplacian
        )

    sets = 1 if pooled else len(levels)
    factors = np.zeros((sets, sum(observed.shape), settings.rank), np.float32)
    intercepts = constants * (BEYOND_ANY_SCORE if pooled or method.aggregation.interpolates else 1)
    intercepts = intercepts.astype(np.float32)
    history = [record("", History(status="constant"), []) for _ in levels]
    for group, solution in solutions:
        factors[0 if pooled else group], intercepts[group] = solution.factors, solution.intercepts
        history[group] = [solution.history for _ in history[group]]

    sides = np.split(factors, np.cumsum(observed.shape)[:-1], axis=1)
    for side, seen in zip(sides, observed.seen(), strict=True):
        # A slice with nothing observed is an average one, unless a projection says what it is.
        if not seen.all() and method.projection is None:
            side[:, ~seen] = side[:, seen].mean(axis=1, keepdims=True)
    return Series(
        [np.ascontiguousarray(side) for side in sides],
        intercepts,
        shown,
        method.aggregation,
        data.scaling,
        data.limits,
        method.symmetric,
        [{"level": level, **entry} for level, entry in zip(shown.tolist(), history, strict=True)],
    )

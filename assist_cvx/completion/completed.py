"""A completed array: its sign series, with the gaps blended if the settings say so."""

from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.blend import blended, predictions
from assist_cvx.completion.fitting import fit_array
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.regression import ColumnRegression
from assist_cvx.completion.series import Series
from assist_cvx.completion.settings import FixedSettings, Settings, Weights


@dataclass(frozen=True)
class Completed:
    """`estimates` holds the whole array if it was blended. `regression` serves new rows."""

    series: Series
    estimates: Array | None = None
    regression: ColumnRegression | None = None

    @classmethod
    def of(
        cls,
        observed: Observed,
        series: Series,
        weights: Weights,
        regression: ColumnRegression | None,
    ) -> "Completed":
        if not weights:
            return cls(series)
        table, estimates = observed.dense(), series.whole()
        gaps = np.nonzero(np.isnan(table))
        others = predictions(table, gaps, dict(weights), regression, series.limits)
        estimates[gaps] = blended(estimates[gaps], others, weights, gaps[1])
        estimates = series.limits.clip(estimates, np.indices(table.shape, sparse=True))  # rounding
        if series.symmetric:
            estimates = (estimates + estimates.T) / 2
        # A regression of rows on rows says nothing of new ones.
        return cls(series, estimates, None if regression and regression.transposed else regression)

    def at(self, indices: Index) -> Array:
        return self.series.at(indices) if self.estimates is None else self.estimates[tuple(indices)]

    def whole(self) -> Array:
        return self.series.whole() if self.estimates is None else self.estimates.copy()


def complete(observed: Observed, settings: Settings, method: FixedSettings) -> Completed:
    """Fit an array at given settings."""
    regressed = "regression" in dict(settings.blend) and len(observed) > 1
    regression = ColumnRegression.tuned(observed, method.seed) if regressed else None
    return Completed.of(observed, fit_array(observed, settings, method), settings.blend, regression)

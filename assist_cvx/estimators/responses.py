"""What makes an estimator of the mean response a regressor, or a classifier."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array, Index
from assist_cvx.estimators.conventions import CovariateClassifier, CovariateRegressor
from assist_cvx.estimators.inputs import Training
from assist_cvx.estimators.resolve import readout_of
from assist_cvx.method.levels import (
    ResponseRange,
    comparable,
    read_levels,
    round_to_ties,
    tied_values,
    warn_of_outliers,
)
from assist_cvx.method.targets import TARGETS
from assist_cvx.series.response import Readout

_BLOCK_SCORES = 2**17
"""Predictions are made in blocks of about this many scores, so their memory does not grow."""


class _Response:
    levels_: Array
    score_scale_: Array
    interpolate_: bool
    response_range_: tuple[float, float]
    get_params: Callable[..., dict[str, Any]]
    _scorers: Callable[[ArrayLike, ArrayLike | None], tuple[int, list[Callable[[Index], Array]]]]
    """The number of samples and, for each series, a map from some of them to its levels' scores."""

    def _readout(self, automatic: bool) -> Readout:
        return readout_of(self.get_params(deep=False), automatic, isinstance(self, Classification))

    def _stacked(self, values: list[Any]) -> Any:
        """One value a series: with a first axis over the classes if there are several."""
        return values[0] if len(values) == 1 else np.array(values)

    def _unstacked(self, values: Any) -> Any:
        return [values] if self.levels_.ndim == 1 else values

    def _estimates(self, X: ArrayLike, covariates: ArrayLike | None) -> Array:
        """Where each series' scores turn from positive to negative: a column for each series."""
        count, scorers = self._scorers(X, covariates)
        estimates = np.empty((count, len(scorers)))
        series = scorers, self._unstacked(self.levels_), self._unstacked(self.score_scale_)
        for k, (scorer, levels, spreads) in enumerate(zip(*series, strict=True)):
            for rows in np.array_split(np.arange(count), -(-count * len(levels) // _BLOCK_SCORES)):
                scores, spanning = self._to_the_ends(comparable(scorer(rows), spreads), levels)
                estimates[rows, k] = read_levels(scores, spanning, self.interpolate_)
        return estimates

    def _to_the_ends(self, scores: Array, levels: Array) -> tuple[Array, Array]:
        """Levels that reach both ends of the response's range, beyond which the sign is known."""
        (low, high), sure = self.response_range_, np.full((1, scores.shape[1]), np.inf)
        rounding = 1e-12 * (high - low) + 4 * np.spacing(max(-low, high))
        levels = np.where(np.abs(levels - high) <= rounding, high, levels)
        if levels[0] > low + rounding:
            scores, levels = np.vstack([sure, scores]), np.append(low, levels)
        if levels[-1] < high:
            scores, levels = np.vstack([scores, -sure]), np.append(levels, high)
        return scores, levels


class Regression(CovariateRegressor, _Response):
    """A numeric response, in any units."""

    def _check_response(self, data: Training, readout: Readout) -> None:
        if readout.given_range is None and readout.levels == "even":
            warn_of_outliers(data.y[data.weights > 0])
        # A loss with a kink at zero, as a quantile's has, is least at one of the observed values.
        y, target = data.y[data.weights > 0], readout.target.scaled(np.ptp(data.y) / 2)
        kinked = np.ptp(target.slope(np.array([-1e-6, 1e-6]))) > 0.1
        self.ties_ = tied_values(y if kinked and readout.interpolate else np.unique(y))

    def _encode(self, y: Array) -> list[Array]:
        return [y]

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """Where the levels' scores turn from positive to negative, in the response's units."""
        return round_to_ties(self._estimates(X, covariates)[:, 0], vars(self).get("ties_", ()))


class Classification(CovariateClassifier, _Response):
    """Any labels. Two classes are -1 and +1 in sorted order; more get a series each."""

    def _check_response(self, data: Training, readout: Readout) -> None:
        given = readout.given_range
        if given is not None and ResponseRange.of(data.y, given) != ResponseRange(-1, 1):
            raise ValueError("A classifier's response_range is always (-1, 1).")
        if readout.target is not TARGETS["mean"]:
            raise ValueError(
                "A classifier estimates probabilities, which are means, so it takes no other "
                "target. For ordered grades, use a regressor."
            )

    def _encode(self, y: Array) -> list[Array]:
        codes = [1] if len(self.classes_) == 2 else range(len(self.classes_))
        return [np.where(y == code, 1.0, -1.0) for code in codes]

    def decision_function(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """Each class's estimated mean on [-1, 1]; for two classes, only the second's."""
        means = self._estimates(X, covariates)
        return means[:, 0] if means.shape[1] == 1 else means

    def predict_proba(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """The probabilities of the classes, which sum to one."""
        shares = (self.decision_function(X, covariates) + 1) / 2
        if shares.ndim == 1:
            return np.column_stack([1 - shares, shares])
        shares += 1e-300  # if no class gets a vote, all are equally likely
        return shares / shares.sum(axis=1, keepdims=True)

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """The most probable class."""
        means = self.decision_function(X, covariates)
        return self.classes_[(means > 0).astype(int) if means.ndim == 1 else means.argmax(axis=1)]

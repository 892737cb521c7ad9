"""From a fitted series to predictions: what makes an estimator a regressor, or a classifier."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array, Index
from assist_cvx.estimators.conventions import CovariateClassifier, CovariateRegressor
from assist_cvx.method import distribution
from assist_cvx.method.functions import Unsaved
from assist_cvx.method.levels import ResponseRange, round_to_ties, warn_of_outliers
from assist_cvx.series.calibration import OutOfFold
from assist_cvx.stages.aggregation import (
    Aggregation,
    DistributionMean,
    LevelScores,
    get_aggregation,
)
from assist_cvx.stages.responses import Response
from assist_cvx.values import as_numbers

_BLOCK_SCORES = 2**17
"""Predictions are made in blocks of about this many scores, so their memory does not grow."""


class _Predicts:
    levels_: Array
    score_scale_: Array
    response_range_: tuple[float, float]
    aggregate: Any
    _scorers: Callable[[Any, Any], tuple[Array, Array, list[Callable[[Index], Array]]]]
    """The checked matrices and covariates and, for each series, a map from rows to their scores."""

    def _keep_aggregation(
        self,
        aggregate: Any,
        responses: list[Response],
        training: list[LevelScores],
        held_out: OutOfFold | None,
    ) -> list[Array]:
        """Fit the aggregation, and give each series' estimates for the training samples."""
        aggregation = get_aggregation(aggregate).fitted(training[0], responses[0], held_out)
        self.aggregate_, self.aggregate_state_ = aggregate, dict(aggregation.learnt)
        self.interpolate_ = aggregation.interpolates
        return [self._finished(aggregation(scores)) for scores in training]

    def _aggregation(self) -> Aggregation:
        """A model file holds no function, so a model that was loaded takes it as given again."""
        aggregate = self.aggregate if isinstance(self.aggregate_, Unsaved) else self.aggregate_
        return replace(get_aggregation(aggregate), learnt=self.aggregate_state_)

    def _finished(self, estimates: Array) -> Array:
        raise NotImplementedError

    def _stacked(self, values: list[Any]) -> Any:
        """One value a series: with a first axis over the classes if there are several."""
        return values[0] if len(values) == 1 else np.array(values)

    def _unstacked(self, values: Any) -> Any:
        return [values] if self.levels_.ndim == 1 else values

    def _blocks(self, X: ArrayLike, covariates: ArrayLike | None) -> list[Iterator[LevelScores]]:
        """For each series, the scores of the samples, a block at a time."""
        flat, checked, scorers = self._scorers(X, covariates)
        count, span = len(flat), ResponseRange(*self.response_range_)

        def blocks(scorer: Any, levels: Array, spreads: Array) -> Iterator[LevelScores]:
            for rows in np.array_split(np.arange(count), -(-count * len(levels) // _BLOCK_SCORES)):
                yield LevelScores(scorer(rows), levels, spreads, span, (flat, rows, checked[rows]))

        return [*map(blocks, scorers, *map(self._unstacked, (self.levels_, self.score_scale_)))]

    def _estimates(self, X: ArrayLike, covariates: ArrayLike | None) -> Array:
        """A column for each series."""
        series, aggregation = self._blocks(X, covariates), self._aggregation()
        return np.column_stack(
            [self._finished(np.hstack([*map(aggregation, one)])) for one in series]
        )


class Regression(CovariateRegressor, _Predicts):
    """A numeric response, in any units."""

    def _keep_aggregation(self, aggregate: Any, responses: list[Response], *others: Any) -> Any:  # type: ignore[override]
        [response], interpolates = responses, get_aggregation(aggregate).interpolates
        if self.response_range is None and response.spacing == "even":
            warn_of_outliers(response.samples.y[response.samples.weights > 0])
        self.ties_ = response.ties() if interpolates else np.empty((0, 3))
        return super()._keep_aggregation(aggregate, responses, *others)

    def _finished(self, estimates: Array) -> Array:
        return round_to_ties(estimates, self.ties_)

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """The estimate of the target, in the response's units."""
        return self._estimates(X, covariates)[:, 0]


class Distributions(Regression):
    """A regressor that gives the conditional distribution, under `target="distribution"`."""

    def predict_cdf(
        self, X: ArrayLike, at: ArrayLike, covariates: ArrayLike | None = None
    ) -> Array:
        """The probability that y is at most each value of `at`, in the shape (n, len(at)).

        For counts and grades, its differences are the probabilities of the values.
        """
        return self._of_distributions(distribution.probability, X, _points(at, "at"), covariates)

    def predict_quantile(
        self, X: ArrayLike, taus: ArrayLike, covariates: ArrayLike | None = None
    ) -> Array:
        """The quantiles `taus` of y, in the shape (n, len(taus)). They never cross."""
        taus = _points(taus, "taus")
        for tau in taus[(taus <= 0) | (taus >= 1)][:1]:
            raise ValueError(f"Each tau must lie strictly between 0 and 1, but taus holds {tau:g}.")
        return self._of_distributions(distribution.quantile, X, taus, covariates)

    def _of_distributions(self, read: Any, X: ArrayLike, points: Array, covariates: Any) -> Array:
        [blocks], aggregation = self._blocks(X, covariates), self._aggregation()
        if not isinstance(aggregation, DistributionMean):
            raise ValueError(
                "This model estimates one number for each sample. For probabilities and quantiles, "
                'fit it with target="distribution".'
            )
        return np.vstack([read(*aggregation.distribution(scores), points) for scores in blocks])


def _points(given: ArrayLike, name: str) -> Array:
    values = np.atleast_1d(as_numbers(given, name)).astype(float)
    if values.ndim != 1 or len(values) == 0 or np.isnan(values).any():
        raise ValueError(f"{name} must be a number or a sequence of numbers, without NaN.")
    return values


class Classification(CovariateClassifier, _Predicts):
    """Any labels. Two classes are -1 and +1 in sorted order; more get a series each."""

    def _finished(self, estimates: Array) -> Array:
        if np.abs(estimates).max() > 1 + 1e-9:
            raise ValueError(
                "The function `aggregate` must give a classifier estimates on [-1, 1], where the "
                f"probability p is 2p - 1, but gave {estimates[np.abs(estimates).argmax()]:g}."
            )
        return estimates.clip(-1, 1)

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

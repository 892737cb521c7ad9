"""What makes an estimator of the mean response a regressor, or a classifier."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array
from assist_cvx.estimators.conventions import CovariateClassifier, CovariateRegressor
from assist_cvx.estimators.inputs import Training
from assist_cvx.method.levels import ResponseRange, read_levels, resolve_readout, warn_of_outliers
from assist_cvx.method.targets import TARGETS, Target, get_target
from assist_cvx.series.response import Response


class _Response:
    interpolate: bool | str
    levels: str
    target: str | Target
    response_range: tuple[float, float] | None
    levels_: Array
    interpolate_: bool
    _scores: Callable[[ArrayLike, ArrayLike | None], list[Array]]
    """For each series, its levels' scores on comparable scales."""

    def _response(self, automatic: bool) -> Response:
        interpolate, spacing = resolve_readout(self.interpolate, self.levels, automatic)
        return Response(get_target(self.target), self.response_range, spacing, interpolate)

    def _stacked(self, values: list[Any]) -> Any:
        """One value a series: with a first axis over the classes if there are several."""
        return values[0] if len(values) == 1 else np.array(values)

    def _unstacked(self, values: Any) -> Any:
        return [values] if self.levels_.ndim == 1 else values


class Regression(CovariateRegressor, _Response):
    """A numeric response, in any units."""

    response_range_: tuple[float, float]

    def _check_response(self, data: Training, response: Response) -> None:
        if response.given_range is None and response.spacing == "even":
            warn_of_outliers(data.y[data.weights > 0])

    def _encode(self, y: Array) -> list[Array]:
        return [y]

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """Where the levels' scores turn from positive to negative, in the response's units."""
        [scores] = self._scores(X, covariates)
        low, high = self.response_range_  # the outer levels, free of rounding
        return read_levels(scores, np.r_[low, self.levels_[1:-1], high], self.interpolate_)


class Classification(CovariateClassifier, _Response):
    """Any labels. Two classes are -1 and +1 in sorted order; more get a series each."""

    def _check_response(self, data: Training, response: Response) -> None:
        given = response.given_range
        if given is not None and ResponseRange.of(data.y, given) != ResponseRange(-1, 1):
            raise ValueError("A classifier's response_range is always (-1, 1).")
        if response.target is not TARGETS["mean"]:
            raise ValueError(
                "A classifier estimates probabilities, which are means, so it takes no other "
                "target. For ordered grades, use a regressor."
            )

    def _encode(self, y: Array) -> list[Array]:
        codes = [1] if len(self.classes_) == 2 else range(len(self.classes_))
        return [np.where(y == code, 1.0, -1.0) for code in codes]

    def decision_function(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """Each class's estimated mean on [-1, 1]; for two classes, only the second's."""
        scores = self._scores(X, covariates)
        means = [
            read_levels(own, levels, self.interpolate_)
            for own, levels in zip(scores, self._unstacked(self.levels_), strict=True)
        ]
        return self._stacked(means).T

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

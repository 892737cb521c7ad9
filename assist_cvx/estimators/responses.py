"""What makes an estimator of the mean response a regressor, or a classifier."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from assist_cvx.arrays import Array
from assist_cvx.estimators.conventions import CovariateClassifier, CovariateRegressor
from assist_cvx.estimators.inputs import Training
from assist_cvx.levels import ResponseRange, warn_of_outliers


class _Response:
    _mean_sign: Callable[[ArrayLike, ArrayLike | None], Array]


class Regression(CovariateRegressor, _Response):
    """A numeric response, in any units."""

    response_range: tuple[float, float] | None
    response_range_: tuple[float, float]

    def _encode(self, data: Training) -> Array:
        if self.response_range is None:
            warn_of_outliers(data.y[data.weights > 0])
        return data.y

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """The mean of the levels' signs, mapped back to the response's units."""
        signs = self._mean_sign(X, covariates)
        return ResponseRange(*self.response_range_).from_unit(signs)


class Classification(CovariateClassifier, _Response):
    """Any two labels: the first in sorted order is -1, and the second +1."""

    response_range: tuple[float, float] | None

    def _encode(self, data: Training) -> Array:
        if self.response_range is not None and tuple(self.response_range) != (-1, 1):
            raise ValueError("A classifier's response_range is always (-1, 1).")
        if len(self.classes_) > 2:
            raise ValueError(
                f"Only binary classification is supported. y has {len(self.classes_)} classes."
            )
        return 2.0 * data.y - 1

    def decision_function(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """The estimated mean response on [-1, 1]; positive values favour the second class."""
        return self._mean_sign(X, covariates)

    def predict_proba(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """The probabilities of the two classes: the share of levels that vote for each."""
        second = (self._mean_sign(X, covariates) + 1) / 2
        return np.column_stack([1 - second, second])

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """The more probable class."""
        second = self._mean_sign(X, covariates) > 0
        return self.classes_[second.astype(int)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

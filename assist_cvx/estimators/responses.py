"""What makes an estimator of the mean response a regressor, or a classifier."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import accuracy_score, r2_score
from sklearn.utils import Tags, check_array, column_or_1d
from sklearn.utils.multiclass import type_of_target

from assist_cvx.arrays import Array
from assist_cvx.levels import ResponseRange, warn_of_outliers


class _Response:
    # With metadata routing on, covariates reach these methods without being asked for.
    __metadata_request__fit: ClassVar = {"covariates": True}
    __metadata_request__score: ClassVar = {"covariates": True}
    _mean_sign: Callable[[ArrayLike, ArrayLike | None], Array]


class Regression(RegressorMixin, _Response):
    """A numeric response, in any units."""

    response_range: tuple[float, float] | None
    response_range_: tuple[float, float]

    def _encode(self, y: Any, weights: Array) -> Array:
        y = check_array(column_or_1d(y, warn=True), ensure_2d=False, dtype=float, input_name="y")
        if self.response_range is None:
            warn_of_outliers(y[weights > 0])
        return y

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """The mean of the levels' signs, mapped back to the response's units."""
        signs = self._mean_sign(X, covariates)
        return ResponseRange(*self.response_range_).from_unit(signs)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> float:
        """The coefficient of determination, R^2."""
        return float(r2_score(y, self.predict(X, covariates), sample_weight=sample_weight))


class Classification(ClassifierMixin, _Response):
    """Any two labels: the first in sorted order is -1, and the second +1."""

    response_range: tuple[float, float] | None

    def _encode(self, y: Any, weights: Array) -> Array:
        if self.response_range is not None and tuple(self.response_range) != (-1, 1):
            raise ValueError("A classifier's response_range is always (-1, 1).")
        y = column_or_1d(y, warn=True)
        if any(
            label is None or label != label or label in (np.inf, -np.inf) for label in y.tolist()
        ):
            raise ValueError("y contains NaN, inf or None.")
        try:
            classes, codes = np.unique(y, return_inverse=True)
        except TypeError as error:
            raise ValueError(
                "y mixes labels of different types, such as text and numbers."
            ) from error
        if len(classes) > 2:
            if type_of_target(y, input_name="y") == "continuous":
                raise ValueError("Unknown label type: y is continuous. Use AssistRegressor.")
            raise ValueError(
                f"Only binary classification is supported. y has {len(classes)} classes."
            )
        if len(present := np.unique(y[weights > 0])) < 2:
            raise ValueError(
                f"y has only one class, {present.tolist()[0]!r}; a classifier needs two."
            )
        self.classes_ = classes
        return 2.0 * codes - 1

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

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> float:
        """The share of samples classified correctly."""
        truth, predicted = column_or_1d(y) == self.classes_[1], self._mean_sign(X, covariates) > 0
        return float(accuracy_score(truth, predicted, sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

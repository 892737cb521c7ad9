"""What every model here promises: a fit that is all or nothing, and scores with covariates."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.metrics import r2_score

from assist_cvx.arrays import Array
from assist_cvx.estimators.labels import check_labels, check_response, check_weights

Fit = TypeVar("Fit", bound=Callable[..., Any])


def all_or_nothing(fit: Fit) -> Fit:
    """Make a `fit` that fails, or is interrupted, leave the model as it found it.

    The method must replace attributes, and never change the old ones in place.
    """

    @wraps(fit)
    def guarded(self: Any, *args: Any, **kwargs: Any) -> Any:
        before = dict(vars(self))
        try:
            return fit(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise

    return cast(Fit, guarded)


class _TakesCovariates:
    # With metadata routing on, covariates reach these methods without being asked for.
    __metadata_request__fit: ClassVar = {"covariates": True}
    __metadata_request__predict: ClassVar = {"covariates": True}
    __metadata_request__score: ClassVar = {"covariates": True}
    predict: Callable[..., Array]


class CovariateRegressor(RegressorMixin, _TakesCovariates):
    """A regressor whose methods take covariates."""

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> float:
        """The coefficient of determination, R^2."""
        predicted = self.predict(X, covariates)
        weights = check_weights(sample_weight, len(predicted))
        return float(r2_score(check_response(y, len(predicted)), predicted, sample_weight=weights))


class CovariateClassifier(ClassifierMixin, _TakesCovariates):
    """A classifier whose methods take covariates."""

    __metadata_request__predict_proba: ClassVar = {"covariates": True}
    __metadata_request__decision_function: ClassVar = {"covariates": True}

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        covariates: ArrayLike | None = None,
    ) -> float:
        """The share of samples classified correctly. A label that the fit never saw is wrong."""
        predicted = self.predict(X, covariates).astype(object)
        labels = check_labels(y, len(predicted)).astype(object)
        if unseen := sorted(set(labels) - set(self.classes_.tolist())):
            warnings.warn(
                f"y has labels that the fit never saw, such as {unseen[0]!r}; they count as "
                f"errors. The classes are {self.classes_.tolist()}.",
                stacklevel=2,
            )
        weights = check_weights(sample_weight, len(labels))
        return float(np.average(labels == predicted, weights=weights))

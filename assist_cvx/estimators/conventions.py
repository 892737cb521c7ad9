"""What every model here promises: a fit that is all or nothing, and scores with covariates."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial, wraps
from types import FunctionType
from typing import Any, ClassVar, TypeVar, cast

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import r2_score

from assist_cvx.arrays import Array
from assist_cvx.estimators.labels import check_labels, check_outcomes, check_weights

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


class KeepsFunctions(BaseEstimator):
    """An estimator that pickles even if it holds a user's lambdas or local functions."""

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        values = (
            v
            for p in self.get_params().values()
            for v in (p if isinstance(p, list | tuple) else [p])
        )
        if not any(isinstance(value, FunctionType | partial) for value in values):
            return state  # type: ignore[no-any-return]
        return {"by_cloudpickle": cloudpickle.dumps(state)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        whole = state.get("by_cloudpickle")
        super().__setstate__(state if whole is None else cloudpickle.loads(whole))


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
        """The coefficient of determination, R^2; of the first column, if y has several."""
        predicted = self.predict(X, covariates)
        weights = check_weights(sample_weight, len(predicted))
        observed = check_outcomes(self, y, len(predicted)).reshape(len(predicted), -1)[:, 0]
        return float(r2_score(observed, predicted, sample_weight=weights))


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

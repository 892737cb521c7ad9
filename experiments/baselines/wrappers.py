"""Baselines made of others: for entries in mixed units, and for more than two classes."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if


class EitherScale(BaseEstimator):
    """A tuned baseline on the entries as they are, or standardised: whichever validates better.

    Parameters
    ----------
    estimator : a tuned baseline, such as :class:`Ridge`
        With a `random_state`, both scales are judged on the same folds.
    """

    def __init__(self, estimator: Any):
        self.estimator = estimator

    def fit(
        self, X: ArrayLike, y: ArrayLike, covariates: Any = None, *, groups: Any = None
    ) -> Self:
        """Tune the baseline on both scales, and keep the one with the least held-out error."""
        X = np.asarray(X, dtype=float)
        spread = np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), np.inf)
        fits = [
            (clone(self.estimator).fit(X / scale, y, covariates, groups=groups), scale)
            for scale in (1.0, spread)
        ]
        self.estimator_, self.scale_ = min(fits, key=lambda fit: fit[0].held_out_error_)
        if hasattr(self.estimator_, "classes_"):
            self.classes_ = self.estimator_.classes_
        return self

    def predict(self, X: ArrayLike, covariates: Any = None) -> np.ndarray:
        """The predictions on the chosen scale."""
        return self.estimator_.predict(np.asarray(X) / self.scale_, covariates)

    @available_if(lambda self: hasattr(self.estimator, "predict_proba"))
    def predict_proba(self, X: ArrayLike, covariates: Any = None) -> np.ndarray:
        """The probabilities on the chosen scale."""
        return self.estimator_.predict_proba(np.asarray(X) / self.scale_, covariates)

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self.estimator)


class EachClass(ClassifierMixin, BaseEstimator):
    """A baseline for two classes, tuned for each class against the rest.

    The probabilities are scaled to sum to one.
    """

    def __init__(self, estimator: Any):
        self.estimator = estimator

    def fit(
        self, X: ArrayLike, y: ArrayLike, covariates: Any = None, *, groups: Any = None
    ) -> Self:
        """Fit a copy of the baseline for each class."""
        self.classes_ = np.unique(np.asarray(y))
        self.estimators_ = [
            clone(self.estimator).fit(X, np.asarray(y) == label, covariates, groups=groups)
            for label in self.classes_
        ]
        return self

    def predict_proba(self, X: ArrayLike, covariates: Any = None) -> np.ndarray:
        """The probabilities, of shape (n, classes)."""
        each = np.transpose([fit.predict_proba(X, covariates)[:, 1] for fit in self.estimators_])
        each += np.finfo(float).tiny
        return each / each.sum(axis=1, keepdims=True)

    def predict(self, X: ArrayLike, covariates: Any = None) -> np.ndarray:
        """The likeliest class."""
        return self.classes_[self.predict_proba(X, covariates).argmax(axis=1)]

"""Extremely randomised trees: a rival that is neither linear nor sensitive to units."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.ensemble import ExtraTreesClassifier, ExtraTreesRegressor
from sklearn.model_selection import GridSearchCV

from assist_cvx.estimators.inputs import pack
from assist_cvx.tuning.splits import splitter

_GRID = {"max_features": ["sqrt", 1 / 3], "min_samples_leaf": [1, 5]}
_TREES_IN_TUNING = 30
"""Enough to rank the four settings, at a tenth of the cost."""


class _Trees(BaseEstimator):
    def __init__(self, *, n_trees: int = 300, cv: int = 5, random_state: int | None = None):
        self.n_trees = n_trees
        self.cv = cv
        self.random_state = random_state

    def fit(
        self, X: ArrayLike, y: ArrayLike, covariates: Any = None, *, groups: Any = None
    ) -> Self:
        """Tune on folds that keep `groups` whole, then grow the forest on all the samples."""
        classifies, rows = is_classifier(self), pack(X, covariates)
        kind = ExtraTreesClassifier if classifies else ExtraTreesRegressor
        # scikit-learn's trees take values within 1e-7 of each other for equal.
        self.scale_ = np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1)
        search = GridSearchCV(
            kind(min(_TREES_IN_TUNING, self.n_trees), random_state=self.random_state),
            _GRID,
            scoring="neg_brier_score" if classifies else "neg_mean_squared_error",
            cv=splitter(self.cv, classifies, groups is not None, self.random_state or 0),
            refit=False,
            error_score="raise",
        )
        self.best_params_ = search.fit(rows / self.scale_, y, groups=groups).best_params_
        forest = kind(self.n_trees, random_state=self.random_state, **self.best_params_)
        self.forest_ = forest.fit(rows / self.scale_, y)
        if classifies:
            self.classes_ = forest.classes_
        return self

    def predict(self, X: ArrayLike, covariates: Any = None) -> np.ndarray:
        """The forest's predictions."""
        return self.forest_.predict(pack(X, covariates) / self.scale_)


class TreesRegressor(RegressorMixin, _Trees):
    """Extra trees on the entries and the covariates, tuned by cross-validated squared error.

    A split tries the square root or a third of the features; a leaf has at least 1 or 5 samples.
    """


class TreesClassifier(ClassifierMixin, _Trees):
    """:class:`TreesRegressor` for any number of classes, tuned by the Brier score."""

    def predict_proba(self, X: ArrayLike, covariates: Any = None) -> np.ndarray:
        """The probabilities, of shape (n, classes)."""
        return self.forest_.predict_proba(pack(X, covariates) / self.scale_)

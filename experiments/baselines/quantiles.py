"""Rivals that give a whole conditional distribution, through `predict_quantile`."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from sklearn.ensemble import ExtraTreesRegressor

from assist_cvx.estimators.inputs import check_new, pack
from assist_cvx.experiments.baselines.base import Groups, Regressor
from assist_cvx.experiments.baselines.least_squares import Ridge


class RidgeResiduals(Ridge):
    """Ridge regression, plus the quantiles of its held-out residuals."""

    def _fit(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray, groups: Groups) -> None:
        super()._fit(X, y, covariates, groups)
        self.residuals_ = y - self.held_out_scores_

    def predict_quantile(
        self, X: ArrayLike, taus: ArrayLike, covariates: ArrayLike | None = None
    ) -> np.ndarray:
        return self.predict(X, covariates)[:, None] + np.nanquantile(self.residuals_, taus)  # type: ignore[arg-type]


class QuantileForest(Regressor):
    """Meinshausen's (2006) quantile regression forest, on extremely randomised trees.

    A new sample weighs each training response by how often they share a leaf. His settings are
    kept: a split tries a third of the features, and a leaf has at least five samples.
    """

    def __init__(self, *, n_trees: int = 300, random_state: int | None = None):
        self.n_trees = n_trees
        self.random_state = random_state

    def _fit(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray, groups: Groups) -> None:
        order = np.argsort(y)
        rows, self.y_ = pack(X, covariates)[order], y[order]
        # scikit-learn's trees take values within 1e-7 of each other for equal.
        self.scale_ = np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), 1)
        self.forest_ = ExtraTreesRegressor(
            self.n_trees, max_features=1 / 3, min_samples_leaf=5, random_state=self.random_state
        ).fit(rows / self.scale_, self.y_)
        self.leaves_ = self.forest_.apply(rows / self.scale_)

    def _score(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        return self.forest_.predict(pack(X, covariates) / self.scale_)

    def predict_quantile(
        self, X: ArrayLike, taus: ArrayLike, covariates: ArrayLike | None = None
    ) -> np.ndarray:
        quantiles = []
        for leaves in self.forest_.apply(pack(*check_new(self, X, covariates)) / self.scale_):
            shared = self.leaves_ == leaves
            cdf = np.cumsum((shared / shared.sum(axis=0)).mean(axis=1))
            quantiles.append(self.y_[np.searchsorted(cdf, taus).clip(max=len(cdf) - 1)])
        return np.array(quantiles)

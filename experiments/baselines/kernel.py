"""Kernel ridge regression with the RBF kernel: a rival that need not be linear."""

import numpy as np
from sklearn.metrics.pairwise import euclidean_distances

from assist_cvx.experiments.baselines.base import FlatDesign, Groups, Regressor, TunedLinear
from assist_cvx.experiments.baselines.least_squares import Candidates, OnLabels

_GAMMAS = 4.0 ** np.arange(-4, 3)
"""Over the mean squared distance: from a kernel that is nearly linear to one that is very local."""


class _Kernel(TunedLinear):
    """A linear model of each sample's kernel with every training sample, a row for each gamma."""

    def _fit(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray, groups: Groups) -> None:
        self.mean_ = X.mean(axis=0)
        self.samples_ = (X - self.mean_).reshape(len(X), -1)
        super()._fit(self._kernels(X), y, covariates, groups)

    def _score(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        return super()._score(self._kernels(X), covariates)

    def _kernels(self, X: np.ndarray) -> np.ndarray:
        rows = (X - self.mean_).reshape(len(X), -1)
        typical = 2 * self.samples_.var(axis=0).sum()
        distances = euclidean_distances(rows, self.samples_, squared=True) / typical
        return np.exp(-_GAMMAS[:, None] * distances[:, None])

    def _design(self, X: np.ndarray, covariates: np.ndarray) -> FlatDesign:
        design = FlatDesign(X, covariates, keep=np.ones(X.shape[1:], dtype=bool))
        design.symmetric = False
        return design

    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        kernels = design.entries.reshape(-1, *design.shape)

        def path(rows: np.ndarray, candidates: Candidates) -> np.ndarray:
            # The weights are orthogonal to the intercept and the covariates, which go unpenalised.
            inverse = np.linalg.pinv(design.free[rows])
            rest = np.eye(len(rows)) - design.free[rows] @ inverse
            weights = np.zeros((len(candidates), *design.shape))
            gammas, ridges = np.array([[c["gamma"], c["ridge"]] for c in candidates]).T
            for k in np.flatnonzero(np.isin(_GAMMAS, gammas)):
                values, vectors = np.linalg.eigh(rest @ kernels[rows, k][:, rows] @ rest)
                own = gammas == _GAMMAS[k]
                shrunk = y[rows] @ rest @ vectors / (values + len(rows) * ridges[own, None])
                weights[:, k][np.ix_(own, rows)] = shrunk @ vectors.T @ rest
            flat = weights.reshape(len(candidates), -1)
            return np.c_[flat, (y[rows] - flat @ design.entries[rows].T) @ inverse.T]

        # The ridges are those of `Ridge`, for features whose variance is about min(gamma, 1).
        candidates = [
            {"gamma": gamma, "ridge": ridge * min(gamma, 1)}
            for gamma in _GAMMAS
            for ridge in self._grid(10, 1e-7)
        ]
        return self._tune(design, y, candidates, path)


class KernelRegressor(Regressor, _Kernel):
    """Kernel ridge regression on the flattened matrices, tuned by cross-validation.

    The kernel is exp(-gamma * squared distance / mean squared distance), for seven gammas.
    Covariates enter linearly and are not penalised. The parameters are those of :class:`Ridge`.
    """


class KernelClassifier(OnLabels, _Kernel):
    """:class:`KernelRegressor` on two labels, with a logistic curve fitted to held-out scores."""

"""Penalised least squares: ridge, the lasso, and TensorLy's CP regression."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path

from assist_cvx.experiments.baselines.base import Design, Regressor, Tuned

Candidates = Sequence[dict[str, Any]]


class _LeastSquares(Regressor, Tuned):
    """Projects out the intercept and the covariates, fold by fold, so they go unpenalised."""

    def _tune_weights(
        self,
        design: Design,
        y: np.ndarray,
        candidates: Candidates,
        weights_of: Callable[[np.ndarray, np.ndarray, Candidates], np.ndarray],
    ) -> np.ndarray:
        def path(rows: np.ndarray, candidates: Candidates) -> np.ndarray:
            entries, free, target = design.entries[rows], design.free[rows], y[rows]
            inverse = np.linalg.pinv(free)
            weights = weights_of(
                entries - free @ (inverse @ entries), target - free @ (inverse @ target), candidates
            )
            return np.c_[weights, (target - weights @ entries.T) @ inverse.T]

        return self._tune(design, y, candidates, path)


class Ridge(_LeastSquares):
    """Ridge regression on the flattened matrices, tuned by cross-validation.

    Minimises half the mean squared error plus ``ridge / 2`` times the squared weights.

    Parameters
    ----------
    cv : int, splitter or list of splits
        A number means that many shuffled folds.
    grid_size : int
        Number of penalties tried.
    random_state : int or None
        Seed of the folds.

    Attributes
    ----------
    coef_, covariate_coef_, intercept_
        The linear model. Covariates are not penalised.
    best_params_ : dict
        The chosen penalty.
    """

    def _solve(self, design: Design, y: np.ndarray) -> np.ndarray:
        def weights_of(entries: np.ndarray, y: np.ndarray, candidates: Candidates) -> np.ndarray:
            ridges = len(y) * np.array([[candidate["ridge"]] for candidate in candidates])
            if len(y) < entries.shape[1]:
                values, vectors = np.linalg.eigh(entries @ entries.T)
                return (y @ vectors / (values + ridges)) @ vectors.T @ entries
            values, vectors = np.linalg.eigh(entries.T @ entries)
            return (y @ entries @ vectors / (values + ridges)) @ vectors.T

        variance = design.scale**2 * design.entries.shape[1]
        candidates = [{"ridge": ridge} for ridge in self._grid(10 * variance, 1e-7 * variance)]
        return self._tune_weights(design, y, candidates, weights_of)


class Lasso(_LeastSquares):
    """The lasso on the flattened matrices, tuned by cross-validation.

    Minimises half the mean squared error plus ``lasso`` times the absolute weights. The
    parameters and attributes are those of :class:`Ridge`.
    """

    def _solve(self, design: Design, y: np.ndarray) -> np.ndarray:
        def weights_of(entries: np.ndarray, y: np.ndarray, candidates: Candidates) -> np.ndarray:
            alphas = [candidate["lasso"] for candidate in candidates]
            with warnings.catch_warnings():
                if len(alphas) > 1:  # the path ends near interpolation, where descent is slow
                    warnings.simplefilter("ignore", ConvergenceWarning)
                iterations = 1000 if len(alphas) > 1 else 100_000
                return lasso_path(entries, y, alphas=alphas, max_iter=iterations)[1].T

        largest = np.abs((y - y.mean()) @ design.entries).max() / len(y) or 1.0
        candidates = [{"lasso": lasso} for lasso in self._grid(largest, largest / 300)]
        return self._tune_weights(design, y, candidates, weights_of)


class CPRegressor(_LeastSquares):
    """TensorLy's low-rank linear regression, with its rank and ridge tuned by cross-validation.

    Parameters
    ----------
    ranks : sequence of int
        The ranks tried.
    cv, grid_size, random_state
        As in :class:`Ridge`. The ridge is on the factors, for standardised data.
    """

    def __init__(
        self,
        ranks: Sequence[int] = (1, 2, 3, 5),
        *,
        cv: Any = 5,
        grid_size: int = 4,
        random_state: int | None = None,
    ):
        super().__init__(cv=cv, grid_size=grid_size, random_state=random_state)
        self.ranks = ranks

    def _design(self, X: np.ndarray, covariates: np.ndarray) -> Design:
        return Design(X, covariates, keep=np.ones(X.shape[1:], dtype=bool))

    def _solve(self, design: Design, y: np.ndarray) -> np.ndarray:
        from tensorly.regression import CPRegressor as Factorised

        def weights_of(entries: np.ndarray, y: np.ndarray, candidates: Candidates) -> np.ndarray:
            weights = np.zeros((len(candidates), entries.shape[1]))
            if not y.any():
                return weights
            X = entries.reshape(-1, *design.shape) / design.scale
            for row, candidate in zip(weights, candidates, strict=True):
                model = Factorised(
                    candidate["rank"],
                    reg_W=candidate["ridge"] * len(y),
                    tol=1e-3,
                    n_iter_max=50,
                    random_state=self.random_state,
                    verbose=0,
                )
                with np.errstate(invalid="ignore"):  # a large ridge shrinks the factors to zero
                    row[:] = model.fit(X, y / y.std()).weight_tensor_.ravel()
            return weights * y.std() / design.scale

        candidates = [
            {"rank": rank, "ridge": ridge} for rank in self.ranks for ridge in self._grid(2, 0.005)
        ]
        return self._tune_weights(design, y, candidates, weights_of)

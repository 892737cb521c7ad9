"""Ridge, the lasso and partial least squares, and what all fits by least squares share."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.special import expit
from sklearn.cross_decomposition import PLSRegression
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path, lasso_path

from assist_cvx.checks import check_positive
from assist_cvx.experiments.baselines.base import Classifier, FlatDesign, Regressor, TunedLinear
from assist_cvx.experiments.baselines.logistic_solvers import newton

Candidates = Sequence[dict[str, Any]]


class LeastSquares(TunedLinear):
    """Projects out the intercept and the covariates, fold by fold, so they go unpenalised."""

    def _tune_weights(
        self,
        design: FlatDesign,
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


class OnLabels(Classifier, TunedLinear):
    """Least squares on two labels, whose held-out scores a logistic curve turns into log odds.

    The candidate whose probabilities have the least squared error is refitted.
    """

    def _tune(
        self,
        design: FlatDesign,
        y: np.ndarray,
        candidates: Candidates,
        path: Callable[[np.ndarray, Candidates], np.ndarray],
    ) -> np.ndarray:
        held_out = [design.scores(path(train, candidates), test) for train, test in self._folds]
        rows = np.concatenate([test for _, test in self._folds])
        free, labels = design.free[rows], y[rows]
        # A unit prior on the slope keeps it finite where the scores separate the classes.
        prior, curves, errors = np.zeros(1 + free.shape[1]), [], []
        for scores in np.hstack(held_out):
            features, prior[0] = np.c_[scores, free], scores.var() / len(rows)
            curves.append(newton(features, labels, prior, np.zeros(len(prior))))
            errors.append(np.sum((expit(features @ curves[-1]) - labels) ** 2))
        best = int(np.argmin(errors))
        self.best_params_, self.held_out_error_ = candidates[best], float(errors[best])
        solution = curves[best][0] * path(np.arange(len(y)), [self.best_params_])[0]
        solution[-free.shape[1] :] += curves[best][1:]
        return solution


class Ridge(Regressor, LeastSquares):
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

    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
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


class Lasso(Regressor, LeastSquares):
    """The lasso on the flattened matrices, tuned by cross-validation.

    Minimises half the mean squared error plus ``lasso`` times the absolute weights. The
    parameters and attributes are those of :class:`Ridge`, and `reach`: the largest penalty over
    the smallest.
    """

    def __init__(
        self,
        *,
        cv: Any = 5,
        grid_size: int = 20,
        reach: float = 300,
        random_state: int | None = None,
    ):
        super().__init__(cv=cv, grid_size=grid_size, random_state=random_state)
        self.reach = reach

    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        def weights_of(entries: np.ndarray, y: np.ndarray, candidates: Candidates) -> np.ndarray:
            lassos = np.array([candidate["lasso"] for candidate in candidates])
            spread = y.std() or 1.0
            scaled = entries / design.scale, y / spread, lassos / (design.scale * spread)
            return _lasso_path(*scaled) * spread / design.scale

        largest = np.abs((y - y.mean()) @ design.entries).max() / len(y) or 1.0
        smallest = largest / check_positive("reach", self.reach)
        candidates = [{"lasso": lasso} for lasso in self._grid(largest, smallest)]
        return self._tune_weights(design, y, candidates, weights_of)


def _lasso_path(entries: np.ndarray, y: np.ndarray, lassos: np.ndarray) -> np.ndarray:
    """The weights at each penalty, for standardised data.

    Least angle regression is far quicker than coordinate descent on correlated entries. It goes
    astray on tied ones, such as a binary network's edges, so descent takes over unless the
    conditions for a minimum hold.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        knots, _, corners = lars_path(
            entries, y, method="lasso", alpha_min=lassos.min(), max_iter=10 * len(y)
        )
        weights = (corners @ [np.interp(-lassos, -knots, unit) for unit in np.eye(len(knots))]).T
        slopes = (y - weights @ entries.T) @ entries / (len(y) * lassos[:, None])
        wanted = np.where(np.abs(weights) > 1e-12, np.sign(weights), slopes.clip(-1, 1))
        if np.allclose(slopes, wanted, atol=1e-3):
            return weights
        if len(lassos) > 1:  # A path ends near interpolation, where descent need not converge.
            return lasso_path(entries, y, alphas=lassos)[1].T
    return lasso_path(entries, y, alphas=lassos, max_iter=100_000)[1].T


class _PLS(LeastSquares):
    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        def weights_of(entries: np.ndarray, y: np.ndarray, candidates: Candidates) -> np.ndarray:
            counts = np.array([candidate["components"] for candidate in candidates])
            most = min(counts.max(), len(y) - design.free.shape[1], entries.shape[1])
            if most < 1 or not (y @ entries).any():
                return np.zeros((len(counts), entries.shape[1]))
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "y residual is constant")
                model = PLSRegression(most, scale=False).fit(entries, y)
            # The first components of one fit are the fits with fewer.
            steps = (model.x_rotations_ * model.y_loadings_).T
            return np.cumsum([0 * steps[0], *steps], axis=0)[np.minimum(counts, most)]

        candidates = [{"components": count} for count in range(self.grid_size + 1)]
        return self._tune_weights(design, y, candidates, weights_of)


class PLSRegressor(Regressor, _PLS):
    """Partial least squares on the flattened matrices, with up to ``grid_size`` components.

    Their number is tuned by cross-validation, and may be 0. The parameters and attributes are
    those of :class:`Ridge`.
    """


class PLSClassifier(OnLabels, _PLS):
    """:class:`PLSRegressor` on two labels, with a logistic curve fitted to held-out scores."""

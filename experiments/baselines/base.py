"""What the regression baselines share: fitting, prediction and cross-validation."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import BaseEstimator, is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from assist_cvx.checks import check_count, is_count
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import SampleSet
from assist_cvx.estimators.conventions import (
    CovariateClassifier,
    CovariateRegressor,
    all_or_nothing,
)
from assist_cvx.estimators.inputs import check_new, check_training
from assist_cvx.estimators.labels import check_groups_apart
from assist_cvx.tuning.splits import splitter

Groups = np.ndarray | None


class Baseline(BaseEstimator):
    """A model of matrices and optional covariates. Subclasses give ``_fit`` and ``_score``."""

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit to X of shape (n, d1, d2, ...), tuning on these data alone, with `groups` whole."""
        data = check_training(self, X, y, covariates, groups=groups)
        matrices = self._shaped(data.X)
        if not np.ptp(matrices, axis=0).any():
            raise ValueError("All matrices are the same, so there is nothing to learn from.")
        if is_classifier(self) and len(self.classes_) != 2:
            raise ValueError(f"y must have two classes, but has {len(self.classes_)}.")
        self._fit(matrices, data.y.astype(float), data.covariates, data.groups)
        return self

    def _fit(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray, groups: Groups) -> None:
        raise NotImplementedError

    def _score(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _checked_score(self, X: ArrayLike, covariates: ArrayLike | None) -> np.ndarray:
        flat, checked = check_new(self, X, covariates)
        return self._score(self._shaped(flat), checked)

    def _shaped(self, flat: np.ndarray) -> np.ndarray:
        return flat.astype(float, copy=False).reshape(-1, *self.matrix_shape_)


class Regressor(CovariateRegressor, Baseline):
    """A baseline whose score is the predicted response."""

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> np.ndarray:
        """The predicted responses."""
        return self._checked_score(X, covariates)


class Classifier(CovariateClassifier, Baseline):
    """A baseline whose score is the log odds of the second of two classes."""

    def decision_function(self, X: ArrayLike, covariates: ArrayLike | None = None) -> np.ndarray:
        """The log odds of ``classes_[1]``."""
        return self._checked_score(X, covariates)

    def predict_proba(self, X: ArrayLike, covariates: ArrayLike | None = None) -> np.ndarray:
        """The probabilities of the two classes, of shape (n, 2)."""
        return expit(np.outer(self.decision_function(X, covariates), [-1, 1]))

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> np.ndarray:
        """The likelier class."""
        second = self.decision_function(X, covariates) > 0
        return self.classes_[second.astype(int)]


class FlatDesign:
    """The estimators' design, with each edge of symmetric matrices counted once.

    A solution weighs the centred ``entries``, then ``free``: a basis of what goes unpenalised.
    """

    def __init__(self, X: np.ndarray, covariates: np.ndarray, keep: np.ndarray | None = None):
        self.shape = X.shape[1:]
        self.symmetric = X.ndim == 3 and np.array_equal(X, X.swapaxes(1, 2))
        if keep is None:
            varying = np.ptp(X, axis=0) > 0
            keep = np.triu(varying) if self.symmetric else varying
        self.keep = keep
        n, size = len(X), int(keep.sum())
        ones = np.ones(n)
        samples = SampleSet(X[:, keep], (size, 1), np.arange(n), ones, covariates, ones, n)
        self._standard = standard = LinearDesign(samples)
        self.scale = standard.scale
        self.entries = np.multiply(standard.entries(np.arange(size)).T, self.scale, order="C")
        self.free = np.sqrt(n) * standard.nuisance_basis.T

    def scores(self, solutions: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The scores of some samples, a row for each solution."""
        return solutions @ np.c_[self.entries[rows], self.free[rows]].T

    def coefficients(self, solution: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """A solution in the user's units: the matrix, the covariates' weights, the intercept."""
        weights, free = np.split(solution, [self.entries.shape[1]])
        nuisance = np.linalg.lstsq(self._standard.nuisance.T, self.free @ free, rcond=1e-9)[0]
        coef = np.zeros(self.shape)
        (coef[self.keep],), (intercept,), (covariate_coef,) = self._standard.to_user_units(
            self.scale * weights[None], nuisance[None]
        )
        return (coef + coef.T) / 2 if self.symmetric else coef, covariate_coef, float(intercept)


class Linear(Baseline):
    """A baseline that scores ``<X, coef_> + covariates @ covariate_coef_ + intercept_``."""

    def _design(self, X: np.ndarray, covariates: np.ndarray) -> FlatDesign:
        return FlatDesign(X, covariates)

    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _fit(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray, groups: Groups) -> None:
        design = self._design(X, covariates)
        solution = self._solve(design, y)
        self.coef_, self.covariate_coef_, self.intercept_ = design.coefficients(solution)

    def _score(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        products = np.tensordot(X, self.coef_, self.coef_.ndim)
        return products + covariates @ self.covariate_coef_ + self.intercept_


class TunedLinear(Linear):
    """A linear baseline tuned by cross-validated squared error, or log loss if it classifies."""

    def __init__(self, *, cv: Any = 5, grid_size: int = 20, random_state: int | None = None):
        self.cv = cv
        self.grid_size = grid_size
        self.random_state = random_state

    def _fit(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray, groups: Groups) -> None:
        check_count("grid_size", self.grid_size)
        cv = self.cv
        if is_count(cv):
            seed = check_random_state(self.random_state)
            cv = splitter(cv, is_classifier(self), groups is not None, seed)
        self._folds = list(check_cv(cv).split(y, y, groups))
        for train, test in self._folds:
            check_groups_apart(groups, train, test, self.cv)
        super()._fit(X, y, covariates, groups)

    def _grid(self, largest: float, smallest: float) -> np.ndarray:
        """Descending values, at the middles of equal steps on a log scale."""
        return np.geomspace(largest, smallest, 2 * self.grid_size + 1)[1::2]

    def _tune(
        self,
        design: FlatDesign,
        y: np.ndarray,
        candidates: Sequence[dict[str, Any]],
        path: Callable[[np.ndarray, Sequence[dict[str, Any]]], np.ndarray],
    ) -> np.ndarray:
        """Refit the best candidate. ``path(rows, candidates)`` gives a solution for each.

        ``held_out_scores_`` keeps the best one's score of each sample in the fold that left it out.
        """
        errors, held_out = np.zeros(len(candidates)), np.full((len(candidates), len(y)), np.nan)
        for train, test in self._folds:
            held_out[:, test] = scores = design.scores(path(train, candidates), test)
            losses = log_loss(scores, y[test]) if is_classifier(self) else (scores - y[test]) ** 2
            errors += losses.sum(axis=1)
        self.best_params_ = candidates[int(errors.argmin())]
        self.held_out_error_ = float(errors.min())
        self.held_out_scores_ = held_out[errors.argmin()]
        return path(np.arange(len(y)), [self.best_params_])[0]


def log_loss(scores: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The logistic loss of each score, for labels 0 and 1."""
    return np.logaddexp(0, scores) - y * scores

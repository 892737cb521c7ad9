"""What the regression baselines share: input checks, prediction and cross-validation."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin, is_classifier
from sklearn.model_selection import KFold, StratifiedKFold, check_cv
from sklearn.utils.validation import (
    check_array,
    check_consistent_length,
    check_is_fitted,
    column_or_1d,
)

from assist_cvx.steps.design import Design as StandardDesign
from assist_cvx.steps.samples import Samples

Folds = list[tuple[np.ndarray, np.ndarray]]


class Baseline(BaseEstimator):
    """A model of matrices and optional covariates. Subclasses give ``_fit`` and ``_score``."""

    def fit(self, X: ArrayLike, y: ArrayLike, covariates: ArrayLike | None = None) -> Self:
        """Fit to matrices of shape (n, d1, d2), tuning on these data alone."""
        matrices, extra = _check_inputs(X, covariates)
        response = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"))
        check_consistent_length(matrices, response)
        if not np.ptp(matrices, axis=0).any():
            raise ValueError("All matrices are the same, so there is nothing to learn from.")
        if is_classifier(self):
            self.classes_, response = np.unique(response, return_inverse=True)
            if len(self.classes_) != 2:
                raise ValueError(f"y must have two classes, but has {len(self.classes_)}.")
        self.matrix_shape_, self.n_covariates_ = matrices.shape[1:], extra.shape[1]
        self._fit(matrices, response.astype(float), extra)
        return self

    def _fit(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray) -> None:
        raise NotImplementedError

    def _score(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _checked_score(self, X: ArrayLike, covariates: ArrayLike | None) -> np.ndarray:
        check_is_fitted(self)
        matrices, extra = _check_inputs(X, covariates)
        if (matrices.shape[1:], extra.shape[1]) != (self.matrix_shape_, self.n_covariates_):
            raise ValueError(
                f"Fitted on matrices of shape {self.matrix_shape_} with {self.n_covariates_} "
                f"covariates, but given {matrices.shape[1:]} with {extra.shape[1]}."
            )
        return self._score(matrices, extra)


def _check_inputs(X: ArrayLike, covariates: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
    matrices = check_array(X, allow_nd=True, dtype=float, input_name="X")
    if matrices.ndim != 3:
        raise ValueError(f"X must have shape (n, d1, d2), but has shape {matrices.shape}.")
    if covariates is None:
        return matrices, np.empty((len(matrices), 0))
    extra = check_array(covariates, ensure_2d=False, dtype=float, input_name="covariates")
    check_consistent_length(matrices, extra)
    return matrices, extra.reshape(len(matrices), -1)


class Regressor(RegressorMixin, Baseline):
    """A baseline whose score is the predicted response."""

    def predict(self, X: ArrayLike, covariates: ArrayLike | None = None) -> np.ndarray:
        """The predicted responses."""
        return self._checked_score(X, covariates)


class Classifier(ClassifierMixin, Baseline):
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


class Design:
    """The estimators' design, with each edge of symmetric matrices counted once.

    A solution weighs the centred ``entries``, then ``free``: a basis of what goes unpenalised.
    """

    def __init__(self, X: np.ndarray, covariates: np.ndarray, keep: np.ndarray | None = None):
        self.shape = X.shape[1:]
        self.symmetric = np.array_equal(X, X.swapaxes(1, 2))
        if keep is None:
            varying = np.ptp(X, axis=0) > 0
            keep = np.triu(varying) if self.symmetric else varying
        self.keep = keep
        n, size = len(X), int(keep.sum())
        ones = np.ones(n)
        samples = Samples(X[:, keep], (size, 1), np.arange(n), ones, covariates, ones, n)
        self._standard = standard = StandardDesign(samples)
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

    def _design(self, X: np.ndarray, covariates: np.ndarray) -> Design:
        return Design(X, covariates)

    def _solve(self, design: Design, y: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _fit(self, X: np.ndarray, y: np.ndarray, covariates: np.ndarray) -> None:
        design = self._design(X, covariates)
        solution = self._solve(design, y)
        self.coef_, self.covariate_coef_, self.intercept_ = design.coefficients(solution)

    def _score(self, X: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        return np.tensordot(X, self.coef_) + covariates @ self.covariate_coef_ + self.intercept_


class Tuned(Linear):
    """A linear baseline tuned by cross-validated squared error, or log loss if it classifies."""

    def __init__(self, *, cv: Any = 5, grid_size: int = 20, random_state: int | None = None):
        self.cv = cv
        self.grid_size = grid_size
        self.random_state = random_state

    def _folds(self, y: np.ndarray) -> Folds:
        if isinstance(self.cv, int):
            splitter = StratifiedKFold if is_classifier(self) else KFold
            return list(splitter(self.cv, shuffle=True, random_state=self.random_state).split(y, y))
        return list(check_cv(self.cv).split(y, y))

    def _grid(self, largest: float, smallest: float) -> np.ndarray:
        """Descending values, at the middles of equal steps on a log scale."""
        if self.grid_size < 1:
            raise ValueError(f"grid_size must be at least 1, not {self.grid_size!r}.")
        return np.geomspace(largest, smallest, 2 * self.grid_size + 1)[1::2]

    def _tune(
        self,
        design: Design,
        y: np.ndarray,
        candidates: Sequence[dict[str, Any]],
        path: Callable[[np.ndarray, Sequence[dict[str, Any]]], np.ndarray],
    ) -> np.ndarray:
        """Refit the best candidate. ``path(rows, candidates)`` gives a solution for each."""
        errors = np.zeros(len(candidates))
        for train, test in self._folds(y):
            scores = design.scores(path(train, candidates), test)
            losses = log_loss(scores, y[test]) if is_classifier(self) else (scores - y[test]) ** 2
            errors += losses.sum(axis=1)
        self.best_params_ = candidates[int(errors.argmin())]
        return path(np.arange(len(y)), [self.best_params_])[0]


def log_loss(scores: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The logistic loss of each score, for labels 0 and 1."""
    return np.logaddexp(0, scores) - y * scores

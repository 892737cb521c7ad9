"""Penalised logistic regression: ridge, the elastic net (LogisticV) and LogisticM."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from assist_cvx.checks import check_positive
from assist_cvx.experiments.baselines.base import (
    Classifier,
    FlatDesign,
    Linear,
    TunedLinear,
    log_loss,
)
from assist_cvx.experiments.baselines.logistic_solvers import (
    ElasticNet,
    NodePenalty,
    ProximalPenalty,
    ProximalSolver,
    RidgePath,
)


class RidgeLogistic(Classifier, TunedLinear):
    """Ridge logistic regression on the flattened matrices, tuned by cross-validated log loss.

    Minimises the mean log loss plus ``ridge / 2`` times the squared weights. The parameters and
    attributes are those of :class:`Ridge`, with stratified folds and the log odds of
    ``classes_[1]`` as the linear model.
    """

    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        variance = design.scale**2 * design.entries.shape[1]
        candidates = [{"ridge": ridge} for ridge in self._grid(variance, 1e-6 * variance)]
        path = RidgePath(design, y)
        return self._tune(
            design, y, candidates, lambda rows, tried: path(rows, [c["ridge"] for c in tried])
        )


class _SparseLogistic(Classifier, TunedLinear):
    """Tunes along warm-started paths of falling penalties."""

    def _tune_paths(
        self,
        design: FlatDesign,
        y: np.ndarray,
        paths: list[list[dict[str, float]]],
        penalty: Callable[..., ProximalPenalty],
    ) -> np.ndarray:
        folds = self._folds
        # Single precision is quicker, but the step lengths of extreme units overflow it.
        dtype = np.float32 if 1e-8 < design.scale < 1e8 else np.float64
        solver = ProximalSolver(design, y, [train for train, _ in folds], dtype)
        tried = []
        for path in paths:
            solutions = np.zeros((len(folds), len(solver.units)))
            errors: list[float] = []
            for candidate in path:
                solutions, _ = solver.solve(penalty(**candidate), solutions, 0.01, 500)
                errors.append(
                    sum(
                        log_loss(design.scores(solution, test), y[test]).sum()
                        for solution, (_, test) in zip(solutions, folds, strict=True)
                    )
                )
                tried.append((errors[-1], candidate, solutions.mean(axis=0)))
                if errors[-1] > 1.05 * min(errors):  # overfitting, and slower from here on
                    break
        _, self.best_params_, start = min(tried, key=lambda trial: trial[0])
        return _refit(design, y, penalty(**self.best_params_), start)


def _refit(
    design: FlatDesign, y: np.ndarray, penalty: ProximalPenalty, start: np.ndarray
) -> np.ndarray:
    solver = ProximalSolver(design, y, [np.arange(len(y))])
    solutions, converged = solver.solve(penalty, start[None], 1e-4, 20_000)
    if not converged:
        warnings.warn("The logistic fit did not converge.", ConvergenceWarning, stacklevel=2)
    return solutions[0]


def _standardised_lasso(design: FlatDesign, y: np.ndarray, lasso: float) -> np.ndarray:
    standardised, deviations = copy(design), design.entries.std(axis=0)
    standardised.entries = design.entries / deviations
    units = np.r_[deviations, np.ones(design.free.shape[1])]
    return _refit(standardised, y, ElasticNet(lasso, 0), np.zeros(len(units))) / units


def _largest_gradient(design: FlatDesign, y: np.ndarray) -> float:
    """The lasso penalty at which the first entry joins the model."""
    return np.abs((y - y.mean()) @ design.entries).max() / len(y) or design.scale


class LogisticV(_SparseLogistic):
    """Elastic-net logistic regression on the flattened matrices, tuned by cross-validation.

    Minimises the mean log loss plus ``lasso * sum(abs(w)) + ridge / 2 * sum(w**2)``, along three
    paths that run from nearly a lasso to nearly a ridge. The parameters and attributes are
    those of :class:`RidgeLogistic`; ``grid_size`` is the length of each path.

    With ``lasso`` given, nothing is tuned: the fit is a lasso at that penalty on entries of unit
    variance, as in R's glmnet. The paper's authors ran it at 0.1.
    """

    def __init__(
        self,
        *,
        lasso: float | None = None,
        cv: Any = 5,
        grid_size: int = 12,
        random_state: int | None = None,
    ):
        super().__init__(cv=cv, grid_size=grid_size, random_state=random_state)
        self.lasso = lasso

    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        if self.lasso is not None:
            return _standardised_lasso(design, y, check_positive("lasso", self.lasso))
        largest = _largest_gradient(design, y)
        paths = [
            [
                {"lasso": lasso, "ridge": ratio * design.scale * lasso}
                for lasso in self._grid(largest, largest / reach)
            ]
            for ratio, reach in [(0.1, 100), (5, 200), (100, 1000)]
        ]
        return self._tune_paths(design, y, paths, ElasticNet)


def _undirected(X: np.ndarray, covariates: np.ndarray) -> FlatDesign:
    if X.ndim != 3 or X.shape[1] != X.shape[2] or X.shape[1] < 2:
        raise ValueError(f"LogisticM needs square matrices with edges, not shape {X.shape[1:]}.")
    edges = np.triu(np.ones(X.shape[1:], dtype=bool), 1)
    return FlatDesign((X + X.swapaxes(1, 2)) / 2, covariates, keep=edges)


class LogisticM(Classifier, Linear):
    """The network classifier of Arroyo Relión, Kessler, Levina and Taylor (2019).

    Over symmetric B with a zero diagonal, minimises the mean log loss plus
    ``gamma / 2 * sum(B**2) + lam * (sum of B's row norms + rho * sum(abs(B)))``.

    Parameters
    ----------
    lam, rho, gamma : float
        The penalties. The defaults are those of the paper's comparison, and select no nodes;
        :class:`LogisticMCV` tunes them.

    Attributes
    ----------
    coef_, covariate_coef_, intercept_
        The log odds of ``classes_[1]``. Covariates are not penalised.
    """

    def __init__(self, lam: float = 0.0, rho: float = 0.0, gamma: float = 1e-5):
        self.lam = lam
        self.rho = rho
        self.gamma = gamma

    _design = staticmethod(_undirected)

    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        if min(self.lam, self.rho, self.gamma) < 0:
            raise ValueError("lam, rho and gamma must not be negative.")
        if self.lam == 0:
            return RidgePath(design, y)(np.arange(len(y)), [self.gamma / 2])[0]
        penalty = NodePenalty(design.shape[0], self.lam, self.rho, self.gamma)
        return _refit(design, y, penalty, np.zeros(design.entries.shape[1] + design.free.shape[1]))


class LogisticMCV(_SparseLogistic):
    """:class:`LogisticM` with its three penalties tuned by cross-validation.

    The parameters and attributes are those of :class:`RidgeLogistic`; ``grid_size`` is the
    length of each of three paths, which favour few nodes, few edges, and small weights.
    """

    def __init__(self, *, cv: Any = 5, grid_size: int = 10, random_state: int | None = None):
        super().__init__(cv=cv, grid_size=grid_size, random_state=random_state)

    _design = staticmethod(_undirected)

    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        nodes = design.shape[0]
        gradient = np.zeros(design.shape)
        gradient[design.keep] = (y - y.mean()) @ design.entries / len(y)
        largest = np.linalg.norm(gradient + gradient.T, axis=1).max() or design.scale
        paths = [
            [
                {"lam": lam, "rho": rho, "gamma": ratio * design.scale * lam}
                for lam in self._grid(top, top / reach)
            ]
            for rho, ratio, top, reach in [
                (0.0, 0.1, largest, 50),
                (1.0, 1.0, _largest_gradient(design, y), 100),
                (0.1, 20.0, largest, 500),
            ]
        ]
        return self._tune_paths(design, y, paths, partial(NodePenalty, nodes))

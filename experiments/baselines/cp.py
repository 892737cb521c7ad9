"""CP regression: a linear model whose coefficient has a low rank."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.linalg import khatri_rao

from assist_cvx.checks import check_count, check_positive
from assist_cvx.experiments.baselines.base import FlatDesign, Regressor
from assist_cvx.experiments.baselines.least_squares import Candidates, LeastSquares, OnLabels

_SWEEPS, _TOLERANCE = 50, 1e-3
"""A fit ends after so many sweeps, or once one lowers the objective by less than this share."""


class _CP(LeastSquares):
    def __init__(
        self,
        ranks: Sequence[int] = (1, 2, 3, 5),
        *,
        cv: Any = 5,
        grid_size: int = 4,
        ridge_range: tuple[float, float] = (0.005, 2),
        random_state: int | None = None,
    ):
        super().__init__(cv=cv, grid_size=grid_size, random_state=random_state)
        self.ranks = ranks
        self.ridge_range = ridge_range

    def _design(self, X: np.ndarray, covariates: np.ndarray) -> FlatDesign:
        return FlatDesign(X, covariates, keep=np.ones(X.shape[1:], dtype=bool))

    def _solve(self, design: FlatDesign, y: np.ndarray) -> np.ndarray:
        def weights_of(entries: np.ndarray, y: np.ndarray, candidates: Candidates) -> np.ndarray:
            if not y.any():
                return np.zeros((len(candidates), entries.shape[1]))
            fit = _Alternation(entries.reshape(-1, *design.shape) / design.scale, y / y.std())
            return np.array([fit(**candidate) for candidate in candidates]) * y.std() / design.scale

        for rank in self.ranks:
            check_count("Each rank", rank)
        smallest, largest = (check_positive("ridge_range", end) for end in self.ridge_range)
        ridges = self._grid(largest, smallest)
        candidates = [{"rank": rank, "ridge": ridge} for rank in self.ranks for ridge in ridges]
        return self._tune_weights(design, y, candidates, weights_of)


class CPRegressor(Regressor, _CP):
    """Low-rank linear regression, with its rank and ridge tuned by cross-validation.

    On standardised data, minimises the mean squared error plus ``ridge`` times the squared
    factors, as TensorLy's regressor does.

    Parameters
    ----------
    ranks : sequence of int
        The ranks tried.
    ridge_range : (float, float)
        The smallest and the largest ridge.
    cv, grid_size, random_state
        As in :class:`Ridge`.
    """


class CPClassifier(OnLabels, _CP):
    """:class:`CPRegressor` on two labels, with a logistic curve fitted to held-out scores."""


class _Alternation:
    """Ridge regression for each factor in turn, from the leading directions of X'y.

    A step solves for the samples or for the factor's entries, whichever are fewer. TensorLy always
    takes the entries, which is too slow to tune on an axis as long as a spectrum.
    """

    def __init__(self, X: np.ndarray, y: np.ndarray):
        self.y = y
        self.unfolded = [
            np.ascontiguousarray(np.moveaxis(X, axis, 1)).reshape(len(X), X.shape[axis], -1)
            for axis in range(1, X.ndim)
        ]
        gradients = (np.tensordot(y, own, 1) for own in self.unfolded)
        self.starts = [np.linalg.svd(own, full_matrices=False)[0] for own in gradients]

    def __call__(self, rank: int, ridge: float) -> np.ndarray:
        """The coefficient, flattened."""
        factors = [start[:, np.arange(rank) % start.shape[1]] for start in self.starts]
        n, before = len(self.y), np.inf
        for _ in range(_SWEEPS):
            for axis, own in enumerate(self.unfolded):
                others = reduce(khatri_rao, factors[:axis] + factors[axis + 1 :])
                features = (own.reshape(-1, len(others)) @ others).reshape(n, -1)
                weights = _ridge(features, self.y, n * ridge)
                factors[axis] = weights.reshape(-1, rank)
            # Equal norms leave the coefficient as it is, at the least penalty.
            norms = np.array([np.linalg.norm(factor, axis=0) for factor in factors]) + 1e-100
            equal = np.exp(np.log(norms).mean(axis=0))
            factors = [factor * equal / norm for factor, norm in zip(factors, norms, strict=True)]
            value = np.mean((features @ weights - self.y) ** 2) + ridge * len(norms) * equal @ equal
            if before - value < _TOLERANCE * value:
                break
            before = value
        return reduce(khatri_rao, factors).sum(axis=1)


def _ridge(features: np.ndarray, y: np.ndarray, ridge: float) -> np.ndarray:
    n, size = features.shape
    if n < size:
        return np.linalg.solve(features @ features.T + ridge * np.eye(n), y) @ features
    return np.linalg.solve(features.T @ features + ridge * np.eye(size), y @ features)

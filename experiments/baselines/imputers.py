"""Low-rank completion: SoftImpute, HardImpute and alternating least squares.

They get what ASSIST gets: tuning by absolute error on the same kind of held-out entries, and
estimates that stay within the observed range.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.objective import balance
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.search import RANKS, hold_out
from assist_cvx.projection import Limits

_PATIENCE = 2
_OVERSAMPLING = 4


@dataclass
class _Fit:
    """Zero-filled, centred data, and an estimate of them that each solve improves."""

    target: Array
    seen: Array
    mean: float
    bounds: tuple[float, float]
    estimate: Array
    basis: Array
    """The column factors, or a subspace that holds them."""

    @classmethod
    def of(cls, observed: Observed, center: bool, width: int, seed: int) -> "_Fit":
        matrix, values = np.full(observed.shape, np.nan), observed.values
        observed.write_into(matrix)
        seen, mean = ~np.isnan(matrix), values.mean() * center
        target = np.where(seen, matrix - mean, 0.0)
        basis = target.T @ np.random.default_rng(seed).standard_normal((len(target), width))
        return cls(target, seen, mean, (values.min(), values.max()), np.zeros_like(target), basis)

    def result(self) -> Array:
        return np.clip(self.estimate + self.mean, *self.bounds)


class _Imputer(BaseEstimator):
    """Follows a path of falling shrinkage, each fit starting from the one before.

    Parameters
    ----------
    rank : int, None or "auto"
        The highest rank. None means no limit.
    shrinkage : float or "auto"
        The strength of the penalty.
    center : bool or "auto"
        Subtract the mean of the observations first.
    n_folds : int, optional
        How many of five folds to tune on. By default as many as `AssistCompleterCV` uses.
    max_iter : int
    tol : float
        Sets the relative change in the estimate at which to stop.
    random_state : int, RandomState or None

    Attributes
    ----------
    estimate_ : array of shape (d1, d2)
    rank_ : int
    shrinkage_ : float
    """

    def __init__(
        self,
        rank: int | str | None = "auto",
        shrinkage: float | str = "auto",
        *,
        center: bool | str = "auto",
        n_folds: int | None = None,
        max_iter: int = 100,
        tol: float = 1e-3,
        random_state: Any = None,
    ) -> None:
        self.rank = rank
        self.shrinkage = shrinkage
        self.center = center
        self.n_folds = n_folds
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def fit(self, Y: Any, y: None = None) -> Self:
        """Fit the entries of `Y` that are not NaN."""
        observed = Observed.of(Y)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        ranks = self._ranks(observed.shape)
        centers = [True, False] if self.center == "auto" else [bool(self.center)]
        path = list(self._path(observed.values))
        if self.shrinkage != "auto":
            path = [value for value in path if value > self.shrinkage] + [self.shrinkage]

        rank, center, stop = ranks[0], centers[0], len(path) - 1
        if len(ranks) * len(centers) > 1 or self.shrinkage == "auto":
            folds = hold_out(observed, 5 if self.n_folds else None, seed)[: self.n_folds]
            tune = partial(self._tune, observed, folds, path, seed)
            by_rank = []
            for rank in ranks:
                by_rank.append(min((*tune(rank, center), rank, center) for center in centers))
                if by_rank.index(min(by_rank)) < len(by_rank) - _PATIENCE:
                    break
            _, stop, rank, center = min(by_rank)

        fit = _Fit.of(observed, center, self._width(rank), seed)
        for shrinkage in path[stop % 2 : stop + 1 : 2]:
            self._solve(fit, rank, shrinkage)
        self.estimate_, self.rank_, self.shrinkage_ = fit.result(), rank, path[stop]
        return self

    def fit_transform(self, Y: Any, y: None = None) -> Array:
        """Return `Y` with its missing entries filled in."""
        completed = self.fit(Y).estimate_.copy()
        Observed.of(Y).write_into(completed)
        return completed

    def _tune(
        self,
        observed: Observed,
        folds: list[Index],
        path: list[float],
        seed: int,
        rank: int,
        center: bool,
    ) -> tuple[float, int]:
        """The least held-out error along the path, and where it is."""
        everything, width = np.arange(len(observed)), self._width(rank)
        fits = [_Fit.of(observed[np.delete(everything, f)], center, width, seed) for f in folds]
        tests = [observed[fold] for fold in folds]
        errors: list[float] = []
        for shrinkage in path:
            errors.append(0.0)
            for fit, test in zip(fits, tests, strict=True):
                self._solve(fit, rank, shrinkage)
                errors[-1] += np.abs(fit.result()[test.rows, test.columns] - test.values).sum()
            if self.shrinkage == "auto" and errors[-1] > 1.02 * min(errors):
                break
        stop = int(np.argmin(errors)) if self.shrinkage == "auto" else len(path) - 1
        return errors[stop], stop

    def _ranks(self, shape: tuple[int, int]) -> Sequence[int]:
        if self.rank == "auto":
            return sorted({min(rank, *shape) for rank in RANKS})
        return [Limits.of(shape, self.rank, None).rank]  # type: ignore[arg-type]

    def _path(self, values: Array) -> Array:
        return (
            max(float(np.linalg.norm(values - values.mean())), 1e-12) * 0.2 * 0.6 ** np.arange(18)
        )

    def _width(self, rank: int) -> int:
        return rank + _OVERSAMPLING

    def _settled(self, change: Array, fit: _Fit, shrinkage: float) -> bool:
        # A small penalty takes small steps, however far the optimum.
        bound = min(float(np.linalg.norm(fit.estimate)), 100 * shrinkage)
        return bool(np.linalg.norm(change) <= self.tol * bound)

    def _solve(self, fit: _Fit, rank: int, shrinkage: float) -> None:
        """Fill in and shrink the SVD, with Nesterov's momentum, restarted when it overshoots."""
        ahead, run, missing = fit.estimate, 0, 1.0 - fit.seen
        for _ in range(self.max_iter):
            filled = fit.target + missing * ahead
            if 3 * fit.basis.shape[1] < min(filled.shape):  # one power step tracks the leading part
                span = np.linalg.qr(filled @ fit.basis)[0]
                reduced = span.T @ filled
            else:
                span, reduced = None, filled
            squares, vectors = np.linalg.eigh(reduced @ reduced.T)
            values = np.sqrt(np.maximum(squares[::-1][:rank], 1e-300))
            kept = self._shrink(values, shrinkage) / values
            left = vectors[:, ::-1][:, : np.count_nonzero(kept)]
            right = left.T @ reduced
            if span is not None:
                fit.basis, left = reduced.T, span @ left
            estimate = (left * kept[: left.shape[1]]) @ right
            change, fit.estimate = estimate - fit.estimate, estimate
            if self._settled(change, fit, shrinkage):
                break
            run = 0 if np.vdot(ahead - estimate, change) > 0 else run + 1
            ahead = estimate + run / (run + 3) * change

    def _shrink(self, values: Array, shrinkage: float) -> Array:
        raise NotImplementedError


class SoftImpute(_Imputer):
    """Minimise half the squared error plus `shrinkage` times the nuclear norm.

    With ``rank="auto"`` the rank has no limit, since the shrinkage sets it.
    """

    def _ranks(self, shape: tuple[int, int]) -> Sequence[int]:
        return [min(shape)] if self.rank == "auto" else super()._ranks(shape)

    def _shrink(self, values: Array, shrinkage: float) -> Array:
        return np.maximum(values - shrinkage, 0)


class HardImpute(_Imputer):
    """Minimise the squared error plus `shrinkage` times the squared norm, at a limited rank."""

    def _path(self, values: Array) -> Array:
        return 0.3 * 0.4 ** np.arange(10)

    def _settled(self, change: Array, fit: _Fit, shrinkage: float) -> bool:
        return bool(np.linalg.norm(change) <= 3 * self.tol * np.linalg.norm(fit.estimate))

    def _shrink(self, values: Array, shrinkage: float) -> Array:
        return values / (1 + shrinkage)


class ALT(_Imputer):
    """Alternating least squares on rank-r factors, with the ridge `shrinkage` on each."""

    def _width(self, rank: int) -> int:
        return rank

    def _solve(self, fit: _Fit, rank: int, shrinkage: float) -> None:
        seen, ridge = fit.seen.astype(float), max(shrinkage, 1e-12) * np.eye(rank)
        # Revive the directions that a larger ridge emptied.
        directions, sizes, _ = np.linalg.svd(fit.basis, full_matrices=False)
        V = directions * np.maximum(sizes, np.sqrt(shrinkage))
        for _ in range(self.max_iter):
            U = _regress(fit.target, seen, V, ridge)
            V = _regress(fit.target.T, seen.T, U, ridge)
            U, V = balance(U, V)
            fit.basis, estimate = V, U @ V.T
            change, fit.estimate = estimate - fit.estimate, estimate
            if np.linalg.norm(change) <= 10 * self.tol * np.linalg.norm(estimate):
                break


def _regress(target: Array, seen: Array, V: Array, ridge: Array) -> Array:
    """Regress each row's observed entries on the rows of V."""
    grams = (seen @ (V[:, :, None] * V[:, None, :]).reshape(len(V), -1)).reshape(-1, *ridge.shape)
    return np.linalg.solve(grams + ridge, (target @ V)[:, :, None])[:, :, 0]

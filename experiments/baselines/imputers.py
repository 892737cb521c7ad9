"""Rivals for completion: the paper's three, and what people use on tables and tensors.

They get what ASSIST gets: tuning by absolute error on the same kind of held-out entries, and
estimates that stay within the observed range.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, Self

import numpy as np
from scipy.linalg import khatri_rao
from sklearn.base import BaseEstimator
from sklearn.utils import check_random_state

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.folds import hold_out
from assist_cvx.completion.gaussian import em_step
from assist_cvx.completion.objective import balance
from assist_cvx.completion.observed import Observed, Shape
from assist_cvx.completion.scaling import slice_scales, unit_weights
from assist_cvx.completion.search import allowed_ranks

_PATIENCE = 2
_OVERSAMPLING = 4
_BIAS_RIDGE = 1.0
"""A bias is shrunk as if by one more observation, at the mean."""


@dataclass
class _Fit:
    """Zero-filled, centred data, and an estimate of them that each solve improves."""

    target: Array
    seen: Array
    mean: Any
    bounds: tuple[float, float]
    estimate: Array
    basis: Any
    """The column factors, a subspace that holds them, or whatever else a solve starts from."""
    spread: Any = 1.0

    @classmethod
    def of(cls, observed: Observed, mean: Any, spread: Any = 1.0) -> _Fit:
        array, bounds = observed.dense(), (observed.values.min(), observed.values.max())
        seen = ~np.isnan(array)
        target = np.where(seen, (array - mean) / spread, 0.0)
        return cls(target, seen, mean, bounds, np.zeros_like(target), None, spread)

    def result(self) -> Array:
        return np.clip(self.estimate * self.spread + self.mean, *self.bounds)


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
        observed.check_not_empty()
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        ranks = self._ranks(observed.shape)
        centers = self._centers()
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

        fit = self._start(observed, center, rank, seed)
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
        fits = [self._start(observed.split(fold)[0], center, rank, seed) for fold in folds]
        weights = unit_weights(observed)
        errors: list[float] = []
        for shrinkage in path:
            errors.append(0.0)
            for fit, fold in zip(fits, folds, strict=True):
                self._solve(fit, rank, shrinkage)
                estimates = fit.result()[tuple(observed.indices[:, fold])]
                errors[-1] += np.abs(estimates - observed.values[fold]) @ weights[fold]
            if self.shrinkage == "auto" and errors[-1] > 1.02 * min(errors):
                break
        stop = int(np.argmin(errors)) if self.shrinkage == "auto" else len(path) - 1
        return errors[stop], stop

    def _start(self, observed: Observed, center: bool, rank: int, seed: int) -> _Fit:
        fit = _Fit.of(observed, observed.values.mean() * center)
        draws = np.random.default_rng(seed).standard_normal((len(fit.target), self._width(rank)))
        fit.basis = fit.target.T @ draws
        return fit

    def _ranks(self, shape: Shape) -> Sequence[int]:
        if len(shape) != 2:
            raise ValueError(f"{type(self).__name__} completes matrices, not the shape {shape}.")
        return allowed_ranks(shape, None if self.rank == "auto" else [self.rank])

    def _path(self, values: Array) -> Array:
        return (
            max(float(np.linalg.norm(values - values.mean())), 1e-12) * 0.2 * 0.6 ** np.arange(18)
        )

    def _centers(self) -> list[bool]:
        return [True, False] if self.center == "auto" else [bool(self.center)]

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

    def _ranks(self, shape: Shape) -> Sequence[int]:
        return [min(shape)] if self.rank == "auto" and len(shape) == 2 else super()._ranks(shape)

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
            fit.basis = V
            if _moved_little(fit, U @ V.T, 10 * self.tol):
                break


class BiasedALS(ALT):
    """Alternating least squares with a bias for each row and each column.

    Here `center` also standardises the columns, as one would for columns in different units.
    """

    def _start(self, observed: Observed, center: bool, rank: int, seed: int) -> _Fit:
        mean, spread = slice_scales(observed, 1) if center else (observed.values.mean(), 1.0)
        if center:  # to the spread of the whole, for which the path of ridges is made
            spread = np.where(spread > 0, spread, 1.0) / (observed.values.std() or 1.0)
        fit = _Fit.of(observed, mean, spread)
        fit.basis = np.random.default_rng(seed).standard_normal((observed.shape[1], rank + 1)) / 100
        return fit

    def _solve(self, fit: _Fit, rank: int, shrinkage: float) -> None:
        seen = fit.seen.astype(float)
        ridge = np.diag([*[max(shrinkage, 1e-12)] * rank, _BIAS_RIDGE])

        def step(target: Array, seen: Array, other: Array) -> Array:
            """One side's factors, with its biases last, given the other side's."""
            design = np.column_stack([other[:, :-1], np.ones(len(other))])
            return _regress(target - seen * other[:, -1], seen, design, ridge)

        V = fit.basis
        directions, sizes, _ = np.linalg.svd(V[:, :-1], full_matrices=False)
        V[:, :-1] = directions * np.maximum(sizes, np.sqrt(shrinkage))
        for _ in range(self.max_iter):
            U = step(fit.target, seen, V)
            V = step(fit.target.T, seen.T, U)
            U[:, :-1], V[:, :-1] = balance(U[:, :-1], V[:, :-1])
            fit.basis, estimate = V, U[:, :-1] @ V[:, :-1].T + U[:, -1:] + V[:, -1]
            if _moved_little(fit, estimate, 3 * self.tol):
                break


class CP(_Imputer):
    """Alternating least squares on the CP factors of a tensor, with the ridge `shrinkage` on each.

    The tensor is first divided by its standard deviation.
    """

    def _start(self, observed: Observed, center: bool, rank: int, seed: int) -> _Fit:
        fit = _Fit.of(observed, observed.values.mean() * center, observed.values.std() or 1.0)
        rng = np.random.default_rng(seed)
        fit.basis = [rng.standard_normal((side, rank)) for side in observed.shape]
        return fit

    def _ranks(self, shape: Shape) -> Sequence[int]:
        return allowed_ranks(shape, None if self.rank == "auto" else [self.rank])

    def _path(self, values: Array) -> Array:
        # It rises, since under a product of three factors a ridge empties a component for good.
        return 0.03 * 4.0 ** np.arange(7)

    def _solve(self, fit: _Fit, rank: int, shrinkage: float) -> None:
        factors, ridge = fit.basis, max(shrinkage, 1e-12) * np.eye(rank)
        unfolded = [
            [
                np.moveaxis(a, axis, 0).reshape(side, -1).astype(float)
                for a in (fit.target, fit.seen)
            ]
            for axis, side in enumerate(fit.target.shape)
        ]
        for _ in range(self.max_iter):
            for axis, (target, seen) in enumerate(unfolded):
                others = reduce(khatri_rao, factors[:axis] + factors[axis + 1 :])
                factors[axis] = _regress(target, seen, others, ridge)
            estimate = (others @ factors[-1].T).reshape(fit.target.shape)
            lengths = [np.linalg.norm(factor, axis=0) for factor in factors]
            shared = np.prod(lengths, axis=0) ** (1 / len(factors))
            factors[:] = [f * shared / (n + 1e-300) for f, n in zip(factors, lengths, strict=True)]
            if _moved_little(fit, estimate, 3 * self.tol):
                break


class GaussianEM(_Imputer):
    """A Gaussian model of the shorter axis, by EM, and the conditional means under it.

    `shrinkage` is the share by which the correlations are drawn to zero. `rank` and `center` play
    no part.
    """

    def _ranks(self, shape: Shape) -> Sequence[int]:
        return super()._ranks(shape)[-1:]

    def _centers(self) -> list[bool]:
        return [True]

    def _path(self, values: Array) -> Array:
        return 0.5 * 0.4 ** np.arange(9)

    def _start(self, observed: Observed, center: bool, rank: int, seed: int) -> _Fit:
        axis = int(observed.shape[1] <= observed.shape[0])
        mean, spread = (np.expand_dims(part, 1 - axis) for part in slice_scales(observed, axis))
        fit = _Fit.of(observed, mean, np.where(spread > 0, spread, 1.0))
        fit.basis = np.zeros(min(observed.shape)), np.eye(min(observed.shape))
        return fit

    def _solve(self, fit: _Fit, rank: int, shrinkage: float) -> None:
        tall = len(fit.target) >= fit.target.shape[1]
        target, seen = (fit.target, fit.seen) if tall else (fit.target.T, fit.seen.T)
        table = np.where(seen, target, np.nan)
        for _ in range(self.max_iter):
            mean, covariance = fit.basis
            floor = np.diag(shrinkage * np.diag(covariance) + 1e-9)
            filled, *fit.basis, _ = em_step([table], mean, (1 - shrinkage) * covariance + floor)
            if _moved_little(fit, filled if tall else filled.T, 5 * self.tol):
                break


def _moved_little(fit: _Fit, estimate: Array, tol: float) -> bool:
    """Take the new estimate, and say whether it is within `tol` of the last."""
    change, fit.estimate = estimate - fit.estimate, estimate
    return bool(np.linalg.norm(change) <= tol * np.linalg.norm(estimate))


def _regress(target: Array, seen: Array, V: Array, ridge: Array) -> Array:
    """Regress each row's observed entries on the rows of V."""
    if len(seen) < V.shape[1] * 4:
        grams = np.array([part.T @ part for part in (V[row > 0] for row in seen)])
    else:
        grams = seen @ (V[:, :, None] * V[:, None, :]).reshape(len(V), -1)
    return np.linalg.solve(grams.reshape(-1, *ridge.shape) + ridge, (target @ V)[:, :, None])[
        ..., 0
    ]

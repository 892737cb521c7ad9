"""The standardised predictors, and the few products with them that a fit needs."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.samples import Samples

_KEPT_NUMBERS = 2**23
"""Up to this size a standardised copy is kept. Larger data are standardised block by block."""

_BLOCK_NUMBERS = 2**19


class Design:
    """Each entry centred, and all divided by one number: their root mean square.

    One divisor for all entries keeps a coefficient's rank. `nuisance` holds the unpenalised
    columns: ones for the intercept, then the covariates, each standardised.
    """

    def __init__(self, samples: Samples, standardize: bool = True) -> None:
        self.samples, self.shape = samples, samples.shape
        self.weights = samples.weights / samples.weights.sum()
        self._entries = np.arange(samples.X.shape[1])
        self.mean, self.scale = np.zeros(len(self._entries)), 1.0
        self.variance = np.empty(len(self._entries))

        small = len(samples) * len(self._entries) <= _KEPT_NUMBERS
        self._kept: Array | None = None
        for at, block in [(slice(None), self.entries(self._entries))] if small else self.blocks():
            self.mean[at], self.variance[at] = _centre(block, self.weights, standardize)
        if not np.isfinite(self.variance.sum()):
            raise ValueError("X holds numbers too large to square. Rescale it.")
        if standardize:
            self.scale = float(np.sqrt(self.variance.mean())) or 1.0
            self.variance /= self.scale**2
        if small:
            block /= self.scale
            self._kept = block

        covariates = samples.covariates.T.astype(float)
        self.covariate_mean, variance = _centre(covariates, self.weights)
        self.covariate_scale = np.sqrt(np.where(variance > 0, variance, 1.0))
        self.nuisance = np.vstack(
            [np.ones(len(samples)), covariates / self.covariate_scale[:, None]]
        )

    def entries(self, at: Index) -> Array:
        """The standardised values of these flattened entries, with the samples on a last axis."""
        if self._kept is not None:
            return self._kept[at]
        wanted = self._entries[at].ravel()
        if len(wanted) > 1 and (np.diff(wanted) == 1).all():
            raw = self.samples.X[self.samples.rows, wanted[0] : wanted[-1] + 1]
        else:
            raw = self.samples.X[np.ix_(self.samples.rows, wanted)]
        block = np.subtract(raw.T, self.mean[wanted, None], order="C")
        block /= self.scale
        return block.reshape(*at.shape, -1)

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """All the entries, a block at a time."""
        if self._kept is not None:
            yield slice(None), self._kept
            return
        width, total = max(32, _BLOCK_NUMBERS // len(self.samples)), len(self._entries)
        for first in range(0, total, width):
            last = min(first + width, total)
            yield slice(first, last), self.entries(np.arange(first, last))

    def scores(self, coef: Array) -> Array:
        """<X_i, B> for each matrix B of a stack and each sample i."""
        flat = coef.reshape(len(coef), -1)
        if flat.shape[1] > 256:
            used = np.flatnonzero(flat.any(axis=0))
            if 0 < len(used) < min(flat.shape[1] // 4, _KEPT_NUMBERS // len(self.samples)):
                return flat[:, used] @ self.entries(used)
        return sum(flat[:, at] @ block for at, block in self.blocks())  # type: ignore[return-value]

    def combine(self, weights: Array) -> Array:
        """The matrix sum_i w_i X_i for each row w of `weights`."""
        parts = [weights @ block.T for _, block in self.blocks()]
        return (parts[0] if len(parts) == 1 else np.hstack(parts)).reshape(-1, *self.shape)

    def restrict(self, *lines: Index) -> "Design":
        """The design of one block, given by its positions on each axis, on the same scale."""
        at = np.ravel_multi_index(np.ix_(*lines), self.shape).ravel()
        block = copy(self)
        block.__dict__.pop("spectrum", None)
        block.shape, block._entries = tuple(map(len, lines)), self._entries[at]
        block.variance = self.variance[at]
        block._kept = self.entries(at) if len(at) * len(self.samples) <= _KEPT_NUMBERS else None
        return block

    def with_entries(self, block: Array) -> tuple["Design", float]:
        """The design of other centred entries, and what divided them, in place, to unit size.

        It only gives products with these entries: it cannot be restricted or return to user units.
        """
        other, flat = copy(self), block.reshape(-1, len(self.samples))
        other.__dict__.pop("spectrum", None)
        squares = np.einsum("pn,pn,n->p", flat, flat, self.weights)
        divisor = float(np.sqrt(squares.mean())) or 1.0
        flat /= divisor
        other._kept, other.variance = flat, squares / divisor**2
        return other, divisor

    @cached_property
    def nuisance_basis(self) -> Array:
        """Orthonormal rows that span the intercept and the covariates."""
        _, values, basis = np.linalg.svd(self.nuisance, full_matrices=False)
        return basis[values > 1e-9 * values[0]]

    def without_nuisance(self, scores: Array) -> Array:
        """The part of each row that the intercept and covariates cannot express."""
        return scores - scores @ self.nuisance_basis.T @ self.nuisance_basis

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """Singular values of the design without its nuisance part, and their sample vectors.

        They come from the smaller Gram matrix, so many samples never make an n x n array.
        """
        n, p = len(self.samples), len(self._entries)
        if p <= n:
            X = self.without_nuisance(self.entries(np.arange(p)))
            squares, vectors = np.linalg.eigh(X @ X.T)
        else:
            gram = sum(block.T @ block for _, block in self.blocks())
            squares, vectors = np.linalg.eigh(self.without_nuisance(self.without_nuisance(gram).T))  # type: ignore[arg-type]
        kept = squares > 1e-12 * max(n * self.variance.sum(), squares[-1], 1e-200)
        values, vectors = np.sqrt(squares[kept]), vectors[:, kept].T
        return values, (vectors @ X / values[:, None] if p <= n else vectors)

    def to_user_units(self, coef: Array, nuisance: Array) -> tuple[Array, Array, Array]:
        """The coefficients, intercepts and covariate coefficients that apply to raw data."""
        coef, covariate_coef = coef / self.scale, nuisance[:, 1:] / self.covariate_scale
        shift = coef.reshape(len(coef), -1) @ self.mean + covariate_coef @ self.covariate_mean
        return coef, nuisance[:, 0] - shift, covariate_coef


def _centre(block: Array, weights: Array, really: bool = True) -> tuple[Array, Array]:
    """Centre each row in place; return the means and mean squares. Constant rows become 0."""
    mean = np.zeros(len(block))
    if really:
        mean += block[:, 0]
        block -= mean[:, None]
        rest = block @ weights
        block -= rest[:, None]
        mean += rest
    return mean, np.einsum("pn,pn,n->p", block, block, weights)

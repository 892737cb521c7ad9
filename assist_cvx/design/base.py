"""What every design offers: scores, their adjoint, a spectrum, and the way back."""

from collections.abc import Iterator
from functools import cached_property
from math import prod

import numpy as np
from scipy.linalg import eigh

from assist_cvx.arrays import Array, Index
from assist_cvx.design.samples import SampleSet
from assist_cvx.method.projection import Block, embed

KEPT_NUMBERS = 2**24
"""Up to this size, a design keeps a copy of its entries. Larger ones are made block by block."""

BLOCK_NUMBERS = 2**19


class Design:
    """The predictors of some samples, centred, as a solver sees them.

    A coefficient has the design's `shape`. `weights` are the samples' shares, and `variance` has a
    value for each flattened entry. `nuisance` holds the predictors that go unpenalised, a row each:
    ones for the intercept, and then the standardised covariates.
    """

    samples: SampleSet
    shape: tuple[int, ...]
    weights: Array
    variance: Array
    nuisance: Array
    _kept: Array | None = None

    def entries(self, at: Index) -> Array:
        """The values of these flattened entries, with the samples on a last axis."""
        return self._compute(at) if self._kept is None else self._kept[at]

    def _compute(self, at: Index) -> Array:
        raise NotImplementedError

    def whole(self) -> Array:
        """All the entries in their shape, with the samples on a last axis. Do not change them."""
        flat = self.entries(np.arange(prod(self.shape))) if self._kept is None else self._kept
        return flat.reshape(*self.shape, len(self.samples))

    def lift(self, coef: Array) -> Array:
        """The coefficients that give the same scores on the design that this one was made from."""
        return coef

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """All the entries, a block at a time."""
        if self._kept is not None:
            yield slice(None), self._kept
            return
        width, total = max(32, BLOCK_NUMBERS // len(self.samples)), prod(self.shape)
        for first in range(0, total, width):
            last = min(first + width, total)
            yield slice(first, last), self.entries(np.arange(first, last))

    def scores(self, coef: Array) -> Array:
        """<X_i, B> for each B of a stack and each sample i."""
        flat = coef.reshape(len(coef), -1)
        if flat.shape[1] > 256:  # a sparse coefficient needs few of the entries
            used = np.flatnonzero(flat.any(axis=0))
            if 0 < len(used) < min(flat.shape[1] // 4, KEPT_NUMBERS // len(self.samples)):
                return flat[:, used] @ self.entries(used)
        return sum(flat[:, at] @ block for at, block in self.blocks())  # type: ignore[return-value]

    def combine(self, weights: Array) -> Array:
        """The adjoint of `scores`: the matrix sum_i w_i X_i for each row w of `weights`."""
        parts = [weights @ block.T for _, block in self.blocks()]
        return (parts[0] if len(parts) == 1 else np.hstack(parts)).reshape(-1, *self.shape)

    def spreads(self, coef: Array, nuisance: Array | None = None) -> Array:
        """The standard deviation of each classifier's scores."""
        scores = self.scores(coef)
        if nuisance is not None:
            scores = scores + nuisance[:, 1:] @ self.nuisance[1:]
        return np.sqrt((scores - scores @ self.weights[:, None]) ** 2 @ self.weights)

    def restrict(self, block: Block) -> "Design":
        """The design of some rows and columns, on the same scale."""
        return Restricted(self, block)

    @property
    def root_weights(self) -> Array:
        """The factors by which weighted least squares multiplies the samples."""
        return np.sqrt(self.weights / self.weights.mean())

    def weighted(self) -> "Design":
        """The design on which least squares is this one's weighted least squares."""
        return self._weighted if np.ptp(self.weights) else self

    @cached_property
    def _weighted(self) -> "Design":
        return Weighted(self)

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
        n, p = len(self.samples), prod(self.shape)
        if p <= n:
            X = self.without_nuisance(self.whole().reshape(p, n))
            gram = X @ X.T
        else:
            gram = sum(block.T @ block for _, block in self.blocks())  # type: ignore[assignment]
            gram = self.without_nuisance(self.without_nuisance(gram).T)
        values, vectors = eigenpairs(gram, 1e-12 * max(n * self.variance.sum(), 1e-200))
        return values, (vectors / values[:, None] @ X if p <= n else vectors)

    def _share_samples(self, parent: "Design") -> None:
        self.samples, self.weights, self.nuisance = parent.samples, parent.weights, parent.nuisance


class Weighted(Design):
    """Another design, with each sample times the root of its weight."""

    def __init__(self, parent: Design) -> None:
        self._share_samples(parent)
        root, self.shape, self.variance = parent.root_weights, parent.shape, parent.variance
        self.nuisance = parent.nuisance * root
        self._kept = parent.whole().reshape(-1, len(root)) * root


class Restricted(Design):
    """One block of another design, given by its positions on each axis."""

    def __init__(self, parent: Design, block: Block) -> None:
        self._share_samples(parent)
        self.parent, self.block, self.shape = parent, block, tuple(map(len, block))
        self._at = np.ravel_multi_index(np.ix_(*block), parent.shape).ravel()
        self.variance = parent.variance[self._at]
        if len(self._at) * len(self.samples) <= KEPT_NUMBERS:
            self._kept = parent.entries(self._at)

    def _compute(self, at: Index) -> Array:
        return self.parent.entries(self._at[at])

    def lift(self, coef: Array) -> Array:
        return self.parent.lift(embed(coef, self.block, self.parent.shape))


def eigenpairs(gram: Array, floor: float) -> tuple[Array, Array]:
    """The roots of a Gram matrix's eigenvalues above `floor`, and their vectors as rows.

    It overwrites the matrix, which saves two copies of it.
    """
    if len(gram) == 0:  # which SciPy 1.13 refuses
        return np.empty(0), gram
    squares, vectors = eigh(gram.T, overwrite_a=True, check_finite=False, driver="evd")
    first = np.searchsorted(squares, max(floor, 1e-12 * squares[-1]), side="right")
    return np.sqrt(squares[first:]), vectors.T[first:]

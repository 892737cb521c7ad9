"""Samples seen through a kernel, so that level sets may curve.

The primal step reads the samples only through their Gram matrix. A kernel's design is therefore an
ordinary one, whose entries are the coordinates of each sample in the kernel's feature space. A
coefficient's squared length is its function's squared norm in that space.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import NamedTuple

import numpy as np
from sklearn.metrics.pairwise import laplacian_kernel, rbf_kernel

from assist_cvx.arrays import Array, Index
from assist_cvx.design.base import Design, Weighted, eigenpairs
from assist_cvx.design.linear import LinearDesign, ScoreFunctions
from assist_cvx.design.own_kernel import OwnKernel
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.projection import Block, cut

LINEAR = "linear"
KERNELS = {"rbf": rbf_kernel, "laplacian": laplacian_kernel}

Kernel = str | Callable[[Array, Array], Array]

MOST_SAMPLES, LANDMARKS = 4096, 1536
"""Beyond the first, a Gram matrix and its decomposition need a gigabyte. The second is then the
number of samples that span the Nystroem approximation (Williams and Seeger, 2001)."""

_HELD = 3
"""The decompositions that stay in memory. A fit averages at most this many kernels."""


@dataclass(frozen=True)
class KernelTerm:
    """The function X -> sum_j dual_coef[level, j] * kernel(X, centres[j]), in the user's units.

    The kernel sees the rows and columns of `block`. A named one sees them times `weights`, which
    hold the scaling and the bandwidth.
    """

    kernel: Kernel
    block: Block | None
    weights: Array
    centres: Array
    dual_coef: Array

    def gram(self, X: Array) -> Array:
        """The kernel between a stack of samples and the centres."""
        first, second = (cut(stack, self.block).astype(float) for stack in (X, self.centres))
        if not isinstance(self.kernel, str):
            return self.kernel(first, second)
        origin = second[0].copy()  # distances ignore it, and their rounding errors do not
        for part in (first, second):
            part -= origin
            part *= self.weights
        flat = (part.reshape(len(part), -1) for part in (first, second))
        return KERNELS[self.kernel](*flat, gamma=1.0)  # type: ignore[no-any-return]

    def take(self, at: Index) -> "KernelTerm":
        """That of some levels."""
        return replace(self, dual_coef=self.dual_coef[at])

    def __call__(self, X: Array) -> Array:
        """A row of scores for each level, from flattened samples."""
        return self.dual_coef @ self.gram(X.reshape(-1, *self.centres.shape[1:])).T


class Features(NamedTuple):
    """The samples' coordinates, which are `values * vectors + rest @ nuisance_basis` by rows.

    Coordinate k is the function `directions[k] / values[k] @ (kernel(centres, X) - mean)`. Without
    an approximation `directions` is `vectors`, so one Gram matrix's memory holds it all.
    """

    values: Array
    vectors: Array
    rest: Array
    directions: Array
    mean: Array
    variance: Array


class Kernels:
    """What the kernels on one set of samples share: the centres, and a few decompositions.

    Tuning tries some twenty kernels. Only the latest stay decomposed, since each takes the memory
    of a Gram matrix, and any other is decomposed again if it is needed again.
    """

    def __init__(self, whole: LinearDesign) -> None:
        self.whole = whole
        self.held: dict[object, Features] = {}

    @cached_property
    def centres(self) -> Array:
        """The samples are in order of y, so landmarks span its range."""
        rows = self.whole.samples.rows
        if len(rows) > MOST_SAMPLES:
            rows = rows[np.linspace(0, len(rows) - 1, LANDMARKS).astype(int)]
        return self._matrices(rows)

    def features(self, key: object, term: KernelTerm) -> Features:
        if key not in self.held:
            if len(self.held) == _HELD:
                del self.held[next(iter(self.held))]
            self.held[key] = self._decompose(term)
        return self.held[key]

    def _decompose(self, term: KernelTerm) -> Features:
        whole, basis, gram = self.whole, self.whole.nuisance_basis, term.gram(self.centres)
        floor, exact = 1e-11 * max(np.trace(gram), 1e-200), len(gram) == len(whole.weights)
        if exact:
            # The optimum is orthogonal to the intercept and the covariates, so the basis is too.
            mean, along = whole.weights @ gram, basis @ gram
            gram -= basis.T @ along
            gram -= gram @ basis.T @ basis
        values, vectors = eigenpairs(gram, floor)
        variance = values**2 / len(gram)
        del gram
        if exact:
            vectors -= vectors @ basis.T @ basis  # again, against rounding
            directions = vectors
        else:
            directions, gram = (
                vectors / values[:, None],
                term.gram(self._matrices(whole.samples.rows)),
            )
            mean, along, vectors = whole.weights @ gram, basis @ gram, directions @ gram.T
            del gram
            vectors -= vectors @ basis.T @ basis
            values, rotation = eigenpairs(vectors @ vectors.T, floor)
            vectors = rotation / values[:, None] @ vectors
            directions = values[:, None] * rotation @ directions
        if len(values) == 0:  # the kernel is constant, and one coordinate of zeros stands in
            values, vectors = np.ones(1), np.zeros((1, len(whole.weights)))
            directions = np.zeros((1, len(mean)))
        rest = directions @ (along - np.outer(basis.sum(axis=1), mean)).T / values[:, None]
        return Features(values, vectors, rest, directions, mean, variance)

    def _matrices(self, rows: Index) -> Array:
        return self.whole.samples.X[rows].reshape(-1, *self.whole.shape)


class KernelDesign(Design):
    """A kernel on one `block` of the samples, with each entry times its weight in `units`.

    The RBF kernel divides squared distances by the `bandwidth` times the total variance. The
    Laplacian divides sums of absolute differences by the bandwidth times their usual size.
    """

    def __init__(
        self,
        shared: Kernels,
        block: Block | None,
        units: Array | None,
        kernel: Kernel,
        bandwidth: float,
    ) -> None:
        whole, centres = shared.whole, shared.centres
        self._share_samples(whole)
        variance = whole.variance.reshape(1, *whole.shape) * whole.scale**2
        spreads = np.sqrt(cut(variance, block)[0]) * (1.0 if units is None else units)
        size = (
            np.sqrt(bandwidth * (spreads**2).sum())
            if kernel == "rbf"
            else bandwidth * spreads.sum()
        )
        weights = (np.ones(spreads.shape) if units is None else units) / (size or 1.0)
        if not isinstance(kernel, str):
            kernel = OwnKernel(UserFunction.of("kernel", kernel), on_support=block is not None)
        self.term = KernelTerm(kernel, block, weights, centres, np.empty(0))
        self._features = partial(shared.features, object(), self.term)

    @cached_property
    def shape(self) -> tuple[int, ...]:  # type: ignore[override]
        return len(self._features().values), 1

    @cached_property
    def variance(self) -> Array:  # type: ignore[override]
        return self._features().variance

    @property
    def spectrum(self) -> tuple[Array, Array]:
        return self._features()[:2]

    def weighted(self) -> Design:
        """It is not kept, for its size."""
        return Weighted(self) if np.ptp(self.weights) else self

    def _compute(self, at: Index) -> Array:
        values, vectors, rest = self._features()[:3]
        return values[at, None] * vectors[at] + rest[at] @ self.nuisance_basis

    def scores(self, coef: Array) -> Array:
        (values, vectors, rest), flat = self._features()[:3], coef.reshape(len(coef), -1)
        return flat * values @ vectors + flat @ rest @ self.nuisance_basis

    def combine(self, weights: Array) -> Array:
        values, vectors, rest = self._features()[:3]
        return (weights @ vectors.T * values + weights @ self.nuisance_basis.T @ rest.T)[:, :, None]

    def function(self, coef: Array) -> tuple[KernelTerm, Array]:
        """The term with these coefficients' scores, and the intercepts that centre it."""
        features = self._features()
        dual = coef.reshape(len(coef), -1) / features.values @ features.directions
        return replace(self.term, dual_coef=dual), -dual @ features.mean


class Combined(Design):
    """The linear design and some kernels' side by side, on which their fits can be added."""

    def __init__(self, whole: LinearDesign, kernels: Sequence[KernelDesign]) -> None:
        self._share_samples(whole)
        self.linear, self.kernels, self.parts = whole, kernels, [whole, *kernels]
        self._ends = np.cumsum([prod(part.shape) for part in self.parts])
        self.shape = (int(self._ends[-1]), 1)
        self.covariate_mean, self.covariate_scale = whole.covariate_mean, whole.covariate_scale

    def place(self, design: Design, coef: Array) -> Array:
        """The coefficients here that score as these do on one kernel, or on a linear design."""
        position = self.parts.index(design) if design in self.kernels else 0
        placed, flat = (
            np.zeros((len(coef), self.shape[0])),
            design.lift(coef).reshape(len(coef), -1),
        )
        placed[:, self._ends[position] - flat.shape[1] : self._ends[position]] = flat
        return placed[:, :, None]

    def scores(self, coef: Array) -> Array:
        return sum(part.scores(c) for part, c in zip(self.parts, self._split(coef), strict=True))  # type: ignore[return-value]

    def score_functions(self, coef: Array, nuisance: Array) -> ScoreFunctions:
        """Classifiers on this design, as functions of new data."""
        first, *others = self._split(coef)
        linear, intercept, covariate_coef = self.linear.to_user_units(first, nuisance)
        terms, shifts = zip(
            *(k.function(c) for k, c in zip(self.kernels, others, strict=True)), strict=True
        )
        scale = self.spreads(coef, nuisance)
        return ScoreFunctions(linear, intercept + sum(shifts), covariate_coef, scale, terms)

    def _split(self, coef: Array) -> list[Array]:
        pieces = np.split(coef, self._ends[:-1], axis=1)
        return [
            c.reshape(len(coef), *part.shape) for part, c in zip(self.parts, pieces, strict=True)
        ]

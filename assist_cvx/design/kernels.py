"""Samples seen through a kernel, so that level sets may curve.

The primal step reads the samples only through their Gram matrix. A kernel's design is therefore an
ordinary one, whose entries are the coordinates of each sample in the kernel's feature space. A
coefficient's squared length is its function's squared norm in that space.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from sklearn.metrics.pairwise import laplacian_kernel, rbf_kernel

from assist_cvx.arrays import Array, Index
from assist_cvx.design.base import Design
from assist_cvx.design.linear import LinearDesign, ScoreFunctions
from assist_cvx.method.projection import Block, cut

LINEAR = "linear"
KERNELS = {"rbf": rbf_kernel, "laplacian": laplacian_kernel}

Kernel = str | Callable[[Array, Array], Array]

MOST_SAMPLES, LANDMARKS = 4096, 1536
"""Beyond the first, a Gram matrix and its decomposition need a gigabyte. The second is then the
number of samples that span the Nystroem approximation (Williams and Seeger, 2001)."""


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
        if isinstance(self.kernel, str):
            origin = second[0]  # distances ignore it, and their rounding errors do not
            flat = (
                ((part - origin) * self.weights).reshape(len(part), -1) for part in (first, second)
            )
            return KERNELS[self.kernel](*flat, gamma=1.0)  # type: ignore[no-any-return]
        gram = np.asarray(self.kernel(first, second), dtype=float)
        if gram.shape != (len(first), len(second)) or not np.isfinite(gram).all():
            raise ValueError(
                f"A kernel must map stacks of {len(first)} and {len(second)} samples to finite "
                f"numbers of shape {(len(first), len(second))}, but gave the shape {gram.shape}"
                f"{'' if np.isfinite(gram).all() else ', with NaN or inf'}."
            )
        return gram

    def take(self, at: Index) -> "KernelTerm":
        """That of some levels."""
        return replace(self, dual_coef=self.dual_coef[at])

    def __call__(self, X: Array) -> Array:
        """A row of scores for each level, from flattened samples."""
        return self.dual_coef @ self.gram(X.reshape(-1, *self.centres.shape[1:])).T


class KernelDesign(Design):
    """A kernel on one `block` of the samples, with each entry times its weight in `units`.

    The RBF kernel divides squared distances by the `bandwidth` times the total variance. The
    Laplacian divides sums of absolute differences by the bandwidth times their usual size.
    """

    def __init__(
        self,
        whole: LinearDesign,
        block: Block | None,
        units: Array | None,
        kernel: Kernel,
        bandwidth: float,
    ) -> None:
        self._share_samples(whole)
        samples, variance = whole.samples, whole.variance.reshape(1, *whole.shape) * whole.scale**2
        spreads = np.sqrt(cut(variance, block)[0]) * (1.0 if units is None else units)
        size = (
            np.sqrt(bandwidth * (spreads**2).sum())
            if kernel == "rbf"
            else bandwidth * spreads.sum()
        )
        weights = (np.ones(spreads.shape) if units is None else units) / (size or 1.0)

        X = samples.X[samples.rows].reshape(-1, *whole.shape)
        exact = len(X) <= MOST_SAMPLES  # the samples are in order of y, so landmarks span its range
        centres = X if exact else X[np.linspace(0, len(X) - 1, LANDMARKS).astype(int)]
        self.term = KernelTerm(kernel, block, weights, centres, np.empty(0))
        inner = self.term.gram(centres)
        if not isinstance(kernel, str):
            _check_gram(inner)
        self._gram = inner if exact else self.term.gram(X)
        # The optimum is orthogonal to the intercept and the covariates, so the basis may be too.
        projected = self.without_nuisance(self.without_nuisance(inner).T) if exact else inner
        squares, vectors = np.linalg.eigh(projected)
        kept = squares > 1e-11 * max(np.trace(inner), 1e-200)
        values, vectors = np.sqrt(squares[kept]), vectors[:, kept].T
        vectors = self.without_nuisance(vectors) if exact else vectors  # again, against rounding
        # If the kernel is constant, one coordinate of zeros stands in.
        self._to_dual = vectors / values[:, None] if kept.any() else np.zeros((1, len(centres)))
        self.shape, self.variance = (len(self._to_dual), 1), values**2 / len(centres)
        if exact:
            self.spectrum = values, vectors

    @cached_property
    def _kept(self) -> Array:  # type: ignore[override]
        return self._to_dual @ (self._gram - self.weights @ self._gram).T

    def function(self, coef: Array) -> tuple[KernelTerm, Array]:
        """The term with these coefficients' scores, and the intercepts that centre it."""
        dual = coef.reshape(len(coef), -1) @ self._to_dual
        return replace(self.term, dual_coef=dual), -dual @ (self.weights @ self._gram)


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


def _check_gram(gram: Any) -> None:
    size = np.abs(gram).max()
    if np.abs(gram - gram.T).max() > 1e-6 * size:
        raise ValueError("The kernel is not symmetric: kernel(X, X) differs from its transpose.")
    values = np.linalg.eigvalsh(gram)
    if values[0] < -1e-6 * np.abs(values).max():
        raise ValueError(
            "The kernel is not positive semidefinite: on the training samples, its eigenvalues "
            f"run from {values[0]:.3g} to {values[-1]:.3g}."
        )

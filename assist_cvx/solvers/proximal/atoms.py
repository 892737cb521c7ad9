"""The convex functions whose proximal maps have closed forms.

Each acts on a stack of flat vectors z. `shrink(z, step)` minimises step * f(x) + |x - z|^2 / 2,
where `step` is a column, or for an `entrywise` function may differ between the entries.
"""

from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array


@dataclass(frozen=True)
class Absolute:
    weights: Array
    entrywise = True

    def __call__(self, z: Array) -> Array:
        return np.vecdot(np.abs(z), self.weights)

    def shrink(self, z: Array, step: Array) -> Array:
        reach = step * self.weights
        return z - np.minimum(np.maximum(z, -reach), reach)


@dataclass(frozen=True)
class Affine:
    weights: Array
    constant: float = 0.0
    entrywise = True

    def __call__(self, z: Array) -> Array:
        return np.vecdot(z, self.weights) + self.constant

    def shrink(self, z: Array, step: Array) -> Array:
        return z - step * self.weights


@dataclass(frozen=True)
class Squares:
    weights: Array
    entrywise = True

    def __call__(self, z: Array) -> Array:
        return np.vecdot(z**2, self.weights)

    def shrink(self, z: Array, step: Array) -> Array:
        return z / (1 + 2 * step * self.weights)


@dataclass(frozen=True)
class Lengths:
    """The weighted sum of the Euclidean lengths of equal runs of z, one run a weight."""

    weights: Array
    entrywise = False

    def __call__(self, z: Array) -> Array:
        return np.vecdot(self._lengths(z), self.weights)

    def shrink(self, z: Array, step: Array) -> Array:
        lengths = self._lengths(z)
        kept = np.maximum(lengths - step * self.weights, 0) / np.where(lengths > 0, lengths, 1)
        return z * np.repeat(kept, z.shape[1] // len(self.weights), axis=1)

    def _lengths(self, z: Array) -> Array:
        runs = z.reshape(len(z), len(self.weights), -1)
        return np.sqrt(np.vecdot(runs, runs))


@dataclass(frozen=True)
class Nuclear:
    weight: float
    shape: tuple[int, int]
    entrywise = False

    def __call__(self, z: Array) -> Array:
        return self.weight * np.linalg.svdvals(z.reshape(-1, *self.shape)).sum(axis=1)

    def shrink(self, z: Array, step: Array) -> Array:
        U, s, Vt = np.linalg.svd(z.reshape(-1, *self.shape), full_matrices=False)
        return (U * np.maximum(s - step * self.weight, 0)[:, None] @ Vt).reshape(z.shape)


@dataclass(frozen=True)
class Interval:
    """The constraint low <= z <= high. It costs nothing, as whatever it returns is feasible."""

    low: Array | float
    high: Array | float
    entrywise = True

    def __call__(self, z: Array) -> Array:
        return np.zeros(len(z))

    def shrink(self, z: Array, step: Array) -> Array:
        return np.minimum(np.maximum(z, self.low), self.high)


Atom = Absolute | Affine | Squares | Lengths | Nuclear | Interval

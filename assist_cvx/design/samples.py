"""Training data, in a form that does not depend on the order or the repetition of samples."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from assist_cvx.arrays import Array, Index


@dataclass(frozen=True)
class SampleSet:
    """Some rows of the user's data. `X` holds every flattened array, and is never copied.

    The other arrays have one entry for each of `rows`. `size` is the number of observations
    that they stand for. Samples with the same value of `groups` are related. Like `X`, `outcomes`
    has a row for every sample: it is the user's y, with any further columns.
    """

    X: Array
    shape: tuple[int, ...]
    rows: Index
    y: Array
    covariates: Array
    weights: Array
    size: float
    groups: Array | None = None
    outcomes: Array | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def is_binary(self) -> bool:
        return len(np.unique(self.y)) == 2

    def take(self, positions: Index) -> "SampleSet":
        """The samples at these positions."""
        weights = self.weights[positions]
        return replace(
            self,
            rows=self.rows[positions],
            y=self.y[positions],
            covariates=self.covariates[positions],
            weights=weights,
            size=count_observations(weights),
            groups=None if self.groups is None else self.groups[positions],
        )

    @staticmethod
    def joined(parts: Sequence["SampleSet"]) -> "SampleSet":
        """Several parts of the same data, one after another. A sample may be in more than one."""
        names = ["rows", "y", "covariates", "weights"] + ["groups"] * (parts[0].groups is not None)
        arrays: Any = {name: np.concatenate([getattr(p, name) for p in parts]) for name in names}
        return replace(parts[0], size=count_observations(arrays["weights"]), **arrays)

    def merged(self) -> "SampleSet":
        """Drop weightless samples, merge identical ones, and sort by response.

        An integer weight then means exactly what repeating the sample means, and no copy of a
        training sample can land in a validation fold that is cut from the result.
        """
        kept = self.take(np.flatnonzero(self.weights > 0))
        # An arbitrary fixed combination of the entries tells unequal samples apart.
        mix = np.sin(np.arange(1.0, self.X.shape[1] + 1) ** 1.5)
        keys = np.einsum("ij,j->i", self.X, mix)[kept.rows]
        others = kept.covariates
        if self.outcomes is not None and self.outcomes.ndim > 1:
            others = np.hstack([others, self.outcomes[kept.rows]])
        order = np.lexsort((*others.T, keys, kept.y))
        kept, keys, others = kept.take(order), keys[order], others[order]
        repeat = np.append(False, (keys[1:] == keys[:-1]) & (kept.y[1:] == kept.y[:-1]))
        for i in np.flatnonzero(repeat):
            repeat[i] = np.array_equal(self.X[kept.rows[i]], self.X[kept.rows[i - 1]])
            repeat[i] &= np.array_equal(others[i], others[i - 1])
        first = np.flatnonzero(~repeat)
        weights = np.add.reduceat(kept.weights, first)
        return replace(kept.take(first), weights=weights, size=kept.size)

    def in_order_of_distance(self) -> "SampleSet":
        """Sort the samples that tie in y by their distance from the mean, and then by its part
        along the covariance with y. Neither changes with the entries' order or their common unit.
        """
        if len(np.unique(self.y)) == len(self):
            return self
        shares = self.weights / self.weights.sum()
        pull, keys = shares * (self.y - self.y @ shares), np.zeros((2, len(self)))
        width = max(1, 2**19 // len(self))
        for first in range(0, self.X.shape[1], width):
            block = self.X[self.rows, first : first + width].astype(float)
            block -= shares @ block
            keys += block @ (pull @ block), np.vecdot(block, block)
        keys = (keys / (np.abs(keys).max(axis=1, keepdims=True) + 1e-300)).round(9)
        return self.take(np.lexsort((*self.covariates.T, *keys, self.y)))


def count_observations(weights: Array) -> float:
    """Whole weights count as repeats, up to a common factor; others count once each."""
    weights = weights[weights > 0]
    if len(weights) and (weights == np.round(weights)).all() and weights.max() < 2**53:
        return float(weights.sum() / np.gcd.reduce(weights.astype(np.int64)))
    return float(len(weights))

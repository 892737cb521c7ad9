"""The unit of evidence, which is the sample, or its group if it has one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.samples import SampleSet


@dataclass(frozen=True)
class Units:
    """The `weights` of some held-out samples, which sum to one, and the `unit` of each."""

    weights: Array
    unit: Array

    @classmethod
    def of(cls, samples: SampleSet) -> "Units":
        unit = samples.rows if samples.groups is None else samples.groups
        return cls(samples.weights / samples.weights.sum(), unit)

    @cached_property
    def _codes(self) -> Array:
        return np.unique(self.unit, return_inverse=True)[1]

    def totals(self, values: Array) -> Array:
        """The weighted sum of each unit's values."""
        return np.bincount(self._codes, self.weights * values)

    def effective_size(self, residuals: Array) -> float:
        """The number of independent samples that would tell as much as these (Kish, 1965).

        It is the number of units if their samples' residuals are all alike, and of samples if they
        are unrelated. `residuals` has a row for each series.
        """
        together = sum((self.totals(row) ** 2).sum() for row in residuals)
        size = (residuals**2 @ self.weights).sum() / (together or np.inf)
        least = 1 / (self.totals(np.ones(len(self.unit))) ** 2).sum()
        return float(max(min(size, 1 / (self.weights**2).sum()), least))

    def lead(self, losses: Array, rival: Array) -> float:
        """By how many standard errors, unit for unit, these losses lie below the rival's."""
        gains = rival - losses
        mean, count = gains @ self.weights, self._codes.max() + 1
        variance = (self.totals(gains - mean) ** 2).sum() * count / max(count - 1, 1)
        return float(mean / (np.sqrt(variance) + 1e-300))

"""What held-out residuals say. The unit of evidence is the sample, or its group if it has one."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from assist_cvx.arrays import Array
from assist_cvx.design.samples import Samples
from assist_cvx.tuning.constants import TEMPERATURE


@dataclass(frozen=True)
class Units:
    """The `weights` of some held-out samples, which sum to one, and the `unit` of each."""

    weights: Array
    unit: Array

    @classmethod
    def of(cls, parts: Sequence[Samples]) -> "Units":
        """Those of several parts, one after another. A sample may be in more than one."""
        weights = np.hstack([part.weights for part in parts])
        unit = np.hstack([part.rows if part.groups is None else part.groups for part in parts])
        return cls(weights / weights.sum(), unit)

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


def log_likelihood(errors: Array, size: float) -> Array:
    """That of `size` normal residuals with these mean squares, but for a constant."""
    return -size / 2 * np.log(np.maximum(errors, 1e-300))


def shares(log_likelihoods: Array) -> Array:
    """Tempered posterior probabilities of some candidates."""
    return softmax(log_likelihoods / TEMPERATURE)

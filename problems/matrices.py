"""Matrices of high rank and low sign rank, and the hiding of their entries."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array


@dataclass(frozen=True)
class Incomplete:
    """A matrix or a tensor to complete.

    Attributes
    ----------
    Y : array
        What is observed, with NaN elsewhere.
    truth : array
        Of the same shape, with NaN where even the truth is unknown.
    """

    Y: Array
    truth: Array

    def error(self, completed: ArrayLike) -> float:
        """The mean absolute error of a completion, on the missing entries."""
        return float(np.abs(self.residuals(completed)).mean())

    def residuals(self, completed: ArrayLike) -> Array:
        """A completion minus the truth, at the missing entries whose truth is known."""
        return (np.asarray(completed) - self.truth)[np.isnan(self.Y) & ~np.isnan(self.truth)]


def hide_entries(matrix: ArrayLike, missing: float, *, random_state: Any = None) -> Incomplete:
    """Hide the share `missing` of an array's entries, chosen uniformly at random."""
    truth = np.array(matrix, dtype=float)
    if not 0 < missing < 1:
        raise ValueError(f"missing must be a share between 0 and 1, not {missing!r}.")
    order = np.random.default_rng(random_state).permutation(truth.size).reshape(truth.shape)
    return Incomplete(np.where(order < round(missing * truth.size), np.nan, truth), truth)


def max_graphon(d: int) -> Array:
    """log(1 + max(i, j) / d), counting from 1: rank d, and sign rank at most 2 at every level."""
    index = np.arange(1, d + 1)
    return np.log1p(np.maximum.outer(index, index) / d)


def banded_matrix(d: int) -> Array:
    """|i - j| / d: rank d, and sign rank at most 3 at every level."""
    return np.abs(np.subtract.outer(np.arange(d), np.arange(d))) / d


def identity_matrix(d: int) -> Array:
    """The identity: rank d, and sign rank at most 3 at every level."""
    return np.eye(d)


def block_matrix(d: int, blocks: int = 5, *, random_state: Any = None) -> Array:
    """A shuffled checkerboard of values uniform on [0, 1]: rank and sign rank at most `blocks`."""
    rng = np.random.default_rng(random_state)
    rows, columns = (rng.permutation(d) % blocks for _ in range(2))
    return rng.random((blocks, blocks))[np.ix_(rows, columns)]


def single_index_matrix(
    d: int, rank: int = 2, steepness: float = 3.0, *, random_state: Any = None
) -> Array:
    """tanh(steepness U V') with standard normal d x rank factors: sign rank at most rank + 1."""
    U, V = np.random.default_rng(random_state).standard_normal((2, d, rank))
    return np.tanh(steepness * U @ V.T)

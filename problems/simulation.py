"""The record that every regression simulation returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

Seed = int | np.random.Generator | np.random.SeedSequence | None


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Training data, fresh test data, and the truth behind both.

    Attributes
    ----------
    X, X_test : ndarray of shape (n, d, d) and (n_test, d, d)
        The matrices.
    y, y_test : ndarray
        The responses. Binary ones are -1 and +1.
    f, f_test : ndarray
        The true mean responses; in the paper's simulations, on [-1, 1].
    coef : ndarray of shape (d, d), or None
        For the link simulations, the matrix B through which f depends on X.
    regions : ndarray of shape (d, d), or None
        For networks, each edge's subregion, counted from 1; 0 marks an inactive edge.
    functions : tuple of callables
        For networks, ``functions[k - 1](p)`` is the mean strength of the edges of subregion k
        at the success probability ``p = (f + 1) / 2``.
    permutation : ndarray of shape (d,), or None
        For networks, node i of X is node ``permutation[i]`` of the pattern as drawn.
    """

    X: np.ndarray
    y: np.ndarray
    f: np.ndarray
    X_test: np.ndarray
    y_test: np.ndarray
    f_test: np.ndarray
    coef: np.ndarray | None = None
    regions: np.ndarray | None = None
    functions: tuple[Callable[[np.ndarray], np.ndarray], ...] = ()
    permutation: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"Simulation(X: {self.X.shape}, X_test: {self.X_test.shape})"


def streams(random_state: Seed) -> list[np.random.Generator]:
    """Separate generators for truth, training and test data, so that no size alters another."""
    seeds = np.random.default_rng(random_state).integers(2**63, size=3)
    return [np.random.default_rng(seed) for seed in seeds]


def draw_labels(f: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw labels -1 and +1 with mean ``f``."""
    return np.where(rng.random(len(f)) < (f + 1) / 2, 1, -1)

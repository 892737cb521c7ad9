"""The method as the authors' code ran it, written as a user would write it.

Each function here could be handed to an estimator. It is also known to the estimators by the name
"authors", so that a model file can name it. `docs/reproduction.md` sets it beside the text's.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from assist_cvx.arrays import Array

OPTIONS: dict[str, Any] = {
    "standardize": False,
    "ridge": 0,  # the growing rho is the only regulariser
    "rho": "authors",
    "schedule": "authors",
    "projection": "authors",
    "aggregate": "authors",
}
"""Where their code departs from Algorithm 1 as it is printed."""


def first_rho(mean_norm: float, n: float) -> float:
    """For n matrices with this mean Frobenius norm."""
    return 0.2 * mean_norm**2 / n**1.5


def schedule(rank: int, support: tuple[int, ...]) -> Callable[[Any], float | None]:
    """Rho stays for 11 iterations and then grows by a tenth. From the tenth, ADMM may stop."""

    def next_rho(now: Any) -> float | None:
        if now.iteration >= 9 and np.linalg.norm(now.B - now.S) <= 1e-4 * rank * sum(support):
            return None
        return float(now.rho * (1.1 if now.iteration >= 10 else 1.0))

    return next_rho


def projection(rank: int, support: tuple[int, ...]) -> Callable[[Array], Array]:
    """Drop the lightest row and the lightest column in turn, and then truncate the SVD."""
    if len(support) != 2:
        raise ValueError("The authors' projection is for matrices, and not for tensors.")

    def project(B: Array) -> Array:
        squares = B**2, B.T**2
        sums = [side.sum(axis=1) for side in squares]
        for turn in range(max(np.subtract(B.shape, support))):
            for axis in (0, 1):
                if turn < B.shape[axis] - support[axis]:
                    lightest = sums[axis].argmin()
                    sums[axis][lightest] = np.inf
                    sums[1 - axis] -= squares[axis][lightest]
        block, S = np.ix_(*map(np.isfinite, sums)), np.zeros_like(B)
        U, values, Vt = np.linalg.svd(B[block], full_matrices=False)
        S[block] = U[:, :rank] * values[:rank] @ Vt[:rank]
        return S

    return project


def aggregate(scores: Array, levels: Array) -> Array:
    """The middle of the gap between levels to which the number of positive signs points.

    For 2H + 1 even levels on [-1, 1], this is the sum of the interior levels' signs over 2H.
    """
    gaps = (levels[1:] + levels[:-1]) / 2 if len(levels) > 1 else levels
    return gaps[((scores > 0).sum(axis=1) - 1).clip(0, len(gaps) - 1)]

"""The objective with the ridge on the factors, for one level or for pooled ones.

`native` and `convex` are two routes to its minimum.

The scores Z have rank r: U V' for a matrix, and in general a sum of r outer products. With the
factors of all the axes stacked as W:

    mean over levels of  sum over observations of  weight * F(label * (Z[entry] + b[level]))
        + ridge / 2 * trace(W' P W)

A free level has b = 0. Without smoothing P is the identity, and the penalty, at its least
over the factorisations of Z, is ridge times the nuclear norm of a matrix Z.
"""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from assist_cvx.arrays import Array
from assist_cvx.completion.observed import Observed
from assist_cvx.method.losses import Loss


@dataclass(frozen=True)
class Solution:
    """The stacked factors W, each level's intercept, and the solver's history."""

    factors: Array
    intercepts: Array
    history: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Objective:
    """What the levels of one fit have in common."""

    observed: Observed
    loss: Loss
    penalty: sparse.csr_array
    pooled: bool
    moving: int | None = None
    """If given, only so many leading rows of W may change, as for new rows (native only)."""

    def __call__(self, signed_weights: Array, ridge: float, solution: Solution) -> float:
        """The objective's exact value. `signed_weights` is label * weight, one row a level."""
        W = solution.factors.astype(float)
        scores = W[self.observed.slices].prod(axis=0).sum(axis=1)
        margins = np.sign(signed_weights) * (scores + solution.intercepts[:, None])
        risk = (np.abs(signed_weights) * self.loss(margins)).sum(axis=1).mean()
        return float(risk + ridge / 2 * (W * (self.penalty @ W)).sum())


class Route(Protocol):
    """A way to minimise an `Objective`."""

    def solve(
        self, signed_weights: Array, ridge: float, start: Solution, level: float = np.nan
    ) -> Solution:
        """A local minimum, of the rank that `start` has. `level` is for the user's functions."""


def balance(U: Array, V: Array) -> tuple[Array, Array]:
    """The factorisation of U V' with the least |U|^2 + |V|^2."""
    (left, R), (right, S) = np.linalg.qr(U), np.linalg.qr(V)
    A, values, Bt = np.linalg.svd(R @ S.T)
    return left @ A * np.sqrt(values), right @ Bt.T * np.sqrt(values)

"""An estimator's parameters, checked and resolved, as the fitting code reads them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from assist_cvx.admm import Projection, Schedule
from assist_cvx.arrays import Array
from assist_cvx.losses import Loss
from assist_cvx.projection import Limits, Nearest

STARTS = ("search", "zero", "random", "shared")
SERIES = ("free", "pooled", "calibrated")


@dataclass(frozen=True)
class Settings:
    """All that defines a fit of the levels, but for the data, the levels and the ridge."""

    loss: Loss
    limits: Limits
    projection: Callable[[Array], Array] | None
    solver: str
    solver_options: Mapping[str, Any] | None
    starts: tuple[str, ...] | None
    schedule: Schedule
    standardize: bool
    seed: int
    n_jobs: int | None
    verbose: int

    def constrains(self, shape: tuple[int, ...]) -> bool:
        """Whether any matrix of this shape is infeasible. If none is, one step solves a level."""
        limits = self.limits
        return self.projection is not None or limits.rank_binds or limits.support_binds(shape)

    def projector(self) -> Projection:
        """`project` for one run of ADMM, whose tasks may resume from their last projections."""
        if self.projection is None:
            return Nearest(self.limits)
        return lambda tasks, stack, rho: self.project(stack)

    def project(self, stack: Array) -> Array:
        """The user's projection if there is one, and otherwise that onto the limits."""
        if self.projection is None:
            return self.limits(stack)
        results = [np.asarray(self.projection(matrix.copy()), dtype=float) for matrix in stack]
        if any(r.shape != stack.shape[1:] or not np.isfinite(r).all() for r in results):
            raise ValueError(f"projection must return a finite matrix of shape {stack.shape[1:]}.")
        return np.array(results)

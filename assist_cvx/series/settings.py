"""An estimator's parameters, checked and resolved, as the fitting code reads them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.admm import Projection, Schedule
from assist_cvx.method.losses import Loss
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.projection import Limits, Nearest
from assist_cvx.solvers.proximal.feasible import nearest_feasible
from assist_cvx.solvers.proximal.regulariser import Regulariser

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
    penalty: Penalty | None = None
    penalty_weight: float = 0.0
    _regularisers: dict[Any, Regulariser] = field(default_factory=dict, repr=False, compare=False)

    def is_limited(self, shape: tuple[int, ...]) -> bool:
        """Whether the limits, or the user's projection, rule out any array of this shape."""
        limits = self.limits
        return self.projection is not None or limits.rank_binds or limits.support_binds(shape)

    def regulariser(self, shape: tuple[int, ...]) -> Regulariser | None:
        """The penalty for this shape, unless it has no effect. Copies of the settings share it."""
        if self.penalty is None:
            return None
        key = self.penalty, tuple(shape)
        if key not in self._regularisers:
            self._regularisers[key] = Regulariser(*key)
        found = self._regularisers[key]
        return found if found.has_constraints or self.penalty_weight > 0 else None

    def projector(self) -> Projection:
        """The projection on the limits for one run, whose tasks may resume where they stopped."""
        if self.projection is None:
            return Nearest(self.limits)
        return lambda tasks, stack, rho: self._users_projection(stack)

    def project(self, stack: Array) -> Array:
        """The nearest arrays that obey the limits and the penalty's constraints."""
        regulariser = self.regulariser(stack.shape[1:])
        if regulariser is None or not regulariser.has_constraints:
            return self.limits(stack) if self.projection is None else self._users_projection(stack)
        return nearest_feasible(regulariser, stack, self.projector())

    def _users_projection(self, stack: Array) -> Array:
        assert self.projection is not None
        results = [np.asarray(self.projection(matrix.copy()), dtype=float) for matrix in stack]
        if any(r.shape != stack.shape[1:] or not np.isfinite(r).all() for r in results):
            raise ValueError(f"projection must return a finite matrix of shape {stack.shape[1:]}.")
        return np.array(results)

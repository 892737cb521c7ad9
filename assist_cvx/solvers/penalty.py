"""A declared penalty at one weight, as a level's problem holds it."""

from dataclasses import dataclass
from typing import Any

from assist_cvx.arrays import Array
from assist_cvx.method.admm import Projection, Schedule
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.projection import Block
from assist_cvx.solvers.proximal.feasible import nearest_feasible
from assist_cvx.solvers.proximal.regulariser import FEASIBLE, Regulariser
from assist_cvx.solvers.proximal.schedule import ConvexSchedule
from assist_cvx.solvers.proximal.step import ProximalStep


@dataclass(frozen=True)
class WeightedPenalty:
    """The term `weight * function(B)` of a level's objective, and the constraints on B."""

    regulariser: Regulariser
    weight: float

    @property
    def declared(self) -> Penalty:
        return self.regulariser.penalty

    @property
    def has_constraints(self) -> bool:
        return self.regulariser.has_constraints

    @property
    def allows_zero(self) -> bool:
        return self.regulariser.allows_zero

    @property
    def is_native(self) -> bool:
        """Whether its proximal map needs no CVXPY solver."""
        return self.regulariser.is_native

    def __call__(self, stack: Array) -> Array:
        """The term's value at each coefficient of a stack."""
        return self.weight * self.regulariser(stack)

    def is_violated(self, stack: Array) -> Array:
        """Whether each coefficient breaks a constraint, beyond rounding."""
        return self.regulariser.violation(stack) > FEASIBLE

    def nearest_feasible(self, stack: Array, limits: Projection) -> Array:
        """Near coefficients that obey both the constraints and the limits, with no shrinkage."""
        return nearest_feasible(self.regulariser, stack, limits)

    def proximal_step(
        self, count: int, limits: Projection | None, block: Block | None, rough: bool
    ) -> ProximalStep:
        """ADMM's second step for `count` levels, which takes the place of the projection."""
        return ProximalStep(self.regulariser, self.weight, count, limits, block, rough)

    def convex_schedule(self, given: Schedule, step: Any, second: Any, rough: bool) -> Schedule:
        """The schedule of rho for a problem that has no rank or support constraint."""
        return ConvexSchedule.of(given, step, second, rough)

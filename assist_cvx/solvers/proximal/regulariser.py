"""A penalty for coefficients of one shape: checked, and recognised as far as it can be."""

import warnings
from collections.abc import Iterator

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.declarations import probes
from assist_cvx.method.penalties import Penalty
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers.choice import UnsolvedError, solve_checked
from assist_cvx.solvers.compilation import check_compiled
from assist_cvx.solvers.proximal.concave import Subtracted
from assist_cvx.solvers.proximal.recognition import MAX_TERMS, constraint_term, function_terms
from assist_cvx.solvers.proximal.terms import Term

FEASIBLE = 1e-5
"""The violation of a constraint, on the standardised scale, that counts as none."""


class Regulariser:
    """Holds plain data only, so jobs may share it.

    `terms` sum to the convex part, or are None if it is unknown. `intervals` are the constraints
    that were recognised, and with `all_intervals` there are no others.
    """

    def __init__(self, penalty: Penalty, shape: tuple[int, ...]) -> None:
        self.penalty, self.shape = penalty, shape
        with cvxpy_lock:
            B = cp.Variable(shape, name="B")
            function, constraints = penalty.declare(B)
            self.terms = function_terms(function, B)
            found = [constraint_term(constraint, B) for constraint in constraints[:MAX_TERMS]]
            self.intervals = [term for term in found if term is not None]
            self.all_intervals = len(self.intervals) == len(constraints)
            if not self.is_native:
                check_compiled(function, constraints, B, f"The penalty {penalty.name!r}")
            self.minus = None if penalty.minus is None else Subtracted(penalty, shape)
            self.has_constraints, self.is_cone = bool(constraints), penalty.is_cone(shape)
            self.allows_zero = bool(self.violation(np.zeros((1, *shape)))[0] <= FEASIBLE)
            if not self.allows_zero:
                self._check_feasible(cp.Problem(cp.Minimize(cp.sum_squares(B)), constraints))
        if self.minus and not self.has_constraints:
            self._check_bounded()

    @property
    def is_native(self) -> bool:
        known = self.terms is not None and all(term.is_well_scaled for term in self.terms)
        return known and self.all_intervals

    @property
    def bounds(self) -> list[Term]:
        """The constraints that bound single entries."""
        return [term for term in self.intervals if term.picks_entries]

    def __call__(self, stack: Array) -> Array:
        """The penalty's value at each array of a stack."""
        return self._convex(stack) - (self.minus(stack) if self.minus else 0.0)

    def _convex(self, stack: Array) -> Array:
        if self.terms is not None:
            flat = stack.reshape(len(stack), -1)
            return sum((term(flat) for term in self.terms), np.zeros(len(stack)))
        with cvxpy_lock, np.errstate(all="ignore"):
            return np.array([function.value for function, _ in self._at(stack)], dtype=float)

    def violation(self, stack: Array) -> Array:
        """How far each array of a stack breaks the constraint that it breaks most."""
        if self.all_intervals:
            misses = [term.violation(stack.reshape(len(stack), -1)) for term in self.intervals]
            return np.max([np.zeros(len(stack)), *misses], axis=0)
        with cvxpy_lock, np.errstate(all="ignore"):
            worst = [np.max([np.max(c.violation()) for c in rules]) for _, rules in self._at(stack)]
        return np.nan_to_num(worst, nan=np.inf)

    def _at(self, stack: Array) -> Iterator[tuple[cp.Expression, list[cp.Constraint]]]:
        B = cp.Variable(self.shape, name="B")
        declared = self.penalty.declare(B)
        for B.value in stack:
            yield declared

    def _check_bounded(self) -> None:
        """Warn if the part that is subtracted outgrows the other along some direction."""
        directions = probes(self.shape)[:2]
        near, far, farther = (self(size * directions) for size in (1e2, 1e4, 1e6))
        lost = 1e-3 * np.abs(self._convex(1e6 * directions))  # to the tables' error
        if ((far < near) & (farther < far - lost)).any():
            warnings.warn(
                f"The penalty {self.penalty.name!r} has no lower bound: its `minus` part outgrows "
                "its function, so large coefficients are rewarded.",
                UserWarning,
                stacklevel=2,
            )

    def _check_feasible(self, problem: cp.Problem) -> None:
        try:
            solve_checked(problem, "CLARABEL")
        except UnsolvedError as error:
            raise ValueError(
                f"The penalty {self.penalty.name!r} is infeasible: no coefficient of shape "
                f"{self.shape} satisfies its constraints ({error.failures})."
            ) from None

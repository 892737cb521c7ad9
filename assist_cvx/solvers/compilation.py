"""Check that CVXPY hands a solver the function that was declared.

An expression has a value by NumPy's rules, and a cone programme by CVXPY's. The two can differ,
as they do for a norm along the middle axis of a cube, and no solver would notice.
"""

import warnings
from contextlib import suppress
from typing import Any

import cvxpy as cp
import numpy as np

from assist_cvx.method.declarations import probes, values_at
from assist_cvx.solvers import interrupts

_SOLVERS: dict[str, dict[str, Any]] = {
    "SCS": {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iters": 5000},
    "CLARABEL": {},
}
"""The quick one goes first. A difference counts only if both find it, as either can be inexact."""

_TOLERANCE = 1e-3


def check_compiled(
    function: cp.Expression, constraints: list[cp.Constraint], x: cp.Variable, subject: str
) -> None:
    """Refuse a convex function or constraints of x that CVXPY misreads. Hold `cvxpy_lock`."""
    sides = [
        side
        for constraint in constraints
        for side in (
            [constraint.expr]
            if isinstance(constraint, cp.constraints.Inequality)
            else constraint.args
        )
    ]
    for parts in ([function], [side if side.is_convex() else -side for side in sides]):
        with warnings.catch_warnings(action="ignore"):
            fault = _fault([part for part in parts if not part.is_constant()], x)
        if fault:
            raise ValueError(
                f"{subject} cannot be solved as it is written: CVXPY {fault}. Write it in another "
                "way, for instance slice by slice."
            )


def _fault(parts: list[cp.Expression], x: cp.Variable) -> str | None:
    """Fix x at a probe. The least value of a weighted sum of the parts must then be its value."""
    first, random = probes(x.shape)[0], np.random.default_rng(0)
    domain = [limit for part in parts for limit in part.domain]
    inside = (
        point
        for point in (first, abs(first), -abs(first), 0.01 * abs(first))
        if values_at(lambda: all(limit.value() for limit in domain), x, point[None])[0]
    )
    if not parts or (point := next(inside, None)) is None:
        return None
    total: cp.Expression = cp.Constant(0.0)
    for part in parts:  # an infinite bound gives an infinite entry, which is left out
        finite = np.flatnonzero(np.isfinite(values_at(lambda p=part: p.value, x, point[None])))  # type: ignore[misc]
        if len(finite):
            total += random.uniform(0.5, 1.5, len(finite)) @ cp.vec(part, order="C")[finite]
    value, half = values_at(lambda: total.value, x, np.array([point, point / 2]))
    allowed = _TOLERANCE * (np.nan_to_num(abs(value - half), posinf=0) + abs(value) / 10) + 1e-6

    problem, optima = cp.Problem(cp.Minimize(total), [x == point]), []
    infinite = any(np.isinf(abs(constant.value).max()) for constant in total.constants())
    solvers = ["CLARABEL"] if infinite else list(_SOLVERS)  # SCS takes no infinite number
    for solver in solvers:
        try:
            with suppress(cp.SolverError):
                interrupts.solve(problem, solver, **_SOLVERS[solver])
        except Exception as error:
            return f"cannot compile it ({type(error).__name__}: {error})"
        if problem.status == cp.OPTIMAL:
            if abs(problem.solution.opt_val - value) <= allowed:
                return None
            optima.append(problem.solution.opt_val)
    confirmed = len(optima) == len(solvers) and np.ptp(optima) <= allowed
    return "compiles it to a function with other values" if confirmed else None

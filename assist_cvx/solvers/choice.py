"""Which solver takes the primal step, and a CVXPY solve whose status is always checked."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import cvxpy as cp

from assist_cvx.method.losses import LOSSES, Loss
from assist_cvx.method.table import NotTabulableError, forget_stale, tables
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers import interrupts
from assist_cvx.solvers.compilation import check_compiled

NATIVE = "native"
_FALLBACKS = ("CLARABEL", "ECOS", "SCS")


class UnsolvedError(ValueError):
    """No solver reached an optimum. `failures` says how each ended."""

    def __init__(self, failures: str) -> None:
        super().__init__(failures)
        self.failures = failures

    def __str__(self) -> str:
        return (
            f"No solver could take the primal step ({self.failures}). "
            "Check that the loss is bounded below, or try a larger ridge."
        )


@cache
def installed_solvers() -> tuple[str, ...]:
    return tuple(cp.installed_solvers())


def choose_solver(solver: str, loss: Loss) -> str:
    """Resolve a user's `solver`, in any letter case, to "native" or a CVXPY solver's name.

    Every fit starts here, so this is also where the loss's tables are brought up to date.
    """
    forget_stale(loss)
    name = str(solver).upper()
    if name in ("AUTO", "NATIVE"):
        try:
            tables(loss)
        except NotTabulableError as error:
            if name == "AUTO":
                return choose_solver("SCS", loss)
            raise ValueError(
                f"The native solver cannot take the loss {loss.name!r}: {error}. "
                'Use solver="auto" or "SCS".'
            ) from error
        return NATIVE
    if name in installed_solvers():
        if LOSSES.get(loss.name) is not loss:
            with cvxpy_lock:
                z = cp.Variable(6)
                check_compiled(loss.convex(z), [], z, f"The loss {loss.name!r}")
        return name
    if name == "ECOS":
        raise ValueError(
            "The solver ECOS is not installed. Run `pip install ecos` (on Arm processors and past "
            'Python 3.12 that needs a C compiler), or use solver="SCS".'
        )
    raise ValueError(
        f"The solver {solver!r} is unknown or not installed. "
        f"Choose from auto, native, {', '.join(installed_solvers())}."
    )


@contextmanager
def quietly() -> Iterator[None]:
    """Hold CVXPY, without its remarks on statuses, which we check, and on its own back ends."""
    with cvxpy_lock, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate|.*Defaulting to the SCIPY")
        yield


def solve_checked(
    problem: cp.Problem,
    solver: str,
    options: Mapping[str, Any] | None = None,
    warm_start: bool = False,
) -> str | None:
    """Solve a DPP problem to optimality; if `solver` cannot, another one does.

    Returns None if `solver` succeeded, and otherwise a note of what happened. An inaccurate or
    capped solve carries values too, but they can be far off, so it counts as a failure.
    """
    failures: list[str] = []
    for name in [solver, *(n for n in _FALLBACKS if n != solver and n in installed_solvers())]:
        given = {"warm_start": warm_start, **(options or {})} if name == solver else {}
        try:
            with quietly():
                interrupts.solve(problem, name, enforce_dpp=True, **{"warm_start": False, **given})
            status = problem.status
        except cp.SolverError as error:
            status = f"failed ({error})"
        if status == cp.OPTIMAL:
            return f"{'; '.join(failures)}; {name} took the step" if failures else None
        failures.append(f"{name}: {status}")
    raise UnsolvedError("; ".join(failures))

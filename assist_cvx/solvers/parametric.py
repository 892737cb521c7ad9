"""One CVXPY problem, solved again and again at new values of its Parameters.

The primal steps and a penalty's proximal map are all declared in this way. `Problem.solve` would
set SCS up anew each time, which costs several times as much as its iterations. So each task,
typically a level, keeps an SCS solver with its factorisation, and gives it only the new b and c.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scs

from assist_cvx.arrays import Array, Index
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers import interrupts
from assist_cvx.solvers.choice import UnsolvedError, solve_checked
from assist_cvx.solvers.cone_program import ConeProgram, Values

_SCS_SETTINGS = {
    *("eps_abs", "eps_rel", "eps_infeas", "max_iters", "time_limit_secs", "verbose", "alpha"),
    *("normalize", "scale", "adaptive_scale", "rho_x", "linear_solver"),
    *("acceleration_lookback", "acceleration_interval"),
}
"""Any other option, such as `use_quad_obj`, may be meant for CVXPY, which then calls SCS itself."""

_DRIFT = 4.0
"""SCS balances the data as it is set up. That is redone when P has grown or shrunk this much."""

_PATIENCE = 1000
"""A solver that was balanced for earlier data can stall. After so many iterations, a new one is
set up for the step at hand. It starts from the last solution, as the stalled one may be far off."""

_VERSION = tuple(int(part) for part in scs.__version__.split(".")[:2])

_SMALL = 200_000
"""Up to this many non-zeros in A, SCS's own factorisation is faster than its default, MKL's."""


class ParametricProblem:
    """A DPP problem with named Parameters, its solver, and the Variables that are wanted."""

    def __init__(
        self,
        problem: cp.Problem,
        solver: str,
        options: Mapping[str, Any] | None,
        wanted: list[cp.Variable],
    ) -> None:
        self.problem, self.solver, self.options = problem, solver, dict(options or {})
        if solver == "SCS" and "eps" in self.options:  # CVXPY's name for both tolerances
            self.options |= dict.fromkeys(("eps_abs", "eps_rel"), self.options.pop("eps"))
        self.workspaces: dict[int, _Workspace] = {}
        self._wanted, self._parameters = wanted, problem.param_dict
        self._program: ConeProgram | None = None
        self._places: list[Index] = []
        self._last_task: int | None = None

    def pose(self, values: Values) -> None:
        """Set the problem's Parameters. A value is ignored if the problem has no use for it."""
        for name in values.keys() & self._parameters:
            self._parameters[name].value = values[name]

    def solve(
        self, task: int, values: Values, afresh: bool = False, **settings: Any
    ) -> tuple[list[Array], str | None]:
        """The wanted Variables' optimal values, and a note if another solver had to find them.

        `settings` are for SCS, and give way to the user's options. A solve resumes only from the
        same task's last one, so that results do not depend on how workers share the tasks.
        With `afresh`, SCS is set up anew for these values, and only its start is kept.
        """
        options = settings | self.options if self.solver == "SCS" else self.options
        with cvxpy_lock:
            if self.solver != "SCS" or not options.keys() <= _SCS_SETTINGS:
                warm = task == self._last_task
                solution, note = self._through_cvxpy(values, self.solver, options, warm)
                self._last_task = None if note else task
                return solution, note

            if self._program is None:
                names = [name for name in values if name in self._parameters]
                self._program = ConeProgram(self.problem, names)
            workspace = self.workspaces.setdefault(task, _Workspace(self._program))
            P, A, b, c = self._program.data(values)
            for is_kept in [False] if afresh else [True, False]:
                workspace.load(P, A, b, c, options, is_kept)
                result = interrupts.run(partial(workspace.solver.solve, **workspace.start))
                if result["info"]["status_val"] == scs.SOLVED:
                    workspace.start = {"warm_start": True} | {name: result[name] for name in "xys"}
                    self._places = self._places or self._program.places(self._wanted, result)
                    return [result["x"][at] for at in self._places], None

            del self.workspaces[task]
            failure = f"SCS: {result['info']['status']}"
            try:
                solution, note = self._through_cvxpy(values, "CLARABEL", {}, warm=False)
            except UnsolvedError as error:
                raise UnsolvedError(f"{failure}; {error.failures}") from None
            return solution, f"{failure}; {note or 'CLARABEL took the step'}"

    def _through_cvxpy(
        self, values: Values, solver: str, options: Mapping[str, Any], warm: bool
    ) -> tuple[list[Array], str | None]:
        self.pose(values)
        note = solve_checked(self.problem, solver, options, warm)
        return [x.value for x in self._wanted], note


class _Workspace:
    """One task's SCS solver, what it was set up with, and the solution that it resumes from."""

    def __init__(self, program: ConeProgram) -> None:
        self.program = program
        self.start: dict[str, Any] = {"warm_start": False}
        self.solver: Any = None
        self._divisor = 1.0
        self._kept: tuple[Array, Array, dict[str, Any]] | None = None

    def load(
        self, P: Array, A: Array, b: Array, c: Array, options: dict[str, Any], is_kept: bool
    ) -> None:
        """Give the solver these data. One that `is_kept` takes only b and c, if that will do."""
        if is_kept and (factor := self._factor(P, A, options)) is not None:
            self._divide_objective_by(factor)
            self.solver.update(b, c / factor)
            return
        self._divide_objective_by(1.0)
        settings = {"verbose": False} | options
        if _VERSION >= (3, 3) and len(A) < _SMALL:
            settings.setdefault("linear_solver", scs.LinearSolver.QDLDL)
        if is_kept:
            settings["max_iters"] = min(options.get("max_iters", _PATIENCE), _PATIENCE)
        if is_kept and _VERSION >= (3, 4):  # it would rescale and factorise at almost every step
            settings["adaptive_diag_scale"] = False
        data = dict(zip("PAbc", [*self.program.matrices(P, A), b, c], strict=True))
        self.solver = scs.SCS(data, self.program.cones, **settings)
        self._kept = (P, A, options) if is_kept else None

    def _divide_objective_by(self, divisor: float) -> None:
        """The multipliers y are in the objective's units, so their start is divided too."""
        if "y" in self.start:
            self.start["y"] = self.start["y"] * (self._divisor / divisor)
        self._divisor = divisor

    def _factor(self, P: Array, A: Array, options: dict[str, Any]) -> float | None:
        """By how much to divide the objective, so that its matrices are those in the solver.

        A new rho usually multiplies all of P by one factor. It is None if no factor will do.
        """
        if self._kept is None or options != self._kept[2] or not np.array_equal(A, self._kept[1]):
            return None
        before = self._kept[0]
        factor = abs(P).sum() / abs(before).sum() if before.any() else 1.0
        is_proportional = (abs(P - factor * before) <= 1e-12 * abs(P)).all()
        return factor if is_proportional and 1 / _DRIFT < factor < _DRIFT else None

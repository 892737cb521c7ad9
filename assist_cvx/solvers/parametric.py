"""One CVXPY problem, solved again and again at new values of its Parameters.

The primal steps and a penalty's proximal map are all declared in this way. `Problem.solve` would
set SCS up anew each time, which costs several times as much as its iterations. So each task,
typically a level, keeps an SCS solver with its factorisation, and gives it only the new b and c.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scs
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers import interrupts
from assist_cvx.solvers.choice import UnsolvedError, solve_checked
from assist_cvx.solvers.cone_program import ConeProgram, Data, Values

_SCS_SETTINGS = {
    *("eps_abs", "eps_rel", "eps_infeas", "max_iters", "time_limit_secs", "verbose", "alpha"),
    *("normalize", "scale", "adaptive_scale", "rho_x", "linear_solver"),
    *("acceleration_lookback", "acceleration_interval"),
}
"""Any other option, such as `use_quad_obj`, may be meant for CVXPY, which then calls SCS itself."""

_DRIFT = 10.0
"""SCS balances the data as it is set up. That is redone when P has grown or shrunk this much."""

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

    def solve(self, task: int, values: Values, **settings: Any) -> tuple[list[Array], str | None]:
        """The wanted Variables' optimal values, and a note if another solver had to find them.

        `settings` are for SCS, and give way to the user's options. A solve resumes only from the
        same task's last one, so that results do not depend on how workers share the tasks.
        """
        options = settings | self.options if self.solver == "SCS" else self.options
        with cvxpy_lock:
            if self.solver != "SCS" or not options.keys() <= _SCS_SETTINGS:
                warm = task == self._last_task
                solution, note = self._through_cvxpy(values, self.solver, options, warm)
                self._last_task = None if note else task
                return solution, note

            program, workspace = self._prepare(task, values, options)
            result = interrupts.run(partial(workspace.solver.solve, **workspace.start))
            if result["info"]["status_val"] == scs.SOLVED:
                workspace.start = {"warm_start": True} | {name: result[name] for name in "xys"}
                self._places = self._places or program.places(self._wanted, result)
                return [result["x"][at] for at in self._places], None

            del self.workspaces[task]
            failure = f"SCS: {result['info']['status']}"
            try:
                solution, note = self._through_cvxpy(values, "CLARABEL", {}, warm=False)
            except UnsolvedError as error:
                raise UnsolvedError(f"{failure}; {error.failures}") from None
            return solution, f"{failure}; {note or 'CLARABEL took the step'}"

    def _prepare(
        self, task: int, values: Values, options: dict[str, Any]
    ) -> tuple[ConeProgram, "_Workspace"]:
        """Give the task's SCS solver the data at these values."""
        if self._program is None:
            names = [name for name in values if name in self._parameters]
            self._program = ConeProgram(self.problem, names)
        program, workspace = self._program, self.workspaces.get(task)
        structure = program.structure(values)
        if workspace is None or not workspace.has(structure):
            start = workspace.start if workspace else {"warm_start": False}
            workspace = _Workspace(structure, program.compile(structure), program.cones, start)
            self.workspaces[task] = workspace
        workspace.load(*program.vectors(workspace.data, values), options)
        return program, workspace

    def _through_cvxpy(
        self, values: Values, solver: str, options: Mapping[str, Any], warm: bool
    ) -> tuple[list[Array], str | None]:
        self.pose(values)
        note = solve_checked(self.problem, solver, options, warm)
        return [x.value for x in self._wanted], note


@dataclass
class _Workspace:
    """One task's SCS solver, what it was set up with, and the solution that it resumes from."""

    structure: Values
    data: Data
    cones: dict[str, Any]
    start: dict[str, Any]
    solver: Any = None
    options: dict[str, Any] = field(default_factory=dict)
    diagonal: Array = field(default_factory=partial(np.zeros, 0))

    def has(self, structure: Values) -> bool:
        return all(np.array_equal(structure[name], self.structure[name]) for name in structure)

    def load(self, b: Array, c: Array, diagonal: Array, options: dict[str, Any]) -> None:
        """Update the solver's b and c. Set it up again only if that cannot give the new problem.

        A new rho usually multiplies all of P by a factor. Dividing the objective by that factor
        restores the P that was factorised, and leaves the solution as it is.
        """
        if self.solver is not None and options == self.options:
            scalable = self.data.off_diagonal.nnz == 0 and self.diagonal.any()
            factor = diagonal.sum() / self.diagonal.sum() if scalable else 1.0
            proportional = (abs(diagonal - factor * self.diagonal) <= 1e-12 * diagonal).all()
            if proportional and 1 / _DRIFT < factor < _DRIFT:
                self.solver.update(b, c / factor)
                return
        A, P = self.data.A, sparse.csc_matrix(self.data.off_diagonal + sparse.diags_array(diagonal))
        settings = _defaults(A.nnz) | options
        self.solver = scs.SCS({"P": P, "A": A, "b": b, "c": c}, self.cones, **settings)
        self.options, self.diagonal = options, diagonal


def _defaults(non_zeros: int) -> dict[str, Any]:
    """Our settings of SCS, where its recent defaults suit one large solve, and not many small."""
    version = tuple(int(part) for part in scs.__version__.split(".")[:2])
    settings: dict[str, Any] = {"verbose": False}
    if version >= (3, 3) and non_zeros < _SMALL:
        settings["linear_solver"] = scs.LinearSolver.QDLDL
    if version >= (3, 4):  # rescaling the rows would factorise again at almost every step
        settings["adaptive_diag_scale"] = False
    return settings

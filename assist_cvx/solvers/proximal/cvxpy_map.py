"""The proximal map of any penalty as a CVXPY problem. This is the definition.

The problem is DPP, so its cone programme is affine in the point and the step. CVXPY compiles that
once. Each task then has its own SCS solver, which keeps its factorisation and resumes from its
last solution; going through `Problem.solve` each time would cost several times as much.
"""

import signal
from collections import defaultdict
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import scs
from cvxpy.reductions.solvers.conic_solvers.scs_conif import dims_to_solver_dict
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.method.penalties import Penalty
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers.choice import UnsolvedError, quietly, solve_checked
from assist_cvx.solvers.interrupts import guarded, was_interrupted

_OPTIONS = {
    "max_iters": 5000,
    "acceleration_lookback": 0,  # a warm solve ends before acceleration repays its cost
    "verbose": False,
    # Where there is a choice, the default suits far larger systems.
    **({"linear_solver": scs.LinearSolver.QDLDL} if hasattr(scs, "LinearSolver") else {}),
}


class CvxpyMap:
    """Minimises step * penalty(B) + |B - point|^2 / 2 under the constraints, for each task."""

    def __init__(self, penalty: Penalty, shape: tuple[int, ...], accuracy: float = 5e-5) -> None:
        self.name, self._options = (
            penalty.name,
            _OPTIONS | {"eps_abs": accuracy, "eps_rel": accuracy},
        )
        self._notes: dict[int, list[str]] = defaultdict(list)
        self._solvers: dict[int, Any] = {}
        self._last: dict[int, dict[str, Array]] = {}
        with cvxpy_lock:
            self._B = B = cp.Variable(shape, name="B")
            self._point, self._step = cp.Parameter(B.size), cp.Parameter(nonneg=True)
            function, constraints = penalty.declare(B)
            # The distance is expanded, so that the solver gets no further variables.
            distance = cp.sum_squares(B) / 2 - self._point @ cp.vec(B, order="C")
            self.problem = cp.Problem(cp.Minimize(self._step * function + distance), constraints)
            self._data = self._compile(np.zeros(B.size), 0.0)
            stepped = self._compile(np.zeros(B.size), 1.0)
            numbered = self._compile(-np.arange(1.0, B.size + 1), 0.0)
        self._rows, self._cones = _solvable_rows(self._data)
        self._c, self._P = stepped["c"], stepped["P"] - self._data["P"]
        self._entries = np.argsort(numbered["c"])[-B.size :]  # where B is among the variables

    def __call__(self, tasks: Index, flat: Array, step: Array) -> Array:
        return np.array([self._solve(*row) for row in zip(tasks, flat, step[:, 0], strict=True)])

    def release(self, task: int) -> list[str]:
        """Drop a task's solver, and return its notes."""
        self._solvers.pop(task, None)
        self._last.pop(task, None)
        return self._notes.pop(task, [])

    def _compile(self, point: Array, step: float) -> dict[str, Any]:
        self._point.value, self._step.value = point, step
        with quietly():
            return self.problem.get_problem_data(cp.SCS, enforce_dpp=True)[0]  # type: ignore[no-any-return]

    def _solve(self, task: int, point: Array, step: float) -> Array:
        data, c = self._data, step * self._c
        c[self._entries] -= point
        if task in self._solvers and self._P.count_nonzero() == 0:
            self._solvers[task].update(c=c)
        else:  # the step scales a quadratic part, and so changes the factorisation
            system = {"P": data["P"] + step * self._P, "c": c, **self._rows}
            self._solvers[task] = guarded(partial(scs.SCS, system, self._cones, **self._options))
        last = self._last.pop(task, {})
        result = self._solvers[task].solve(warm_start=bool(last), **last)
        if was_interrupted(result):
            signal.raise_signal(signal.SIGINT)
            return self._solve(task, point, step)
        if result["info"]["status_val"] != scs.SOLVED:
            return self._solve_otherwise(task, point, step, result["info"]["status"])
        self._last[task] = {name: result[name] for name in "xys"}
        return result["x"][self._entries]  # type: ignore[no-any-return]

    def _solve_otherwise(self, task: int, point: Array, step: float, status: str) -> Array:
        with cvxpy_lock:
            self._point.value, self._step.value = point, step
            try:
                note = solve_checked(self.problem, "CLARABEL") or "CLARABEL took the step"
            except UnsolvedError as error:
                raise ValueError(
                    f"No solver could take the proximal step of the penalty {self.name!r} "
                    f"({error.failures}). Check the size of its numbers, and of penalty_weight."
                ) from None
            self._notes[task].append(f"SCS: {status} on the penalty; {note}")
            return self._B.value.ravel()  # type: ignore[no-any-return]


def _solvable_rows(data: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A, b and the cones as SCS takes them: with no infinite bound, and with at least one row."""
    A, b, cones = data["A"], data["b"], dims_to_solver_dict(data["dims"])
    if len(b) == 0:
        return {"A": sparse.csc_matrix((1, A.shape[1])), "b": np.ones(1)}, {"l": 1}
    idle = b == np.inf  # such a row becomes 0 <= 1
    if idle.any():
        A, b = sparse.csc_matrix(sparse.diags_array(1.0 - idle) @ A), np.where(idle, 1.0, b)
    return {"A": A, "b": b}, cones

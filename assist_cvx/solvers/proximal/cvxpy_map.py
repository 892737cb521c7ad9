"""The proximal map of any penalty as a CVXPY problem. This is the definition."""

from collections import defaultdict

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.penalties import Penalty
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers.choice import UnsolvedError
from assist_cvx.solvers.parametric import ParametricProblem

_OPTIONS = {"max_iters": 5000, "acceleration_lookback": 0}
"""A solve that resumes from the last one ends before acceleration repays its cost."""


class CvxpyMap:
    """Minimises step * penalty(B) + |B - point|^2 / 2 under the constraints, for each task."""

    def __init__(self, penalty: Penalty, shape: tuple[int, ...], accuracy: float = 5e-5) -> None:
        self.name = penalty.name
        self._notes: dict[int, list[str]] = defaultdict(list)
        with cvxpy_lock:
            B = cp.Variable(shape, name="B")
            point, step = cp.Parameter(B.size, name="point"), cp.Parameter(name="step", nonneg=True)
            function, constraints = penalty.declare(B)
            # The distance is expanded, so that the solver gets no further variables.
            distance = cp.sum_squares(B) / 2 - point @ cp.vec(B, order="C")
            self.problem = cp.Problem(cp.Minimize(step * function + distance), constraints)
            options = _OPTIONS | {"eps_abs": accuracy, "eps_rel": accuracy}
            self._parametric = ParametricProblem(self.problem, "SCS", options, [B])

    def __call__(self, tasks: Index, flat: Array, step: Array) -> Array:
        return np.array([self._solve(*row) for row in zip(tasks, flat, step[:, 0], strict=True)])

    def release(self, task: int) -> list[str]:
        """Drop a task's solver, and return its notes."""
        self._parametric.workspaces.pop(task, None)
        return self._notes.pop(task, [])

    def _solve(self, task: int, point: Array, step: float) -> Array:
        try:
            [B], note = self._parametric.solve(task, {"point": point, "step": step})
        except UnsolvedError as error:
            raise ValueError(
                f"No solver could take the proximal step of the penalty {self.name!r} "
                f"({error.failures}). Check the size of its numbers, and of penalty_weight."
            ) from None
        if note:
            self._notes[task].append(f"On the penalty, {note}")
        return B.ravel()

"""The primal step as a CVXPY problem. This is the definition of the method."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.losses import Loss
from assist_cvx.method.problem import Predictors
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers.choice import solve_checked

_SCS_TOLERANCE = {True: 1e-3, False: 1e-5}
"""For a rough step, which the next iteration corrects, and for an exact one."""


class CvxpySolver:
    """One DPP problem, compiled once and re-solved for every level and iteration."""

    def __init__(
        self,
        design: Predictors,
        labels: Array,
        weights: Array,
        loss: Loss,
        solver: str,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.labels, self.weights, self.solver, self.options = labels, weights, solver, options
        self._last_task = -1
        # Rotating v makes the Gram matrix's factor triangular, which halves what a solver reads.
        values, vectors = design.spectrum
        if len(values) == 0:  # constant matrices; CVXPY wants at least one variable
            self._rotation, factor = np.zeros((0, 1)), np.zeros((1, labels.shape[1]))
        else:
            self._rotation, factor = np.linalg.qr(values[:, None] * vectors)
        self._root_n = np.sqrt(labels.shape[1])
        with cvxpy_lock:
            self.problem = primal_problem(factor.T, design.nuisance_basis.T * self._root_n, loss)

    def pose(self, task: int, base: Array, strength: float, tilt: Array) -> None:
        """Set the Parameters, with the objective scaled so that the weights average 1."""
        unit = self.weights[task].mean() or 1.0
        values = {
            "labels": self.labels[task],
            "weights": self.weights[task] / unit,
            "offset_margins": self.labels[task] * base,
            "strength": strength / unit,
            "tilt": tilt * self.weights[task] / unit,
        }
        for parameter in self.problem.parameters():
            parameter.value = values[parameter.name()]

    def solve(
        self, tasks: Index, base: Array, strength: Array, tilt: Array, rough: bool
    ) -> tuple[Array, Array, dict[int, str]]:
        options = dict(self.options or {})
        if self.solver == "SCS" and "eps" not in options:
            options = {
                "eps_abs": _SCS_TOLERANCE[rough],
                "eps_rel": _SCS_TOLERANCE[rough],
                **options,
            }
        v, c, notes = [], [], {}
        variables = self.problem.var_dict
        for i, task in enumerate(tasks):
            # Warm starts stay within a task, so that results do not depend on the tasks' order.
            warm, self._last_task = bool(task == self._last_task), task
            with cvxpy_lock:
                self.pose(task, base[i], strength[i], tilt[i])
                if note := solve_checked(self.problem, self.solver, options, warm):
                    notes[task], self._last_task = note, -1
            v.append(self._rotation @ variables["v"].value)
            c.append(variables["c"].value * self._root_n)
        return np.array(v), np.array(c), notes


def primal_problem(R: Array, W: Array, loss: Loss) -> cp.Problem:
    """The paper's L(B, b | S, Lambda, rho), in the reduced variables of `solvers.primal`."""
    n = len(R)
    v = cp.Variable(R.shape[1], name="v")  # B minus its offset
    c = cp.Variable(W.shape[1], name="c")  # intercept and covariates
    z = cp.Variable(n, name="z")  # margins
    labels = cp.Parameter(n, name="labels")  # sign(y - level)
    weights = cp.Parameter(n, name="weights", nonneg=True)  # |y - level|
    strength = cp.Parameter(name="strength", nonneg=True)  # ridge + rho
    offset_margins = cp.Parameter(n, name="offset_margins")

    objective = weights @ loss.convex(z) + strength * cp.sum_squares(v)
    if loss.minus is not None:
        objective -= cp.Parameter(n, name="tilt") @ z  # the tangent of `minus`
    margins = cp.multiply(labels, R @ v + W @ c) + offset_margins
    return cp.Problem(cp.Minimize(objective), [z == margins])

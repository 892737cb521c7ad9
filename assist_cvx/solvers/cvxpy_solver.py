"""The primal step as a CVXPY problem. This is the definition of the method."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.base import Design
from assist_cvx.method.losses import Loss
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers.parametric import ParametricProblem

_SCS_TOLERANCE = {True: 1e-3, False: 3e-5}
"""For a rough step, which the next iteration corrects, and for an exact one."""

_PRECISE_TOLERANCE = 1e-6
"""For an exact step without a ridge, where nothing damps an error and the path is the fit."""

_FEW_VARIABLES = 250
"""Where a rough step stops depends on how SCS balanced the data, and balancing for an earlier rho
moves predictions by about 0.002. So up to this size, where it is cheap, SCS is set up each time."""


class CvxpySolver:
    """One DPP problem, compiled once and re-solved for every level and iteration."""

    def __init__(
        self,
        design: Design,
        labels: Array,
        weights: Array,
        loss: Loss,
        solver: str,
        options: Mapping[str, Any] | None = None,
        precise: bool = False,
    ) -> None:
        self._tolerance = _SCS_TOLERANCE | ({False: _PRECISE_TOLERANCE} if precise else {})
        self.labels, self.weights = labels, weights
        # Rotating v makes the Gram matrix's factor triangular, which halves what a solver reads.
        values, vectors = design.spectrum
        if len(values) == 0:  # constant matrices; CVXPY wants at least one variable
            self._rotation, factor = np.zeros((0, 1)), np.zeros((1, labels.shape[1]))
        else:
            self._rotation, factor = np.linalg.qr(values[:, None] * vectors)
        self._root_n = np.sqrt(labels.shape[1])
        with cvxpy_lock:
            self.problem = primal_problem(factor.T, design.nuisance_basis.T * self._root_n, loss)
            wanted = [self.problem.var_dict[name] for name in ("v", "c")]
            self._parametric = ParametricProblem(self.problem, solver, options, wanted)

    def pose(self, task: int, base: Array, strength: float, tilt: Array) -> None:
        """Set the Parameters of `problem`."""
        self._parametric.pose(self._values(task, base, strength, tilt))

    def solve(
        self, tasks: Index, base: Array, strength: Array, tilt: Array, rough: bool
    ) -> tuple[Array, Array, dict[int, str]]:
        workspaces, tolerance = self._parametric.workspaces, self._tolerance[rough]
        afresh = rough and self._rotation.shape[1] <= _FEW_VARIABLES
        vs, cs, notes = [], [], {}
        for i, task in enumerate(tasks):
            if task not in workspaces:  # a factorisation can be large, so only the last is kept
                workspaces.clear()
            values = self._values(task, base[i], strength[i], tilt[i])
            (v, c), note = self._parametric.solve(
                task, values, afresh, eps_abs=tolerance, eps_rel=tolerance
            )
            vs.append(self._rotation @ v)
            cs.append(c * self._root_n)
            if note:
                notes[task] = note
        return np.array(vs), np.array(cs), notes

    def _values(self, task: int, base: Array, strength: float, tilt: Array) -> dict[str, Any]:
        """The Parameters' values, with the objective scaled so that the weights average 1."""
        unit = self.weights[task].mean() or 1.0
        return {
            "labels": self.labels[task],
            "weights": self.weights[task] / unit,
            "offset_margins": self.labels[task] * base,
            "strength": strength / unit,
            "tilt": tilt * self.weights[task] / unit,
        }


def primal_problem(R: Array, W: Array, loss: Loss) -> cp.Problem:
    """The paper's L(B, b | S, Lambda, rho), in the reduced variables of `stages.primal`."""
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

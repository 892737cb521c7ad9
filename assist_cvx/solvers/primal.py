"""The primal step of trace regression: weighted large-margin learning with an offset ridge.

B differs from its offset only within the span of the X_i. In an orthonormal basis of that span
the step has min(n, d1 d2) variables v, besides the intercept and covariates c:

    minimise  weights @ F(labels * (base + R v + W c)) + strength * |v|^2

where `base` is the offset's scores. A `ReducedSolver` solves that; this module does the rest.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.losses import SplineLoss
from assist_cvx.method.problem import LevelProblem
from assist_cvx.method.table import fast_loss, minus_slope
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.solvers.cvxpy_solver import CvxpySolver

_MAX_DC_ITERATIONS = 20

_FAR = 1e5
"""The widest margin at which a spline follows its function."""


class ReducedSolver(Protocol):
    def solve(
        self, tasks: Index, base: Array, strength: Array, tilt: Array, rough: bool
    ) -> tuple[Array, Array, dict[int, str]]:
        """Solve with the convex loss `F(z) - tilt * z`.

        Returns v in the basis of `Design.spectrum`, c in that of `Design.nuisance_basis`, and a
        note for each task that the chosen solver did not finish.
        """


class PrimalStep:
    """An `admm.Step` whose tasks are the rows of a problem."""

    def __init__(
        self, problem: LevelProblem, solver: str, options: Mapping[str, Any] | None = None
    ) -> None:
        design, labels, loss = problem.design, problem.labels, problem.loss
        self.design, self.labels, self.weights, self.loss = design, labels, problem.weights, loss
        self.solver, self.options, self.offsets = solver, options, problem.offsets
        self.notes: dict[int, list[str]] = defaultdict(list)
        self._c = np.zeros((len(labels), len(design.nuisance_basis)))
        self._tilt = np.zeros(labels.shape)
        if loss.minus is not None:  # DC iteration starts as if every sample were classified well
            self._tilt += minus_slope(loss, np.ones(1))

    def linearise_at(self, scores: Array) -> None:
        """Start DC iteration from these scores, which have a row for each task."""
        self._tilt = minus_slope(self.loss, self.labels * (scores + self.offsets))

    @cached_property
    def reduced(self) -> ReducedSolver:
        arguments = self.design, self.labels, self.weights, self.loss
        if self.solver != NATIVE:
            return CvxpySolver(*arguments, self.solver, self.options)
        from assist_cvx.solvers.native import NativeSolver

        return NativeSolver(*arguments, backup=partial(CvxpySolver, *arguments, "CLARABEL"))

    def solve(self, tasks: Index, offset: Array, strength: Array, rough: bool) -> Array:
        """Minimise; a difference of convex functions by linearising its concave part in turn."""
        values, vectors = self.design.spectrum
        base = self.design.without_nuisance(self.design.scores(offset)) + self.offsets
        v = np.empty((len(tasks), len(values)))
        unsettled = np.arange(len(tasks))
        for _ in range(1 if rough else _MAX_DC_ITERATIONS):
            now = tasks[unsettled]
            v[unsettled], self._c[now], notes = self.reduced.solve(
                now, base[unsettled], strength[unsettled], self._tilt[now], rough
            )
            for task, note in notes.items():
                self.notes[task].append(note)
            if self.loss.minus is None:
                break
            scores = base[unsettled] + (v[unsettled] * values) @ vectors
            tilt = minus_slope(self.loss, self._margins(now, scores))
            unsettled = unsettled[np.abs(tilt - self._tilt[now]).max(axis=1) > 1e-2]
            self._tilt[now] = tilt
            if len(unsettled) == 0:
                break
        if isinstance(self.loss, SplineLoss) and self.loss.minus is not None and not rough:
            self._try_far_intercepts(tasks, base, strength, v)
        return offset + self.design.combine((v / values) @ vectors)

    def _try_far_intercepts(self, tasks: Index, base: Array, strength: Array, v: Array) -> None:
        """Put v = 0 and a far intercept in place of a worse solution.

        Under a bounded loss, a level with little weight on one side can have its optimum there.
        DC iteration only creeps towards it.
        """
        (values, vectors), basis = self.design.spectrum, self.design.nuisance_basis
        fitted = base + (v * values) @ vectors + self._c[tasks] @ basis
        margins = self.labels[tasks] * np.array([fitted, base - _FAR, base + _FAR])
        objectives = np.vecdot(fast_loss(self.loss, margins), self.weights[tasks])
        objectives[0] += strength * np.vecdot(v, v)
        sides = np.array([0, -1, 1])[objectives.argmin(axis=0)]
        v[sides != 0] = 0
        self._c[tasks[sides != 0]] = np.outer(sides[sides != 0], _FAR * basis.sum(axis=1))

    def risk(self, tasks: Index, coef: Array) -> Array:
        scores = self.design.without_nuisance(self.design.scores(coef)) + self.offsets
        return np.vecdot(self.weights[tasks], fast_loss(self.loss, self._margins(tasks, scores)))

    def nuisance(self, tasks: Index, coef: Array) -> Array:
        """The last step's intercept and covariate coefficients, as they go with `coef`."""
        basis = self.design.nuisance_basis
        c = self._c[tasks] - self.design.scores(coef) @ basis.T
        return c @ np.linalg.pinv(self.design.nuisance @ basis.T)

    def _margins(self, tasks: Index, scores: Array) -> Array:
        return self.labels[tasks] * (scores + self._c[tasks] @ self.design.nuisance_basis)

"""The primal step of trace regression: weighted large-margin learning with an offset ridge.

B differs from its offset only within the span of the X_i. In an orthonormal basis of that span
the step has min(n, d1 d2) variables v, besides the intercept and covariates c:

    minimise  weights @ F(labels * (base + R v + W c)) + strength * |v|^2

where `base` is the offset's scores. CVXPY or the native solver solves that, for a convex loss. A
user's function gets the step in the paper's variables instead.
"""

from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property, partial
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch

from assist_cvx.arrays import Array, Index
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.spline import Bends
from assist_cvx.method.table import fast_loss, minus_slope
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.solvers.cvxpy_solver import CvxpySolver
from assist_cvx.stages.problem import LevelProblem

if TYPE_CHECKING:
    from assist_cvx.solvers.native import NativeSolver

_MAX_DC_ITERATIONS = 20

_FAR = 1e5
"""The widest margin at which a spline follows its function."""

_COVARIATE_PULL, _COVARIATE_ROUNDS = 1e-3, 10
"""A user's solver draws the covariates' coefficients towards their last values with this share of
the samples' weight. That is faint beside the loss's curvature, so a few rounds undo it."""


class PrimalStep:
    """An `admm.Step` whose tasks are the rows of a problem."""

    def __init__(
        self, problem: LevelProblem, solver: str, options: Mapping[str, Any] | None = None
    ) -> None:
        design, labels, loss = problem.design, problem.labels, problem.loss
        self.design, self.labels, self.weights, self.loss = design, labels, problem.weights, loss
        self.solver, self.options, self.offsets = solver, options, problem.offsets
        self._precise = not problem.ridge.all()
        self.notes: dict[int, list[str]] = defaultdict(list)
        self._c = np.zeros((len(labels), len(design.nuisance_basis)))
        self._tilt = np.zeros(labels.shape)
        if loss.minus is not None:  # DC iteration starts as if every sample were classified well
            self._tilt += minus_slope(loss, np.ones(1))

    def linearise_at(self, scores: Array) -> None:
        """Start DC iteration from these scores, which have a row for each task."""
        self._tilt = minus_slope(self.loss, self.labels * (scores + self.offsets))

    @cached_property
    def reduced(self) -> "CvxpySolver | NativeSolver":
        """It minimises with the loss F(z) - tilt * z, and notes each task that it could not."""
        arguments = self.design, self.labels, self.weights, self.loss
        if self.solver != NATIVE:
            return CvxpySolver(*arguments, self.solver, self.options, self._precise)
        from assist_cvx.solvers.native import NativeSolver

        return NativeSolver(*arguments, partial(CvxpySolver, *arguments, "CLARABEL"), self._precise)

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
        if isinstance(self.loss.minus, Bends) and not rough:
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


class UserStep(PrimalStep):
    """The primal step by a user's function, one level at a time."""

    def __init__(self, problem: LevelProblem, given: UserFunction) -> None:
        super().__init__(problem, "")
        self.given, self.levels = given, problem.levels
        self._X = np.moveaxis(self.design.whole(), -1, 0)
        self._nuisance = np.zeros((len(problem), len(self.design.nuisance)))

    def solve(self, tasks: Index, offset: Array, strength: Array, rough: bool) -> Array:
        B = np.array([self._level(*row) for row in zip(tasks, offset, strength, strict=True)])
        scores = self.design.scores(B) + self._nuisance[tasks] @ self.design.nuisance
        self._c[tasks] = scores @ self.design.nuisance_basis.T
        return B

    def _level(self, task: int, offset: Array, strength: float) -> Array:
        """The function knows no covariates, so it gets them as further rows of each matrix.

        They are stretched until the ridge hardly holds them, and their offset is their last
        coefficients. Repeating the step is then the proximal point method, which frees them.
        """
        covariates, last = self.design.nuisance[1:].T, self._nuisance[task, 1:]
        stretch = np.sqrt(strength / (_COVARIATE_PULL * self.weights[task].sum()))
        X = _with_rows(self._X, stretch * covariates)
        for _ in range(_COVARIATE_ROUNDS):
            wanted = _with_rows(offset[None], last[None] / stretch)[0]
            B, self._nuisance[task, 0] = self._ask(task, X, wanted, strength)
            move = stretch * B[len(offset) :].ravel()[: len(last)] - last
            last += move
            if np.abs(move).max(initial=0) < 1e-3:
                break
        return B[: len(offset)]

    def _ask(self, task: int, X: Array, offset: Array, strength: float) -> tuple[Array, Array]:
        level, arrays = self.levels[task], (X, self.labels[task], self.weights[task], offset)
        step = dict(zip(("X", "labels", "weights", "offset"), map(np.array, arrays), strict=True))
        return solver_answer(self.given, Bunch(**step, strength=float(strength)), level)


def solver_answer(given: UserFunction, step: Bunch, level: float) -> tuple[Array, Array]:
    """The checked B and b that a user's solver gives for a step."""
    shape, answer = step.offset.shape, given.call(step, level=level)
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise given.error(f"must give the pair (B, b), but gave a {type(answer).__name__}", level)
    return given.numbers(answer[0], shape, level, "B"), given.numbers(answer[1], (), level, "b")


def _with_rows(stack: Array, values: Array) -> Array:
    """Each array of a stack, with further rows that hold its row of `values` and then zeros."""
    width = prod(stack.shape[2:])
    padded = np.pad(values, [(0, 0), (0, -values.shape[1] % width)])
    rows = padded.reshape(len(stack), padded.shape[1] // width, *stack.shape[2:])
    return np.concatenate([stack, rows], axis=1)

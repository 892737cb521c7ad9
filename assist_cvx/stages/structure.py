"""The structure: the set in which a coefficient lies, and ADMM's second step, which puts it there.

The paper's is `within` a rank and a support. The other functions here each change one thing about
a structure, so that they combine: `turning(penalised(projected(...), ...))`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method import authors
from assist_cvx.method.admm import Projection
from assist_cvx.method.declarations import probes
from assist_cvx.method.functions import UserFunction, agree
from assist_cvx.method.penalties import PENALTIES
from assist_cvx.method.projection import Block, Limits, Nearest
from assist_cvx.solvers.compilation import check_compiled
from assist_cvx.solvers.proximal.feasible import nearest_feasible
from assist_cvx.solvers.proximal.regulariser import FEASIBLE, Regulariser
from assist_cvx.solvers.proximal.step import ProximalStep

DEGREE = 2
"""That of a turning series. A straight line of matrices cannot follow half a circle evenly."""


def _zeros(stack: Array) -> Array:
    return np.zeros(len(stack))


@dataclass(frozen=True)
class AdmmRun:
    """One run of ADMM, on coefficients of this `shape`: those of the `block`, if there is one.

    Each row has a level, and that level's position from -1 for the first to 1 for the last. A
    `rough` run is only good enough to tune by.
    """

    levels: Array
    positions: Array
    shape: tuple[int, ...]
    block: Block | None = None
    rough: bool = False


@dataclass(frozen=True)
class SecondStep:
    """The second `step` of one run, which may keep warm starts. `project` omits any penalty.

    `penalty` and `violation` have a value for each of the run's coefficients, and `notes` has one
    for each step of a row that a solver failed.
    """

    step: Projection
    project: Projection
    penalty: Callable[[Array], Array] = _zeros
    violation: Callable[[Array], Array] = _zeros
    notes: Callable[[int], list[str]] = lambda row: []


@dataclass(frozen=True)
class Structure:
    """What the rest of the algorithm may ask of a structure.

    `is_limited` says whether a set that need not be convex rules out any coefficient of a shape.
    `nearest` gives the nearest feasible coefficients, and `repaired` mends only those that a solver
    has left infeasible. `declare` gives the penalty and the constraints of a CVXPY variable.
    """

    limits: Limits
    is_limited: Callable[[tuple[int, ...]], bool]
    nearest: Callable[[Array], Array]
    second_step: Callable[[AdmmRun], SecondStep]
    declare: Callable[[cp.Variable], tuple[Any, list[cp.Constraint]]]
    penalty: Callable[[Array], Array] = _zeros
    repaired: Callable[[Array], Array] = lambda stack: stack
    is_penalised: bool = False
    has_concave_part: bool = False
    has_constraints: bool = False
    allows_zero: bool = True
    needs_cvxpy: bool = False
    is_joint: bool = False

    def needs_admm(self, shape: tuple[int, ...]) -> bool:
        """Whether one primal step would be less than the whole answer."""
        return self.is_limited(shape) or self.is_penalised or self.is_joint


def within(limits: Limits) -> Structure:
    """The paper's structure, whose second step is the sparse, low-rank projection."""

    def second_step(run: AdmmRun) -> SecondStep:
        nearest = Nearest(limits)
        return SecondStep(nearest, nearest)

    return Structure(
        limits,
        lambda shape: limits.rank_binds or limits.support_binds(shape),
        limits,
        second_step,
        lambda B: (0.0, [B == B.T] if limits.symmetric else []),
    )


def projected(function: Callable[[Array], Array], limits: Limits) -> Structure:
    """The set on which a function of one coefficient projects."""
    given = UserFunction.of("projection", function)

    def nearest(stack: Array, levels: Array | None = None) -> Array:
        at = np.full(len(stack), np.nan) if levels is None else levels
        pairs = zip(stack, at, strict=True)
        return np.array([given.evaluate(B.shape, B, level=level) for B, level in pairs])

    def second_step(run: AdmmRun) -> SecondStep:
        def step(rows: Index, stack: Array, rho: Array) -> Array:
            return nearest(stack, run.levels[rows])

        return SecondStep(step, step)

    return replace(
        within(limits), is_limited=lambda shape: True, nearest=nearest, second_step=second_step
    )


def penalised(inner: Structure, regulariser: Regulariser, weight: float) -> Structure:
    """With a penalty and its constraints, which make the second step a proximal map."""

    def nearest(stack: Array) -> Array:
        unknown = np.full(len(stack), np.nan)
        project = inner.second_step(AdmmRun(unknown, unknown, regulariser.shape)).project
        return nearest_feasible(regulariser, stack, project)

    def repaired(stack: Array) -> Array:
        if (astray := regulariser.violation(stack) > FEASIBLE).any():
            stack[astray] = nearest(stack[astray])
        return stack

    def second_step(run: AdmmRun) -> SecondStep:
        binds = inner.is_limited(run.shape) or run.block is not None or inner.limits.symmetric
        limits = inner.second_step(run).project if binds else None
        step = ProximalStep(regulariser, weight, len(run.levels), limits, run.block, run.rough)
        project = inner.second_step(run).project
        return SecondStep(step, project, step.penalty, step.violation, step.release)

    def declare(B: cp.Variable) -> tuple[Any, list[cp.Constraint]]:
        penalty = regulariser.penalty
        function, constraints = penalty.declare(B)
        if PENALTIES.get(penalty.name) is not penalty:  # the native route may not have checked it
            check_compiled(function, constraints, B, f"The penalty {penalty.name!r}")
        return weight * function, constraints + inner.declare(B)[1]

    return replace(
        inner,
        nearest=nearest if regulariser.has_constraints else inner.nearest,
        second_step=second_step,
        declare=declare,
        penalty=lambda stack: weight * regulariser(stack),
        repaired=repaired,
        is_penalised=True,
        has_concave_part=regulariser.minus is not None,
        has_constraints=regulariser.has_constraints,
        allows_zero=regulariser.allows_zero,
        needs_cvxpy=not regulariser.is_native,
    )


def turning(inner: Structure) -> Structure:
    """With the coefficient a polynomial in the level's position, which joins the levels.

    The second step regresses the levels' matrices on the polynomials, and then goes on as before.
    """

    def second_step(run: AdmmRun) -> SecondStep:
        second, basis = inner.second_step(run), np.vander(run.positions, DEGREE + 1)

        def after_smoothing(then: Projection, rows: Index, stack: Array, rho: Array) -> Array:
            hat = basis[rows] @ np.linalg.pinv(basis[rows])
            return then(rows, np.tensordot(hat, stack, axes=1), rho)

        step, project = (partial(after_smoothing, then) for then in (second.step, second.project))
        return replace(second, step=step, project=project)

    return replace(inner, second_step=second_step, is_joint=True)


PROJECTIONS = {"authors": authors.projection}
"""Each makes a projection from the rank and the support."""


def get_structure(projection: Any) -> Callable[[Limits], Structure]:
    """The structure at any rank and support, under an estimator's `projection`."""
    if projection is None:
        return within
    if callable(projection):
        return partial(projected, projection)
    if not isinstance(projection, str) or projection not in PROJECTIONS:
        raise ValueError(
            f"projection must be a function, None or {', '.join(map(repr, PROJECTIONS))}; "
            f"not {projection!r}."
        )
    return lambda limits: projected(PROJECTIONS[projection](limits.rank, limits.sizes), limits)


def allows_rescaling(structure: Structure, shape: tuple[int, ...]) -> bool:
    """Whether feasible coefficients stay feasible when they are lengthened or shortened."""
    feasible = structure.nearest(probes(shape)[[0, -1]])
    scaled = (factor * feasible for factor in (1e-3, 1e3))
    return all(agree(structure.nearest(stack), stack, 1e-2) for stack in scaled)

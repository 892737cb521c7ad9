"""The ADMM loop of Algorithm 1, for a batch of independent problems at once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from sklearn.utils import Bunch

from assist_cvx.arrays import Array, Index, along

Projection = Callable[[Index, Array, Array], Array]
"""The second step. Maps some tasks' numbers, arrays V and rhos to the feasible S nearest to V.

Under a penalty it is the proximal map: the feasible S that minimises penalty(S) + rho |S - V|^2.
"""

RHO_FLOOR = 0.004
"""The least first rho. Under a lighter one, S follows the noise in the first unconstrained fit."""


class Step(Protocol):
    """The primal step of some numbered problems ("tasks"), typically one a level."""

    def solve(self, tasks: Index, offset: Array, strength: Array, rough: bool) -> Array:
        """For each task, the B that minimises risk(B) + strength * |B - offset|^2.

        With `rough`, later calls will refine the answer, so a warm-started solver may stop early.
        """

    def risk(self, tasks: Index, coef: Array) -> Array:
        """For each task, the weighted loss of `coef`."""


@dataclass(frozen=True)
class Iterate:
    """Where the running tasks stand. `primal` is |B - S|, and `dual` the change in S."""

    number: int
    tasks: Index
    B: Array
    S: Array
    Lambda: Array
    rho: Array
    ridge: Array
    primal: Array
    dual: Array
    risk: Array
    objective: Array

    def record(self, k: int, level: float, lift: Callable[[Array], Array] = np.asarray) -> Bunch:
        """What a user's callback and schedule see of the k-th running task, as `lift` maps it."""
        arrays = {
            name: lift(getattr(self, name)[k, None])[0].copy() for name in ("B", "S", "Lambda")
        }
        numbers = {"rho": float(self.rho[k]), "objective": float(self.objective[k])}
        return Bunch(level=float(level), iteration=self.number, **arrays, **numbers)

    def within(self, tol: float) -> Array:
        """Whether both residuals are below `tol` times |S|."""
        floor = 0.01 / (1 + self.ridge)  # lets a level whose best coefficient is zero stop too
        return np.maximum(self.primal, self.dual) <= tol * np.maximum(norms(self.S), floor)


@dataclass(frozen=True)
class Schedule:
    """How rho starts and grows, and when to stop. `rho=None` starts it near the ridge.

    `overshoot` over-relaxes B before the second step. With `rough`, a primal step may stop early.
    """

    rho: float | None = None
    growth: float = 1.2
    max_iter: int = 100
    tol: float = 1e-2
    overshoot: float = 0.0
    rough: bool = True

    def first(self, ridge: Array) -> Array:
        """Each task's first rho."""
        return np.maximum(ridge, RHO_FLOOR) if self.rho is None else np.full(len(ridge), self.rho)

    def review(self, now: Iterate) -> tuple[Array, Array]:
        """Each task's next rho, and whether it is done."""
        return now.rho * self.growth, now.within(self.tol)


@dataclass
class History:
    """One task's path: the objective at S, |B - S| and the change in S, by iteration."""

    objective: list[float] = field(default_factory=list)
    primal_residual: list[float] = field(default_factory=list)
    dual_residual: list[float] = field(default_factory=list)
    status: str = "max_iter"

    def add(self, now: Iterate, row: int, done: bool) -> None:
        self.objective.append(now.objective[row])
        self.primal_residual.append(now.primal[row])
        self.dual_residual.append(now.dual[row])
        self.status = "converged" if done else "max_iter"


def admm(
    step: Step,
    project: Projection,
    tasks: Index,
    start: Array,
    ridge: Array,
    schedule: Schedule,
    penalty: Callable[[Array], Array | float] = lambda S: 0.0,
    watch: Callable[[Iterate], None] | None = None,
) -> tuple[Array, list[History]]:
    """Minimise risk(S) + ridge * |S|^2 + penalty(S) over feasible S, from `start`, for each task.

        B      <- argmin risk(B) + (rho + ridge) |B - (2 rho S - Lambda) / (2 (rho + ridge))|^2
        S      <- project(B + Lambda / (2 rho))
        Lambda <- Lambda + 2 rho (B - S)

    The schedule then sets rho, and takes the finished tasks out of the batch. The paper has no
    penalty and no overshoot. `start` has shape (tasks, d1, ..., dK), and `ridge` one value a task.
    `watch` sees every iterate.
    """
    result, histories = start.copy(), [History() for _ in tasks]
    running, S, Lambda = np.arange(len(tasks)), start, np.zeros_like(start)
    rhos = schedule.first(ridge).astype(float)

    for number in range(schedule.max_iter):
        previous, rho, strength = S, along(rhos, S), rhos + ridge
        B = step.solve(tasks, (rho * S - Lambda / 2) / along(strength, S), strength, schedule.rough)
        ahead = B + schedule.overshoot * (B - S)
        S = project(tasks, ahead + Lambda / (2 * rho), rhos)
        Lambda += 2 * rho * (ahead - S)

        risk, residuals = step.risk(tasks, S), (norms(B - S), norms(S - previous))
        objective = risk + ridge * norms(S) ** 2 + penalty(S)
        now = Iterate(number, tasks, B, S, Lambda, rhos, ridge, *residuals, risk, objective)
        if watch is not None:
            watch(now)
        rhos, done = schedule.review(now)
        for row, k in enumerate(running):
            histories[k].add(now, row, done[row])
        result[running] = S
        if done.all():
            break
        if done.any():
            running, tasks, S, Lambda, rhos, ridge = (
                value[~done] for value in (running, tasks, S, Lambda, rhos, ridge)
            )
    return result, histories


def single_step(
    step: Step,
    project: Projection,
    tasks: Index,
    zero: Array,
    ridge: Array,
    rough: bool,
    watch: Callable[[Iterate], None] | None = None,
) -> tuple[Array, list[History]]:
    """What ADMM comes to when no constraint binds: one primal step, with rho = 0."""
    B = step.solve(tasks, zero, ridge, rough)
    S, none = project(tasks, B, ridge), np.zeros(len(tasks))
    risk = step.risk(tasks, S)
    objective = risk + ridge * norms(S) ** 2
    if watch is not None:
        watch(Iterate(0, tasks, B, S, zero, none, ridge, none, none, risk, objective))
    return S, [History([value], [0.0], [0.0], "converged") for value in objective]


def norms(stack: Array) -> Array:
    """The Frobenius norm of each array in a stack."""
    flat = stack.reshape(len(stack), -1)
    return np.sqrt(np.einsum("kp,kp->k", flat, flat))

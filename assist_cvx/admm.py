"""The ADMM loop of Algorithm 1, for a batch of independent problems at once."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from assist_cvx.arrays import Array, Index, along

Projection = Callable[[Index, Array, Array], Array]
"""Maps some tasks' numbers, a stack of their arrays and their rhos to the nearest feasible."""

RHO_FLOOR = 0.004


class Step(Protocol):
    """The primal step of some numbered problems ("tasks"), typically one a level."""

    def solve(self, tasks: Index, offset: Array, strength: Array, rough: bool) -> Array:
        """For each task, the B that minimises risk(B) + strength * |B - offset|^2.

        With `rough`, later calls will refine the answer, so a warm-started solver may stop early.
        """

    def risk(self, tasks: Index, coef: Array) -> Array:
        """For each task, the weighted loss of `coef`."""


@dataclass(frozen=True)
class Schedule:
    """How rho starts and grows, and when to stop. `rho=None` starts it near the ridge."""

    rho: float | None = None
    growth: float = 1.2
    max_iter: int = 100
    tol: float = 1e-2


@dataclass
class History:
    """One task's path: the objective at S, |B - S| and the change in S, by iteration."""

    objective: list[float] = field(default_factory=list)
    primal_residual: list[float] = field(default_factory=list)
    dual_residual: list[float] = field(default_factory=list)
    status: str = "max_iter"


def admm(
    step: Step, project: Projection, tasks: Index, start: Array, ridge: Array, schedule: Schedule
) -> tuple[Array, list[History]]:
    """Minimise risk(S) + ridge * |S|^2 over feasible S, from `start`, for each task.

        B      <- argmin risk(B) + (rho + ridge) |B - (2 rho S - Lambda) / (2 (rho + ridge))|^2
        S      <- project(B + Lambda / (2 rho))
        Lambda <- Lambda + 2 rho (B - S)

    and rho grows geometrically. A task leaves the batch once |B - S| and the change in S are both
    below `tol` times |S|. `start` has shape (tasks, d1, ..., dK), and `ridge` one value a task.
    """
    result, histories = start.copy(), [History() for _ in tasks]
    running = np.arange(len(tasks))
    S, Lambda, ridge = start, np.zeros_like(start), along(ridge, start)
    rho = np.maximum(ridge, RHO_FLOOR) if schedule.rho is None else ridge * 0 + schedule.rho

    for _ in range(schedule.max_iter):
        previous, strength = S, rho + ridge
        B = step.solve(tasks, (rho * S - Lambda / 2) / strength, strength.ravel(), rough=True)
        S = project(tasks, B + Lambda / (2 * rho), rho.ravel())
        Lambda += 2 * rho * (B - S)
        rho = rho * schedule.growth

        size, primal, dual = norms(S), norms(B - S), norms(S - previous)
        objective = step.risk(tasks, S) + ridge.ravel() * size**2
        # The floor lets a level whose best coefficient is zero stop too.
        done = np.maximum(primal, dual) <= schedule.tol * np.maximum(
            size, 0.01 / (1 + ridge.ravel())
        )
        for i, k in enumerate(running):
            histories[k].objective.append(objective[i])
            histories[k].primal_residual.append(primal[i])
            histories[k].dual_residual.append(dual[i])
            histories[k].status = "converged" if done[i] else "max_iter"
        result[running] = S
        if done.all():
            break
        if done.any():
            running, tasks, S, Lambda, rho, ridge = (
                value[~done] for value in (running, tasks, S, Lambda, rho, ridge)
            )
    return result, histories


def norms(stack: Array) -> Array:
    """The Frobenius norm of each array in a stack."""
    flat = stack.reshape(len(stack), -1)
    return np.sqrt(np.einsum("kp,kp->k", flat, flat))

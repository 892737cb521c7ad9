"""Run ADMM on some levels from one start, with the second step that the settings call for."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.admm import History, Projection, admm, norms
from assist_cvx.method.projection import Block
from assist_cvx.series.settings import Settings
from assist_cvx.solvers.primal import PrimalStep
from assist_cvx.solvers.proximal.regulariser import Regulariser
from assist_cvx.solvers.proximal.schedule import ConvexSchedule
from assist_cvx.solvers.proximal.step import ProximalStep

Record = dict[str, Any]


@dataclass(frozen=True)
class Start:
    """ADMM works on `block` (None: every entry) from `coef` (None: the fit without limits)."""

    name: str
    block: Block | None
    coef: Array | None


@dataclass(frozen=True)
class Run:
    """A function from batches of tasks to their coefficients, nuisance coefficients and records."""

    step: PrimalStep
    start: Start
    ridges: Array
    settings: Settings
    regulariser: Regulariser | None
    rough: bool
    in_parallel: bool

    def __call__(self, job: list[Index]) -> tuple[Array, Array, list[Record]]:
        if self.in_parallel:  # a worker may be a thread, and two must never share a solver
            return replace(self, step=copy(self.step), in_parallel=False)(job)
        step, second = self.step, self._second
        coefs, nuisances, records = [], [], []
        for batch in job:
            coef, histories = self._penalised(second, batch) if second else self._plain(batch)
            coefs.append(coef)
            nuisances.append(step.nuisance(batch, coef))
            for task, history in zip(batch, histories, strict=True):
                notes = step.notes[task] + (second.release(task) if second else [])
                records.append(record(self.start.name, history, notes))
        return np.vstack(coefs), np.vstack(nuisances), records

    @property
    def _limited(self) -> bool:
        return self.settings.is_limited(self.step.design.shape)

    def _plain(self, tasks: Index) -> tuple[Array, list[History]]:
        """The paper's estimator: Algorithm 1, or a single primal step where nothing is limited."""
        settings, ridge, project = self.settings, self.ridges[tasks], self.settings.projector()
        if self._limited:
            first = self._first(project, tasks)
            return admm(self.step, project, tasks, first, ridge, settings.schedule)
        # With no ADMM to follow, only a full solve runs DC iteration to its end.
        enough = self.rough and settings.loss.minus is None
        coef = project(tasks, self.step.solve(tasks, self._zero(tasks), ridge, enough), ridge)
        objectives = self.step.risk(tasks, coef) + ridge * norms(coef) ** 2
        return coef, [History([value], [0.0], [0.0], "converged") for value in objectives]

    def _penalised(self, second: ProximalStep, tasks: Index) -> tuple[Array, list[History]]:
        schedule = self.settings.schedule
        if self._limited:
            first = self._first(self.settings.projector(), tasks)
        else:
            first = self._zero(tasks)
            schedule = ConvexSchedule.of(schedule, self.step, second, self.rough)
        return admm(self.step, second, tasks, first, self.ridges[tasks], schedule, second.penalty)

    @cached_property
    def _second(self) -> ProximalStep | None:
        if self.regulariser is None:
            return None
        settings, block = self.settings, self.start.block
        binding = self._limited or block is not None or settings.limits.symmetric
        limits = settings.projector() if binding else None
        weight, count = settings.penalty_weight, len(self.ridges)
        return ProximalStep(self.regulariser, weight, count, limits, block, self.rough)

    def _first(self, project: Projection, tasks: Index) -> Array:
        if self.start.coef is not None:
            return self.start.coef[tasks]
        ridge = self.ridges[tasks]
        return project(tasks, self.step.solve(tasks, self._zero(tasks), ridge, rough=True), ridge)

    def _zero(self, tasks: Index) -> Array:
        return np.zeros((len(tasks), *self.step.design.shape))


def record(start: str, history: History, fallbacks: list[str]) -> Record:
    """What an estimator's `history_` holds of one level."""
    return {
        "objective": np.array(history.objective),
        "primal_residual": np.array(history.primal_residual),
        "dual_residual": np.array(history.dual_residual),
        "iterations": len(history.objective),
        "status": history.status,
        "start": start,
        "fallbacks": fallbacks,
    }

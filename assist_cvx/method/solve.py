"""Solve the levels' problems from one start: Algorithm 1, on batches of levels at a time."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.admm import History, Iterate, Schedule, Step, admm, single_step
from assist_cvx.method.problem import Classifiers, LevelProblem
from assist_cvx.method.projection import Block, embed
from assist_cvx.method.turning import JointSchedule, smoothly

Record = dict[str, Any]
"""What an estimator's `history_` holds of one level."""

Callback = Callable[[dict[str, Any]], Any]


@dataclass(frozen=True)
class Start:
    """ADMM works on the rows and columns of `block`, from a row of `coef` for each level.

    Without a block it works on every entry. Without coefficients it starts from the projection of
    the fit that has no rank and support constraints.
    """

    name: str
    block: Block | None = None
    coef: Array | None = None


class PrimalStep(Step, Protocol):
    """The primal step, with what it knows of each row besides B."""

    notes: dict[int, list[str]]

    def nuisance(self, rows: Index, coef: Array) -> Array: ...
    def linearise_at(self, scores: Array) -> None: ...


class Solver(Protocol):
    """What takes the primal step. `solvers.Solver` explains each member."""

    def primal_step(self, problem: LevelProblem) -> PrimalStep: ...
    def batches(self, problem: LevelProblem) -> list[list[Index]]: ...
    def in_parallel(self, function: Callable[[Any], Any], jobs: list[Any]) -> list[Any]: ...
    def progress(self, batches: list[Index]) -> Iterable[Index]: ...
    def serial(self) -> "Solver": ...


def solve(
    problem: LevelProblem,
    start: Start,
    solver: Solver,
    schedule: Schedule,
    callback: Callback | None = None,
    rough: bool = False,
    batches: list[Index] | None = None,
) -> tuple[Classifiers, list[Record]]:
    """Each level's classifier and its history. A `rough` fit is only good enough to tune by.

    `callback` receives each level's iterate at each iteration. A worker passes `batches`, to solve
    its own share of the rows.
    """
    block, penalty = start.block, problem.penalty
    working = problem if block is None else replace(problem, design=problem.design.restrict(block))
    joint = problem.basis is not None
    if joint:
        batches = [np.flatnonzero(problem.ridge == ridge) for ridge in dict.fromkeys(problem.ridge)]
        schedule = JointSchedule.of(schedule, rough)
    elif batches is None:
        jobs = solver.batches(working)
        if len(jobs) > 1 and callback is None:
            share = partial(solve, problem, start, solver.serial(), schedule, None, rough)
            return _joined(solver.in_parallel(share, jobs))
        batches = [batch for job in jobs for batch in job]

    step, second = solver.primal_step(working), None
    if penalty is not None:
        binding = working.is_limited or block is not None or problem.limits.symmetric
        limits = working.projector() if binding else None
        second = penalty.proximal_step(len(problem), limits, block, rough)
        if not working.is_limited and not joint:
            schedule = penalty.convex_schedule(schedule, step, second, rough)
    if start.name == "given" and start.coef is not None and problem.loss.minus is not None:
        first = working.evaluate(start.coef, working.best_constants().nuisance)
        step.linearise_at(working.design.scores(first.coef) + first.nuisance[:, :1])
    watch = callback and partial(_report, callback, working)

    coefs, nuisances, records = [], [], []
    for rows in solver.progress(batches):
        ridge, project = problem.ridge[rows], working.projector()
        S = np.zeros((len(rows), *working.design.shape)) if start.coef is None else start.coef[rows]
        value, after = (second.penalty, second) if second else (lambda S: 0.0, project)
        if problem.basis is not None:
            project, after = (smoothly(problem.basis[rows], one) for one in (project, after))
        if not working.is_limited and second is None and not joint:
            # With no iteration to follow, only an exact step runs DC iteration to its end.
            enough = rough and problem.loss.minus is None
            S, histories = single_step(step, project, rows, 0 * S, ridge, enough, watch)
        else:
            if (working.is_limited or joint) and start.coef is None:
                S = project(rows, step.solve(rows, S, ridge, True), ridge)
            S, histories = admm(step, after, rows, S, ridge, schedule, value, watch)
        coefs.append(S)
        nuisances.append(step.nuisance(rows, S))
        for row, history in zip(rows, histories, strict=True):
            notes = step.notes[row] + (second.release(row) if second else [])
            records.append(record(start.name, history, notes))

    coef = embed(np.vstack(coefs), block, problem.design.shape)
    if penalty is not None and not rough and (astray := penalty.is_violated(coef)).any():
        coef[astray] = problem.project(coef[astray])
    # The last step's intercept belongs to B, so after a second step it is refitted for S.
    refit = not rough and (penalty is not None or working.is_limited or joint)
    return problem.take(np.hstack(batches)).evaluate(coef, np.vstack(nuisances), refit), records


def record(start: str, history: History, fallbacks: list[str]) -> Record:
    """One level's path from one start."""
    return {
        "objective": np.array(history.objective),
        "primal_residual": np.array(history.primal_residual),
        "dual_residual": np.array(history.dual_residual),
        "iterations": len(history.objective),
        "status": history.status,
        "start": start,
        "fallbacks": fallbacks,
    }


def _report(callback: Callback, problem: LevelProblem, now: Iterate) -> None:
    B, S, Lambda = (problem.design.lift(stack) for stack in (now.B, now.S, now.Lambda))
    for k, row in enumerate(now.tasks):
        callback(
            {
                "level": float(problem.levels[row]),
                "iteration": now.number,
                "B": B[k].copy(),
                "S": S[k].copy(),
                "Lambda": Lambda[k].copy(),
                "rho": float(now.rho[k]),
                "objective": float(now.objective[k]),
            }
        )


def _joined(parts: list[tuple[Classifiers, list[Record]]]) -> tuple[Classifiers, list[Record]]:
    fields = zip(*(vars(classifiers).values() for classifiers, _ in parts), strict=True)
    records = [entry for _, entries in parts for entry in entries]
    return Classifiers(*map(np.concatenate, fields)), records

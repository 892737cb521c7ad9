"""Solve the levels' problems from one start: Algorithm 1, on batches of levels at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.admm import History, Iterate, admm, single_step
from assist_cvx.method.projection import Block, embed
from assist_cvx.stages.problem import Classifiers, LevelProblem
from assist_cvx.stages.schedule import Geometric
from assist_cvx.stages.solver import Solver
from assist_cvx.stages.structure import AdmmRun

Record = dict[str, Any]
"""What an estimator's `history_` holds of one level."""

Callback = Callable[[Any], Any]


@dataclass(frozen=True)
class Start:
    """ADMM works on the rows and columns of `block`, from a row of `coef` for each level.

    Without a block it works on every entry. Without coefficients it starts from the projection of
    the fit that has no rank and support constraints.
    """

    name: str
    block: Block | None = None
    coef: Array | None = None


def solve(
    problem: LevelProblem,
    start: Start,
    solver: Solver,
    schedule: Geometric,
    callback: Callback | None = None,
    rough: bool = False,
    batches: list[Index] | None = None,
) -> tuple[Classifiers, list[Record]]:
    """Each level's classifier and its history. A `rough` fit is only good enough to tune by.

    `callback` receives each level's iterate at each iteration. A worker passes `batches`, to solve
    its own share of the rows.
    """
    structure, block = problem.structure, start.block
    design = problem.design if block is None else problem.design.restrict(block)
    working = replace(problem, design=design)
    if batches is None:
        jobs = solver.batches(working)
        if len(jobs) > 1 and callback is None:
            share = partial(solve, problem, start, solver.serial(), schedule, None, rough)
            return _joined(solver.in_parallel(share, jobs))
        batches = [batch for job in jobs for batch in job]

    primal = solver.primal_step(working)
    second = structure.second_step(
        AdmmRun(problem.levels, problem.positions, design.shape, block, rough)
    )
    plan = schedule.begin(working, primal, second, rough)
    watch = callback and partial(_report, callback, working)
    # Without a ridge, one step would have no unique answer, so rho must stand in for it.
    iterates = structure.needs_admm(design.shape) or schedule.always_iterates
    iterates |= not problem.ridge.all()
    if start.name == "given" and start.coef is not None and problem.loss.minus is not None:
        first = working.evaluate(start.coef, working.best_constants().nuisance)
        primal.linearise_at(design.scores(first.coef) + first.nuisance[:, :1])

    coefs, nuisances, records = [], [], []
    for rows in solver.progress(batches):
        ridge, zero = problem.ridge[rows], np.zeros((len(rows), *design.shape))
        if iterates:
            S = zero if start.coef is None else start.coef[rows]
            if start.coef is None and (working.is_limited or structure.is_joint):
                strength = np.where(ridge > 0, ridge, plan.first(ridge))
                S = second.project(rows, primal.solve(rows, zero, strength, True), strength)
            S, paths = admm(primal, second.step, rows, S, ridge, plan, second.penalty, watch)
        else:  # with no iteration to follow, only an exact step runs DC iteration to its end
            enough = rough and problem.loss.minus is None
            S, paths = single_step(primal, second.project, rows, zero, ridge, enough, watch)
        coefs.append(S)
        nuisances.append(primal.nuisance(rows, S))
        for row, history in zip(rows, paths, strict=True):
            records.append(record(start.name, history, primal.notes[row] + second.notes(row)))

    coef = embed(np.vstack(coefs), block, problem.design.shape)
    coef = coef if rough else structure.repaired(coef)
    # The last step's intercept belongs to B, so after a second step it is refitted for S.
    refit = iterates and not rough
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
    for one in problem.records(now):
        callback(one)


def _joined(parts: list[tuple[Classifiers, list[Record]]]) -> tuple[Classifiers, list[Record]]:
    fields = zip(*(vars(classifiers).values() for classifiers, _ in parts), strict=True)
    records = [entry for _, entries in parts for entry in entries]
    return Classifiers(*map(np.concatenate, fields)), records

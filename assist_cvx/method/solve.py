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
from assist_cvx.method.turning import JointSchedule, smoothed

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
    steps = _Steps(problem, start, rough)
    working = steps.working
    if batches is None:
        jobs = [steps.joint_batches()] if steps.joint else solver.batches(working)
        if len(jobs) > 1 and callback is None:
            share = partial(solve, problem, start, solver.serial(), schedule, None, rough)
            return _joined(solver.in_parallel(share, jobs))
        batches = [batch for job in jobs for batch in job]

    primal = solver.primal_step(working)
    schedule, watch = (
        steps.schedule(schedule, primal),
        callback and partial(_report, callback, working),
    )
    if start.name == "given" and start.coef is not None and problem.loss.minus is not None:
        first = working.evaluate(start.coef, working.best_constants().nuisance)
        primal.linearise_at(working.design.scores(first.coef) + first.nuisance[:, :1])

    coefs, nuisances, records = [], [], []
    for rows in solver.progress(batches):
        ridge, zero = problem.ridge[rows], np.zeros((len(rows), *working.design.shape))
        if steps.iterates:
            S = zero if start.coef is None else start.coef[rows]
            if start.coef is None and (working.is_limited or steps.joint):
                S = steps.project(rows, primal.solve(rows, zero, ridge, True), ridge)
            S, paths = admm(primal, steps.second, rows, S, ridge, schedule, steps.penalty, watch)
        else:  # with no iteration to follow, only an exact step runs DC iteration to its end
            enough = rough and problem.loss.minus is None
            S, paths = single_step(primal, steps.project, rows, zero, ridge, enough, watch)
        coefs.append(S)
        nuisances.append(primal.nuisance(rows, S))
        for row, history in zip(rows, paths, strict=True):
            records.append(record(start.name, history, primal.notes[row] + steps.notes(row)))

    coef = embed(np.vstack(coefs), start.block, problem.design.shape)
    if problem.penalty and not rough and (astray := problem.penalty.is_violated(coef)).any():
        coef[astray] = problem.project(coef[astray])
    # The last step's intercept belongs to B, so after a second step it is refitted for S.
    refit = steps.iterates and not rough
    return problem.take(np.hstack(batches)).evaluate(coef, np.vstack(nuisances), refit), records


class _Steps:
    """What follows the primal step, on the `working` problem: that of the start's block.

    In the paper it is the projection. A penalty makes it a proximal map, and where the levels are
    one `joint` problem, they are smoothed first. If nothing binds, there is nothing to iterate.
    """

    def __init__(self, problem: LevelProblem, start: Start, rough: bool) -> None:
        block, self.rough, self.joint = start.block, rough, problem.basis is not None
        design = problem.design if block is None else problem.design.restrict(block)
        self.working = working = replace(problem, design=design)
        self.iterates = working.is_limited or self.joint or problem.penalty is not None
        self._projector, self._proximal = working.projector(), None
        if problem.penalty is not None:
            binding = working.is_limited or block is not None or problem.limits.symmetric
            limits = working.projector() if binding else None
            self._proximal = problem.penalty.proximal_step(len(problem), limits, block, rough)

    def project(self, rows: Index, stack: Array, rho: Array) -> Array:
        return self._projector(rows, self._smoothed(rows, stack), rho)

    def second(self, rows: Index, stack: Array, rho: Array) -> Array:
        return (self._proximal or self._projector)(rows, self._smoothed(rows, stack), rho)

    def penalty(self, stack: Array) -> Array | float:
        return self._proximal.penalty(stack) if self._proximal else 0.0  # type: ignore[no-any-return]

    def notes(self, row: int) -> list[str]:
        return self._proximal.release(row) if self._proximal else []  # type: ignore[no-any-return]

    def schedule(self, given: Schedule, primal: PrimalStep) -> Schedule:
        """A growing rho would stop a convex problem short of its optimum, so those hold it."""
        penalty = self.working.penalty
        if self.joint:
            return JointSchedule.of(given, self.rough)
        if penalty is not None and not self.working.is_limited:
            return penalty.convex_schedule(given, primal, self._proximal, self.rough)
        return given

    def joint_batches(self) -> list[Index]:
        """Each run of increasing levels is one problem; tuning poses one for each ridge."""
        levels = self.working.levels
        return np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels) <= 0) + 1)

    def _smoothed(self, rows: Index, stack: Array) -> Array:
        basis = self.working.basis
        return stack if basis is None else smoothed(basis[rows], stack)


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

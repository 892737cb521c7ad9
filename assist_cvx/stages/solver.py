"""Who takes the primal step, in which batches of levels, and on which workers."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any, ClassVar

import numpy as np
from joblib import effective_n_jobs
from tqdm import tqdm

from assist_cvx.arrays import Index
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.losses import Loss
from assist_cvx.parallel import progress_options, run_jobs
from assist_cvx.solvers.choice import NATIVE, choose_solver
from assist_cvx.stages.primal import PrimalStep, UserStep
from assist_cvx.stages.problem import LevelProblem

_CACHED_NUMBERS = 2**16
"""A native batch holds about this many scores, so that they stay in the processor's cache."""

_DESIGN_PER_ROW = 2**17
"""A tall design outgrows the cache in any case, so its batches get a row for so many numbers."""

_WORTH_WORKERS = 10_000
"""On fewer entries than this, a native fit ends before its data would reach a worker."""

_CVXPY_BATCH = 4
"""Levels that advance together when SCS takes the second step. It magnifies rounding, so the
batches must not depend on the number of workers."""

_LABEL = "Fitting levels"


@dataclass(frozen=True)
class Solver:
    """`name` is "native", or that of a CVXPY solver, to which `options` are passed."""

    name: str
    options: Mapping[str, Any] | None = None
    n_jobs: int | None = None
    verbose: int = 0

    takes_any_loss: ClassVar = True

    def for_loss(self, loss: Loss) -> "Solver":
        """The solver of a loss that we have derived from the user's, which may have no table."""
        return replace(self, name=choose_solver("auto", loss)) if self.name == NATIVE else self

    def for_folds(self, loss: Loss) -> "Solver":
        """Folds only rank the candidates, so they take the fastest route to the same optimum."""
        return (Solver(NATIVE) if choose_solver("auto", loss) == NATIVE else self).serial()

    def primal_step(self, problem: LevelProblem) -> PrimalStep:
        """A new step. It holds warm starts and a CVXPY problem, so workers never share one."""
        return PrimalStep(problem, self.name, self.options)

    def batches(self, problem: LevelProblem) -> list[list[Index]]:
        """The rows that advance together, grouped into a job for each turn of a worker."""
        count, entries = len(problem), prod(problem.design.shape)
        if problem.structure.is_joint:  # tuning poses all the levels once for each ridge
            return [np.split(np.arange(count), np.flatnonzero(np.diff(problem.levels) <= 0) + 1)]
        workers, size = effective_n_jobs(self.n_jobs), 1
        if self.name == NATIVE:
            n = problem.labels.shape[1]
            size = max(8, _CACHED_NUMBERS // max(n, entries // 8))
            if n > entries:  # each batch reads the whole design at every inner step
                size = max(size, min(n * entries // _DESIGN_PER_ROW, 64))
        if problem.structure.needs_cvxpy:
            size = min(size, _CVXPY_BATCH)
        elif self.name == NATIVE and entries < _WORTH_WORKERS:
            workers = 1
        elif workers > 1:
            size = min(size, -(-count // (2 * workers)))
        batches = np.array_split(np.arange(count), -(-count // size))
        # Each job compiles its own copy of the CVXPY problem, so workers get few, long jobs.
        jobs = 1 if workers == 1 else min(len(batches), 2 * workers)
        return [[batches[k] for k in job] for job in np.array_split(np.arange(len(batches)), jobs)]

    def in_parallel(self, function: Callable[[Any], Any], jobs: list[Any]) -> list[Any]:
        """The function's result for each job, from joblib's workers."""
        return run_jobs(function, jobs, self.n_jobs, self.verbose, _LABEL)

    def progress(self, batches: list[Index]) -> Iterable[Index]:
        """The batches, with a progress bar if `verbose` calls for one."""
        if self.verbose < 0:
            return batches
        return tqdm(batches, desc=_LABEL, **progress_options(self.verbose))

    def serial(self) -> "Solver":
        """The same solver for use within a worker, where it is silent and starts no others."""
        return replace(self, n_jobs=1, verbose=-1)


@dataclass(frozen=True, kw_only=True)
class UserSolver(Solver):
    """A user's function. A step does not name the loss, so it serves the declared one alone."""

    given: UserFunction

    takes_any_loss: ClassVar = False

    def for_folds(self, loss: Loss) -> Solver:
        return self.serial()

    def primal_step(self, problem: LevelProblem) -> PrimalStep:
        return UserStep(problem, self.given)


def get_solver(solver: Any, losses: list[Loss], *settings: Any) -> Solver:
    """What an estimator's `solver` stands for, with the other fields of `Solver`."""
    if callable(solver):
        if len(losses) > 1:
            raise ValueError(
                "A function given as solver minimises one loss, so it cannot choose among losses."
            )
        return UserSolver("custom", *settings, given=UserFunction.of("solver", solver))
    names = [choose_solver(solver, loss) for loss in losses]
    return Solver(next((name for name in names if name != NATIVE), NATIVE), *settings)

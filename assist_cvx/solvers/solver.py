"""The solver that `method.solve` is given: who takes the primal step, and on which workers."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from tqdm import tqdm

from assist_cvx.arrays import Index
from assist_cvx.method.problem import LevelProblem
from assist_cvx.parallel import progress_options, run_jobs
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.solvers.primal import PrimalStep

_CACHED_NUMBERS = 2**16
"""A native batch holds about this many scores, so that they stay in the processor's cache."""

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

    def primal_step(self, problem: LevelProblem) -> PrimalStep:
        """A new step. It holds warm starts and a CVXPY problem, so workers never share one."""
        return PrimalStep(problem, self.name, self.options)

    def batches(self, problem: LevelProblem) -> list[list[Index]]:
        """The rows that advance together, grouped into a job for each turn of a worker."""
        count, entries = len(problem), prod(problem.design.shape)
        workers, size = effective_n_jobs(self.n_jobs), 1
        if self.name == NATIVE:
            size = max(8, _CACHED_NUMBERS // max(problem.labels.shape[1], entries // 8))
        if problem.penalty is not None and not problem.penalty.is_native:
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

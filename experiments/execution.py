"""Carrying out runs: in this process, or on local workers."""

import math
import platform
import threading
import time
import traceback
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

from joblib import Parallel, delayed, parallel_config

import assist_cvx
from assist_cvx.experiments.plan import Run
from assist_cvx.extras import is_missing_extra
from assist_cvx.parallel import one_thread
from assist_cvx.problems.download import DataUnavailableError

_LIBRARIES = ("cvxpy", "scs", "numba", "numpy", "scipy", "scikit-learn")

# Warnings and thread limits belong to the process, so the threads of one Dask worker take turns.
_TURN = threading.RLock()


@dataclass(frozen=True)
class Outcome:
    """How a run ended. Its status is "ok", "failed", or "skipped" for want of data or an extra."""

    status: str
    values: dict[str, float | None] = field(default_factory=dict)
    seconds: float | None = None
    message: str = ""
    traceback: str = ""
    warnings: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)

    @property
    def release(self) -> str:
        return self.versions["assist-cvx"]

    @classmethod
    def from_error(cls, error: BaseException) -> "Outcome":
        if isinstance(error, DataUnavailableError) or is_missing_extra(error):
            return cls("skipped", message=str(error), versions=_versions())
        return cls(
            "failed",
            message=f"{type(error).__name__}: {error}",
            traceback="".join(traceback.format_exception(error)),
            versions=_versions(),
        )


Finished = Generator[tuple[Run, Outcome], None, None]


def execute(run: Run) -> Outcome:
    """Make the data, fit and measure. An error becomes the outcome; `seconds` is the fit alone."""
    with _TURN, one_thread(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        try:
            data = run.problem(run.cell)
            start = time.perf_counter()
            fitted = run.fit(run.seeded_estimator(), data)
            seconds = time.perf_counter() - start
            values = {name: _number(name, get(fitted, data)) for name, get in run.metrics.items()}
        except Exception as error:
            return Outcome.from_error(error)
    notes = list(dict.fromkeys(f"{note.category.__name__}: {note.message}" for note in caught))
    return Outcome("ok", values, seconds, warnings=notes[:10], versions=_versions())


def on_this_machine(runs: Sequence[Run], n_jobs: int | None) -> Finished:
    """Yield runs as they end on local processes, and outlive any run that kills its worker."""
    missing = _missing_data(runs)
    waiting = {}
    for index, run in enumerate(runs):
        if skipped := missing.get((run.experiment, run.cell.setting)):
            yield run, skipped
        else:
            waiting[index] = run
    while waiting:
        started: dict[int, Run] = {}
        try:
            for index, outcome in _pool(waiting, started, n_jobs):
                yield started.pop(index), outcome
        except BrokenExecutor:
            # The pool does not say which run killed it, so each suspect runs again alone.
            for index, run in list(started.items()):
                try:
                    [(_, outcome)] = _pool({index: run}, {}, n_jobs=2)
                except BrokenExecutor as error:
                    outcome = Outcome.from_error(error)
                yield run, outcome


def _pool(
    waiting: dict[int, Run], started: dict[int, Run], n_jobs: int | None
) -> Iterator[tuple[int, Outcome]]:
    """Run what is waiting, in order, moving each run to `started` as the pool takes it."""

    def calls() -> Iterator[Any]:
        for index in list(waiting):
            started[index] = waiting.pop(index)
            yield delayed(_numbered)(index, started[index])

    with parallel_config(backend="loky", inner_max_num_threads=1):
        pool = Parallel(n_jobs, batch_size=1, return_as="generator_unordered")
    return pool(calls())


def _numbered(index: int, run: Run) -> tuple[int, Outcome]:
    return index, execute(run)


def _missing_data(runs: Sequence[Run]) -> dict[tuple[str, str], Outcome]:
    """Try each setting's data once, so that a download is not attempted by every run."""
    missing = {}
    for setting, run in {(run.experiment, run.cell.setting): run for run in runs}.items():
        try:
            run.problem(run.cell)
        except DataUnavailableError as error:
            missing[setting] = Outcome.from_error(error)
        except Exception:
            continue  # The run itself records this.
    return missing


def _number(metric: str, value: float | None) -> float | None:
    if value is not None and not math.isfinite(value):
        raise ValueError(f"The metric {metric!r} is {value}.")
    return None if value is None else float(value)


def _versions() -> dict[str, str]:
    return {"assist-cvx": assist_cvx.__version__, **_environment()}


@cache
def _environment() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}

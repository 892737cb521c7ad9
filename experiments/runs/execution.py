"""Carrying out runs: in this process, or on local workers."""

import copy
import platform
import threading
import time
import traceback
import warnings
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import version
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs, parallel_config

from assist_cvx.experiments.runs import generators
from assist_cvx.experiments.runs.plan import Run
from assist_cvx.experiments.runs.shipping import pack, unpack
from assist_cvx.experiments.storage import releases
from assist_cvx.experiments.storage.keys import Description, digest, seed_from
from assist_cvx.experiments.study.metrics import MetricShapeError, Value, checked
from assist_cvx.extras import is_missing_extra
from assist_cvx.parallel import end_with_parent, one_thread
from assist_cvx.problems.download import DataUnavailableError

_LIBRARIES = ("cvxpy", "scs", "numba", "numpy", "scipy", "scikit-learn")
_UNCONVERGED = "ConvergenceWarning"

# Warnings, thread limits and global generators belong to the process, so the threads of one Dask
# worker take turns.
_TURN = threading.RLock()


@dataclass(frozen=True)
class Outcome:
    """How a run ended. Its status is "ok", "failed", or "skipped" for want of data or an extra.

    A run that no worker could be given is "unsent". That is never stored: `brought_home` makes it.
    `data` is a hash of the data, if the user's own code made them.
    """

    status: str
    values: dict[str, Value] = field(default_factory=dict)
    seconds: float | None = None
    message: str = ""
    traceback: str = ""
    warnings: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    data: str | None = None

    @property
    def release(self) -> str:
        return self.versions["assist-cvx"]

    @property
    def maker(self) -> tuple[str, str]:
        return self.release, self.versions.get("source", "")

    @property
    def unconverged(self) -> list[str]:
        return [text for text in map(str, self.warnings) if text.startswith(_UNCONVERGED)]

    @property
    def other_warnings(self) -> list[str]:
        """Those that bear on the results, as notes of changes in libraries do not."""
        known = (_UNCONVERGED, "Deprecation", "PendingDeprecation", "Future", "Resource")
        return [text for text in map(str, self.warnings) if not text.startswith(known)]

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
    with seeded(run), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        try:
            data = make_data(run)
            hashed = hash_of(data) if run.has_users_data else None
            start = time.perf_counter()
            fitted = fitted_to(run, data)
            seconds = time.perf_counter() - start
            values = {name: checked(name, get(fitted, data)) for name, get in run.metrics.items()}
        except Exception as error:
            return Outcome.from_error(error)
    notes = list(dict.fromkeys(f"{note.category.__name__}: {note.message}" for note in caught))
    notes.sort(key=lambda note: not note.startswith(_UNCONVERGED))
    return Outcome("ok", values, seconds, warnings=notes[:10], versions=_versions(), data=hashed)


@contextmanager
def seeded(run: Run) -> Iterator[None]:
    """Make a run's results depend on its cell alone, and not on the process or what ran before."""
    shared = [(generator, seed_from(run.cell.seed, "global")) for generator in generators.GLOBAL]
    with _TURN, one_thread(), generators.seeded([*shared, *run.generator_seeds()]):
        yield


def make_data(run: Run) -> Any:
    """A copy of the cell's data, so that a method that works in place harms no other."""
    return _copy(run.problem(run.cell))


def fitted_to(run: Run, data: Any) -> Any:
    return run.fit(run.seeded_estimator(), data)


def hash_of(data: Any) -> str:
    return digest(Description(data, rounded=True).data)


def data_hash(run: Run) -> str:
    with seeded(run), warnings.catch_warnings(action="ignore"):
        return hash_of(make_data(run))


def _copy(data: Any) -> Any:
    try:
        return copy.deepcopy(data)
    except Exception:  # Some part, such as an open file, cannot be copied; the others are.
        if isinstance(data, dict):
            return {name: _copy(item) for name, item in data.items()}
        if type(data) in (list, tuple):
            return type(data)(map(_copy, data))
    try:
        twin = copy.copy(data)
        vars(twin).update(_copy(vars(data)))
    except Exception:
        kind = type(data).__name__
        warnings.warn(f"A {kind} in the data cannot be copied, so methods share it.", stacklevel=1)
        return data
    return twin


def packed(run: Run) -> bytes | Outcome:
    """A run as it is sent to a worker, or the reason why it cannot be."""
    try:
        return pack(run)
    except Exception as error:
        return Outcome("unsent", message=str(error))


def execute_packed(sent: bytes | Outcome) -> Outcome:
    if isinstance(sent, Outcome):
        return sent
    try:
        run = unpack(sent)
    except Exception as error:
        return Outcome("unsent", message=str(error))
    return execute(run)


def brought_home(run: Run, outcome: Outcome) -> Outcome:
    """A run's outcome, made here if no worker could take it. A metric of a wrong shape raises."""
    outcome = execute(run) if outcome.status == "unsent" else outcome
    kind, _, message = outcome.message.partition(": ")
    if kind == MetricShapeError.__name__:
        raise MetricShapeError(message)
    return outcome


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

    remote = effective_n_jobs(n_jobs) > 1

    def calls() -> Iterator[Any]:
        for index in list(waiting):
            started[index] = waiting.pop(index)
            yield delayed(_numbered)(index, packed(started[index]) if remote else started[index])

    with parallel_config(backend="loky", inner_max_num_threads=1, initializer=end_with_parent):
        pool = Parallel(n_jobs, batch_size=1, return_as="generator_unordered")
    return pool(calls())


def _numbered(index: int, run: Run | bytes | Outcome) -> tuple[int, Outcome]:
    return index, execute(run) if isinstance(run, Run) else execute_packed(run)


def _missing_data(runs: Sequence[Run]) -> dict[tuple[str, str], Outcome]:
    """Try each setting's data once, so that a download is not attempted by every run."""
    missing = {}
    for setting, run in {(run.experiment, run.cell.setting): run for run in runs}.items():
        try:
            with seeded(run):
                run.problem(run.cell)
        except DataUnavailableError as error:
            missing[setting] = Outcome.from_error(error)
        except Exception:
            continue  # The run itself records this.
    return missing


def _versions() -> dict[str, str]:
    release, source = releases.maker()
    return {"assist-cvx": release, "source": source, **_environment()}


@cache
def _environment() -> dict[str, str]:
    return {"python": platform.python_version(), **{name: version(name) for name in _LIBRARIES}}

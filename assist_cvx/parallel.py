"""Independent jobs on joblib's workers, and what makes their results equal the serial ones."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from threading import RLock
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Job = TypeVar("Job")
Result = TypeVar("Result")

_PATIENCE = 5.0
"""Seconds after which a fit on a terminal shows its progress unasked."""

cvxpy_lock = RLock()
"""Held to build, evaluate or solve in CVXPY, whose ids and DPP mode are global to a process."""

_blas_lock = RLock()
_blas_limits: list[Any] = []

if hasattr(os, "register_at_fork"):  # a child must not inherit a lock that another thread holds
    for _lock in (_blas_lock, cvxpy_lock):
        os.register_at_fork(
            before=_lock.acquire,
            after_in_parent=_lock.release,
            after_in_child=_lock._at_fork_reinit,  # type: ignore[attr-defined]
        )


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that compiled code calls)

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread: our products are small, and results then ignore `n_jobs`.

    The limit is the whole process's, so it lasts until the last thread that asked for it is done.
    """
    with _blas_lock:
        _blas_limits.append(_thread_pools().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


def run_jobs(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    n_jobs: int | None = None,
    verbose: int = 0,
    label: str | None = None,
) -> list[Result]:
    """`[function(job) for job in jobs]`, in parallel.

    Workers may be threads, whatever the caller meant, so jobs must share nothing that they change.
    Work with a `label` shows a progress bar, as `progress_options` says.
    """
    results: Iterable[Result]
    if effective_n_jobs(n_jobs) == 1 or len(jobs) == 1:
        results = (_alone(function, job) for job in jobs)
    else:
        streams = get_active_backend()[0].supports_return_generator
        if not streams:  # multiprocessing, which cannot pickle a user's lambda either
            function = wrap_non_picklable_objects(function, keep_wrapper=False)
        pool = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
        results = pool(delayed(_alone)(function, job) for job in jobs)
    if label is None or verbose < 0:
        return list(results)
    return list(tqdm(results, desc=label, total=len(jobs), **progress_options(verbose)))


def progress_options(verbose: int) -> dict[str, Any]:
    """When tqdm shows a bar.

    At once if `verbose` is positive, never if it is negative, and otherwise when the work turns
    out long and standard error is a terminal.
    """
    if verbose > 0:
        return {}
    return {"disable": True if verbose < 0 else None, "delay": _PATIENCE, "leave": False}


def _alone(function: Callable[[Job], Result], job: Job) -> Result:
    with one_thread():
        return function(job)

"""Independent jobs on joblib's workers, and what makes their results equal the serial ones."""

import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from threading import RLock, Thread
from typing import Any, TypeVar

import psutil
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
    if multiprocessing.current_process().name.startswith("LokyProcess"):
        end_with_parent()  # in a worker of someone else's pool, such as a grid search's
    with _blas_lock:
        _blas_limits.append(_thread_pools().limit(limits=1, user_api="blas"))
        _let_other_threads_limit()
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()
            _let_other_threads_limit()


def _let_other_threads_limit() -> None:
    """After one thread sets a limit, threadpoolctl ignores the others until it leaves a `with`."""
    with _thread_pools().select(user_api=[]).limit():
        pass


@cache
def end_with_parent() -> None:
    """Make this worker process exit within a second of its parent, even if that one is killed."""
    parent = multiprocessing.parent_process()

    def watch(pid: int | None) -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(pid)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        os._exit(1)

    if parent is not None:
        Thread(target=watch, args=[parent.pid], daemon=True).start()


if hasattr(os, "register_at_fork"):  # a forked child has another parent, and none of our threads
    os.register_at_fork(after_in_child=end_with_parent.cache_clear)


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
        backend = get_active_backend()[0]
        streams = backend.supports_return_generator
        if not streams:  # multiprocessing, which cannot pickle a user's lambda either
            function = wrap_non_picklable_objects(function, keep_wrapper=False)
        # joblib takes an initializer from version 1.5, and the user's own comes first.
        unset = "initializer" not in getattr(backend, "backend_kwargs", ["initializer"])
        options = {"initializer": end_with_parent} if unset else {}
        pool = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list", **options)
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

"""Independent jobs on worker processes, with one BLAS thread each, and their progress bar."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

Job = TypeVar("Job")
Result = TypeVar("Result")

_PATIENCE = 5.0
"""Seconds after which a fit on a terminal shows its progress unasked."""


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (loads the BLAS that compiled code calls)

    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread: our products are small, and results then ignore `n_jobs`."""
    return _thread_pools().limit(limits=1, user_api="blas")


def run_jobs(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    n_jobs: int | None = None,
    verbose: int = 0,
    label: str | None = None,
) -> list[Result]:
    """`[function(job) for job in jobs]`, in parallel.

    Work with a `label` shows a progress bar, as `progress_options` says.
    """
    if effective_n_jobs(n_jobs) == 1 or len(jobs) == 1:
        results = (_alone(function, job) for job in jobs)
    else:
        pool = Parallel(n_jobs=n_jobs, return_as="generator")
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

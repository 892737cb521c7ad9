"""Clocks and gauges."""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor

Row: TypeAlias = list[str]


def seconds(*jobs: Callable[[], Any], repeats: int = 1) -> list[float]:
    """Each job's median time. The jobs take turns, so that they share any drift of the machine."""
    times = np.empty((repeats, len(jobs)))
    for repeat, k in np.ndindex(times.shape):
        start = time.perf_counter()
        jobs[k]()
        times[repeat, k] = time.perf_counter() - start
    return list(np.median(times, axis=0))


def in_fresh_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1) as fresh:
        return fresh.submit(function, *arguments).result()


def peak_megabytes() -> float:
    """This process's peak resident memory, the interpreter and its libraries included."""
    if sys.platform == "linux":  # ru_maxrss would inherit the parent's peak
        with open("/proc/self/status") as status:
            return next(int(s.split()[1]) for s in status if s.startswith("VmHWM")) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

"""Let Ctrl-C stop a conic solver, as it stops Python code.

SCS and ECOS replace Python's handler of the signal while they run, and report Ctrl-C as a status.
While SCS factorises, it takes the signal and reports nothing. Clarabel leaves the handler alone,
but does not return until it has finished.
"""

import atexit
import ctypes
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache, partial
from typing import Any, TypeVar

import cvxpy as cp
import scs

Result = TypeVar("Result")

_PAUSE = 1e-3
"""Seconds between looks at a running solver. SCS can swallow a Ctrl-C for this long."""

_LARGE = 500_000
"""With more numbers than this in a problem, one factorisation can take seconds."""


class _Interrupted(Exception):
    """A solver stopped for a Ctrl-C that Python never saw."""


def solve(problem: cp.Problem, solver: str, **options: Any) -> None:
    """`problem.solve`, which raises KeyboardInterrupt soon after Ctrl-C."""

    def unpack(result: Any, *rest: Any) -> None:  # CVXPY would call the interrupt a failure
        if was_interrupted(result):
            raise _Interrupted
        type(problem).unpack_results(problem, result, *rest)

    call = partial(problem.solve, solver=solver, **options)
    slow_to_stop = solver not in ("SCS", "ECOS") or problem.size_metrics.num_scalar_data > _LARGE
    vars(problem)["unpack_results"] = unpack
    try:
        _in_background(call) if slow_to_stop else guarded(call) if solver == "SCS" else call()
        return
    except _Interrupted:
        pass
    finally:
        del vars(problem)["unpack_results"]
    signal.raise_signal(signal.SIGINT)
    solve(problem, solver, **options)  # the program has a handler that lets it go on


def was_interrupted(result: Any) -> bool:
    """Whether a solver's raw result has SCS's or ECOS's code for Ctrl-C."""
    info = result.get("info") if isinstance(result, dict) else None
    return isinstance(info, dict) and (info.get("status_val") == -5 or info.get("exitFlag") == -4)


def guarded(call: Callable[[], Result]) -> Result:
    """`call()`, while another thread puts Python's handler back whenever SCS is factorising."""
    restore, done, caller = _handler_restorer(), threading.Event(), threading.get_ident()

    def watch() -> None:
        while not done.wait(_PAUSE):
            frame = sys._current_frames().get(caller)
            if frame is not None and frame.f_code is scs.SCS.__init__.__code__:
                restore()

    try:
        threading.Thread(target=watch, daemon=True).start()
        return call()
    finally:
        done.set()


def _in_background(call: Callable[[], Result]) -> Result:
    """`call()` in a thread, which an interrupt leaves behind to finish its one solve."""
    restore, done = _handler_restorer(), threading.Event()
    outcome: Future[Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)
        done.set()

    thread = threading.Thread(target=work, daemon=True)
    try:
        thread.start()
        while not done.wait(_PAUSE):
            restore()
    except BaseException:
        atexit.register(thread.join, 2)  # Clarabel aborts if it returns while Python shuts down
        raise
    return outcome.result()


def _handler_restorer() -> Callable[[], Any]:
    """A function that gives SIGINT back to Python. Unlike `signal.signal`, it suits any thread."""
    return _pythons_handler() if callable(signal.getsignal(signal.SIGINT)) else lambda: None


@cache
def _pythons_handler() -> Callable[[], Any]:
    address, number = ctypes.c_void_p, ctypes.c_int
    get = ctypes.PYFUNCTYPE(address, number)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(address, number, address)(("PyOS_setsig", ctypes.pythonapi))
    return partial(put, signal.SIGINT, get(signal.SIGINT))

"""Let Ctrl-C stop a conic solver, as it stops Python code.

SCS and ECOS replace Python's handler of the signal while they run, and report Ctrl-C as a status.
But SCS reports nothing while it factorises, and ECOS nothing in its last iterations. Clarabel
leaves the handler alone, but does not return until it has finished.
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

_PAUSE, _SHORT_PAUSE = 1e-3, 5e-5
"""Seconds between looks at a solver in the background, and at SCS as it starts. A Ctrl-C that comes
between SCS's start and the next look is lost."""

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
    stops_by_itself = solver == "SCS" and problem.size_metrics.num_scalar_data < _LARGE
    vars(problem)["unpack_results"] = unpack
    try:
        guarded(call) if stops_by_itself else _in_background(call)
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
    """`call()`, while another thread puts Python's handler back once SCS starts to factorise."""
    restore, done, caller = _handler_restorer(), threading.Event(), threading.get_ident()

    def watch() -> None:
        while not done.wait(_SHORT_PAUSE):
            code = getattr(sys._current_frames().get(caller), "f_code", None)
            if code is scs.SCS.solve.__code__ or (code is scs.SCS.__init__.__code__ and restore()):
                return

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


def _handler_restorer() -> Callable[[], bool]:
    """A function that gives SIGINT back to Python, and says whether it had been taken.

    Unlike `signal.signal`, it may be called from any thread.
    """
    return _pythons_handler() if callable(signal.getsignal(signal.SIGINT)) else lambda: True


@cache
def _pythons_handler() -> Callable[[], bool]:
    address, number = ctypes.c_void_p, ctypes.c_int
    get = ctypes.PYFUNCTYPE(address, number)(("PyOS_getsig", ctypes.pythonapi))
    put = ctypes.PYFUNCTYPE(address, number, address)(("PyOS_setsig", ctypes.pythonapi))
    handler = get(signal.SIGINT)
    return lambda: bool(put(signal.SIGINT, handler) != handler)

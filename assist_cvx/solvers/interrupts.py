"""Let Ctrl-C stop a conic solver, as it stops Python code.

SCS and ECOS replace Python's handler of the signal while they run, and report Ctrl-C as a status,
which CVXPY would call a failure. SCS loses a press that comes while it is being set up, and ECOS
one in its last iteration. Other solvers leave the handler alone, so it acts when they return.
"""

import inspect
import signal
from collections.abc import Callable
from typing import Any

import cvxpy as cp

_SCS_INTERRUPTED, _ECOS_INTERRUPTED, _ECOS_INACCURATE = -5, -4, (10, 11, 12)

_FOR_COMPILATION = tuple(inspect.signature(cp.Problem.get_problem_data).parameters)


def solve(
    problem: cp.Problem,
    solver: str,
    warm_start: bool = False,
    verbose: bool = False,
    **options: Any,
) -> None:
    """`problem.solve` in its three documented parts, so that the solver's own status is seen."""
    compilation = {name: options.pop(name) for name in _FOR_COMPILATION if name in options}
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options, **compilation)
    result = run(lambda: chain.solve_via_data(problem, data, warm_start, verbose, dict(options)))
    problem.unpack_results(result, chain, inverse)


def run(solver: Callable[[], Any]) -> Any:
    """The result of a solver's undisturbed run. Any Ctrl-C that it took is passed on to Python."""
    while True:
        result = solver()
        info = _info(result)
        if info.get("exitFlag") in _ECOS_INACCURATE:
            # Near the optimum, ECOS calls an interrupted run inaccurate. A rerun goes further.
            interrupted = _info(solver())["iter"] != info["iter"]
        else:
            interrupted = (
                info.get("status_val") == _SCS_INTERRUPTED
                or info.get("exitFlag") == _ECOS_INTERRUPTED
            )
        if not interrupted:
            return result
        signal.raise_signal(signal.SIGINT)  # this returns if the program has a handler of its own


def _info(result: Any) -> dict[str, Any]:
    info = result.get("info") if isinstance(result, dict) else None
    return info if isinstance(info, dict) else {}

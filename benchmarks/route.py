"""The route through CVXPY, beside a plain CVXPY loop and beside another release.

That release's interpreter runs `measure` from this file, which therefore uses public names only.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any
from unittest import mock

import scs

from assist_cvx import AssistCompleter, AssistRegressor
from assist_cvx.problems import hide_entries, single_index_matrix, smooth_link

RESOLUTION = 4
"""Each level is a problem of its own, so a few give nearly the ratios of all 41."""

FITS: dict[str, Callable[..., Any]] = {
    "`paper(2, 3)`, hinge": lambda **k: AssistRegressor.paper(2, 3, **k),
    "The same, squared hinge": lambda **k: AssistRegressor.paper(2, 3, loss="squared_hinge", **k),
    "The same, logistic": lambda **k: AssistRegressor.paper(2, 3, loss="logistic", **k),
    "The default, at `ridge=0.01`": lambda **k: AssistRegressor(2, 3, ridge=0.01, **k),
    "The default, with the ridge tuned": lambda **k: AssistRegressor(2, 3, **k),
    "The completer's `paper(2)`": lambda **k: AssistCompleter.paper(2, **k),
}

PLAIN = {"warm_start": True}
"""An option that only CVXPY knows. Every step then goes through CVXPY, which sets SCS up anew."""

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


def link(n: int, d: int = 20) -> tuple[Any, Any]:
    data = smooth_link(n, d, 2, 3, n_test=1, random_state=0)
    return data.X, data.y


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> float:
    start = time.perf_counter()
    function(*arguments, **keywords)
    return time.perf_counter() - start


def measure(name: str, quick: bool, options: dict[str, Any] | None = None) -> tuple[float, float]:
    """The seconds of one of `FITS`, and those among them in which SCS iterates."""
    model = FITS[name](solver="SCS", solver_options=options, random_state=0, verbose=-1)

    def data(is_small: bool) -> tuple[Any, ...]:
        if isinstance(model, AssistRegressor):
            return link(20, 4) if is_small else link(200)
        matrix = single_index_matrix(8 if is_small else 40, random_state=0)
        return (hide_entries(matrix, 0.3, random_state=0).Y,)

    iterating, solve = [], scs.SCS.solve

    def spy(*arguments: Any, **keywords: Any) -> Any:
        result = solve(*arguments, **keywords)
        iterating.append(result["info"]["solve_time"] / 1000)
        return result

    model.set_params(resolution=1).fit(*data(True))  # loads what a first fit loads
    is_default = "default" in name  # it is quick, so it has all its levels
    model.set_params(resolution=2 if quick else 20 if is_default else RESOLUTION)
    with mock.patch.object(scs.SCS, "solve", spy):
        return timed(model.fit, *data(quick)), sum(iterating)


def run(python: str, code: str) -> str:
    """What an interpreter prints, in a folder where it can only find its own installation."""
    with tempfile.TemporaryDirectory() as folder:
        command, environment = [os.path.abspath(python), "-c", code], os.environ | ONE_THREAD
        return subprocess.check_output(command, cwd=folder, env=environment, text=True)


def fits(quick: bool, against: str | None = None) -> Iterator[list[str]]:
    """Fits through SCS, at n = 200 and d = 20; the completer's matrix is 40 x 40"""

    def theirs(name: str) -> float:
        call = f"runpy.run_path({__file__!r})['measure']({name!r}, {quick})[0]"
        return float(run(against or "", f"import runpy; print({call})"))

    head = ["Fit", "Seconds", "Share in which SCS iterates", "Over a plain CVXPY loop"]
    yield head + ["Over the other release"] * bool(against)
    for name in FITS:
        (ours, iterating), (plain, _) = measure(name, quick), measure(name, quick, PLAIN)
        ratios = [iterating / ours, ours / plain, *([ours / theirs(name)] if against else [])]
        yield [name, f"{ours:.1f}", *(f"{ratio:.2f}" for ratio in ratios)]


def costs(quick: bool, against: str | None = None) -> Iterator[list[str]]:
    """Growth with n, and the demo"""
    yield ["Measure", "Ratio"]
    n, model = 100 if quick else 2000, AssistRegressor.paper(2, 3, solver="native", verbose=-1)
    model.set_params(resolution=1).fit(*link(10 * n)).fit(*link(20))  # loads the compiled code
    model.set_params(resolution=2 if quick else 20)
    small, large = (timed(model.fit, *link(size)) for size in (n, 10 * n))
    yield [f"A native `paper` fit at n = {10 * n:,}, over n = {n:,}", f"{large / small:.1f}"]

    if against and not quick:
        demo = "from assist_cvx.cli import main; raise SystemExit(main(['demo']))"
        ours, theirs = (timed(run, python, demo) for python in (sys.executable, against))
        yield ["`assist-cvx demo`, over the other release", f"{ours / theirs:.2f}"]


TABLES = (fits, costs)

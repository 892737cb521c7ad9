"""Ctrl-C stops a fit inside every solver, and is never taken for a solver's failure."""

import os
import subprocess
import sys

import cvxpy as cp
import pytest

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")

# A thread presses Ctrl-C once it has seen some thread stay inside the named function.
PRESS = """
import os, signal, sys, threading, time
import cvxpy as cp, numpy as np
from assist_cvx import AssistRegressor, Penalty
from assist_cvx.solvers import native

def press(file, function):
    def is_inside(frame):
        return file in frame.f_code.co_filename and frame.f_code.co_name == function
    seen = 0
    while seen < 4:
        time.sleep(0.003)
        seen = seen + 1 if any(map(is_inside, sys._current_frames().values())) else 0
    os.kill(os.getpid(), signal.SIGINT)

def fit(file, function, n=500, **options):
    X = np.random.default_rng(0).normal(size=(n, 20, 25))
    threading.Thread(target=press, args=(file, function), daemon=True).start()
    try:
        return AssistRegressor(ridge=0.001, resolution=2, **options).fit(X, X[:, 0, 1]).fallbacks_
    except KeyboardInterrupt:
        return "stopped"

signal.signal(signal.SIGINT, signal.default_int_handler)
"""


def printed(code):
    done = subprocess.run(
        [sys.executable, "-c", PRESS + code], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_ctrl_c_stops_each_conic_solver():
    calls = [
        "fit('scs/__init__', '__init__')",
        "fit('scs/__init__', 'solve')",
        "fit('scs/__init__', 'solve', 50, solver='auto', penalty_weight=0.1, "
        "penalty=Penalty(cp.sigma_max))",
        *["fit('ecos/ecos', 'solve', solver='ECOS')"] * ("ECOS" in cp.installed_solvers()),
        "fit('clarabel_conif', 'solve_via_data', 250, solver='CLARABEL')",
    ]
    assert printed("\n".join(f"print({call})" for call in calls)).count("stopped") == len(calls)


def test_ctrl_c_stops_a_compiled_loop_that_would_not_end():
    code = """
fit("", "", 20, solver="native")  # compiles
native._GAP, native._MAX_ROUNDS = {True: -1e9, False: -1e9}, 10**9
print(fit("jit.py", "__call__", solver="native"))
native._MAX_ROUNDS, native._SWEEPS = 1, 1000  # now it meets the signal as it returns
print(fit("jit.py", "__call__", solver="native"))
"""
    assert printed(code) == ["stopped"] * 2


def test_a_handler_of_the_users_own_is_called_and_the_fit_goes_on():
    code = """
signal.signal(signal.SIGINT, lambda *_: print("handled"))
print(len(fit("scs/__init__", "solve", 300)))
"""
    assert printed(code)[-2:] == ["handled", "0"]


def test_ctrl_c_stops_the_compiled_loop_of_a_completer():
    code = """
from assist_cvx import AssistCompleter
from assist_cvx.completion import native

def complete(size, **options):
    Y = np.random.default_rng(0).normal(size=(size, size))
    Y[0, 0] = np.nan
    AssistCompleter(20, ridge=1e-3, **options).fit(Y)

def minimise(*arguments, compiled=native.minimise):
    threading.Timer(0.05, os.kill, [os.getpid(), signal.SIGINT]).start()
    arguments[-1][:] = np.nan  # the objective at each iteration
    try:
        compiled(*arguments)
    finally:
        print(np.isfinite(arguments[-1]).sum() < 100)

complete(21)  # compiles
native.minimise = minimise
try:
    complete(400, max_iter=1000, tol=1e-12)
except KeyboardInterrupt:
    print("stopped")
"""
    assert printed(code) == ["True", "stopped"]

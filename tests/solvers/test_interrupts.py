"""Ctrl-C stops a fit inside every solver, and is never taken for a solver's failure."""

import os
import signal
import subprocess
import sys

import cvxpy as cp
import pytest

from assist_cvx.solvers import interrupts

pytestmark = pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")

PRESS = """
import os, signal, threading
import cvxpy as cp, numpy as np, scs
from cvxpy.reductions.solvers.solving_chain import SolvingChain
from assist_cvx import AssistRegressor
from assist_cvx.solvers import compiled, native

ENDLESS = {"eps_abs": 0.0, "eps_rel": 0.0, "max_iters": 10**9}

heard = threading.Event()

def handle(*arguments):
    heard.set()
    raise KeyboardInterrupt

def press():
    # SCS loses a press that comes while it is being set up, so it is repeated until it is heard.
    wait = 0.02
    while not heard.wait(wait):
        os.kill(os.getpid(), signal.SIGINT)
        wait = 0.2

def fit(owner, name, n=100, **options):
    # Ctrl-C is pressed soon after the first call of the named function.
    function = getattr(owner, name)
    heard.clear()
    def pressed(*arguments, **keywords):
        setattr(owner, name, function)
        threading.Thread(target=press, daemon=True).start()
        return function(*arguments, **keywords)
    setattr(owner, name, pressed)
    X = np.random.default_rng(0).normal(size=(n, 20, 25))
    try:
        return AssistRegressor(ridge=0.001, resolution=2, **options).fit(X, X[:, 0, 1]).fallbacks_
    except KeyboardInterrupt:
        return "stopped"

signal.signal(signal.SIGINT, handle)
"""


def printed(code):
    done = subprocess.run(
        [sys.executable, "-c", PRESS + code], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


def test_ctrl_c_stops_each_conic_solver():
    calls = [
        "fit(scs.SCS, 'solve', solver_options=ENDLESS)",
        "fit(scs.SCS, 'solve', solver_options=ENDLESS | {'use_quad_obj': False})",
        "fit(SolvingChain, 'solve_via_data', solver='CLARABEL')",
    ]
    if "ECOS" in cp.installed_solvers():
        calls.append("fit(__import__('ecos'), 'solve', 300, solver='ECOS')")
    assert printed("\n".join(f"print({call})" for call in calls)).count("stopped") == len(calls)


def test_an_interrupt_that_ecos_calls_inaccurate_is_still_an_interrupt():
    def ecos(*runs):
        return iter([{"info": {"exitFlag": flag, "iter": count}} for flag, count in runs]).__next__

    assert interrupts.run(ecos((10, 12), (10, 12)))["info"]["exitFlag"] == 10
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            interrupts.run(ecos((10, 12), (0, 14)))
    finally:
        signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_compiled_loop_that_would_not_end():
    code = """
AssistRegressor(ridge=1.0, solver="native").fit(np.eye(8).reshape(8, 2, 4), range(8))  # compiles
native._GAP, native._MAX_ROUNDS = {True: -1e9, False: -1e9}, 10**9
print(fit(compiled, "split", solver="native"))
native._MAX_ROUNDS, native._SWEEPS = 1, 3000  # now it meets the signal as it returns
print(fit(compiled, "split", 500, solver="native"))
"""
    assert printed(code) == ["stopped"] * 2


def test_a_handler_of_the_users_own_is_called_and_the_fit_goes_on():
    code = """
signal.signal(signal.SIGINT, lambda *_: heard.set() or print("handled"))
print(len(fit(scs.SCS, "solve", 800, solver_options={"eps": 1e-7})))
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

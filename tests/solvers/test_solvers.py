import itertools
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scs
from joblib import parallel_config
from packaging.requirements import Requirement
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info, threadpool_limits

from assist_cvx import AssistRegressor, save
from assist_cvx.parallel import run_jobs
from assist_cvx.solvers import choice as solvers
from assist_cvx.solvers import native
from assist_cvx.stages import solver as stage

SMALL = {"ridge": 0.05, "resolution": 3}


def notes(model):
    return [note for level in model.history_ for note in level["fallbacks"]]


def objectives(model):
    return [level["final_objective"] for level in model.history_]


def run_python(code, **environment):
    command = [sys.executable, "-c", code]
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def count_calls(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)

    def spy(*arguments, **keywords):
        calls.append(keywords)
        return function(*arguments, **keywords)

    monkeypatch.setattr(owner, name, spy)
    return calls


def test_few_steps_need_cvxpy_or_a_factorisation(planted, monkeypatch):
    compilations = count_calls(monkeypatch, cp.Problem, "get_problem_data")
    set_ups, steps = (count_calls(monkeypatch, scs.SCS, name) for name in ("__init__", "solve"))
    AssistRegressor.paper(1, 2, resolution=2).fit(*planted(40))
    assert len(steps) > 40
    assert len(set_ups) <= len(steps) / 6
    assert len(compilations) <= 9


@pytest.mark.parametrize(
    "options",
    [{"eps": 1e-7}, {"use_quad_obj": False}, {"use_indirect": True}, {"canon_backend": "SCIPY"}],
)
def test_options_for_scs_and_for_cvxpy_are_taken(planted, monkeypatch, options):
    X, y = planted(40)
    sound, set_ups = (
        AssistRegressor(**SMALL).fit(X, y),
        count_calls(monkeypatch, scs.SCS, "__init__"),
    )
    model = AssistRegressor(solver_options=options, **SMALL).fit(X, y)
    assert {settings["eps_abs"] for settings in set_ups} == {options.get("eps", 3e-5)}
    np.testing.assert_allclose(objectives(model), objectives(sound), rtol=0.01)


@pytest.mark.parametrize("series", ["free", "turning"])
def test_results_through_scs_do_not_depend_on_the_workers(planted, series):
    settings = {"rank": 1, "series": series, "loss": "psi", **SMALL}
    with parallel_config("threading"):
        one, three = (AssistRegressor(n_jobs=k, **settings).fit(*planted(30)) for k in (1, 3))
    np.testing.assert_array_equal(one.coef_, three.coef_)


def fail_at_the_third_solve(monkeypatch):
    calls, solve = itertools.count(1), scs.SCS.solve

    def flaky(solver, *arguments, **keywords):
        result = solve(solver, *arguments, **keywords)
        if next(calls) in (3, 4):  # the step is tried again with a new solver
            result["x"][:] = np.nan
            result["info"] |= {"status_val": scs.FAILED, "status": "out of luck"}
        return result

    monkeypatch.setattr(scs.SCS, "solve", flaky)


def test_another_solver_takes_a_failed_step(planted, monkeypatch):
    X, y = planted(40)
    sound = AssistRegressor(**SMALL).fit(X, y)
    fail_at_the_third_solve(monkeypatch)
    with pytest.warns(ConvergenceWarning, match="Another solver took 1"):
        model = AssistRegressor(**SMALL).fit(X, y)
    assert notes(model) == ["SCS: out of luck; CLARABEL took the step"]
    np.testing.assert_allclose(objectives(model), objectives(sound), rtol=0.01)


def test_a_failure_during_tuning_is_reported_too(planted, monkeypatch):
    monkeypatch.setattr(stage, "choose_solver", lambda name, loss: "SCS")  # as if it had no table
    fail_at_the_third_solve(monkeypatch)
    with pytest.warns(ConvergenceWarning, match="Another solver took"):
        model = AssistRegressor(resolution=2).fit(*planted(20, (2, 2)))
    assert "out of luck" in model.fallbacks_[0]


def test_a_capped_solve_is_never_used(planted):
    X, y = planted(40)
    with pytest.warns(ConvergenceWarning, match="Another solver"):
        model = AssistRegressor(solver_options={"max_iters": 2}, **SMALL).fit(X, y)
    assert len(notes(model)) == 5
    sound = AssistRegressor(**SMALL).fit(X, y)
    np.testing.assert_allclose(objectives(model), objectives(sound), rtol=0.01)


def test_cvxpy_finishes_what_the_native_solver_does_not(planted, monkeypatch):
    X, y = planted(40)
    sound = AssistRegressor(solver="native", **SMALL).fit(X, y)
    monkeypatch.setattr(native, "_MAX_ROUNDS", 1)
    model = AssistRegressor(solver="native", **SMALL).fit(X, y)
    assert "native: not converged; CVXPY took the step" in notes(model)
    np.testing.assert_allclose(objectives(model), objectives(sound), rtol=0.01)


@pytest.mark.parametrize(("rounds", "last", "tolerance"), [(100, "f", 1e-4), (1, "d", 0.01)])
def test_a_large_fit_starts_in_single_precision(planted, monkeypatch, rounds, last, tolerance):
    X, y = planted(300)
    double = AssistRegressor.paper(1, 2, solver="native", resolution=3).fit(X, y)
    precisions, split = [], native.compiled.split

    def spy(design, *others):
        precisions.append(design[0].dtype.char)
        return split(design, *others)

    monkeypatch.setattr(native.compiled, "split", spy)
    monkeypatch.setattr(native, "_LARGE", 0)
    monkeypatch.setattr(native, "_SINGLE_ROUNDS", rounds)
    model = AssistRegressor.paper(1, 2, solver="native", resolution=3).fit(X, y)
    assert (precisions[0], precisions[-1], notes(model)) == ("f", last, [])
    np.testing.assert_allclose(objectives(model), objectives(double), rtol=tolerance)


def test_solver_names_take_any_letter_case(planted):
    names = ["scs", "Clarabel", "AUTO", "Native"]
    used = [AssistRegressor(solver=name, **SMALL).fit(*planted(20)).solver_ for name in names]
    assert used == ["SCS", "CLARABEL", "native", "native"]
    with pytest.raises(ValueError, match=r"'nope' is unknown.*SCS"):
        AssistRegressor(solver="nope").fit(*planted(20))


def test_without_ecos_the_error_says_how_to_install_it(planted, monkeypatch):
    monkeypatch.setattr(solvers, "installed_solvers", lambda: ("SCS",))
    with pytest.raises(ValueError, match="pip install ecos"):
        AssistRegressor(solver="ECOS").fit(*planted(20))


def test_predicting_needs_neither_ecos_nor_numba(planted, tmp_path):
    save(AssistRegressor(solver="native", **SMALL).fit(*planted(20)), tmp_path / "m.assist")
    code = f"""
import sys; sys.modules["ecos"] = None
import assist_cvx, numpy
assist_cvx.load({str(tmp_path / "m.assist")!r}).predict(numpy.ones((2, 4, 5)))
print("numba" in sys.modules)"""
    assert run_python(code) == "False"


def test_kernels_run_uncached_where_no_cache_folder_is_writable(tmp_path):
    # Files stand where the folders would go, which stops root too.
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    source = "from assist_cvx.solvers.jit import jit\n@jit\ndef double(x):\n    return 2 * x\n"
    (tmp_path / "kernel.py").write_text(source)
    home = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    code = "from kernel import double; print(double(21), double.stats.cache_path)"
    assert run_python(code, PYTHONPATH=str(tmp_path), **home) == "42 None"


@pytest.mark.skipif(os.name == "nt", reason="needs a limit on the size of files")
def test_a_cache_that_cannot_be_written_or_read_costs_only_time(tmp_path):
    def result(factor, room):
        source = (
            f"from assist_cvx.solvers.jit import jit\n@jit\ndef f(x):\n    return {factor} * x\n"
        )
        (tmp_path / "kernel.py").write_text(source)
        limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))"
        code = f"{limit}; from kernel import f; print(f(1))"
        cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
        return run_python(code, PYTHONPATH=str(tmp_path), **cache)

    assert result(2, 10**9) == "2"
    assert result(30, 3000) == "30"  # room for the new index, but not for the new code
    assert result(30, 10**9) == "30"
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(b"")
    assert result(30, 10**9) == "30"


def test_an_upgrade_of_what_a_kernel_calls_is_never_hidden_by_the_cache(tmp_path):
    def result(factor):
        head = "from assist_cvx.solvers.jit import jit\n"
        (tmp_path / "inner.py").write_text(f"{head}@jit\ndef g(x):\n    return {factor} * x\n")
        if not (outer := tmp_path / "outer.py").exists():
            outer.write_text(f"{head}from inner import g\n@jit\ndef f(x):\n    return g(x)\n")
        code = "from outer import f; print(f(1), len(f.stats.cache_hits))"
        return run_python(code, PYTHONPATH=str(tmp_path), PYTHONDONTWRITEBYTECODE="1")

    assert [result(2), result(3), result(3)] == ["2 0", "3 0", "3 1"]


def test_ecos_is_required_only_where_it_has_a_wheel():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    [ecos] = [Requirement(line) for line in project["dependencies"] if line.startswith("ecos")]
    machines = itertools.product(["3.12", "3.13"], ["x86_64", "AMD64", "arm64", "aarch64", "ARM64"])
    required = [
        (version, machine)
        for version, machine in machines
        if ecos.marker.evaluate({"python_version": version, "platform_machine": machine})
    ]
    assert required == [("3.12", "x86_64"), ("3.12", "AMD64")]


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_jobs_get_one_blas_thread(n_jobs):
    def threads(_):
        return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")

    with threadpool_limits(2):
        assert run_jobs(threads, [0, 1], n_jobs) == [1, 1]

import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace
from functools import partial

import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from assist_cvx import __version__
from assist_cvx.experiments import Method, Scenario, get, reproduce
from assist_cvx.problems import DataUnavailableError


def run(experiment, out, **options):
    return reproduce(experiment, out, verbose=0, **options)[experiment.name]


def values(results):
    return results.runs.set_index(["setting", "method", "replicate"]).value.sort_index()


def test_results_ignore_order_and_workers(toy, tmp_path):
    experiment = toy()
    shuffled = replace(
        experiment, scenarios=experiment.scenarios[::-1], methods=experiment.methods[::-1]
    )
    alone = values(run(experiment, tmp_path / "a"))
    assert alone.nunique() == 12
    assert alone.equals(values(run(shuffled, tmp_path / "b", n_jobs=2)))


def test_methods_share_data_and_every_cell_comes_before_the_next_replicate(toy, tmp_path):
    run(toy(), tmp_path)
    kinds, draws = zip(*(line.split() for line in toy.fits()), strict=True)
    assert kinds == ("Ridge", "ExtraTreesRegressor") * 6
    assert draws[::2] == draws[1::2]
    assert len(set(draws)) == 6
    run(toy(), tmp_path / "first", replicates=1)
    assert toy.fits()[12:] == toy.fits()[:4]


def test_only_new_work_is_done(toy, tmp_path):
    assert set(run(toy(), tmp_path, methods=["ridge"]).runs.method) == {"ridge"}
    assert len(run(toy(), tmp_path, methods=[]).runs) == len(toy.fits()) == 6
    assert len(run(toy(), tmp_path).runs) == len(toy.fits()) == 12
    run(toy().extend(scenarios=[Scenario("new", n=30)]), tmp_path)
    assert len(toy.fits()) == 18
    changed = run(toy(methods=[Method("ridge", Ridge(alpha=5))]), tmp_path)
    assert (len(toy.fits()), len(changed.runs)) == (24, 6)


def test_a_damaged_run_is_repeated_and_a_newer_one_refused(toy, tmp_path):
    before = values(run(toy(), tmp_path))
    path = next((tmp_path / "toy" / "runs").iterdir())
    record = json.loads(path.read_text())
    assert record["versions"]["assist-cvx"] == __version__
    path.write_text(path.read_text()[:50])
    assert values(run(toy(), tmp_path)).equals(before)
    assert len(toy.fits()) == 13
    path.write_text(json.dumps(record | {"format_version": 99}))
    with pytest.raises(ValueError, match="Upgrade"):
        run(toy(), tmp_path)


@pytest.mark.parametrize(
    "damage",
    [
        {"values": None},
        {"values": {}},
        {"values": {"l1_error": "0.1"}},
        {"values": {"l1_error": float("nan")}},
        {"status": "fine"},
        {"seconds": "soon"},
        {"versions": {}},
        {"settings": {"replicate": 7}},
    ],
)
def test_a_run_that_parses_but_makes_no_sense_is_repeated(toy, tmp_path, damage):
    experiment = toy(methods=toy().methods[:1], replicates=1)
    before = values(run(experiment, tmp_path))
    path = next((tmp_path / "toy" / "runs").iterdir())
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    assert values(run(experiment, tmp_path)).equals(before)
    assert len(toy.fits()) == 3


def test_a_failure_is_recorded_counted_and_retried(toy, tmp_path, capsys):
    sound, mended = toy().problem, tmp_path / "mended"

    def problem(cell):
        if (cell.setting, cell.replicate) == ("small", 1) and not mended.exists():
            raise RuntimeError("disk on fire")
        return sound(cell)

    results = reproduce(toy(problem=problem), tmp_path)["toy"]
    assert results.failures == ["2 runs of ridge, trees failed: RuntimeError: disk on fire"]
    assert "disk on fire" in capsys.readouterr().err
    assert "disk on fire" in (tmp_path / "index.html").read_text()
    summary = pd.read_csv(tmp_path / "toy" / "summary.csv")
    assert (list(summary.runs), list(summary.failed)) == ([2, 2, 3, 3], [1, 1, 0, 0])

    mended.touch()
    results = run(toy(problem=problem), tmp_path)
    assert not results.failures
    assert list(results.summary.runs) == [3] * 4
    assert len(toy.fits()) == 12


def test_nan_is_a_failure_and_none_does_not_apply(toy, tmp_path):
    def metric(model, data):
        return None if isinstance(model, Ridge) else float("nan")

    runs = run(toy(metrics={"odd": metric}), tmp_path).runs
    assert set(zip(runs.method, runs.status, strict=True)) == {("trees", "failed")}


def test_a_run_that_kills_its_worker_stops_no_other(toy, tmp_path):
    sound = toy()

    def fit(estimator, data):
        if isinstance(estimator, Ridge) and len(data.y) == 20:
            os._exit(1)
        return sound_fit(estimator, data)

    sound_fit = sound.fit
    runs = run(toy(fit=fit, replicates=1), tmp_path, n_jobs=2).runs
    assert list(runs.status) == ["failed", "ok", "ok", "ok"]


@pytest.mark.parametrize(
    "error", [partial(ModuleNotFoundError, name="torch"), DataUnavailableError]
)
def test_what_is_missing_is_skipped_with_the_remedy(toy, tmp_path, error):
    def problem(cell):
        raise error("get it here")

    results = run(toy(problem=problem, figure=None), tmp_path)
    assert set(results.runs.status) == {"skipped"}
    assert not results.failures
    assert "get it here" in (tmp_path / "index.html").read_text()


@pytest.mark.parametrize("statement", ["import nunpy", "from numpy import lin_alg"])
def test_a_misspelt_import_is_a_failure(toy, tmp_path, statement):
    results = run(toy(problem=lambda cell: exec(statement), replicates=1), tmp_path)
    assert set(results.runs.status) == {"failed"}


def test_a_killed_run_resumes(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        """
import pathlib, time
from sklearn.linear_model import Ridge
from assist_cvx.experiments import *
from assist_cvx.problems import smooth_link

def problem(cell):
    return smooth_link(20, 3, 1, 2, n_test=5, random_state=cell.seed)

def metric(model, data):
    with open("log", "a") as log:
        print(data.y[0], file=log)
    if len(open("log").readlines()) == 3:
        pathlib.Path("stuck").touch()
        time.sleep(300)
    return l1_error(model, data)

methods, metrics = [Method("ridge", Ridge())], {"error": metric}
reproduce(Experiment("toy", "", problem, [Scenario("a")], methods, metrics, replicates=5), "out")
"""
    )
    with subprocess.Popen([sys.executable, script], cwd=tmp_path) as process:
        while process.poll() is None and not (tmp_path / "stuck").exists():
            time.sleep(0.05)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    subprocess.run([sys.executable, script], cwd=tmp_path, check=True)
    draws = (tmp_path / "log").read_text().split()
    assert [draws.count(draw) for draw in dict.fromkeys(draws)] == [1, 1, 2, 1, 1]
    assert list(pd.read_csv(tmp_path / "out/toy/runs.csv").status) == ["ok"] * 5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "hinj"}, "Unknown loss"),
        ({"solver": "abacus"}, "abacus"),
        ({"penalty": "lassoo"}, "Unknown penalty"),
        ({"penalty_weight": -1}, "penalty_weight"),
        ({"target": "mode"}, "Unknown target"),
        ({"methods": ["lasso"]}, "no method 'lasso'"),
        ({"replicates": 0}, "at least 1"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(toy, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        run(toy(), tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_bad_declarations_are_refused(toy):
    with pytest.raises(ValueError, match="cannot name"):
        toy(name="../toy")
    with pytest.raises(ValueError, match="method ridge twice"):
        toy().extend(methods=[Method("ridge", Ridge())])
    with pytest.raises(ValueError, match="expected a Method"):
        toy().extend(methods=[Ridge()])
    with pytest.raises(ValueError, match="an instance"):
        Method("ridge", Ridge)
    with pytest.raises(ValueError, match="smooth-link"):
        get("smooth")

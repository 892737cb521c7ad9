"""Folders of every format open, and runs of different releases never mix unseen."""

import json
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import assist_cvx
from assist_cvx.cli import main
from assist_cvx.experiments import (
    Experiment,
    Method,
    Scenario,
    baselines,
    l1_error,
    registry,
    reproduce,
)
from assist_cvx.experiments.ours import rates
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.outputs.pages import markdown
from assist_cvx.experiments.paper import links
from assist_cvx.experiments.storage import releases
from assist_cvx.problems import smooth_link

HERE, CURRENT = Path(__file__).parent, assist_cvx.__version__
STORED = Experiment(
    "stored",
    "A stored folder",
    partial(links.simulate, smooth_link),
    [Scenario("continuous", 40, 4, 1, 2)],
    [Method("Ridge", baselines.Ridge(grid_size=3))],
    {"l1_error": l1_error},
    replicates=2,
)


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(HERE / "results_v1", tmp_path / "results")


@pytest.mark.parametrize(("version", "release"), [(1, "0.1.0"), (2, "0.2.0"), (3, "0.3.0")])
def test_a_folder_of_each_format_opens_and_resumes(tmp_path, version, release):
    """Each fixture was written by that release. Never write them again."""
    out = shutil.copytree(HERE / f"results_v{version}", tmp_path / "results")
    assert "| continuous |" in markdown(out)
    assert f"(release {release})" in markdown(out)
    stored = pd.read_csv(out / "stored" / "runs.csv")
    runs = reproduce(STORED, out, replicates=3)["stored"].runs
    # A run that had been repeated would have another time.
    np.testing.assert_allclose(runs[["value", "seconds"]][:2], stored[["value", "seconds"]])
    assert list(runs.release) == [release, release, CURRENT]
    assert len(list((out / "stored" / "runs").iterdir())) == 3


def test_a_folder_with_a_metric_of_several_values_opens(tmp_path):
    """Release 0.4.0 wrote this fixture of version 4. Never write it again."""
    out = shutil.copytree(HERE / "results_v4", tmp_path / "results")
    assert "sign_error\\[0.2]" in markdown(out)
    before = pd.read_csv(out / "stored" / "runs.csv")
    ours = Method("ASSIST", assist_cvx.AssistRegressor(ridge=0.01, solver="native"))
    same = replace(STORED, methods=[ours], metrics={"sign_error": rates.sign_error})
    runs = reproduce(same, out, methods=[])["stored"].runs
    assert list(runs.metric) == list(before.metric)
    np.testing.assert_allclose(runs[["value", "seconds"]], before[["value", "seconds"]])


@pytest.mark.parametrize(("version", "release"), [(1, "0.1.0"), (2, "0.2.0")])
def test_runs_of_a_changed_declaration_stay_and_are_not_averaged_in(tmp_path, version, release):
    out = shutil.copytree(HERE / f"results_v{version}", tmp_path / "results")
    before = pd.read_csv(out / "stored" / "runs.csv").value
    changed = replace(STORED, methods=[Method("Ridge", baselines.Ridge(grid_size=2))])
    results = reproduce(changed, out, methods=[])["stored"]
    np.testing.assert_allclose(results.runs.value, before)
    assert f"{before.mean():.4f}" in results.to_latex(digits=4)

    for _ in range(2):
        results = reproduce(changed, out, rerun=True)["stored"]
        summary = pd.read_csv(out / "stored" / "summary.csv")
        assert list(summary.release) == [CURRENT, release]
        assert summary.value[1] == pytest.approx(before.mean())
        assert list(summary.declaration == "current") == [True, False]
    assert f"{before.mean():.4f}" not in results.to_latex(digits=4)
    assert f"| Ridge | l1_error | {release} | 2 | {before.mean():#.3g}" in markdown(out)
    assert results.failures == []


def test_rows_that_an_earlier_redrawing_lost_come_back(old):
    (old / "stored" / "runs.csv").unlink()
    renamed = replace(STORED, methods=[Method("Other", baselines.Ridge(grid_size=3))])
    assert list(reproduce(renamed, old, methods=[])["stored"].runs.method) == ["Ridge"] * 2


def test_a_later_release_keeps_what_was_shown_and_not_what_was_superseded(
    toy, tmp_path, monkeypatch
):
    def values(alpha, **options):
        study = toy(
            methods=[Method("ridge", Ridge(alpha))], scenarios=Scenario.grid(n=20, k=[1, 2])
        )
        return reproduce(study, tmp_path, **options)["toy"].runs

    values(1.0), values(2.0)
    shown = values(1.0)
    monkeypatch.setattr(assist_cvx, "__version__", "99.0")
    kept = values(3.0, methods=[])
    assert sorted(zip(kept.k, kept.value, strict=True)) == sorted(
        zip(shown.k, shown.value, strict=True)
    )


def test_an_edit_to_our_own_source_is_told_and_rerun_on_request(toy, tmp_path, monkeypatch):
    reproduce(toy(replicates=1), tmp_path)
    monkeypatch.setattr(releases, "_source", lambda: "edited")
    assert reproduce(toy(replicates=1), tmp_path)["toy"].notices == [releases.EDITED]
    assert reproduce(toy(replicates=1), tmp_path, rerun=True)["toy"].notices == []
    assert len(toy.fits()) == 8
    assert len(list((tmp_path / "toy" / "earlier").iterdir())) == 4


def test_a_mix_is_told_everywhere_with_the_way_out(old, capsys):
    results = reproduce(STORED, old, replicates=3)["stored"]
    assert list(pd.read_csv(old / "stored" / "summary.csv").release) == [f"0.1.0 and {CURRENT}"]
    page = (old / "index.html").read_text()
    for text in (*results.notices, capsys.readouterr().err, page, markdown(old)):
        assert f"mix releases 0.1.0 and {CURRENT}" in text
        assert "--rerun" in text


def test_a_table_names_the_release_of_each_cell_where_they_differ(old):
    reproduce(STORED.extend(methods=[Method("Lasso", baselines.Lasso(grid_size=3))]), old)
    rows = {line.split()[1]: line for line in markdown(old).splitlines() if line.startswith("|")}
    assert "(release 0.1.0)" in rows["Ridge"]
    assert f"(release {CURRENT})" in rows["Lasso"]


def test_a_rerun_repeats_the_other_releases_runs_and_keeps_them(old, monkeypatch):
    before = {path.read_bytes() for path in (old / "stored" / "runs").iterdir()}
    mixed = reproduce(STORED, old, replicates=3)["stored"].runs
    monkeypatch.setattr(registry, "_registered", {"stored": STORED})
    flags = ["--out", str(old), "--replicates", "3", "--jobs", "1", "--rerun"]
    assert main(["reproduce", "stored", *flags]) == 0
    runs = pd.read_csv(old / "stored" / "runs.csv")
    assert set(runs.release) == {CURRENT}
    assert list(np.isclose(runs.seconds, mixed.seconds, 1e-9, 0)) == [False, False, True]
    assert {path.read_bytes() for path in (old / "stored" / "earlier").iterdir()} == before
    assert "--rerun" not in (old / "index.html").read_text()


def test_a_new_release_fits_a_figures_example_again(toy, tmp_path, monkeypatch):
    def figure(results):
        results.example(results.scenarios[0], "ridge")
        return figures.canvas(1, 1)

    plain_fit = toy().fit
    experiment = toy(metrics={}, figure=figure, fit=lambda *given: plain_fit(*given).coef_)
    reproduce(experiment, tmp_path)
    monkeypatch.setattr(assist_cvx, "__version__", "99.0")
    assert f"come from release {CURRENT}" in markdown(tmp_path)
    reproduce(experiment, tmp_path)
    assert len(toy.fits()) == 2
    assert json.loads((tmp_path / "toy" / "experiment.json").read_text())["releases"] == ["99.0"]

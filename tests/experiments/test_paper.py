from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

from assist_cvx import AssistClassifier
from assist_cvx.cli import main
from assist_cvx.experiments import Method, get, names, published, register, registry, reproduce
from assist_cvx.experiments.paper import links
from assist_cvx.experiments.paper.folds import Split
from assist_cvx.experiments.paper.validation import Validated, three_ways
from assist_cvx.experiments.runs.plan import StudyPlan
from assist_cvx.experiments.storage.keys import describe
from assist_cvx.method.losses import LOSSES


def test_every_published_value_has_its_cell():
    paper = published()
    columns = ["experiment", "setting", "n", "d", "rank", "support", "method", "metric"]
    cells = {
        (run.experiment, *run.cell.columns.values(), run.method, metric)
        for name in paper.experiment.unique()
        for run in StudyPlan(get(name), replicates=1).runs
        for metric in run.metrics
    }
    wanted = paper[columns].astype(object).where(paper[columns].notna(), None)
    assert set(wanted.itertuples(index=False, name=None)) <= cells


@pytest.mark.parametrize("name", names())
def test_every_experiment_has_a_quick_plan(name):
    experiment = get(name)
    assert experiment.name == name
    assert bool(StudyPlan(experiment, quick=True).runs) == bool(experiment.metrics)


def test_losses_keep_their_own_loss_and_differ_by_the_flips_alone():
    runs = StudyPlan(get("losses"), loss="squared", replicates=1).runs
    assert [run.estimator.loss for run in runs[: len(LOSSES)]] == list(LOSSES)
    clean, noisy = (run.problem(run.cell) for run in runs[:: len(LOSSES)][:2])
    np.testing.assert_array_equal(clean.X, noisy.X)
    assert np.mean(clean.y != noisy.y) == 0.1


def test_the_ablation_ends_at_the_defaults():
    experiment = get("ablation")
    scenario = experiment.scenarios[0]
    last = [method for method in experiment.methods if method.name[0].isdigit()][-1]
    assert describe(last.estimator(scenario)) == describe(links.assist(scenario))


def test_five_brain_replications_test_every_subject_once(data_dir):
    runs = StudyPlan(get("brain"), replicates=6).runs[:6]
    splits = [run.problem(run.cell) for run in runs]
    tested = [{matrix.tobytes() for matrix in split.X_test} for split in splits]
    assert len(set().union(*tested[:5])) == sum(map(len, tested[:5])) == 212
    assert tested[5] not in tested[:5]
    for split in splits:
        parts = split.X, split.X_validation, split.X_test
        assert len({matrix.tobytes() for part in parts for matrix in part}) == 212
        assert [len(part) / 212 for part in parts] == pytest.approx([0.6, 0.2, 0.2], abs=0.01)
        assert split.covariates is None
        assert abs(split.y_test.sum()) <= 1


def test_validation_chooses_the_support_and_trains_on_the_training_samples_alone():
    X = np.random.default_rng(0).normal(size=(240, 4, 4))
    y = np.where(np.trace(X[:, :3, :3], axis1=1, axis2=2) > 0, 1, -1)
    data = three_ways(Split(X, y, None, None, X[:0], y[:0], None, None), seed=0)
    single = AssistClassifier.authors(resolution=2, solver="native")
    best, lenient = (Validated(single, [3, 1], [3, 1], errors).best(data) for errors in (0, 100))
    assert (best.rank, best.support) == (3, 3)
    assert (lenient.rank, lenient.support) == (1, 1)
    by_hand = single.set_params(rank=3, support=3).fit(data.X, data.y)
    np.testing.assert_array_equal(best.coef_, by_hand.coef_)


def test_the_authors_settings_recover_the_cross_under_little_noise():
    runs = StudyPlan(get("recovery"), preset="authors", replicates=1).runs
    run = next(run for run in runs if run.cell.options["sigma"] == 0.001)
    data = run.problem(replace(run.cell, seed=1))
    assert run.metrics["share_recovered"](run.estimator.fit(data.X, data.y), data) > 0.95


@pytest.mark.parametrize("name", ["sign-series", "smoothness", "patterns", "recovery", "brain"])
def test_figures_are_drawn(name, tmp_path, request):
    if name == "brain":
        request.getfixturevalue("data_dir")
    experiment = get(name)
    small = replace(experiment, quick=(experiment.quick or experiment.scenarios)[:1])
    results = reproduce(small, tmp_path, quick=True, methods=[])[name]
    assert results.failures == []
    assert (results.folder / "figure.png").stat().st_size > 10_000


def test_a_registered_experiment_with_a_scikit_learn_method(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    mine = get("comparison").extend(methods=[Method("mine", LogisticRegression(C=0.01))])
    register(replace(mine, name="mine", quick=mine.scenarios[-1:]))
    summary = reproduce("mine", tmp_path, quick=True, methods=["mine"])["mine"].summary
    assert names()[-1] == "mine"
    assert (summary.value < 0.45).all()
    assert list(summary.runs) == [2, 2]


def test_the_commands(tmp_path, capsys):
    assert main(["list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == names()

    flags = ["--quick", "--loss", "Logistic", "--jobs", "1", "--out", str(tmp_path)]
    assert main(["reproduce", "smooth-link", "high-rank", "--replicates", "1", *flags]) == 0
    summary = pd.read_csv(tmp_path / "smooth-link" / "summary.csv")
    assert (summary.value[summary.setting == "continuous"] < 0.2).all()  # Predicting 0 gives 0.36.
    ranks = pd.read_csv(tmp_path / "high-rank" / "summary.csv").value
    assert ranks.iloc[0] == 1
    assert ranks.iloc[-2] > ranks.iloc[-1] > 15
    assert "loss: logistic" in (tmp_path / "index.html").read_text()

    assert main(["list", "--results", str(tmp_path)]) == 0
    assert "ASSIST, published" in capsys.readouterr().out
    assert main(["reproduce", "figure-4", *flags]) == 1
    assert "Choose from" in capsys.readouterr().err


def test_the_command_fails_if_a_run_does(toy, tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "_registered", {"toy": toy(problem=lambda cell: 1 / 0)})
    assert main(["reproduce", "toy", "--jobs", "1", "--out", str(tmp_path)]) == 1

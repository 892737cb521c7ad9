import os

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from assist_cvx import AssistRegressor
from assist_cvx.cli import main
from assist_cvx.experiments import Method, Scenario, published, registry, reproduce
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.outputs.pages import markdown


def test_tables_follow_the_published_layout_and_join_it(toy, tmp_path):
    grid = [Scenario("continuous", 150, 20, 2, 2), Scenario("continuous", 40, 20, 2, 2)]
    experiment = toy(name="smooth-link", scenarios=grid, methods=[Method("ASSIST", Ridge())])
    reproduce(experiment, tmp_path)
    runs, summary = (
        pd.read_csv(tmp_path / "smooth-link" / f"{n}.csv") for n in ("runs", "summary")
    )
    shared = list(published().columns[:-1])
    assert list(runs.columns[:12]) == [*shared, "replicate", "status", "seconds"]
    assert list(summary.columns[:12]) == [*shared, "standard_error", "runs", "published"]
    first = runs.value[runs.n == 150].to_numpy()
    assert summary.value[0] == pytest.approx(first.mean())
    assert summary.standard_error[0] == pytest.approx(first.std(ddof=1) / np.sqrt(3))
    np.testing.assert_array_equal(summary.published, [0.126, np.nan])
    assert f"| continuous | 150 | 0.126 | {first.mean():#.3g} ± " in markdown(tmp_path)


def test_the_page_keeps_earlier_experiments_and_text_stays_text(toy, tmp_path):
    name = r"=<b>$\oops$|"
    reproduce(toy(name="earlier"), tmp_path)
    odd = toy(methods=[Method(name, Ridge())], scenarios=[Scenario(name, n=20)], figure=None)
    assert not reproduce(odd, tmp_path)["toy"].failures
    page = (tmp_path / "index.html").read_text()
    assert 'src="earlier/figure.png"' in page
    assert "<b>" not in page
    assert "<td>=&lt;b&gt;" in page
    assert pd.read_csv(tmp_path / "toy" / "summary.csv").method[0] == "'" + name
    assert (tmp_path / "toy" / "figure.pdf").read_bytes().startswith(b"%PDF")


def test_a_broken_figure_loses_no_table(toy, tmp_path):
    results = reproduce(toy(figure=lambda results: 1 / 0), tmp_path)["toy"]
    assert "the figure failed: ZeroDivisionError" in results.failures[0]
    assert len(pd.read_csv(tmp_path / "toy" / "runs.csv")) == 12
    assert (tmp_path / "toy" / "summary.tex").read_text() == results.to_latex()


def test_a_figures_fit_is_kept(toy, tmp_path):
    seen, plain_fit = [], toy().fit

    def figure(results):
        seen.append(results.example(results.scenarios[0], "ridge")[1])
        return figures.canvas(1, 1)

    experiment = toy(metrics={}, figure=figure, fit=lambda *given: plain_fit(*given).coef_)
    for _ in range(2):
        reproduce(experiment, tmp_path)
    assert len(toy.fits()) == 1
    np.testing.assert_array_equal(*seen)


def test_a_finished_experiment_is_drawn_again_only_after_a_change(toy, tmp_path):
    def drawn(experiment, **options):
        figure = tmp_path / "toy" / "figure.png"
        if figure.exists():
            os.utime(figure, (0, 0))
        reproduce(experiment, tmp_path, **{"replicates": 1} | options)
        return figure.stat().st_mtime > 0

    assert drawn(toy())
    assert not drawn(toy())
    assert drawn(toy(), methods=[])
    (tmp_path / "toy" / "summary.csv").write_text("cut short")
    assert drawn(toy())
    (tmp_path / "toy" / "experiment.json").write_text('{"format_version": 2, "tables": null}')
    assert drawn(toy())
    assert drawn(toy(), replicates=2)
    assert not drawn(toy(), replicates=2)
    assert drawn(toy(figure=lambda results: figures.canvas(2, 1)), replicates=2)


def test_a_figure_that_failed_is_tried_again(toy, tmp_path):
    def figure(results):
        return figures.canvas(int((tmp_path / "width").read_text()), 1)

    assert reproduce(toy(figure=figure, metrics={}), tmp_path)["toy"].failures
    (tmp_path / "width").write_text("1")
    assert not reproduce(toy(figure=figure, metrics={}), tmp_path)["toy"].failures
    assert (tmp_path / "toy" / "figure.png").exists()


def test_a_penalty_and_a_target_are_given_by_flag_and_shown(toy, tmp_path, monkeypatch):
    def share_below(model, data):
        return np.mean(data.y_test < model.predict(data.X_test.reshape(50, -1)))

    method = Method("ASSIST", AssistRegressor(ridge=0.01, resolution=4, solver="auto"))
    experiment = toy(methods=[method], scenarios=toy().scenarios[1:], metrics={"low": share_below})
    monkeypatch.setattr(registry, "_registered", {"toy": experiment})
    flags = "--penalty Lasso --penalty-weight 0.001 --target 0.9 --replicates 1 --jobs 1"
    assert main(["reproduce", "toy", "--out", str(tmp_path), *flags.split()]) == 0
    assert pd.read_csv(tmp_path / "toy" / "runs.csv").value[0] > 0.7
    assert "penalty: lasso; penalty_weight: 0.001; target: quantile 0.9" in markdown(tmp_path)

"""Grids of factors, and the table, the comparison and the figure that a paper needs."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge

from assist_cvx.cli import main
from assist_cvx.experiments import Method, Scenario, get, l1_error, reproduce
from assist_cvx.experiments.outputs.pages import markdown
from assist_cvx.problems import smooth_link


def noisy(cell):
    data = smooth_link(cell.n, 3, 1, 2, n_test=50, random_state=cell.seed)
    data.y[:] += cell.options["noise"] * np.random.default_rng(cell.seed).normal(size=cell.n)
    return data


@pytest.fixture
def results(toy, tmp_path):
    study = toy(
        problem=noisy,
        scenarios=Scenario.grid(n=np.array([30, 60, 90]), noise=[0, 0.5], kind=["a", "b"]),
        methods=[Method("ridge", Ridge()), Method("mean", DummyRegressor())],
        metrics={"error": l1_error, "r2": lambda model, data: -l1_error(model, data)},
    )
    return reproduce(study, tmp_path)["toy"]


def test_each_factor_has_a_column_everywhere(results, tmp_path):
    summary = pd.read_csv(results.folder / "summary.csv")
    assert len(summary.drop_duplicates(["n", "noise", "kind", "method", "metric"])) == 48
    assert set(summary.runs) == {3}
    assert "| n | noise | kind | ridge | mean |" in markdown(tmp_path)


def test_factors_of_any_type_get_distinct_labels(toy, tmp_path):
    values = [stats.t(4), np.sin, (1, 2), None, np.zeros(99), np.ones(99), lambda: 1, lambda: 2]
    grid = [*Scenario.grid(n=20, f=values), Scenario("other", n=20, options={"value": 7})]
    summary = reproduce(toy(scenarios=grid, replicates=1, figure=None), tmp_path)["toy"].summary
    assert list(summary.f[:16:2]) == [
        *("t(4)", "sin", "(1, 2)", "None", "ndarray", "ndarray #2", "<lambda>", "<lambda> #2")
    ]
    assert summary["options.value"].iloc[-1] == 7


def test_bad_grids_are_refused(toy):
    with pytest.raises(ValueError, match="no values"):
        Scenario.grid(n=[])
    with pytest.raises(ValueError, match="column 'method'"):
        Scenario.grid(method=["a"])
    with pytest.raises(ValueError, match="twice"):
        toy(scenarios=Scenario.grid(noise=[1, 1]))


def test_a_comparison_is_a_paired_t_test(results):
    row = results.compare("ridge", "mean").query("n == 60 and noise == 0.5").iloc[0]
    runs = results.runs.query("n == 60 and noise == 0.5 and kind == 'a' and metric == 'error'")
    a, b = (runs.value[runs.method == method].to_numpy() for method in ("ridge", "mean"))
    assert (row.difference, row.pairs) == (pytest.approx(np.mean(a - b)), 3)
    assert row.difference / row.se == pytest.approx(stats.ttest_rel(a, b).statistic)
    with pytest.raises(ValueError, match="ridge; mean"):
        results.compare("ridge", "lasso")


def test_the_best_is_bold_in_the_direction_of_the_metric(results):
    def first_row(metric, **options):
        return results.to_latex(metric, **options).split("\\midrule\n")[1].splitlines()[0]

    ridge = results.summary.iloc[0]
    cell = rf"\textbf{{{ridge.value:.2f}}} ({ridge.standard_error:.2f})"
    assert first_row("error", digits=2).startswith(f"30 & 0 & a & {cell} & 0.")
    assert "textbf" in first_row("r2").split("&")[3]
    assert "textbf" in first_row("error", best="max").split("&")[4]
    assert "textbf" not in first_row("error", best=None)


def test_a_plot_has_a_panel_for_every_other_factor_on_shared_axes(results):
    figure = results.plot(x="n", col="noise", metric="error")
    assert [ax.get_title("left") for ax in figure.axes] == [
        f"kind = {kind}, noise = {noise}" for kind in "ab" for noise in (0.0, 0.5)
    ]
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in figure.axes}) == 1
    means = results.summary.query("metric == 'error' and noise == 0.5 and kind == 'b'")
    drawn = figure.axes[3].containers[0].lines[0].get_xydata()
    np.testing.assert_allclose(drawn, means[means.method == "ridge"][["n", "value"]].astype(float))
    assert len(results.plot(x="kind").axes) == 12
    with pytest.raises(ValueError, match="no factor 'size'"):
        results.plot(x="size")


def diamonds(figure):
    lines = [line for ax in figure.axes for line in ax.lines if line.get_marker() == "D"]
    return sorted(y for line in lines for y in np.array(line.get_ydata(), float) if y == y)


def test_one_panel_runs_alone_and_keeps_the_published_points_of_any_method(tmp_path):
    paper, drawn = get("smooth-link"), []
    study = replace(
        paper,
        methods=[Method(f"Mine {alpha}", Ridge(alpha)) for alpha in (1, 10, 100)],
        figure=lambda results: drawn.append(paper.figure(results)) or drawn[-1],
    )
    where = {"n": 200, "setting": "continuous", "support": [2]}
    results = reproduce(study, tmp_path, replicates=1, where=where)["smooth-link"]
    assert results.failures == []
    assert set(results.runs.d) == {20, 30, 40, 50, 60}
    titles = [ax.get_title("left")[:3] for ax in drawn[0].axes if ax.get_title("left")]
    assert titles == ["(a)", "(d)"]
    published = results.published.query("n == 200 and setting == 'continuous' and support == 2")
    assert diamonds(drawn[0]) == diamonds(results.plot(x="d")) == sorted(published.value)


def test_the_command_selects_scenarios_and_caps_replications(tmp_path, capsys):
    def runs(*flags):
        assert main(["reproduce", "high-rank", "--out", str(tmp_path), "--jobs", "1", *flags]) == 0
        return pd.read_csv(tmp_path / "high-rank" / "summary.csv").groupby("c").runs.max().to_dict()

    assert runs("--where", "c=1", "--where", "c=0.50", "--max-replicates", "3") == {0.5: 3, 1: 3}
    assert runs("--where", "c=1", "--max-replicates", "99") == {0.5: 3, 1: 30}
    assert main(["reproduce", "high-rank", "--out", str(tmp_path), "--where", "c=7"]) == 1
    assert "c = 0 | 0.5 | 1" in capsys.readouterr().err

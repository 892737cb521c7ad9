"""Slopes, logarithmic figures, and metrics with several values."""

from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from assist_cvx.experiments import Method, Scenario, reproduce
from assist_cvx.experiments.outputs import slopes


@pytest.fixture
def study(toy, tmp_path):
    """Run a study that fits nothing, and whose metric is a function of the cell."""

    def run(metric, scenarios, replicates=2, **options):
        declared = toy(
            problem=lambda cell: SimpleNamespace(cell=cell),
            fit=lambda estimator, data: None,
            methods=[Method("ridge", Ridge())],
            metrics={"m": lambda model, data: metric(data.cell)},
            scenarios=scenarios,
            replicates=replicates,
        )
        return reproduce(declared, tmp_path, verbose=0, **options)["toy"]

    return run


def power_law(cell):
    return (1 + cell.replicate) * cell.n ** -cell.options.get("power", 0.5)


def test_each_curve_has_its_planted_slope(study):
    results = study(power_law, Scenario.grid(n=[100, 200, 800], d=5, power=[0.25, 1]))
    rates = results.rate("n")
    assert list(rates) == ["setting", "d", "power", "method", "metric", "slope", "se"]
    np.testing.assert_allclose(
        rates[["power", "slope", "se"]], [[0.25, -0.25, 0], [1, -1, 0]], 0, 1e-9
    )
    axes = results.plot(log=True).axes
    assert {(ax.get_xscale(), ax.get_yscale()) for ax in axes} == {("log", "log")}
    assert [ax.get_legend().texts[0].get_text() for ax in axes] == [
        *("ridge, slope -0.25 ± 0.00", "ridge, slope -1.00 ± 0.00")
    ]


def test_a_factor_that_follows_n_is_one_curve_and_settings_on_other_sizes_are_two(study):
    grid = [Scenario("a", n, d=n // 10, options={"power": 1}) for n in (10, 20)]
    grid += [Scenario("b", n, d=n // 10, options={"power": 2}) for n in (40, 80)]
    results = study(power_law, grid)
    np.testing.assert_allclose(results.rate("n").slope, [-1, -2])
    assert len(results.plot("n", log=True).axes) == 2


@pytest.mark.parametrize("shared", [0, 0.3])
def test_the_standard_error_is_the_spread_of_the_slope_over_studies(shared):
    rng, found = np.random.default_rng(0), []
    runs = pd.DataFrame({"n": np.repeat([10, 20, 40, 160], 20), "replicate": np.tile(range(20), 4)})
    runs = runs.assign(method="a", metric="m")
    for _ in range(300):
        noise = np.tile(rng.normal(0, shared, 20), 4) + rng.normal(0, 0.1, 80)
        found.append(slopes._slope(runs.assign(value=np.exp(noise) / runs.n)[1:], "n"))
    slope, error = np.transpose(found)
    assert slope.mean() == pytest.approx(-1, abs=0.005)
    assert error.mean() == pytest.approx(slope.std(), rel=0.12)


def test_what_has_no_slope_is_told(study):
    results = study(lambda cell: cell.n - 10, Scenario.grid(n=[10, 20], d=3, flip=[0, 1], k="a"))
    with pytest.warns(UserWarning, match="not positive"):
        assert results.rate("n").slope.isna().all()
    for x, cause in {
        "flip": "positive",
        "k": "positive",
        "d": "two values",
        "N": "no factor",
    }.items():
        with pytest.raises(ValueError, match=cause):
            results.rate(x)


@pytest.mark.parametrize(
    "levels",
    [
        [100 * 2**k for k in range(9)],
        [10**k for k in range(1, 9)],
        list(range(100_000, 140_000, 2000)),
        [1000, 1001, 1002, 9000],
        list(np.geomspace(1e-5, 1e-3, 12)),
        [f"a rather long name {k}" for k in range(6)],
    ],
)
def test_ticks_do_not_touch(study, levels):
    results = study(lambda cell: 1 + cell.replicate, Scenario.grid(k=levels))
    for log in [False] + [True] * (not isinstance(levels[0], str)):
        figure = results.plot("k", log=log)
        figure.draw_without_rendering()
        for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis):
            low, high = axis.get_view_interval()
            shown = [
                tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high
            ]
            assert len({text.get_text() for text in shown}) == len(shown) > 1
            boxes = [text.get_window_extent() for text in shown]
            assert not any(a.overlaps(b) for a, b in pairwise(boxes))


def test_a_mapping_is_a_metric_for_each_key(study):
    def by_level(cell):
        assert cell.replicate or cell.n > 10
        return {0.1 * 3: 1 / cell.n, "top": np.float32(2), "none": None}

    grid = Scenario.grid(n=[10, 20])
    results = study(by_level, grid, replicates=3)
    summary = results.summary.query("runs > 0")
    assert summary[["metric", "value", "failed"]].to_numpy().tolist() == [
        *(
            ["m[0.3]", 0.1, 1],
            ["m[top]", 2, 1],
            ["m[0.3]", pytest.approx(0.05), 0],
            ["m[top]", 2, 0],
        )
    ]
    np.testing.assert_allclose(results.rate("n").slope, [-1, 0], atol=1e-9)
    assert len(results.plot(metric="m").axes) == 2
    assert "top]" not in results.to_latex("m[0.3]")
    assert study(by_level, grid, replicates=3).runs.equals(results.runs)


@pytest.mark.parametrize("value", [np.ones(3), [1, 2], (1, 2), "1", {"a": [1]}, {1: 0, "1": 0}])
def test_another_shape_stops_the_study_at_its_first_run(toy, tmp_path, value):
    with pytest.raises(ValueError, match=r"The metric 'odd.*(mapping|alike)"):
        reproduce(toy(metrics={"odd": lambda model, data: value}), tmp_path)
    assert len(toy.fits()) == 1


def test_the_rates_experiment_sets_each_slope_beside_its_theorem(tmp_path):
    results = reproduce("rates", tmp_path, quick=True, preset="paper", verbose=0)["rates"]
    assert results.failures == []
    table = pd.read_csv(results.folder / "slopes.csv").set_index(["setting", "metric"])
    in_d = np.log(np.log(5) / np.log(3)) / np.log(5 / 3) / 3
    np.testing.assert_allclose(table.theorem[:, "l1_error"], [-1 / 3, -1 / 2, in_d, -1 / 3])
    assert table.theorem["step link", "sign_error[0]"] == pytest.approx(-1)
    means = results.summary.query("setting == 'smooth link' and metric == 'l1_error'").value
    assert table.slope["smooth link", "l1_error"] == pytest.approx(np.diff(np.log2(means))[0])

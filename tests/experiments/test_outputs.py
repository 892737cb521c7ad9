import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from assist_cvx.experiments import (
    Experiment,
    Method,
    Scenario,
    baselines,
    figures,
    l1_error,
    published,
    reproduce,
)
from assist_cvx.experiments.paper import links
from assist_cvx.experiments.tables import markdown
from assist_cvx.problems import smooth_link

VERSION_1 = Path(__file__).parent / "results_v1"
STORED = Experiment(
    "stored",
    "A folder of format version 1",
    partial(links.simulate, smooth_link),
    [Scenario("continuous", 40, 4, 1, 2)],
    [Method("Ridge", baselines.Ridge(grid_size=3))],
    {"l1_error": l1_error},
    replicates=2,
)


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


def test_a_folder_of_format_version_1_opens_and_resumes(tmp_path):
    out = shutil.copytree(VERSION_1, tmp_path / "results")
    assert "| continuous |" in markdown(out)
    runs = reproduce(STORED, out, replicates=3)["stored"].runs
    stored = pd.read_csv(VERSION_1 / "stored" / "runs.csv")
    # A run that had been repeated would have another time.
    np.testing.assert_allclose(runs[["value", "seconds"]][:2], stored[["value", "seconds"]])
    assert len(runs) == len(list((out / "stored" / "runs").iterdir())) == 3

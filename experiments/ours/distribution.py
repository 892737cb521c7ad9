"""The whole conditional distribution, beside ridge regression's residuals and a quantile forest."""

from typing import Any

import numpy as np
import pandas as pd

from assist_cvx import AssistRegressorCV
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario
from assist_cvx.experiments.baselines.quantiles import QuantileForest, RidgeResiduals
from assist_cvx.experiments.ours import real_data
from assist_cvx.experiments.paper.folds import FOLDS
from assist_cvx.method.distribution import TAUS, is_covered, pinball_loss
from assist_cvx.problems.distributions import RESPONSES, known_distribution

_REAL = {name: task.n for name, task in real_data.TASKS.items() if not task.classes}


def problem(cell: Cell) -> Any:
    if cell.setting in _REAL:
        return real_data.split(cell)
    assert cell.n
    assert cell.d
    return known_distribution(cell.setting, cell.n, cell.d, random_state=cell.seed)


def _quantiles(model: Any, data: Any) -> np.ndarray:
    return model.predict_quantile(data.X_test, TAUS, getattr(data, "covariates_test", None))


def pinball(model: Any, data: Any) -> float:
    """The mean pinball loss of 19 quantiles, on the test responses."""
    return float(pinball_loss(data.y_test, _quantiles(model, data)).mean())


def over_the_oracle(model: Any, data: Any) -> float | None:
    """That loss over the true quantiles', where they are known."""
    if not hasattr(data, "quantiles"):
        return None
    return pinball(model, data) / float(pinball_loss(data.y_test, data.quantiles(TAUS)).mean())


def coverage(model: Any, data: Any) -> float:
    """The share of the test responses within their 90% intervals."""
    return float(is_covered(data.y_test, _quantiles(model, data)).mean())


pinball.best = over_the_oracle.best = "min"  # type: ignore[attr-defined]


def over_the_better_rival(results: Results) -> pd.DataFrame:
    """On each real task, each method's pinball loss over the lower of the two rivals'."""
    runs = results.runs.query("metric == 'pinball' and setting in @_REAL")
    losses = runs.pivot_table("value", "setting", "method", sort=False)
    ratios = losses.div(losses.drop(columns="ASSIST", errors="ignore").min(axis=1), axis=0)
    if not ratios.empty:
        ratios.loc["geometric mean"] = np.exp(np.log(ratios).mean())
    return ratios.rename_axis("task").reset_index()


EXPERIMENT = Experiment(
    "distribution",
    "Ours: 19 quantiles from one fit, beside ridge regression's residuals and a quantile forest",
    problem=problem,
    scenarios=[
        *Scenario.grid(RESPONSES.keys(), n=500, d=8),
        *(Scenario(name, n=n) for name, n in _REAL.items()),
    ],
    methods=[
        Method(
            "ASSIST",
            AssistRegressorCV(target="distribution"),
            quick={"cv": 3, "ranks": [None], "supports": [None], "resolution": 4},
            fixed=["target"],
        ),
        Method("Ridge and residuals", RidgeResiduals(), quick={"cv": 3, "grid_size": 5}),
        Method("Quantile forest", QuantileForest(), quick={"n_trees": 5}),
    ],
    metrics={"pinball": pinball, "over_the_oracle": over_the_oracle, "coverage": coverage},
    replicates=2 * FOLDS,
    quick=Scenario.grid(["spread", "grades"], n=60, d=3),
    tables={"over_the_better_rival": over_the_better_rival},
    fixed=["preset"],
)

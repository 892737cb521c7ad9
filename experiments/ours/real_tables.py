"""Five real tables: the completer at its defaults, beside the tools that people use for them."""

from functools import cache

import numpy as np

from assist_cvx import AssistCompleter
from assist_cvx.arrays import Array
from assist_cvx.experiments import Cell, Experiment, Method, Scenario
from assist_cvx.experiments.baselines.imputers import BiasedALS, GaussianEM, SoftImpute
from assist_cvx.experiments.paper.balloon import QUICK, complete, mae
from assist_cvx.problems.matrices import Incomplete, hide_entries
from assist_cvx.problems.tables import load_table

_HIDDEN = {"flu": 0.2, "Davis": 0.2, "Jester": 0.2, "Birmingham": 0.4, "Hangzhou": 0.4}
_load = cache(load_table)


def masked_table(cell: Cell) -> Incomplete:
    """A given d keeps the d best observed rows, and the d best observed columns of those."""
    table = _load(cell.setting)
    for axis in (0, 1) if cell.d else ():
        fullest = np.argsort(np.isnan(table).sum(axis=1 - axis), kind="stable")
        table = table.take(fullest[: cell.d], axis)
    return hide_entries(table, _HIDDEN[cell.setting], random_state=cell.seed)


def bias_share(completed: Array, data: Incomplete) -> float:
    """The size of the mean residual, as a share of the mean absolute error."""
    return float(abs(data.residuals(completed).mean()) / (data.error(completed) or 1.0))


EXPERIMENT = Experiment(
    "real-tables",
    "Ours: completing five real tables, beside tuned low-rank and Gaussian imputers",
    problem=masked_table,
    scenarios=[Scenario(name) for name in _HIDDEN],
    methods=[
        Method(
            "ASSIST",
            AssistCompleter(),
            quick={**QUICK, "rank": 3, "scale": "rows", "levels": "quantile", "interpolate": True},
        ),
        Method("SoftImpute", SoftImpute(center=True), quick={"n_folds": 1}),
        Method("ALS with biases", BiasedALS(), quick={"rank": 2, "n_folds": 1, "center": False}),
        Method("Gaussian EM", GaussianEM(), quick={"shrinkage": 0.2}),
    ],
    metrics={"mae": mae, "bias_share": bias_share},
    replicates=2,
    quick=[Scenario(name, d=20) for name in _HIDDEN],
    fit=complete,
    fixed=["preset"],
)

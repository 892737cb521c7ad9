"""Six real tasks: our tuned estimators beside the methods that a user would try first."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from assist_cvx import AssistClassifierCV, AssistRegressorCV, problems
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, baselines, figures
from assist_cvx.experiments.paper.folds import FOLDS, Split, held_out
from assist_cvx.experiments.supervised import auc, squared_error


class _Task(NamedTuple):
    load: Callable[[], Any]
    n: int
    binary: bool


_TASKS = {
    "sugar ash": _Task(partial(problems.load_sugar, "ash"), 268, binary=False),
    "sugar colour": _Task(partial(problems.load_sugar, "colour"), 268, binary=False),
    "EEG": _Task(problems.load_eeg, 61, binary=True),
    "HCP sex": _Task(problems.load_hcp, 136, binary=True),
    "MRN IQ": _Task(problems.load_mrn, 114, binary=False),
    "brain": _Task(problems.load_brain, 212, binary=True),
}
_REFERENCE, _OVERALL = "Ridge", "geometric mean"


@cache
def _load(task: str) -> Any:
    return _TASKS[task].load()


def split(cell: Cell) -> Split:
    return held_out(_load(cell.setting), cell, cell.setting)


def auc_of_labels(model: Any, data: Split) -> float | None:
    return auc(model, data) if len(set(data.y)) == 2 else None


def _method(name: str, regressor: Any, classifier: Any, **quick: Any) -> Method:
    def choose(scenario: Scenario) -> Any:
        return classifier if _TASKS[scenario.setting].binary else regressor

    return Method(name, choose, quick={"cv": 3, **quick})


def over_ridge(results: Results) -> pd.DataFrame:
    """Each method's squared error over ridge's, on the folds where both ran.

    The geometric mean is given for the methods that have every task.
    """
    runs = results.runs[results.runs.metric == "squared_error"]
    pairs = runs.dropna(subset="value")[["setting", "replicate", "method", "value"]]
    pairs = pairs.merge(pairs[pairs.method == _REFERENCE], on=["setting", "replicate"])
    sums = pairs.groupby(["setting", "method_x"])[["value_x", "value_y"]].sum()
    ratios = (sums.value_x / sums.value_y).unstack()
    ratios = ratios.reindex(index=runs.setting.unique(), columns=runs.method.unique())
    ratios.loc[_OVERALL] = np.exp(np.log(ratios).mean(skipna=False))
    return ratios.drop(columns=_REFERENCE, errors="ignore").rename_axis("task").reset_index()


def _figure(results: Results) -> Figure:
    ratios = over_ridge(results).set_index("task")
    figure = figures.canvas(8, 1 + 0.62 * len(ratios))
    ax, rows = figure.subplots(), np.arange(len(ratios))
    offsets = np.linspace(-0.3, 0.3, ratios.shape[1])
    for offset, (method, colour) in zip(offsets, figures.colours(ratios).items(), strict=True):
        style: dict[str, Any] = {"color": colour, "label": figures.plain(method)}
        ax.hlines(rows + offset, 1, ratios[method], color=colour, lw=1.2)
        ax.plot(ratios[method], rows + offset, "o", ms=7 if method == "ASSIST" else 4.5, **style)
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
    ax.axvline(1, color="0.3", lw=1)
    ax.set_yticks(rows, map(figures.plain, ratios.index))
    ax.tick_params(axis="y", length=0)
    ax.set(ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel("Held-out squared error over that of ridge regression; lower is better")
    if not ratios.columns.empty:
        figure.legend(loc="outside right upper")
    return figure


_METHODS = [
    _method(
        "ASSIST",
        AssistRegressorCV(),
        AssistClassifierCV(),
        ranks=[None],
        supports=[None],
        resolution=4,
    ),
    _method(_REFERENCE, baselines.Ridge(), baselines.RidgeLogistic(), grid_size=5),
    # Spectra call for far lighter penalties than the paper's simulations do.
    _method("Lasso", baselines.Lasso(reach=3000), baselines.LogisticV(), grid_size=2),
    _method(
        "CP",
        baselines.CPRegressor((1, 2, 4), grid_size=7, ridge_range=(0.003, 10)),
        baselines.CPClassifier((1, 2, 4), grid_size=5, ridge_range=(0.02, 6)),
        ranks=[1],
        grid_size=2,
    ),
    _method("PLS", baselines.PLSRegressor(), baselines.PLSClassifier(), grid_size=5),
    _method("RBF kernel", baselines.KernelRegressor(), baselines.KernelClassifier(), grid_size=5),
]

EXPERIMENT = Experiment(
    "real-data",
    "Ours: squared error on six real tasks, beside tuned linear and kernel methods",
    problem=split,
    scenarios=[Scenario(name, n=task.n) for name, task in _TASKS.items()],
    methods=_METHODS,
    metrics={"squared_error": squared_error, "auc": auc_of_labels},
    figure=_figure,
    replicates=3 * FOLDS,
    quick=[Scenario(name, n=50) for name in _TASKS],
    tables={"over_ridge": over_ridge},
)

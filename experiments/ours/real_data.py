"""Twelve real tasks: our tuned estimators beside the methods that a user would try first."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from assist_cvx import AssistClassifierCV, AssistRegressorCV, problems
from assist_cvx.estimators.foreign import parts
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, baselines
from assist_cvx.experiments.baselines.base import Classifier
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.paper.folds import FOLDS, Split, held_out
from assist_cvx.experiments.study.supervised import auc, squared_error


class _Task(NamedTuple):
    load: Callable[[], Any]
    n: int
    classes: int = 0


TASKS = {
    "sugar ash": _Task(partial(problems.load_sugar, "ash"), 268),
    "sugar colour": _Task(partial(problems.load_sugar, "colour"), 268),
    "EEG": _Task(problems.load_eeg, 61, classes=2),
    "HCP sex": _Task(problems.load_hcp, 136, classes=2),
    "MRN IQ": _Task(problems.load_mrn, 114),
    "brain": _Task(problems.load_brain, 212, classes=2),
    "electricity": _Task(problems.load_electricity, 358),
    "tracts": _Task(problems.load_tracts, 340),
    "fuel": _Task(problems.load_fuel, 129),
    "crime": _Task(problems.load_crime, 236),
    "evoked": _Task(problems.load_evoked, 216, classes=4),
    "racket": _Task(problems.load_racket, 303, classes=4),
}
_RIDGE, _EITHER_SCALE, _OVERALL = "Ridge", "Ridge, either scale", "geometric mean"


@cache
def _load(task: str) -> Any:
    return TASKS[task].load()


def split(cell: Cell) -> Split:
    return held_out(_load(cell.setting), cell, cell.setting, bool(TASKS[cell.setting].classes))


def auc_of_labels(model: Any, data: Split) -> float | None:
    return auc(model, data) if len(set(data.y)) == 2 else None


def _method(name: str, regressor: Any, classifier: Any, **quick: Any) -> Method:
    """An estimator for each kind of response. Those for two classes take each class in turn."""

    def choose(scenario: Scenario) -> Any:
        classes = TASKS[scenario.setting].classes
        if classes > 2 and any(isinstance(part, Classifier) for part in parts(classifier)):
            return baselines.EachClass(classifier)
        return classifier if classes else regressor

    return Method(name, choose, quick={"cv": 3, **quick})


def over(reference: str, results: Results) -> pd.DataFrame:
    """Each method's squared error over that of one of them, on the folds where both ran.

    The geometric mean is given for the methods that have every task.
    """
    runs = results.runs[results.runs.metric == "squared_error"]
    pairs = runs.dropna(subset="value")[["setting", "replicate", "method", "value"]]
    pairs = pairs.merge(pairs[pairs.method == reference], on=["setting", "replicate"])
    sums = pairs.groupby(["setting", "method_x"])[["value_x", "value_y"]].sum()
    ratios = (sums.value_x / sums.value_y).unstack()
    ran = [task for task in runs.setting.unique() if task in ratios.index]
    ratios = ratios.reindex(index=ran, columns=runs.method.unique())
    ratios.loc[_OVERALL] = np.exp(np.log(ratios).mean(skipna=False))
    return ratios.drop(columns=reference, errors="ignore").rename_axis("task").reset_index()


def _figure(results: Results) -> Figure:
    ran = set(results.runs.dropna(subset="value").method)
    reference = _EITHER_SCALE if _EITHER_SCALE in ran else _RIDGE
    ratios = over(reference, results).set_index("task")
    figure = figures.canvas(8.5, 1 + 0.1 * len(ratios) * max(ratios.shape[1], 4))
    ax, rows = figure.subplots(), np.arange(len(ratios))
    offsets = np.linspace(-0.38, 0.38, ratios.shape[1])
    for offset, (method, colour) in zip(offsets, figures.colours(ratios).items(), strict=True):
        style: dict[str, Any] = {"color": colour, "label": figures.plain(method)}
        ax.hlines(rows + offset, 1, ratios[method], color=colour, lw=1.2)
        ax.plot(ratios[method], rows + offset, "o", ms=6.5 if "ASSIST" in method else 4, **style)
    for row in rows[::2]:
        ax.axhspan(row - 0.5, row + 0.5, color="0.96", zorder=0)
    ax.axvline(1, color="0.3", lw=1)
    ax.set_xscale("log", base=2)
    ax.xaxis.set(major_locator=LogLocator(2, (1, 1.5)), major_formatter="{x:.3g}")
    ax.set_yticks(rows, map(figures.plain, ratios.index))
    ax.tick_params(axis="y", length=0)
    ax.set(ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel(f'Held-out squared error over that of "{reference}"; lower is better')
    if not ratios.columns.empty:
        figure.legend(loc="outside right upper")
    return figure


def _on_either_scale(*estimators: Any) -> list[Any]:
    return [baselines.EitherScale(estimator) for estimator in estimators]


_METHODS = [
    _method(
        "ASSIST",
        AssistRegressorCV(),
        AssistClassifierCV(),
        ranks=[None],
        supports=[None],
        resolution=4,
    ),
    _method(
        "ASSIST kernel",
        AssistRegressorCV(kernel="auto"),
        AssistClassifierCV(kernel="auto"),
        supports=[None],
        resolution=4,
    ),
    _method(_RIDGE, baselines.Ridge(), baselines.RidgeLogistic(), grid_size=5),
    _method(
        _EITHER_SCALE, *_on_either_scale(baselines.Ridge(), baselines.RidgeLogistic()), grid_size=5
    ),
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
    _method(
        "RBF kernel",
        *_on_either_scale(baselines.KernelRegressor(), baselines.KernelClassifier()),
        grid_size=5,
    ),
    _method("Extra trees", baselines.TreesRegressor(), baselines.TreesClassifier(), n_trees=5),
]

EXPERIMENT = Experiment(
    "real-data",
    "Ours: squared error on twelve real tasks, beside tuned linear, kernel and tree methods",
    problem=split,
    scenarios=[Scenario(name, n=task.n) for name, task in TASKS.items()],
    methods=_METHODS,
    metrics={"squared_error": squared_error, "auc": auc_of_labels},
    figure=_figure,
    replicates=3 * FOLDS,
    quick=[Scenario(name, n=50) for name in TASKS],
    tables={"over_ridge": partial(over, _RIDGE), "over_either_scale": partial(over, _EITHER_SCALE)},
    fixed=["preset"],
)

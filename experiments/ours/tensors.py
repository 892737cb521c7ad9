"""The completion experiments of Lee and Wang (arXiv:2102.00384), and two traffic tensors."""

from functools import cache
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator

from assist_cvx import AssistCompleter
from assist_cvx.arrays import Array
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, seed_from
from assist_cvx.experiments.baselines.imputers import CP
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.paper.balloon import QUICK, complete, mae
from assist_cvx.problems.matrices import Incomplete, hide_entries
from assist_cvx.problems.tensors import load_tensor, tensor_model

_BY_RANK, _TRAFFIC = ("MRN", "NIPS"), ("Birmingham", "Hangzhou")
_QUICK = {**QUICK, "rank": 3, "interpolate": True}
_load = cache(load_tensor)


class UnfoldedCompleter(AssistCompleter):
    """The completer on the matrix that has a row for each slice of the first axis."""

    def fit_transform(self, Y: Any, y: None = None, **_: Any) -> Array:
        return super().fit_transform(Y.reshape(len(Y), -1)).reshape(Y.shape)


class LastAxisMedian(BaseEstimator):
    """Each entry's median along the last axis: an edge's over subjects, a word's over years."""

    def fit_transform(self, Y: Array) -> Array:
        medians = np.ma.median(np.ma.masked_invalid(Y), axis=-1, keepdims=True)
        return np.where(np.isnan(Y), medians.filled(np.nanmedian(Y)), Y)


def masked_tensor(cell: Cell) -> Incomplete:
    """One mask a replication, for all ranks. Of real data, a given d keeps a corner."""
    if cell.setting.startswith("model"):
        return tensor_model(int(cell.setting[-1]), cell.d or 0, 0.7, random_state=cell.seed)
    tensor = _load(cell.setting)[: cell.d, : cell.d, : cell.d]
    seed = seed_from("tensors", cell.setting, cell.replicate)
    data = hide_entries(tensor, 0.4 if cell.setting in _TRAFFIC else 0.2, random_state=seed)
    if cell.setting != "MRN":
        return data
    # An edge's mirror image would give it away, so the two are hidden together.
    hidden, upper = np.isnan(data.Y), np.tri(len(tensor), dtype=bool).T[:, :, None]
    hidden = np.where(upper, hidden, hidden.swapaxes(0, 1))
    return Incomplete(np.where(hidden, np.nan, tensor), tensor)


def assist(scenario: Scenario) -> AssistCompleter:
    return AssistCompleter(scenario.rank or "auto")


def assist_median(scenario: Scenario) -> AssistCompleter | None:
    """On data that are mostly zeros, the absolute error asks for the median and not the mean."""
    return AssistCompleter(scenario.rank, target="median") if scenario.rank else None


def unfolded(scenario: Scenario) -> UnfoldedCompleter | None:
    return UnfoldedCompleter() if scenario.rank is None else None


def cp(scenario: Scenario) -> CP:
    return CP(scenario.rank or "auto", center=False, n_folds=1)


def median(scenario: Scenario) -> LastAxisMedian | None:
    return LastAxisMedian() if scenario.setting in _BY_RANK else None


def _grid(model_side: int, corner: int | None, ranks: range) -> list[Scenario]:
    return [
        *(Scenario(f"model {model}", d=model_side) for model in (1, 2, 3, 4)),
        *(Scenario(name, d=corner) for name in _TRAFFIC),
        *(Scenario(name, d=corner, rank=rank) for name in _BY_RANK for rank in ranks),
    ]


def _figure(results: Results) -> Figure:
    settings = figures.with_published(results.summary, results.published).groupby(
        "setting", sort=False
    )
    figure = figures.canvas(13, 2.7 * max(1, -(-settings.ngroups // 4)))
    for k, (setting, table) in enumerate(settings, start=1):
        ax = figure.add_subplot(-(-settings.ngroups // 4), 4, k)
        if table["rank"].notna().all():
            figures.curves(ax, table, "rank").set_ylim(0, None)
            if k == settings.ngroups:
                handles = figures.legend_handles(ax, table)
                figure.legend(handles=handles, loc="outside lower right", ncols=len(handles))
            ax.legend([])  # the figure has one for all the panels
        else:
            figures.bars(ax, table.drop_duplicates("method"))
        ax.set_title(figures.plain(setting))
    return figure


EXPERIMENT = Experiment(
    "tensors",
    "The companion paper: completing tensors, beside tuned CP and the unfolded matrix",
    problem=masked_tensor,
    scenarios=_grid(40, None, range(3, 16, 3)),
    methods=[
        Method("ASSIST", assist, quick=_QUICK),
        Method("ASSIST median", assist_median, quick=_QUICK, fixed=["target"]),
        Method("ASSIST unfolded", unfolded, quick=_QUICK),
        Method("CP", cp, quick={"rank": 3, "shrinkage": 0.1}),
        Method("Median", median),
    ],
    metrics={"mae": mae},
    figure=_figure,
    replicates=1,
    quick=_grid(10, 10, range(3, 4)),
    fit=complete,
    fixed=["preset"],
)

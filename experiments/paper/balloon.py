"""Figure 10: completing a photograph, at each rank."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from assist_cvx import AssistCompleter
from assist_cvx.arrays import Array
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, seed_from
from assist_cvx.experiments.baselines.imputers import ALT, HardImpute, SoftImpute
from assist_cvx.experiments.outputs import figures
from assist_cvx.problems.images import load_balloon
from assist_cvx.problems.matrices import Incomplete, hide_entries

_SIDE = 217
_SHOWN = ("ASSIST", "SoftImpute", "HardImpute")
QUICK = {"resolution": 4, "ridge": 0.5, "tol": 1e-2}
"""Settings that keep a quick run of the completer short, even through CVXPY."""


def masked_balloon(cell: Cell) -> Incomplete:
    """One mask a replication, for all ranks. A smaller d takes evenly spaced pixels."""
    kept = np.linspace(0, _SIDE - 1, cell.d or _SIDE).round().astype(int)
    seed = seed_from("balloon", cell.setting, cell.replicate)
    image = load_balloon()[np.ix_(kept, kept)]
    return hide_entries(image, cell.options["missing"], random_state=seed)


def complete(estimator: Any, data: Incomplete) -> Array:
    return np.asarray(estimator.fit_transform(data.Y.copy()))


def mae(completed: Array, data: Incomplete) -> float:
    return data.error(completed)


def assist(scenario: Scenario) -> AssistCompleter:
    return AssistCompleter(scenario.rank)


def assist_plain(scenario: Scenario) -> AssistCompleter:
    """Our completer with free levels, and with no smoothing or scaling."""
    return AssistCompleter(scenario.rank, series="free", smoothing=0.0, scale="none")


# Like the completer at this size, the baselines tune on one fold of five.
def _baseline(kind: Any, scenario: Scenario) -> Any:
    return kind(scenario.rank, center=True, n_folds=1)


def _grid(d: int, ranks: range) -> list[Scenario]:
    return [
        Scenario(f"{missing:.0%} missing", d=d, rank=rank, options={"missing": missing})
        for missing in (0.4, 0.8)
        for rank in ranks
    ]


def _figure(results: Results) -> Figure:
    settings = list(dict.fromkeys(scenario.setting for scenario in results.scenarios))
    figure = figures.canvas(13, 3.3 * len(settings))
    panels = figure.subfigures(len(settings), 2, width_ratios=[2, 1], squeeze=False)
    summary = figures.with_published(results.summary, results.published)
    letters = iter("abcdefghijklmnopqrstuvwxyz")
    for setting, (left, right) in zip(settings, panels, strict=True):
        table = summary[summary.setting == setting]
        left.suptitle(f"({next(letters)}) {figures.plain(setting)}", x=0.005, ha="left")
        _pictures(left, results, setting, table.dropna(subset="value"))
        ax = figures.curves(right.subplots(), table, "rank")
        ax.set(title=f"({next(letters)}) Error on the missing pixels", ylim=(0, None))
        if handles := figures.legend_handles(ax, table):
            ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _pictures(panel: Any, results: Results, setting: str, table: Any) -> None:
    """The input, and each method's completion at its best rank."""
    style = {"cmap": colormaps["gray"].with_extremes(bad="#0072B2"), "vmin": 0, "vmax": 1}
    first, *others = axes = panel.subplots(1, 1 + len(_SHOWN))
    for ax in axes:
        ax.set_axis_off()
    methods = sorted(table.method.unique(), key=lambda method: method not in _SHOWN)
    for ax, method in zip(others, methods, strict=False):
        rows = table[table.method == method]
        rank = rows.loc[rows.value.idxmin(), "rank"]
        scenario = next(s for s in results.scenarios if (s.setting, s.rank) == (setting, rank))
        data, completed = results.example(scenario, method)
        first.imshow(data.Y, interpolation="nearest", **style)
        first.set_title("Input; blue is missing")
        ax.imshow(completed, interpolation="nearest", **style)
        ax.set_title(figures.plain(f"{method}, rank {rank}"))


EXPERIMENT = Experiment(
    "balloon",
    "Figure 10: completing a photograph with 40% or 80% of its pixels missing",
    problem=masked_balloon,
    scenarios=_grid(_SIDE, range(2, 21, 2)),
    methods=[
        Method("ASSIST", assist, quick={**QUICK, "smoothing": 0.95}),
        Method("ASSIST plain", assist_plain, quick=QUICK, fixed=["preset"]),
        *(Method(k.__name__, partial(_baseline, k)) for k in (SoftImpute, HardImpute, ALT)),
    ],
    metrics={"mae": mae},
    figure=_figure,
    quick=_grid(32, range(2, 7, 4)),
    fit=complete,
)

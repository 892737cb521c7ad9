"""What Figures 4 and 5 share: the grid, the estimator and the panels."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import rankdata

from assist_cvx import AssistClassifier, AssistRegressor
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, figures, l1_error
from assist_cvx.problems import Simulation

Quantiles = Callable[[np.ndarray], np.ndarray]

QUICK = {"resolution": 5}
"""What makes a single fit cheap enough for a quick run, with any solver."""


def link_experiment(
    name: str,
    title: str,
    link: Callable[..., Simulation],
    complexities: Sequence[tuple[int, int]],
    z: Quantiles,
    rate: int,
) -> Experiment:
    """The paper's grid for one link.

    `complexities` are its (rank, support) pairs, `z` gives the quantiles of the index, and the
    theory bounds the error by n to the power -1 / `rate`.
    """
    sizes = [(kind, n, 20) for kind in ("continuous", "binary") for n in range(150, 401, 50)]
    sizes += [("continuous", 200, d) for d in range(30, 61, 10)]
    small = [(kind, n, 20) for kind in ("continuous", "binary") for n in (150, 200)]
    small += [("continuous", 200, 30)]
    return Experiment(
        name,
        title,
        problem=partial(simulate, link),
        scenarios=[Scenario(*size, *pair) for size in sizes for pair in complexities],
        methods=[Method("ASSIST", assist, quick=QUICK)],
        metrics={"l1_error": l1_error},
        figure=partial(_figure, link, z, rate),
        quick=[Scenario(*size, *complexities[0]) for size in small],
    )


def simulate(link: Callable[..., Simulation], cell: Cell) -> Simulation:
    size = cell.n, cell.d, cell.rank, cell.support
    return link(*size, binary=is_binary(cell), n_test=1000, random_state=cell.seed)


def assist(scenario: Scenario, **changes: Any) -> AssistClassifier | AssistRegressor:
    """ASSIST with the true rank and support."""
    kind = AssistClassifier if is_binary(scenario) else AssistRegressor
    return kind(scenario.rank, scenario.support, solver="auto", **changes)


def is_binary(scenario: Scenario) -> bool:
    return "binary" in scenario.setting


def _figure(link: Callable[..., Simulation], z: Quantiles, rate: int, results: Results) -> Figure:
    figure = figures.canvas(13.5, 3.9)
    left, right = figure.subfigures(1, 2, width_ratios=[1, 3.1], wspace=0.02, squeeze=False).flat
    _setup(left, link, z)
    table = results.summary
    label = "r = " + table["rank"].astype(str) + ", s = " + table.support.astype(str)
    several = table.method.nunique() > 1
    table = table.assign(curve=table.method + ", " + label if several else label)
    continuous, binary = (table[table.setting == kind] for kind in ("continuous", "binary"))
    panels = {
        "(b) Continuous response, d = 20": (continuous[continuous.d == 20], "n"),
        "(c) Binary response, d = 20": (binary[binary.d == 20], "n"),
        "(d) Continuous response, n = 200": (continuous[continuous.n == 200], "d"),
    }
    for ax, (title, (rows, x)) in zip(right.subplots(1, 3), panels.items(), strict=True):
        ax.set_title(title)
        _rate(ax, rows, x, rate)
        figures.curves(ax, rows, x, by="curve")
        ax.set_ylim(0, 1.25 * ax.get_ylim()[1])
        if handles := figures.legend_handles(ax, rows):
            ax.legend(handles=handles, ncols=2, loc="upper center", columnspacing=1)
    return figure


def _setup(figure: Any, link: Callable[..., Simulation], z: Quantiles) -> None:
    """The link, with the densities of its input and its output in the margins."""
    data = link(20_000, 3, 2, 3, n_test=0, random_state=0)
    assert data.coef is not None
    index = z((rankdata(np.tensordot(data.X, data.coef)) - 0.5) / len(data.f))
    order = np.argsort(index)
    axes = figure.subplot_mosaic("z.;hf", width_ratios=[3, 1], height_ratios=[1, 3])
    shade = {"color": figures.PALETTE[0], "alpha": 0.35, "density": True}
    axes["z"].sharex(axes["h"])
    axes["f"].sharey(axes["h"])
    axes["z"].hist(index, 50, **shade)
    axes["f"].hist(data.f, np.linspace(-1, 1, 42), orientation="horizontal", **shade)
    axes["h"].plot(index[order], data.f[order], color=figures.PALETTE[0])
    axes["h"].set(xlabel="z", ylabel="f = h(z)", ylim=(-1, 1), yticks=[-1, -0.5, 0, 0.5, 1])
    axes["z"].set_title("(a) The link and its densities")
    axes["z"].set_axis_off()
    axes["f"].set_axis_off()


def _rate(ax: Axes, rows: pd.DataFrame, x: str, rate: int) -> None:
    """The theory's rate, scaled to lie just above our curves: only its shape means anything."""
    rows = rows.dropna(subset=["value", x])
    if rows.empty:
        return
    at = rows[x].to_numpy(float)
    shape = np.log if x == "d" else lambda n: n ** (-1 / rate)
    grid = np.linspace(at.min(), at.max())
    label = r"$O(\log d)$" if x == "d" else f"$O(n^{{-1/{rate}}})$"
    scale = 1.08 * (rows.value / shape(at)).max()
    ax.plot(grid, scale * shape(grid), "--", color="0.45", lw=1, label=label)

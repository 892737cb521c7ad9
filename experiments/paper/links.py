"""What Figures 4 and 5 share: the grid, the estimator and the panels."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.stats import rankdata

from assist_cvx import AssistClassifier, AssistRegressor
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, l1_error
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.study import columns
from assist_cvx.problems import Simulation

Quantiles = Callable[[np.ndarray], np.ndarray]

QUICK = {"resolution": 5}
"""What makes a single fit cheap enough for a quick run, with any solver."""

_DASHES = ("-", ":", "-.", "--")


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
        methods=[Method("ASSIST", assist, quick=QUICK, paper=as_published, authors=as_run)],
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
    changes.setdefault("solver", "auto")
    return kind(scenario.rank, scenario.support, **changes)


def as_published(scenario: Scenario, **changes: Any) -> AssistClassifier | AssistRegressor:
    """The method of the text, with the ridge and the resolution that it states for these links."""
    kind = AssistClassifier if is_binary(scenario) else AssistRegressor
    stated = {"ridge": 0.01, "resolution": 20, "solver": "auto"}
    return kind.paper(scenario.rank, scenario.support, **stated | changes)


def as_run(scenario: Scenario, **changes: Any) -> AssistClassifier | AssistRegressor:
    """The method of the authors' code, which has no ridge, at the resolution of the text."""
    kind = AssistClassifier if is_binary(scenario) else AssistRegressor
    stated = {"resolution": 20, "solver": "auto"}
    return kind.authors(scenario.rank, scenario.support, **stated | changes)


def is_binary(scenario: Scenario) -> bool:
    return "binary" in scenario.setting


def _figure(link: Callable[..., Simulation], z: Quantiles, rate: int, results: Results) -> Figure:
    """The paper's panels, but for those that the scenarios leave without a curve."""
    table = figures.with_published(results.summary, results.published)
    panels = _panels(table)
    if len(table) and (not panels or columns.options(table)):
        return results.plot()
    figure = figures.canvas(3.3 + 3.4 * len(panels), 4.2)
    ratios = [1, 1.04 * len(panels) or 0.01]
    left, right = figure.subfigures(1, 2, width_ratios=ratios, wspace=0.02, squeeze=False).flat
    _setup(left, link, z)

    pairs = "r = " + table["rank"].astype(str) + ", s = " + table.support.astype(str)
    methods = list(results.summary.method.unique())
    styles = dict(zip(methods, cycle(zip(figures.MARKERS, cycle(_DASHES)))))
    # Colour tells the complexities apart, and the line the methods.
    shades = figures.colours(pairs)
    for position, (title, (rows, x)) in enumerate(panels.items(), start=1):
        ax = right.add_subplot(1, len(panels), position, title=title)
        _rate(ax, rows, x, rate)
        if ax.lines:
            ax.legend(loc="upper right")
        for (method, pair), part in rows.groupby([rows.method, pairs[rows.index]], sort=False):
            marker, dashes = styles.get(method, ("o", "-"))
            figures.curve(ax, part, x, method, color=shades[pair], marker=marker, ls=dashes)
        figures.label_axes(ax, rows, x)
        ax.set_ylim(0, 1.12 * ax.get_ylim()[1])
    handles: list[Any] = [Patch(color=shade, label=pair) for pair, shade in shades.items()]
    handles += [
        Line2D([], [], color="0.2", marker=marker, ms=3.5, ls=dashes, label=figures.plain(method))
        for method, (marker, dashes) in styles.items()
    ]
    if handles := handles + figures.published_handle(table):
        figure.legend(
            handles=handles,
            loc="outside lower right",
            ncols=min(len(handles), 1 + 2 * len(panels)),
            handlelength=3,
        )
    return figure


def _panels(table: pd.DataFrame) -> dict[str, tuple[pd.DataFrame, str]]:
    continuous, binary = (table[table.setting == kind] for kind in ("continuous", "binary"))
    panels = {
        "(b) Continuous response, d = 20": (continuous[continuous.d == 20], "n"),
        "(c) Binary response, d = 20": (binary[binary.d == 20], "n"),
        "(d) Continuous response, n = 200": (continuous[continuous.n == 200], "d"),
    }
    shown: set[int] = set()
    for title, (rows, x) in sorted(
        panels.items(), key=lambda item: -item[1][0][item[1][1]].nunique()
    ):
        if rows[x].nunique() < 2 and shown >= set(rows.index):
            del panels[title]
        shown |= set(rows.index)
    return panels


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

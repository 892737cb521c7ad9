"""The look that all figures share, and the two ways to draw a summary: curves and bars."""

from collections.abc import Iterable, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from assist_cvx.experiments.results import Results, varying
from assist_cvx.experiments.scenarios import SIZES
from assist_cvx.plots import literal as plain

PALETTE = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E6A800"),
    *("#56B4E9", "#7B5EA7", "#8C6D46", "#7F7F7F", "#A3B83A"),
)
STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "0.92",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "pdf.fonttype": 42,
    "axes.prop_cycle": cycler(color=PALETTE),
}
_METHODS = {
    **{"ASSIST": 0, "ASSIST-p": 5, "LogisticM": 1, "LogisticM tuned": 4, "LogisticV": 2, "CNN": 3},
    **{"Ridge": 6, "CPM": 7, "CP": 4, "Age and gender": 8},
    **{"ASSIST plain": 5, "SoftImpute": 1, "HardImpute": 2, "ALT": 3},
    **{"ASSIST median": 5, "ASSIST unfolded": 6, "Median": 8},
}
_METRICS = {
    "l1_error": "L1 error",
    "classification_error": "Classification error",
    "auc": "AUC",
    "active_nodes_percent": "Active nodes (%)",
    "mae": "Mean absolute error",
    "bias_share": "Mean residual over the error",
    "coverage": "Coverage",
}
_PUBLISHED: dict[str, Any] = {"marker": "D", "ms": 4.5, "mfc": "white", "ls": "none", "zorder": 4}


def canvas(width: float, height: float) -> Figure:
    """An empty figure of that size in inches, which pyplot does not know of."""
    return Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.07))


def colour(method: str) -> str:
    """The colour that a built-in method has in every figure; grey for any other."""
    return PALETTE[_METHODS.get(method, 8)]


def curves(ax: Axes, table: pd.DataFrame, x: str, by: str = "method") -> Axes:
    """Draw summary rows as a curve for each value of `by`; published points are diamonds."""
    shades = colours(table[by])
    for name, rows in table.groupby(by, sort=False):
        rows = rows.sort_values(x)
        at = rows[x].to_numpy(float)
        style: dict[str, Any] = {"color": shades[name], "label": plain(name)}
        ax.errorbar(at, rows.value, rows.standard_error, marker="o", ms=3.5, capsize=2, **style)
        ax.plot(at, rows.published, color=shades[name], **_PUBLISHED)
    if pd.api.types.is_integer_dtype(table[x]):
        ticks = table[x].dropna().unique().astype(int)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        if 0 < len(ticks) <= 10:
            ax.set_xticks(ticks)
    ax.set(xlabel=x, ylabel=_metric_label(table))
    ax.grid(axis="y")
    if handles := legend_handles(ax, table):
        ax.legend(handles=handles)
    return ax


def bars(ax: Axes, table: pd.DataFrame, methods: Sequence[str] | None = None) -> Axes:
    """Draw summary rows as a bar for each method, top to bottom, with the published points."""
    order = list(table.method.unique() if methods is None else methods)
    rows = table.set_index("method").reindex(order)
    at, shades = np.arange(len(order)), list(colours(order).values())
    ax.barh(at, rows.value, 0.72, xerr=rows.standard_error, color=shades, error_kw={"lw": 1})
    ax.plot(rows.published, at, color="black", **_PUBLISHED)
    edge, largest = ax.get_yaxis_transform(), rows.value.abs().max()
    decimals = 0 if largest >= 100 else 1 if largest >= 10 else 3
    for position, row in enumerate(rows.itertuples()):
        if pd.notna(row.value):
            text = f"{row.value:.{decimals}f}"
        else:
            text = "failed" if row.failed > 0 else "skipped" if row.skipped > 0 else ""
        ax.text(1, position, text, transform=edge, ha="right", va="center", fontsize=8.5)
    ax.set_yticks(at, map(plain, order))
    ax.tick_params(axis="y", length=0)
    ax.margins(x=0.33)
    ax.locator_params(axis="x", nbins=4)
    ax.set(ylim=(max(len(order), 1) - 0.4, -0.6), xlabel=_metric_label(table))
    return ax


def bar_grid(figure: Any, summary: pd.DataFrame, columns: int = 4) -> None:
    """Draw `bars` for each metric and scenario, on one scale where the values are alike."""
    names = varying(summary)
    panels = [
        (labels, rows)
        for _, part in summary.groupby("metric", sort=False)
        for labels, rows in part.groupby(names, sort=False, dropna=False)
    ]
    if not panels:
        return
    columns = min(columns, len(panels))
    axes = figure.subplots(-(-len(panels) // columns), columns, sharey=True, squeeze=False).ravel()
    first_of: dict[str, Axes] = {}
    for ax, (labels, rows) in zip(axes, panels, strict=False):
        sizes = [f"{k} = {v}" for k, v in zip(names[1:], labels[1:], strict=True) if pd.notna(v)]
        title = "\n".join([labels[0], ", ".join(sizes)]).strip()
        bars(ax, rows, summary.method.unique()).set_title(plain(title))
        first = first_of.setdefault(rows.metric.iloc[0], ax)
        if ax is not first and 0.5 < ax.get_xlim()[1] / first.get_xlim()[1] < 2:
            ax.sharex(first)
            ax.autoscale(axis="x")
    for ax in axes[len(panels) :]:
        ax.remove()
    if summary.published.notna().any():
        figure.legend(handles=legend_handles(axes[0], summary), loc="outside lower left")


def overview(results: Results) -> Figure:
    """The figure of an experiment that declares none: bars for every metric and scenario."""
    summary = results.summary
    scenarios = len(summary.drop_duplicates(["setting", *SIZES]))
    columns = min(max(scenarios, 1), 4)
    rows = max(1, -(-scenarios * summary.metric.nunique() // columns))
    figure = canvas(1.6 + 2.6 * columns, rows * (1.1 + 0.26 * summary.method.nunique()))
    bar_grid(figure, summary, columns)
    return figure


def legend_handles(ax: Axes, table: pd.DataFrame) -> list[Any]:
    """What is labelled on these axes, and the diamond if the table has published values."""
    diamond = Line2D([], [], color="black", label="published", **_PUBLISHED)
    return ax.get_legend_handles_labels()[0] + [diamond] * bool(table.published.notna().any())


def colours(names: Iterable[Any]) -> dict[Any, str]:
    """A colour for each name: a built-in method's own, or else one that is spare."""
    names = list(dict.fromkeys(names))
    taken = {colour(name) for name in names if name in _METHODS}
    spare = cycle([shade for shade in PALETTE if shade not in taken] or PALETTE)
    return {name: colour(name) if name in _METHODS else next(spare) for name in names}


def _metric_label(table: pd.DataFrame) -> str:
    return plain(", ".join(_METRICS.get(metric, metric) for metric in table.metric.unique()))

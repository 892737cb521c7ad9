"""The look that all figures share, and the two ways to draw a summary: curves and bars."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.rcsetup import cycler
from matplotlib.transforms import offset_copy

from assist_cvx.experiments.outputs import ticks
from assist_cvx.experiments.outputs.tex_text import for_figure
from assist_cvx.experiments.study.columns import (
    COLUMNS,
    SIZES,
    as_typed,
    curve_factors,
    factors,
    varying,
)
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
    **{"ASSIST kernel": 5, "Ridge, either scale": 8, "RBF kernel": 1, "Extra trees": 2},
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
    "squared_error": "Squared error",
}
_SLOPE = ", slope "
MARKERS = "os^vPX<>*h"
_PUBLISHED: dict[str, Any] = {"marker": "D", "ms": 4.5, "mfc": "white", "ls": "none", "zorder": 4}


def canvas(width: float, height: float) -> Figure:
    """An empty figure of that size in inches, which pyplot does not know of."""
    return Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(w_pad=0.07, h_pad=0.07))


def colour(method: str) -> str:
    """The colour that a built-in method has in every figure; grey for any other."""
    return PALETTE[_METHODS.get(method, 8)]


def published_for(table: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """The paper's values as a column `published`, ready to merge with this table."""
    loose = {size: object for size in SIZES if table[size].dtype != "Int64"}
    return published[[*COLUMNS, "value"]].rename(columns={"value": "published"}).astype(loose)


def with_published(summary: pd.DataFrame, published: pd.DataFrame) -> pd.DataFrame:
    """Add rows without a mean for the published methods that were not run on these scenarios."""
    cell = [name for name in COLUMNS if name != "method"]
    cells = summary[list(dict.fromkeys([*cell, *factors(summary)]))].drop_duplicates()
    paper = cells.merge(published_for(summary, published))
    absent = paper[~paper.method.isin(summary.method)]
    return pd.concat([summary, absent], ignore_index=True) if len(absent) else summary


def curve(ax: Axes, rows: pd.DataFrame, x: str, label: str, **style: Any) -> None:
    """Draw means with their standard errors, and the published points as diamonds."""
    rows = rows.dropna(subset=x).sort_values(x)
    at = rows[x].to_numpy(float)
    if ran := bool(rows.value.notna().any()):
        style = {"marker": "o", "ms": 3.5, "capsize": 2, **style}
        ax.errorbar(at, rows.value, rows.standard_error, label=plain(label), **style)
    if rows.published.notna().any():
        named: dict[str, Any] = {} if ran else {"label": plain(f"{label}, published")}
        ax.plot(at, rows.published, color=style["color"], **_PUBLISHED, **named)


def label_axes(ax: Axes, table: pd.DataFrame, x: str) -> None:
    ticks.mark_grid(ax, table[x])
    ax.set(xlabel=plain(x), ylabel=_metric_label(table))
    ax.grid(axis="y")


def curves(ax: Axes, table: pd.DataFrame, x: str, by: str = "method") -> Axes:
    """Draw summary rows as a curve for each value of `by`, with a legend."""
    shades = colours(table[by])
    for name, rows in table.groupby(by, sort=False):
        curve(ax, rows, x, name, color=shades[name])
    label_axes(ax, table, x)
    if handles := legend_handles(ax, table):
        ax.legend(handles=handles)
    return ax


def numeric_factor(table: pd.DataFrame) -> str | None:
    """The number that has the most values within a setting, if one varies there."""
    numbers = table[factors(table)].select_dtypes("number").dropna(axis=1)
    counts = numbers.groupby(table.setting).nunique().max()
    return str(counts.idxmax()) if (counts > 1).any() else None


def panels(
    table: pd.DataFrame,
    x: str,
    col: str | None = None,
    row: str | None = None,
    rates: pd.DataFrame | None = None,
) -> Figure:
    """Draw each method against `x`, in a panel for each combination of the other factors.

    With `rates`, the axes are logarithmic and each panel has a legend of its slopes.
    """
    across, down = [col] if col else [], [row] if row else []
    for name in curve_factors(table, x, [*across, *down]):
        (down if across else across).append(name)
    down += ["metric"] * (table.metric.nunique() > 1 and "metric" not in (col, row))
    names = [name for name in (*down, *across) if name != "metric"]
    levels: Any = []
    if rates is not None:
        shared = list(rates.columns.drop(["slope", "se"]))
        table = table.dropna(subset=x).merge(rates.astype(table.dtypes[shared]), "left", shared)
    elif table[x].dtype.kind not in "iuf" or table[x].isna().any():
        codes, levels = pd.factorize(table[x].astype(object).fillna("None").map(as_typed))
        table = table.assign(**{x: codes})
    i, j = (
        table.groupby(names, sort=False, dropna=False).ngroup() if names else 0 * table.index
        for names in (down, across)
    )
    height, width = max(i) + 1, max(j) + 1
    if height == 1 and width > 4:  # One long row is folded.
        (i, j), height, width = divmod(j, 4), -(-width // 4), 4

    # Levels that are text stand upright where they do not fit side by side.
    longest, wide = 0.085 * max(map(len, levels), default=0), max(2.9, 0.22 * len(levels))
    upright = (longest + 0.1) * len(levels) > wide
    tall = 2.4 + longest * upright + 0.19 * table.method.nunique() * (rates is not None)
    figure = canvas(1 + wide * width, 0.8 + tall * height)
    grid = figure.add_gridspec(height, width)
    shades = colours(table.method)
    handles: dict[str, Any] = {}
    markers = dict(zip(shades, cycle(MARKERS)))
    first_of: dict[str, Axes] = {}
    for place, part in table.groupby([np.asarray(i), np.asarray(j)]):
        metric, first = part.metric.iloc[0], figure.axes[0] if figure.axes else None
        ax = figure.add_subplot(grid[place], sharex=first, sharey=first_of.get(metric))
        first_of.setdefault(metric, ax)
        for method, rows in part.groupby("method", sort=False):
            label = method + ("" if rates is None else slope_text(rows.iloc[0]))
            curve(ax, rows, x, label, color=shades[method], marker=markers[method])
        if rates is not None:
            ax.loglog()
            below: Any = {"loc": "upper left", "bbox_to_anchor": (0, 0), "borderaxespad": 0}
            below["bbox_transform"] = offset_copy(ax.transAxes, figure, y=-0.47)
            ax.legend(handles=legend_handles(ax, part), **below)
        label_axes(ax, table[table.metric == metric], x)
        if len(levels):
            ax.set_xticks(range(len(levels)), map(plain, levels), rotation=90 * upright)
            ax.set_xlim(-0.5, len(levels) - 0.5)
        ax.set_title(_title(names, [part[name].iloc[0] for name in names]))
        if place[1] and "metric" not in across:
            ax.set_ylabel("")
        handles |= {handle.get_label(): handle for handle in legend_handles(ax, part)}
    if rates is not None:
        for ax in figure.axes:
            ticks.mark_log_heights(ax)
        return figure
    beside: Any = "outside right upper"
    figure.legend(handles=list(handles.values()), loc=beside)
    figure.set_figwidth(figure.get_figwidth() + 0.07 * max(map(len, handles), default=0))
    return figure


def relabelled(figure: Figure, labels: Mapping[str, str]) -> Figure:
    """Show the methods' LaTeX labels for their names, in any figure's legends and beside bars."""
    shown = {plain(name): for_figure(label) for name, label in labels.items()}
    for legend in figure.findobj(Legend) if shown else ():
        for text in legend.get_texts():
            name, *rest = text.get_text().partition(_SLOPE)
            text.set_text("".join([shown.get(name, name), *rest]))
    for ax in figure.axes if shown else ():
        names = [text.get_text() for text in ax.get_yticklabels()]
        if shown.keys() & names:
            ax.set_yticklabels([shown.get(name, name) for name in names])
    return figure


def slope_text(row: Any) -> str:
    error = f" ± {row['se']:.2f}" if pd.notna(row["se"]) else ""
    return f"{_SLOPE}{row['slope']:z.2f}{error}" if pd.notna(row["slope"]) else ""


def bars(ax: Axes, table: pd.DataFrame, methods: Sequence[str] | None = None) -> Axes:
    """Draw summary rows as a bar for each method, top to bottom, with the published points."""
    order = list(table.method.unique() if methods is None else methods)
    rows = table.set_index("method").reindex(order)
    at, shades = np.arange(len(order)), list(colours(order).values())
    ax.barh(at, rows.value, 0.72, xerr=rows.standard_error, color=shades, error_kw={"lw": 1})
    ax.plot(rows.published, at, color="black", **_PUBLISHED)
    edge, largest = ax.get_yaxis_transform(), rows.value.abs().max()
    spec = (
        ".0f" if largest >= 100 else ".1f" if largest >= 10 else ".3f" if largest > 0.01 else ".2g"
    )
    for position, row in enumerate(rows.itertuples()):
        if pd.notna(row.value):
            text = format(row.value, spec)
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
        bars(ax, rows, summary.method.unique()).set_title(_title(names, labels))
        first = first_of.setdefault(rows.metric.iloc[0], ax)
        if ax is not first and 0.5 < ax.get_xlim()[1] / first.get_xlim()[1] < 2:
            ax.sharex(first)
            ax.autoscale(axis="x")
    for ax in axes[len(panels) :]:
        ax.remove()
    if handles := published_handle(summary):
        figure.legend(handles=handles, loc="outside lower left")


def overview(summary: pd.DataFrame) -> Figure:
    """The figure of an experiment that declares none: curves if a number varies, or else bars."""
    if x := len(summary) and numeric_factor(summary):
        return panels(summary, x)
    scenarios = len(summary.drop_duplicates(factors(summary)))
    columns = min(max(scenarios, 1), 4)
    rows = max(1, -(-scenarios * summary.metric.nunique() // columns))
    figure = canvas(1.6 + 2.6 * columns, rows * (1.1 + 0.26 * summary.method.nunique()))
    bar_grid(figure, summary, columns)
    return figure


def legend_handles(ax: Axes, table: pd.DataFrame) -> list[Any]:
    """What is labelled on these axes, and the diamond if the table has published values."""
    return ax.get_legend_handles_labels()[0] + published_handle(table[table.value.notna()])


def published_handle(table: pd.DataFrame) -> list[Any]:
    diamond = Line2D([], [], color="black", label="published", **_PUBLISHED)
    return [diamond] * bool(table.published.notna().any())


def colours(names: Iterable[Any]) -> dict[Any, str]:
    """A colour for each name: a built-in method's own, or else one that is spare."""
    names = list(dict.fromkeys(names))
    taken = {colour(name) for name in names if name in _METHODS}
    spare = cycle([shade for shade in PALETTE if shade not in taken] or PALETTE)
    return {name: colour(name) if name in _METHODS else next(spare) for name in names}


def _title(names: Sequence[str], values: Sequence[Any]) -> str:
    known = {name: value for name, value in zip(names, values, strict=True) if pd.notna(value)}
    setting = known.pop("setting", "")
    rest = ", ".join(f"{name} = {as_typed(value)}" for name, value in known.items())
    return plain(f"{setting}\n{rest}".strip())


def _metric_label(table: pd.DataFrame) -> str:
    return plain(", ".join(_METRICS.get(metric, metric) for metric in table.metric.unique()))

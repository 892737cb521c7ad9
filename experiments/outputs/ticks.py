"""Ticks that stay readable for any grid, on linear and on logarithmic axes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes


class _Spaced(ticker.Locator):
    """Another locator's ticks, less those whose labels would touch at the size that is drawn."""

    def __init__(self, ax: Axes, offered: ticker.Locator):
        self.ax, self.offered = ax, offered
        offered.set_axis(ax.xaxis)

    def __call__(self) -> Any:
        size = self.ax.xaxis.get_major_ticks(1)[0].label1.get_fontsize()
        digit = 0.64 * float(size) * self.ax.figure.dpi / 72
        kept, edge = [], -np.inf
        for value in sorted(self.offered()):
            centre = self.ax.get_xaxis_transform().transform((value, 0))[0]
            half = digit * (len(_text(value)) + 0.7) / 2
            if centre - half >= edge:
                kept.append(value)
                edge = centre + half
        return kept


def mark_grid(ax: Axes, grid: pd.Series) -> None:
    """Put the horizontal ticks at a factor's levels, or at round numbers if it has many."""
    levels, whole = grid.dropna().unique().astype(float), pd.api.types.is_integer_dtype(grid)
    offered: ticker.Locator = ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole)
    if ax.get_xscale() == "log" or (whole and 0 < len(levels) <= 10):
        offered = ticker.FixedLocator(levels)
    _mark(ax.xaxis, _Spaced(ax, offered))


def mark_log_heights(ax: Axes) -> None:
    """Put plain numbers on a logarithmic vertical axis, however short its range."""
    low, high = ax.get_ylim()
    steps = (1, 2, 3, 5, 7) if high < 15 * low else (1, 2, 5) if high < 500 * low else (1,)
    spread_out = ticker.LogLocator(subs=steps, numticks=9)
    _mark(ax.yaxis, spread_out if high > 4 * low else ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))


def _mark(axis: Any, locator: ticker.Locator) -> None:
    axis.set_major_locator(locator)
    axis.set_major_formatter(_text)
    axis.set_minor_locator(ticker.NullLocator())


def _text(value: float, position: int | None = None) -> str:
    value = float(f"{value:.10g}")
    text = f"{value:.0f}" if 1000 <= abs(value) < 1e7 and value.is_integer() else f"{value:zg}"
    return ticker.Formatter.fix_minus(text)

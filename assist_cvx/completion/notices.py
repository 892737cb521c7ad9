"""Warnings about a finished fit."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from assist_cvx.completion.messages import warn
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.scaling import slice_scales
from assist_cvx.completion.series import Series


def warn_of_solver(history: list[dict[str, Any]]) -> None:
    """Warn if a level stopped at `max_iter`, or needed another solver."""
    if notes := [note for level in history for note in level["fallbacks"]]:
        message = f"Another solver took some steps, first because of {notes[0]}. See history_."
        warn(message, ConvergenceWarning)
    if stopped := sum(level["status"] == "max_iter" for level in history):
        message = f"The fit reached max_iter at {stopped} level(s). Raise max_iter, tol or ridge."
        warn(message, ConvergenceWarning)


def warn_of_units(observed: Observed, series: Series) -> None:
    """Warn if an unscaled fit misses narrow columns by about as much as their means would."""
    spreads = slice_scales(observed, 1)[1][observed.columns]
    varying = np.flatnonzero(spreads > 0)
    if len(varying) == 0 or np.ptp(observed.values) < 20 * spreads[varying].min():
        return
    some = varying[:: len(varying) // 10_000 + 1]
    misses = np.abs(observed.values[some] - series.at(observed.indices[:, some])) / spreads[some]
    if misses.mean() > 0.7:
        warn(
            "Some columns vary far less than the whole table, and are fitted poorly. If their "
            'units differ, pass scale="columns": with a given ridge, nothing is scaled unasked.'
        )

"""Warnings that a fit or its fills are not what the user asked for."""

from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from assist_cvx.arrays import Array, Index
from assist_cvx.checks import is_auto
from assist_cvx.completion.messages import listing, warn
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.scaling import slice_scales
from assist_cvx.completion.series import Series
from assist_cvx.completion.settings import FixedSettings
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.stages.trouble import troubles

_NO_SCORE = 1e-3
"""Beside a margin of 1, scores this small are what is left of the random start."""


def warn_of_idle_options(
    parameters: Mapping[str, Any], method: FixedSettings, has_a_ridge: bool
) -> None:
    """Warn of options that were given, and that this fit does not read."""
    idle = {}
    if not method.is_algorithm_1:
        names = ["rho_growth", "rho"] if has_a_ridge and not method.schedule else ["rho_growth"]
        idle = dict.fromkeys(names, 'it belongs to Algorithm 1, which ridge_on="scores" runs')
    if method.schedule:
        idle |= dict.fromkeys(["rho_growth", "tol"], "the schedule takes its place")
    for name, reason in idle.items():
        if getattr(method, name) != getattr(FixedSettings, name):
            warn(f"{name} has no effect: {reason}.")
    if method.options and (method.solver == NATIVE or method.step):
        warn('solver_options has no effect without a CVXPY solver. Name one such as solver="SCS".')
    interpolate = parameters["interpolate"]
    if not is_auto(interpolate) and interpolate and not method.aggregation.interpolates:
        warn("interpolate has no effect: the aggregation takes its place.")


def warn_of_levels(observed: Observed, series: Series, method: FixedSettings) -> None:
    """Warn if the levels miss most observations, or are too coarse to place the target."""
    low, high, sample = series.limits.low, series.limits.high, _some(observed, 2000)
    clipped = sample.values.clip(low, high)
    if (outside := np.mean(clipped != sample.values)) > 0.5:
        warn(
            f"{outside:.0%} of the observations lie outside response_range, which the levels span "
            f"and the estimates cannot leave. Widen it beyond ({low:.4g}, {high:.4g})."
        )
    elif method.target.kind == "loss":
        values = series.scaling.standardise(replace(sample, values=clipped)).values
        constants = np.quantile(values, np.linspace(0, 1, 201), method="nearest")
        best = constants[method.target(values - constants[:, None]).sum(axis=1).argmin()]
        tail = min(np.mean(values <= best), np.mean(values >= best))
        alike = values[np.digitize(values, series.levels) == np.digitize(best, series.levels)]
        # Observations between the same two levels cannot be told apart, unless they are ties.
        if (share := len(alike) / len(values)) > max(2 * tail, 0.1) and len(set(alike)) > 2:
            warn(
                f"The levels are too coarse for the target {method.target.name!r}: {share:.0%} of "
                'the observations lie between the two around it. Use levels="quantile", or raise '
                "the resolution."
            )


def warn_of_no_signal(observed: Observed, series: Series, method: FixedSettings) -> None:
    """Warn if the scores of a fit at a given ridge have vanished, or all give one estimate."""
    sample = _some(observed, 2000)
    if np.ptp(series.scaling.standardise(sample).values) == 0:
        return
    sides = (side[:, index] for side, index in zip(series.factors, sample.indices, strict=True))
    scores = reduce(np.multiply, sides).sum(axis=2)
    if np.abs(scores).max() < _NO_SCORE or np.ptp(series.at(sample.indices)) == 0:
        warn(
            "Every level is a constant or nearly so, and the fills say nothing of their entries. "
            'Lower the ridge, raise the resolution, or leave them at "auto".'
            + " Under a schedule, also try a first rho near the ridge."
            * bool(method.schedule)
        )


def warn_of_strays(fills: Array, columns: Index, ranges: Array, names: pd.Index | None) -> None:
    """Warn of fills outside their columns' `ranges`, if those show columns of different kinds.

    They do if only some end in whole numbers, or if they share less than half of their extent.
    """
    low, high = ranges[:, np.isfinite(ranges[0])]
    whole = (low % 1 == 0) & (high % 1 == 0)
    if whole.all() == whole.any() and 2 * (high.min() - low.max()) >= high.max() - low.min():
        return
    rounding = 1e-9 * np.nan_to_num(np.abs(ranges).sum(axis=0), posinf=0)
    low, high = np.where(np.isinf(ranges), -ranges, ranges)
    stray = (fills < (low - rounding)[columns]) | (fills > (high + rounding)[columns])
    if len(found := np.unique(np.broadcast_to(columns, stray.shape)[stray])) > 0:
        warn(
            f"Some fills lie outside the observed range of column{'s' * (len(found) > 1)} "
            f"{listing(found if names is None else names[found])}. If the columns differ in kind, "
            'scale="columns" keeps each within its own range.'
        )


def warn_of_solver(history: list[dict[str, Any]]) -> None:
    """Warn if a level stopped at `max_iter`, or needed another solver."""
    notes = [note for level in history for note in level["fallbacks"]]
    for message in troubles(history, notes, "The fit", "else tol or the ridge"):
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
            'units differ, pass scale="columns". Nothing is scaled unasked at a given ridge, or '
            "under a function of yours that sees the levels."
        )


def _some(observed: Observed, most: int) -> Observed:
    return observed[np.random.default_rng(0).permutation(len(observed))[:most]]

"""Rates of convergence: the slope of a log mean on the log of a factor."""

import warnings

import numpy as np
import pandas as pd

from assist_cvx.experiments.study import columns


def table(runs: pd.DataFrame, x: str) -> pd.DataFrame:
    """A row for each curve that has means at two values of `x` or more."""
    runs = runs.dropna(subset=[x, "value"])
    if not runs[x].map(lambda level: np.isreal(level) and level > 0).all():
        levels = ", ".join(map(columns.as_typed, runs[x].unique()))
        raise ValueError(f"A logarithm needs positive numbers, but {x} is {levels}.")
    by = [*columns.curve_factors(runs, x), "method", "metric"]
    curves = [rows for _, rows in runs.groupby(by, dropna=False, sort=False)]
    curves = [rows for rows in curves if rows[x].nunique() > 1]
    if not curves:
        raise ValueError(f"No method has means at two values of {x}, so there is no slope.")
    named = [
        name
        for name in [*columns.factors(runs), "method", "metric"]
        if runs[name].notna().any() and all(c[name].nunique(dropna=False) == 1 for c in curves)
    ]
    found = runs.loc[[rows.index[0] for rows in curves], named].reset_index(drop=True)
    found[["slope", "se"]] = [_slope(rows, x) for rows in curves]
    return found


def _slope(rows: pd.DataFrame, x: str) -> tuple[float, float]:
    """The slope by least squares, and its standard error by the delta method.

    The points of a curve may share their seeds, so a replication's terms are summed over the points
    before they are squared.
    """
    values = rows.pivot(index="replicate", columns=x, values="value")
    means, centred = values.mean(), np.log(values.columns.to_numpy(float))
    if (means <= 0).any():
        curve = f"{rows.metric.iloc[0]} for {rows.method.iloc[0]}"
        warnings.warn(f"A mean of {curve} is not positive, so it has no slope.", stacklevel=4)
        return np.nan, np.nan
    centred -= centred.mean()
    weights, counts = centred / (centred @ centred), values.count()
    terms = (values / means - 1) * weights / np.sqrt(counts * (counts - 1))
    error = np.linalg.norm(terms.sum(axis=1)) if counts.min() > 1 else np.nan
    return float(weights @ np.log(means)), float(error)

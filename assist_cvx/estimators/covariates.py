"""Checks on covariates, and on the names that come with tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.arrays import Array
from assist_cvx.estimators.labels import MISSING
from assist_cvx.values import as_numbers

_ROUNDING = 1e-11
"""A relative spread that a few operations in double precision can leave, and no measurement has."""

_SINGLE_ROUNDING = 4 * float(np.finfo(np.float32).eps)

_RESIDUE_BITS = 12
"""What is left when equal numbers cancel is tiny, and has no more significant bits than this."""


def check_covariates(covariates: Any, n: int) -> Array:
    """An (n, q) array of finite floats; q is 0 if there are none."""
    if covariates is None:
        return np.empty((n, 0))
    values = as_numbers(covariates, "covariates").astype(float)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) != n:
        raise ValueError(
            f"covariates must have one row for each of {n} samples, not shape {values.shape}."
        )
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        what = MISSING if np.isnan(values[i, j]) else "inf"
        name = column_titles(covariates, values.shape[1])[j]
        raise ValueError(f"covariates has {what} in sample {i}, column {name!r}.")
    return values


def without_rounding(covariates: Array, counted: Array) -> Array:
    """Make exactly constant each column that, in the `counted` rows, varies by rounding alone.

    Standardising would otherwise blow its noise up into a predictor.
    """
    values = covariates[counted]
    spread, size = np.ptp(values, axis=0), np.abs(values).max(axis=0)
    single = _fits_in(values, 24) & (values % 1 != 0).any(axis=0)
    constant = spread <= size * np.where(single, _SINGLE_ROUNDING, _ROUNDING)
    constant |= (size < _ROUNDING) & _fits_in(values, _RESIDUE_BITS)
    return np.where(constant, values[0], covariates)


def _fits_in(values: Array, bits: int) -> Array:
    """Which columns need no more than this many significant bits."""
    return (np.ldexp(np.frexp(values)[0], bits) % 1 == 0).all(axis=0)


def time_unit(covariates: Any) -> str | None:
    """The type of covariates that are dates or durations, such as "timedelta64[D]"."""
    dtype = np.asarray(covariates).dtype
    return str(dtype) if dtype.kind in "mM" else None


def column_titles(covariates: Any, count: int) -> Sequence[Any]:
    """What messages call each covariate: its name, or else its position."""
    if isinstance(covariates, pd.Series) and covariates.name is not None:
        return [covariates.name]
    return column_names(covariates) or range(count)


def column_names(covariates: Any) -> list[str] | None:
    """The names of the covariates, if they come as a table."""
    names = axis_names(covariates, "covariates")
    return names[0] if names else None


def axis_names(samples: Any, name: str) -> list[list[str]] | None:
    """The names along each axis of a sample, from one table or from one table a sample."""
    if hasattr(samples, "columns"):
        return [[str(label) for label in samples.columns]]
    if not isinstance(samples, list | tuple) and getattr(samples, "dtype", None) != np.dtype("O"):
        return None
    tables = [(i, s) for i, s in enumerate(samples) if isinstance(s, pd.DataFrame | pd.Series)]
    first = None
    for i, table in tables:
        names = [[str(label) for label in axis] for axis in table.axes]
        first = first or names
        check_same_names(names, first, f"sample {i} of {name}", f"sample {tables[0][0]} has")
    return first


def check_same_names(
    given: list[list[str]] | None, known: list[list[str]] | None, what: str, source: str
) -> None:
    """Refuse other names, or another order. A table's default numbering is only an order."""
    if given is None or known is None or len(given) != len(known):
        return
    for new, old in zip(given, known, strict=True):
        numbering = [str(i) for i in range(len(old))]
        if new != old and (set(new) == set(old) or numbering not in (new, old)):
            at = next((i for i, (a, b) in enumerate(zip(new, old, strict=False)) if a != b), 0)
            shown = slice(None) if len(old) <= 8 else slice(at, at + 4)
            raise ValueError(
                f"The names in {what} include {new[shown]}, where {source} {old[shown]}. "
                "Give the same names, in the same order."
            )

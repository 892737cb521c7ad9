"""Checks on covariates, and on the names that come with tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.arrays import Array
from assist_cvx.estimators.labels import MISSING
from assist_cvx.values import as_numbers, frame_columns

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
    name = getattr(covariates, "name", None) if getattr(covariates, "shape", ())[1:] == () else None
    return column_names(covariates) or (range(count) if name in (None, "") else [name])


def column_names(covariates: Any) -> list[str] | None:
    """The names of the covariates, if they come as a table."""
    names = axis_names(covariates, "covariates")
    return names[0] if names else None


def axis_names(samples: Any, name: str) -> list[list[str]] | None:
    """The names along each axis of a sample, from one table or from one table a sample."""
    if (columns := frame_columns(samples)) is not None:
        return [[str(label) for label in columns]]
    if not isinstance(samples, list | tuple) and str(getattr(samples, "dtype", "")) != "object":
        return None
    tables = [(i, names) for i, sample in enumerate(samples) if (names := _sample_names(sample))]
    for i, names in tables:
        check_same_names(names, tables[0][1], f"sample {i} of {name}", f"sample {tables[0][0]} has")
    return tables[0][1] if tables else None


def _sample_names(sample: Any) -> list[list[str]]:
    """A frame that has no index, as in polars, has its rows numbered."""
    columns = frame_columns(sample)
    axes: Sequence[Any] = [] if columns is None else [range(len(sample)), columns]
    if isinstance(sample, pd.DataFrame | pd.Series):
        axes = sample.axes
    return [[str(label) for label in axis] for axis in axes]


def check_same_names(
    given: list[list[str]] | None, known: list[list[str]] | None, what: str, source: str
) -> None:
    """Refuse other names, or another order. A table's default numbering is only an order."""
    if given is None or known is None or len(given) != len(known):
        return
    for new, old in zip(given, known, strict=True):
        defaults = ([f"{prefix}{i}" for i in range(len(old))] for prefix in ("", "column_"))
        numbered = any(numbering in (new, old) for numbering in defaults)
        if new != old and (set(new) == set(old) or not numbered):
            at = next((i for i, (a, b) in enumerate(zip(new, old, strict=False)) if a != b), 0)
            shown = slice(None) if len(old) <= 8 else slice(at, at + 4)
            raise ValueError(
                f"The names in {what} include {new[shown]}, where {source} {old[shown]}. "
                "Give the same names, in the same order."
            )

"""From any container that a user may pass to a plain array, without losing what is missing."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from assist_cvx.arrays import Array


class WrongTypeError(TypeError, ValueError):
    """Both kinds of error, as callers and scikit-learn differ on which they expect."""


def as_numbers(values: Any, name: str) -> Array:
    """A real array, with NaN for whatever is masked, None, NaT or NA.

    An array of real numbers keeps its type and is not copied. Times count in their own unit.
    """
    array, missing = split_missing(values, name)
    if array.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if missing is None and array.dtype.kind in "biuf" and array.dtype.itemsize <= 8:
        return array
    present = np.ones(array.shape, dtype=bool) if missing is None else ~missing
    numbers = np.full(array.shape, np.nan)
    try:
        numbers[present] = array[present].astype(float)
    except (TypeError, ValueError, OverflowError):
        culprit = next(value for value in array[present].tolist() if not _is_number(value))
        raise WrongTypeError(
            f"{name} must be numbers, but holds {culprit!r:.60}. Encode text first, as "
            "pandas.get_dummies does, and dates as counts of days: each value of this argument "
            "must be a number, or a string that spells a number."
        ) from None
    return numbers


def frame_columns(table: Any) -> list[Any] | None:
    """The column names of a data frame, whatever library made it; None for anything else."""
    # Arrow's `columns` are the data. The type is asked, as pandas offers labels as attributes too.
    for attribute in ("column_names", "columns"):
        if hasattr(type(table), attribute) or attribute in getattr(table, "__dict__", ()):
            names = getattr(table, attribute)
            return list(names() if callable(names) else names)
    return None


def split_missing(values: Any, name: str) -> tuple[Array, Array | None]:
    """The values as an array, and where they are missing: None if NaN alone can mark that."""
    if issparse(values):
        raise WrongTypeError(f"Sparse data are not supported: make {name} dense with .toarray().")
    if isinstance(values, list | tuple):
        if values and not np.isscalar(values[0]) and np.iterable(values[0]):
            return _stack(values, name)
        return _from_scalars(values, name)
    array = np.asarray(values)
    if array.dtype.names:
        raise WrongTypeError(f"{name} is an array of records. Make it a DataFrame first.")
    if array.dtype == object and array.ndim == 0 and values is not None:
        raise WrongTypeError(f"{name} must be an array or a list, not a {type(values).__name__}.")
    if array.dtype == object and array.ndim == 1 and len(array) and _is_nested(array[0]):
        return _stack(list(array), name)
    missing = np.ma.getmaskarray(values) if np.ma.is_masked(values) else None
    if array.dtype.kind in "OmM":
        missing = np.asarray(pd.isna(array) | (False if missing is None else missing))
    return array, missing


def _from_scalars(values: Any, name: str) -> tuple[Array, Array | None]:
    """Missing values are found first, since numpy would turn NaN among text into "nan"."""
    kinds = set(map(type, values))
    if kinds <= {int, float, bool, np.float64} or kinds == {str}:
        return np.asarray(values), None
    missing = np.array([value is np.ma.masked or pd.isna(value) is True for value in values])
    present = [value for value, gap in zip(values, missing, strict=True) if not gap]
    if any(map(_is_nested, present)):
        raise ValueError(f"{name} mixes single values with lists or arrays.")
    known = np.asarray(present)
    array = np.zeros(len(values), dtype=known.dtype)
    array[~missing] = known
    return array, missing if missing.any() else None


def _stack(samples: Any, name: str) -> tuple[Array, Array | None]:
    arrays, gaps = zip(*(split_missing(sample, name) for sample in samples), strict=True)
    shape = arrays[0].shape
    for i, array in enumerate(arrays):
        if array.shape != shape:
            raise ValueError(
                f"Sample {i} of {name} has shape {array.shape}, but sample 0 has {shape}."
            )
    mixed = len({array.dtype.kind in "mM" for array in arrays}) > 1
    stacked = np.array(arrays, dtype=object if mixed else None)
    if all(gap is None for gap in gaps):
        return stacked, None
    nothing = np.zeros(shape, dtype=bool)
    return stacked, np.array([nothing if gap is None else gap for gap in gaps])


def _is_nested(value: Any) -> bool:
    return issparse(value) or isinstance(value, list | tuple) or np.ndim(value) > 0


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return True

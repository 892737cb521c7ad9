"""Checks on what comes as one value a sample: responses, classes, weights and groups."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import column_or_1d

from assist_cvx.arrays import Array, Index
from assist_cvx.values import as_numbers, split_missing

MISSING = "a missing value (NaN, None, NA, NaT or masked)"


def check_response(y: Any, n: int, name: str = "y") -> Array:
    """One finite number a sample."""
    return _complete(as_numbers(y, name).astype(float), None, n, name)


def check_outcomes(model: Any, y: Any, n: int) -> Array:
    """A regressor's y, which may have further columns if its target is given by weights."""
    if getattr(getattr(model, "target", None), "kind", None) == "weights":
        values = as_numbers(y, "y")
        if values.ndim == 2 and values.shape[1] > 1:
            columns = enumerate(values.T)
            return np.column_stack([check_response(v, n, f"Column {k} of y") for k, v in columns])
    return check_response(y, n)


def check_labels(labels: Any, n: int, name: str = "y") -> Array:
    """One label a sample, none of them missing, and all of a kind that can be sorted."""
    array = _complete(*split_missing(labels, name), n, name)
    try:
        np.unique(array)
    except TypeError:
        raise ValueError(
            f"{name} mixes labels of different types, such as text and numbers."
        ) from None
    return array


def check_weights(sample_weight: Any, n: int) -> Array:
    """One non-negative weight a sample, not all zero."""
    weights = as_numbers(1.0 if sample_weight is None else sample_weight, "sample_weight")
    if weights.shape not in ((), (n,)):
        raise ValueError(f"sample_weight must have shape ({n},), not {weights.shape}.")
    weights = check_response(np.broadcast_to(weights, n), n, "sample_weight")
    if (weights < 0).any():
        raise ValueError("sample_weight must be finite and not negative.")
    if not weights.any():
        raise ValueError("sample_weight is zero for every sample.")
    return weights


def _complete(array: Array, missing: Array | None, n: int, name: str) -> Array:
    if array.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"X has {n} samples on its first axis, so {name} must have shape ({n},), "
            f"not {array.shape}."
        )
    for i in np.flatnonzero(pd.isna(array) | (False if missing is None else missing))[:1]:
        raise ValueError(f"{name} has {MISSING} in sample {i}.")
    if array.dtype.kind in "fO":
        for i in np.flatnonzero((array == np.inf) | (array == -np.inf))[:1]:
            raise ValueError(f"{name} has inf in sample {i}.")
    return column_or_1d(array, warn=name == "y")


def encode_classes(y: Any, weights: Array) -> tuple[Array, Index]:
    """The sorted classes, and each sample's position among them."""
    classes, codes = np.unique(check_labels(y, len(weights)), return_inverse=True)
    if len(classes) > 2 and any(isinstance(c, float) and c % 1 for c in classes.tolist()):
        raise ValueError("Unknown label type: y is continuous. Use a regressor.")
    if len(present := classes[np.unique(codes[weights > 0])]) < 2:
        raise ValueError(f"y has only one class, {present.tolist()[0]!r}; a classifier needs two.")
    return classes, codes


def warn_of_separation(
    covariates: Array, names: Sequence[Any], classes: Array, codes: Index
) -> None:
    """Warn of each covariate on which one threshold splits a class from all the others."""
    for name, column in zip(names, covariates.T, strict=True):
        for code in np.unique(codes)[::-1]:
            inside, outside = column[codes == code], column[codes != code]
            if inside.min() > outside.max() or inside.max() < outside.min():
                warnings.warn(
                    f"Covariate {name!r} alone separates class {classes.tolist()[code]!r} from "
                    "the rest, which leaves X nothing to explain. Leave it out if it is the "
                    "response in disguise.",
                    stacklevel=2,
                )
                break


def check_groups_apart(groups: Array | None, training: Index, held_out: Index, cv: Any) -> None:
    """Refuse a split that has a group on both sides."""
    if groups is not None and np.isin(groups[training], groups[held_out]).any():
        raise ValueError(
            f"cv={cv!r} puts a group on both sides of a split. Use a splitter that "
            "respects groups, such as GroupKFold, or give cv as a number."
        )

"""The one validation of what users pass to an estimator, a sign series or a baseline."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, is_classifier
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from assist_cvx.arrays import Array
from assist_cvx.checks import check_count, check_parameter_types, is_count
from assist_cvx.design.samples import SampleSet, count_observations
from assist_cvx.estimators.covariates import (
    axis_names,
    check_covariates,
    check_same_names,
    column_names,
    column_titles,
    time_unit,
    without_rounding,
)
from assist_cvx.estimators.labels import (
    check_labels,
    check_outcomes,
    check_weights,
    encode_classes,
    warn_of_separation,
)
from assist_cvx.values import as_numbers

_FITTED_ON = "the model was fitted on"


@dataclass(frozen=True)
class Training:
    """Checked data. `X` has a flattened sample in each row, and is a view where possible.

    For a classifier, `y` holds each sample's position in `classes_`. `outcomes` is `y` with any
    further columns.
    """

    X: Array
    shape: tuple[int, ...]
    y: Array
    covariates: Array
    weights: Array
    groups: Array | None
    outcomes: Array

    def samples(self) -> SampleSet:
        rows, size = np.arange(len(self.X)), count_observations(self.weights)
        parts = self.y, self.covariates, self.weights, size, self.groups, self.outcomes
        return SampleSet(self.X, self.shape, rows, *parts)


def pack(X: ArrayLike, covariates: ArrayLike) -> Array:
    """Flatten each matrix and append its covariates, for tools that pass a single X around.

    Give the estimator `matrix_shape=(d1, d2)` and `n_covariates=q` to have it unpack the rows.
    Covariates then follow their samples through `cross_val_score`, `GridSearchCV` and the like.
    """
    array = as_numbers(X, "X")
    axis_names(X, "X")  # refuses samples whose names differ
    return np.hstack([array.reshape(len(array), -1), check_covariates(covariates, len(array))])


def check_training(
    model: BaseEstimator,
    X: Any,
    y: Any,
    covariates: Any = None,
    sample_weight: Any = None,
    groups: Any = None,
) -> Training:
    """Check the arguments of `fit`, and record on `model` what new data will have to match.

    That is `matrix_shape_`, the counts of columns and covariates, the names that tables carry, and
    a classifier's `classes_`. The parameters `matrix_shape` and `n_covariates` are optional.
    """
    if y is None:
        raise ValueError(
            f"{type(model).__name__} requires y to be passed, but the target y is None."
        )
    check_parameter_types(model.get_params(deep=False))
    shape, packed = getattr(model, "matrix_shape", None), getattr(model, "n_covariates", 0)
    check_count("n_covariates", packed, least=0)
    if shape is not None:
        if not np.iterable(shape) or len(list(shape)) < 2 or not all(map(is_count, shape)):
            raise ValueError(f"matrix_shape must be two or more positive integers, not {shape!r}.")
        shape = tuple(map(int, shape))
    array = _as_samples(X)
    validate_data(model, _as_table(X, array), skip_check_array=True)
    flat, shape, covariates = _unpack(X, array, covariates, shape, packed, "matrix_shape is")
    _check_finite(model, flat, shape)
    n, checked = len(flat), check_covariates(covariates, len(flat))
    if packed:
        _check_covariate_count(packed, checked)
    weights = check_weights(sample_weight, n)
    counted = weights > 0
    checked = without_rounding(checked, counted)

    model.matrix_shape_, model.n_packed_ = shape, packed
    if array.ndim > 2:  # tools take `n_features_in_` for the width of a table, which this is not
        del model.n_features_in_
    model.axis_names_ = None if hasattr(model, "feature_names_in_") else axis_names(X, "X")
    model.n_covariates_, model.covariate_unit_ = checked.shape[1], time_unit(covariates)
    model.covariate_names_ = column_names(covariates)
    if is_classifier(model):
        model.classes_, y = encode_classes(y, weights)
        titles = column_titles(covariates, checked.shape[1])
        warn_of_separation(checked[counted], titles, model.classes_, y[counted])
    else:
        y = check_outcomes(model, y, n)
    groups = None if groups is None else check_labels(groups, n, "groups")
    return Training(flat, shape, y.reshape(n, -1)[:, 0], checked, weights, groups, y)


def check_new(model: BaseEstimator, X: Any, covariates: Any) -> tuple[Array, Array]:
    """The flattened samples and the covariates, which must be laid out as at the fit."""
    check_is_fitted(model, "matrix_shape_")
    shape, array = tuple(model.matrix_shape_), _as_samples(X)
    packed = model.n_packed_
    if array.shape == shape and array.shape[1:] != (prod(shape) + packed,):
        raise ValueError(f"X is a single {_noun(shape)} of shape {shape}. Stack it: X[None].")
    if array.ndim == 2:
        validate_data(model, _as_table(X, array), reset=False, skip_check_array=True)
    flat, _, covariates = _unpack(X, array, covariates, shape, packed, _FITTED_ON)
    _check_finite(model, flat, shape)
    checked = check_covariates(covariates, len(flat))

    # A model from a file of version 1 records only its covariates' names and coefficients.
    known = vars(model)
    count = model.n_covariates_ if "n_covariates_" in known else model.covariate_coef_.shape[-1]
    _check_covariate_count(count, checked)
    check_same_names(axis_names(X, "X"), known.get("axis_names_"), "X", _FITTED_ON)
    if names := known.get("covariate_names_"):
        check_same_names(axis_names(covariates, "covariates"), [names], "covariates", _FITTED_ON)
    units = time_unit(covariates), known.get("covariate_unit_")
    if all(units) and units[0] != units[1]:
        raise ValueError(f"The covariates are {units[0]}, but {_FITTED_ON} {units[1]}.")
    return flat, checked


def _as_samples(X: Any) -> Array:
    array = as_numbers(X, "X")
    wanted = f"X must have shape (n, d1, d2, ...) or (n, d1 * d2), not {array.shape}"
    if array.ndim < 2:
        raise ValueError(f"{wanted}. Reshape your data, with the samples on the first axis.")
    if 0 in array.shape:
        lacking = "feature" if len(array) else "sample"
        raise ValueError(
            f"X is empty: 0 {lacking}(s) (shape={array.shape}) while a minimum of 1 is required."
        )
    return array


def _as_table(X: Any, array: Array) -> Any:
    """What scikit-learn should count and name the features of."""
    return X if hasattr(X, "columns") else array[:1].reshape(1, -1)


def _unpack(
    X: Any, array: Array, covariates: Any, shape: tuple[int, ...] | None, packed: int, source: str
) -> tuple[Array, tuple[int, ...], Any]:
    """Flat rows, a sample's shape, and the covariates, which may be `packed` into a 2-D X."""
    if array.ndim > 2:
        if shape not in (None, array.shape[1:]):
            raise ValueError(
                f"X holds a {_noun(array.shape[1:])} of shape {array.shape[1:]} for each sample, "
                f"but {source} {shape}."
            )
        return array.reshape(len(array), -1), array.shape[1:], covariates
    width = array.shape[1] - packed
    if width < 1:
        raise ValueError(f"n_covariates={packed} does not fit X's {array.shape[1]} columns.")
    if shape is not None and prod(shape) != width:
        raise ValueError(
            f"X has {array.shape[1]} columns, but matrix_shape={shape} and "
            f"n_covariates={packed} need {prod(shape) + packed}."
        )
    if packed:
        if covariates is not None:
            raise ValueError("Give covariates as an argument or within X (n_covariates), not both.")
        covariates = X.iloc[:, width:] if hasattr(X, "iloc") and X.ndim == 2 else array[:, width:]
    return array[:, :width], shape or (width, 1), covariates


def _noun(shape: tuple[int, ...]) -> str:
    return "matrix" if len(shape) == 2 else "tensor"


def _check_covariate_count(expected: int, covariates: Array) -> None:
    if (given := covariates.shape[1]) != expected:
        hint = "" if given else " For tools that pass X alone, see assist_cvx.pack."
        raise ValueError(f"The model takes {expected} covariates, but {given} were given.{hint}")


def _check_finite(model: BaseEstimator, flat: Array, shape: tuple[int, ...]) -> None:
    if flat.dtype.kind != "f":
        return
    allow_nan = get_tags(model).input_tags.allow_nan
    with np.errstate(over="ignore", invalid="ignore"):
        suspects = np.flatnonzero(~np.isfinite(flat.sum(axis=1)))
    for i in suspects:
        for at in np.flatnonzero(np.isinf(flat[i]) if allow_nan else ~np.isfinite(flat[i]))[:1]:
            entry = tuple(map(int, np.unravel_index(at, shape)))
            value, hint = "inf", ""
            if np.isnan(flat[i, at]):
                value, hint = "NaN", " Missing values (None, NA, NaT or masked) count as NaN."
            if len(shape) == 2 and entry[0] == entry[1] and shape[1] > 1:
                hint += " Set the diagonal to 0 if it means nothing."
            raise ValueError(f"X has {value} in sample {i}, at entry {entry}.{hint}")


def first_asymmetric(flat: Array, shape: tuple[int, ...]) -> int | None:
    """The first sample that is not a symmetric matrix, beyond rounding, or None."""
    if len(shape) != 2 or shape[0] != shape[1]:
        return 0
    return next((i for i, row in enumerate(flat) if not is_symmetric(row.reshape(shape))), None)


def is_symmetric(sample: Array, axes: tuple[int, int] = (0, 1)) -> bool:
    """Whether swapping two axes of equal length changes a sample by no more than rounding."""
    sample = sample.astype(float, copy=False)
    return bool(np.abs(sample - sample.swapaxes(*axes)).max() <= 1e-5 * np.ptp(sample))


def constant_entries(X: Array) -> Array:
    """Which entries are the same in every sample, but for rounding."""
    low, high = X.min(axis=0).astype(float), X.max(axis=0).astype(float)
    # Entries may be in very different units, so each is judged by its own size too.
    spread, size = high - low, np.maximum(-low, high)
    return spread <= 1e-6 * np.clip(size, 1e-7 * spread.max(), spread.max())

"""Checks on the arrays that a user passes to an estimator."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from assist_cvx.arrays import Array
from assist_cvx.checks import is_count


def pack(X: ArrayLike, covariates: ArrayLike) -> Array:
    """Flatten each matrix and append its covariates, for tools that pass a single X around.

    Give the estimator `matrix_shape=(d1, d2)` and `n_covariates=q` to have it unpack the rows.
    Covariates then follow their samples through `cross_val_score`, `GridSearchCV` and the like.
    """
    X = np.asarray(X)
    return np.hstack([X.reshape(len(X), -1), check_covariates(covariates, len(X))])


def check_matrices(
    estimator: BaseEstimator, X: Any, covariates: ArrayLike | None, fitting: bool
) -> tuple[Array, tuple[int, int], Array]:
    """The flattened matrices (a view where possible), their shape, and the covariates."""
    if isinstance(X, list | tuple) and len({np.shape(matrix) for matrix in X}) > 1:
        i = next(i for i, matrix in enumerate(X) if np.shape(matrix) != np.shape(X[0]))
        raise ValueError(
            f"Sample {i} has shape {np.shape(X[i])}, but sample 0 has {np.shape(X[0])}."
        )
    if np.ma.is_masked(X):
        X = np.ma.filled(X.astype(float), np.nan)
    array = check_array(X, allow_nd=True, ensure_all_finite=False, estimator=estimator)
    if array.ndim > 3 or 0 in array.shape:
        raise ValueError(f"X must have shape (n, d1, d2) or (n, d1 * d2), not {array.shape}.")
    shape = estimator.matrix_shape if fitting else estimator.matrix_shape_
    if shape is not None and (np.shape(shape) != (2,) or not all(map(is_count, shape))):
        raise ValueError(f"matrix_shape must be two positive integers, not {shape!r}.")

    if array.ndim == 3:
        if shape is not None and tuple(shape) != array.shape[1:]:
            source = "matrix_shape is" if fitting else "the model was fitted on"
            raise ValueError(
                f"X holds matrices of shape {array.shape[1:]}, but {source} {tuple(shape)}."
            )
        shape, flat = array.shape[1:], array.reshape(len(array), -1)
        if fitting:
            validate_data(estimator, flat, skip_check_array=True)
            estimator.n_features_in_ += estimator.n_covariates
    elif not fitting and array.shape == tuple(shape) and array.shape[1] != estimator.n_features_in_:
        raise ValueError(f"X is a single matrix of shape {array.shape}. Stack it: X[None].")
    else:
        validate_data(estimator, X, reset=fitting, skip_check_array=True)
        flat, shape, covariates = _unpack(array, shape, estimator.n_covariates, covariates)
    shape = (int(shape[0]), int(shape[1]))
    _check_finite(flat, shape)

    checked = check_covariates(covariates, len(flat))
    expected = (
        estimator.n_covariates or checked.shape[1]
        if fitting
        else estimator.covariate_coef_.shape[1]
    )
    if checked.shape[1] != expected:
        raise ValueError(
            f"The model takes {expected} covariates, but {checked.shape[1]} were given."
        )
    _check_covariate_names(estimator, covariates, fitting)
    return flat, shape, checked


def _check_covariate_names(estimator: BaseEstimator, covariates: Any, fitting: bool) -> None:
    names = [str(name) for name in covariates.columns] if hasattr(covariates, "columns") else None
    if fitting:
        estimator.covariate_names_ = names
    elif names and estimator.covariate_names_ not in (None, names):
        raise ValueError(
            f"The covariates are {names}, but the model was fitted on {estimator.covariate_names_}."
        )


def _unpack(
    array: Array, shape: Any, n_covariates: int, covariates: ArrayLike | None
) -> tuple[Array, Any, ArrayLike | None]:
    if n_covariates != 0 and not (is_count(n_covariates) and n_covariates < array.shape[1]):
        raise ValueError(
            f"n_covariates={n_covariates!r} does not fit X's {array.shape[1]} columns."
        )
    if n_covariates and covariates is not None:
        raise ValueError("Give covariates as an argument or within X (n_covariates), not both.")
    width = array.shape[1] - n_covariates
    if shape is not None and shape[0] * shape[1] != width:
        raise ValueError(
            f"X has {array.shape[1]} columns, but matrix_shape={tuple(shape)} and "
            f"n_covariates={n_covariates} need {shape[0] * shape[1] + n_covariates}."
        )
    shape = (width, 1) if shape is None else shape
    return array[:, :width], shape, array[:, width:] if n_covariates else covariates


def _check_finite(flat: Array, shape: tuple[int, int]) -> None:
    if flat.dtype.kind != "f":
        return
    with np.errstate(over="ignore", invalid="ignore"):
        suspects = np.flatnonzero(~np.isfinite(flat.sum(axis=1)))
    for i in suspects:
        for entry in np.flatnonzero(~np.isfinite(flat[i]))[:1]:
            row, column = divmod(int(entry), shape[1])
            value = "NaN" if np.isnan(flat[i, entry]) else "inf"
            hint = (
                " Set the diagonal to 0 if it means nothing."
                if row == column and shape[1] > 1
                else ""
            )
            raise ValueError(f"X has {value} in sample {i}, at entry ({row}, {column}).{hint}")


def check_covariates(covariates: ArrayLike | None, n: int) -> Array:
    """An (n, q) array of floats; q is 0 if there are none."""
    if covariates is None:
        return np.empty((n, 0))
    try:
        values = np.asarray(covariates, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"covariates must be numbers ({error}). Encode text first, as pandas.get_dummies does."
        ) from error
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) != n:
        raise ValueError(
            f"covariates must have one row for each of {n} samples, not shape {values.shape}."
        )
    for i, j in np.argwhere(~np.isfinite(values))[:1]:
        raise ValueError(f"covariates has NaN or inf in sample {i}, column {j}.")
    return values


def check_weights(sample_weight: ArrayLike | None, n: int) -> Array:
    """One non-negative weight a sample, not all zero."""
    weights = np.asarray(1.0 if sample_weight is None else sample_weight, dtype=float)
    weights = np.full(n, weights) if weights.ndim == 0 else weights
    if weights.shape != (n,):
        raise ValueError(f"sample_weight must have shape ({n},), not {weights.shape}.")
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError("sample_weight must be finite and not negative.")
    if not weights.any():
        raise ValueError("sample_weight is zero for every sample.")
    return weights


def first_asymmetric(flat: Array, shape: tuple[int, int]) -> int | None:
    """The first sample that is not a symmetric matrix, beyond rounding, or None."""
    if shape[0] != shape[1]:
        return 0
    for i, row in enumerate(flat):
        matrix = row.reshape(shape).astype(float, copy=False)
        if np.abs(matrix - matrix.T).max() > 1e-5 * np.ptp(matrix):
            return i
    return None


def constant_entries(X: Array) -> Array:
    """Which entries are the same in every sample, but for rounding."""
    spread = X.max(axis=0).astype(float) - X.min(axis=0)
    return spread <= 1e-6 * spread.max()

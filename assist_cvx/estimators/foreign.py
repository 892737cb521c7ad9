"""Handing matrices, covariates and groups to any scikit-learn estimator."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

_METHODS_OF_X = ("predict", "predict_proba", "predict_log_proba", "decision_function", "score")


def fit_any(estimator: Any, X: Any, y: Any, covariates: Any = None, groups: Any = None) -> Any:
    """Fit matrices if the estimator takes them, and otherwise flat rows that end in the covariates.

    Either way, the fitted model predicts from matrices and covariates as ours do.
    """
    if has_fit_parameter(estimator, "covariates"):
        return estimator.fit(X, y, covariates=covariates, **_groups(estimator, groups))
    fit_as = partial(_fit_as, X, y, covariates, groups)
    if _takes_matrices(estimator) or np.ndim(X) < 3:
        return fit_as(estimator, flat=not _takes_matrices(estimator))
    if not any(map(_takes_matrices, parts(estimator))):
        return fit_as(estimator, flat=True)

    # A pipeline or a search does not declare whether it passes matrices on, so that is tried first.
    # One that needs flat rows gets them, and the estimators within it are told the shape.
    if covariates is None:
        with suppress(ValueError, IndexError):
            return fit_as(clone(estimator), flat=False)
    told, count = clone(estimator), 0 if covariates is None else np.size(covariates) // len(X)
    for part in parts(told):
        if part.get_params(deep=False).get("matrix_shape", ()) is None:
            part.set_params(matrix_shape=X.shape[1:], n_covariates=count)
    try:
        return fit_as(told, flat=True)
    except ValueError as error:
        if "matrix_shape" not in str(error):
            raise
    warnings.warn(
        f"A step of this {type(estimator).__name__} changes the number of columns, so the "
        "estimator within it sees vectors, and a limit on the rank has no effect.",
        stacklevel=1,
    )
    return fit_as(estimator, flat=True)


def predict_any(model: Any, method: str, X: Any, covariates: Any = None) -> np.ndarray:
    """Call a fitted model's method on matrices, whether or not `fit_any` made the model."""
    call = getattr(model, method)
    if getattr(call, "func", None) is _arranged or has_fit_parameter(model, "covariates"):
        return call(X, covariates=covariates)
    return call(X if _takes_matrices(model) else _rows(X, covariates))


def parts(value: Any) -> Iterator[Any]:
    """An estimator and all those within it, a search's candidates included."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        value = value.get_params(deep=False)
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from parts(item)


def _takes_matrices(estimator: Any) -> bool:
    with suppress(AttributeError):  # A part, such as a Gaussian process's kernel, may have no tags.
        if has_fit_parameter(estimator, "covariates"):
            return True
        return bool(get_tags(estimator).input_tags.three_d_array)
    return False


def _fit_as(X: Any, y: Any, covariates: Any, groups: Any, estimator: Any, flat: bool) -> Any:
    X = _rows(X, covariates) if flat else X
    model = estimator.fit(X, y, **_groups(estimator, groups))
    for name in _METHODS_OF_X:
        if hasattr(model, name):
            shape = None if flat else X.shape[1:]
            setattr(model, name, partial(_arranged, getattr(model, name), shape))
    return model


def _arranged(
    method: Callable[..., Any], shape: Any, X: Any, *args: Any, covariates: Any = None, **more: Any
) -> Any:
    """Call a model's method on matrices of this shape or, if that is None, on flat rows."""
    if args and method.__name__ != "score" and not isinstance(args[0], bool):
        covariates, args = args[0], args[1:]
    if shape is not None:
        X = np.reshape(X, (-1, *shape))
    elif np.ndim(X) > 2 or covariates is not None:
        X = _rows(np.asarray(X), covariates)
    return method(X, *args, **more)


def _rows(X: np.ndarray, covariates: Any) -> np.ndarray:
    rows = X.reshape(len(X), -1)
    return rows if covariates is None else np.column_stack([rows, covariates])


def _groups(estimator: Any, groups: Any) -> dict[str, Any]:
    """The arguments of `fit` that bring the groups to an estimator, or to a search's folds."""
    if groups is None:
        return {}
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return {f"{name}__{key}": value for key, value in _groups(last, groups).items()}
    is_search = hasattr(estimator, "refit") and hasattr(estimator, "error_score")
    return {"groups": groups} if is_search or has_fit_parameter(estimator, "groups") else {}

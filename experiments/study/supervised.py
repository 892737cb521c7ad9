"""Fitting and scoring any scikit-learn estimator on matrices with a response."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

_METHODS_OF_X = ("predict", "predict_proba", "predict_log_proba", "decision_function", "score")


def fit(estimator: Any, data: Any) -> Any:
    """Fit ``data.X`` and ``data.y``, with ``data.covariates`` and ``data.groups`` if any.

    An estimator gets matrices if it takes them, and otherwise flat rows that end in the covariates.
    Either way, the fitted model predicts from matrices and covariates as ours do.
    """
    covariates = getattr(data, "covariates", None)
    if has_fit_parameter(estimator, "covariates"):
        return estimator.fit(data.X, data.y, covariates=covariates, **_groups(estimator, data))
    if _takes_matrices(estimator) or np.ndim(data.X) < 3:
        return _fit_as(estimator, data, flat=not _takes_matrices(estimator))
    if any(map(_takes_matrices, parts(estimator))):
        return _fit_wrapper(estimator, data, covariates)
    return _fit_as(estimator, data, flat=True)


def parts(value: Any) -> Iterator[Any]:
    """An estimator and all those within it, a search's candidates included."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        value = value.get_params(deep=False)
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from parts(item)


def mean_response(model: Any, data: Any) -> np.ndarray:
    """Estimate E(y | X) on the test matrices; for a classifier, on the scale from -1 to 1."""
    if is_classifier(model) and hasattr(model, "predict_proba"):
        return 2 * _on_test_data(model, "predict_proba", data)[:, 1] - 1
    return np.ravel(_on_test_data(model, "predict", data))


def l1_error(model: Any, data: Any) -> float:
    """Mean distance between the estimated and the true mean response, on the test matrices."""
    return float(np.abs(mean_response(model, data) - data.f_test).mean())


def classification_error(model: Any, data: Any) -> float:
    """Share of test matrices where the estimated and the true mean response differ in sign."""
    return float(np.mean((mean_response(model, data) > 0) != (data.f_test > 0)))


def squared_error(model: Any, data: Any) -> float:
    """Mean squared error on the test responses.

    For classes it is twice the Brier score summed over them. With two, that is the squared error of
    the labels -1 and +1.
    """
    if is_classifier(model) and len(model.classes_) > 2:
        seen = np.asarray(data.y_test)[:, None] == model.classes_
        errors = (_on_test_data(model, "predict_proba", data) - seen) ** 2
        return float(2 * np.mean(errors.sum(axis=1) + ~seen.any(axis=1)))
    return float(np.mean((mean_response(model, data) - data.y_test) ** 2))


def auc(model: Any, data: Any) -> float:
    """Area under the ROC curve against the test labels."""
    return float(roc_auc_score(data.y_test, mean_response(model, data)))


def _on_test_data(model: Any, method: str, data: Any) -> np.ndarray:
    """This also serves a model that the user's own `fit` made."""
    call, covariates = getattr(model, method), getattr(data, "covariates_test", None)
    if has_fit_parameter(model, "covariates") or getattr(call, "func", None) is _arranged:
        return call(data.X_test, covariates=covariates)
    return call(data.X_test if _takes_matrices(model) else _rows(data.X_test, covariates))


def _takes_matrices(estimator: Any) -> bool:
    with suppress(AttributeError):  # A part, such as a Gaussian process's kernel, may have no tags.
        if has_fit_parameter(estimator, "covariates"):
            return True
        return bool(get_tags(estimator).input_tags.three_d_array)
    return False


def _fit_wrapper(wrapper: Any, data: Any, covariates: Any) -> Any:
    """Fit a pipeline or a search so that the estimator within it still sees matrices.

    A wrapper does not declare whether it passes matrices on, so that is tried first. One that needs
    flat rows gets them, and the estimators within are told the shape.
    """
    if covariates is None:
        with suppress(ValueError, IndexError):
            return _fit_as(clone(wrapper), data, flat=False)
    told = clone(wrapper)
    count = 0 if covariates is None else np.size(covariates) // len(data.X)
    for part in parts(told):
        if part.get_params(deep=False).get("matrix_shape", ()) is None:
            part.set_params(matrix_shape=data.X.shape[1:], n_covariates=count)
    try:
        return _fit_as(told, data, flat=True)
    except ValueError as error:
        if "matrix_shape" not in str(error):
            raise
    warnings.warn(
        f"A step of this {type(wrapper).__name__} changes the number of columns, so the estimator "
        "within it sees vectors, and a limit on the rank has no effect.",
        stacklevel=1,
    )
    return _fit_as(wrapper, data, flat=True)


def _fit_as(estimator: Any, data: Any, flat: bool) -> Any:
    X = _rows(data.X, getattr(data, "covariates", None)) if flat else data.X
    model = estimator.fit(X, data.y, **_groups(estimator, data))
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


def _groups(estimator: Any, data: Any) -> dict[str, Any]:
    """The arguments of `fit` that bring the groups to an estimator, or to a search's folds."""
    groups = getattr(data, "groups", None)
    if groups is None:
        return {}
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return {f"{name}__{key}": value for key, value in _groups(last, data).items()}
    is_search = hasattr(estimator, "refit") and hasattr(estimator, "error_score")
    return {"groups": groups} if is_search or has_fit_parameter(estimator, "groups") else {}

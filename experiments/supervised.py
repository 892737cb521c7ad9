"""Fitting and scoring any scikit-learn estimator on matrices with a response."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import roc_auc_score
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter


def fit(estimator: Any, data: Any) -> Any:
    """Fit ``data.X`` and ``data.y``, with ``data.covariates`` and ``data.groups`` if any.

    Groups go to an estimator whose `fit` names them.
    """
    X, extra = _inputs(estimator, data.X, getattr(data, "covariates", None))
    if getattr(data, "groups", None) is not None and has_fit_parameter(estimator, "groups"):
        extra["groups"] = data.groups
    return estimator.fit(X, data.y, **extra)


def mean_response(model: Any, data: Any) -> np.ndarray:
    """Estimate E(y | X) on the test matrices; for a classifier, on the scale from -1 to 1."""
    X, extra = _inputs(model, data.X_test, getattr(data, "covariates_test", None))
    if is_classifier(model) and hasattr(model, "predict_proba"):
        return 2 * model.predict_proba(X, **extra)[:, 1] - 1
    return np.ravel(model.predict(X, **extra))


def l1_error(model: Any, data: Any) -> float:
    """Mean distance between the estimated and the true mean response, on the test matrices."""
    return float(np.abs(mean_response(model, data) - data.f_test).mean())


def classification_error(model: Any, data: Any) -> float:
    """Share of test matrices where the estimated and the true mean response differ in sign."""
    return float(np.mean((mean_response(model, data) > 0) != (data.f_test > 0)))


def squared_error(model: Any, data: Any) -> float:
    """Mean squared error on the test responses; for labels, four times the Brier score."""
    return float(np.mean((mean_response(model, data) - data.y_test) ** 2))


def auc(model: Any, data: Any) -> float:
    """Area under the ROC curve against the test labels."""
    return float(roc_auc_score(data.y_test, mean_response(model, data)))


def _inputs(estimator: Any, X: np.ndarray, covariates: Any) -> tuple[np.ndarray, dict[str, Any]]:
    """Matrices for an estimator that takes them; else flat rows that end in the covariates."""
    if has_fit_parameter(estimator, "covariates"):
        return X, {"covariates": covariates}
    if get_tags(estimator).input_tags.three_d_array:
        return X, {}
    rows = X.reshape(len(X), -1)
    return (rows if covariates is None else np.column_stack([rows, covariates])), {}

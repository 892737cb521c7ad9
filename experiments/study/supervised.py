"""Fitting and scoring any scikit-learn estimator on matrices with a response."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.metrics import roc_auc_score

from assist_cvx.estimators.foreign import fit_any, predict_any


def fit(estimator: Any, data: Any) -> Any:
    """Fit ``data.X`` and ``data.y``, with ``data.covariates`` and ``data.groups`` if any."""
    covariates, groups = getattr(data, "covariates", None), getattr(data, "groups", None)
    return fit_any(estimator, data.X, data.y, covariates, groups)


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
    return predict_any(model, method, data.X_test, getattr(data, "covariates_test", None))

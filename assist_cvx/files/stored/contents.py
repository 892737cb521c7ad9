"""What the fitted attributes in a model file must be, and what older files lack."""

from typing import Any

import numpy as np

from assist_cvx.files.messages import dimensions, listing

FORMAT_VERSION = 2

Fitted = dict[str, Any]

_PREDICTOR = "coef_ covariate_coef_ covariate_names_ constant_entries_ score_scale_ interpolate_"
# By a word in the estimator's name.
_NEEDED = {
    "Assist": "levels_ intercept_ response_range_ matrix_shape_ n_features_in_ series_ history_",
    "Regressor": _PREDICTOR,
    "Classifier": f"{_PREDICTOR} classes_",
    "Completer": "row_factors_ column_factors_ rank_ row_labels_ column_labels_ fingerprint_",
}


def upgrade(fitted: Fitted, schema: dict[str, Any], version: int, estimator: str) -> None:
    """Add what later versions store, with the values under which the model predicts as it did."""
    if version < 2:
        nodes = [schema.pop("rows"), schema.pop("columns")]
        schema["nodes"] = nodes if any(nodes) else []
        fitted["interpolate_"] = False
        if not _is_completer(estimator):
            fitted["score_scale_"] = np.ones_like(fitted["intercept_"])
            fitted["penalty_weight_"], fitted["scalings_"] = 0.0, {"plain": 1.0}


def check(fitted: Fitted, estimator: str) -> None:
    """Raise ValueError unless these make a model."""
    if not all(map(is_fitted_name, fitted)):
        raise ValueError("its fitted attributes are not a model's")
    needed = [
        name for kind, names in _NEEDED.items() if kind in estimator for name in names.split()
    ]
    if absent := [name for name in needed if name not in fitted]:
        raise ValueError(f"it lacks {listing(absent)}")
    shapes = _completer_shapes(fitted) if _is_completer(estimator) else _predictor_shapes(fitted)
    for name, shape in (shapes | {"response_range_": (2,)}).items():
        values = np.asarray(fitted[name])
        if values.dtype.kind not in "biuf" or np.isnan(values).any():
            raise ValueError(f"{name} holds something other than numbers")
        if values.shape != shape:
            raise ValueError(f"{name} is {dimensions(values.shape)}, not {dimensions(shape)}")


def is_fitted_name(name: str) -> bool:
    """Say whether an attribute is one that a fit sets, by scikit-learn's convention."""
    return name.endswith("_") and not name.startswith("_")


def _is_completer(estimator: str) -> bool:
    return "Completer" in estimator


def _predictor_shapes(fitted: Fitted) -> dict[str, tuple[int, ...]]:
    classes = len(fitted.get("classes_", ()))
    series = (*[classes] * (classes > 2), np.shape(fitted["levels_"])[-1])
    return {
        "levels_": series,
        "intercept_": series,
        "score_scale_": series,
        "coef_": (*series, *fitted["matrix_shape_"]),
        "covariate_coef_": (*series, np.shape(fitted["covariate_coef_"])[-1]),
        "constant_entries_": tuple(fitted["matrix_shape_"]),
    }


def _completer_shapes(fitted: Fitted) -> dict[str, tuple[int, ...]]:
    levels, (rows, columns) = len(fitted["levels_"]), fitted["matrix_shape_"]
    factors = 1 if fitted["series_"] == "pooled" else levels
    return {
        "levels_": (levels,),
        "intercept_": (levels,),
        "row_factors_": (factors, rows, fitted["rank_"]),
        "column_factors_": (factors, columns, fitted["rank_"]),
    }

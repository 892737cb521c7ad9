"""What the fitted attributes in a model file must be, and what older files lack."""

from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.files.messages import dimensions, listing

FORMAT_VERSION = 2

Fitted = dict[str, Any]

_PREDICTOR = "coef_ covariate_coef_ covariate_names_ constant_entries_ score_scale_ interpolate_"
# By a word in the estimator's name.
_NEEDED = {
    "Assist": "levels_ intercept_ response_range_ matrix_shape_ n_features_in_ series_ history_",
    "Regressor": _PREDICTOR,
    "Classifier": f"{_PREDICTOR} classes_",
    "Completer": "factors_ labels_ long_ scale_ centres_ spreads_ rank_ ridge_ smoothing_ "
    "resolution_ spacing_ interpolate_ fingerprint_",
}


def upgrade(fitted: Fitted, schema: dict[str, Any], version: int, estimator: str) -> None:
    """Add what later versions store, with the values under which the model predicts as it did."""
    if version < 2:
        nodes = [schema.pop("rows"), schema.pop("columns")]
        schema["nodes"] = nodes if any(nodes) else []
        fitted["interpolate_"] = False
        if _is_completer(estimator):
            _upgrade_completer(fitted)
        else:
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
    if _is_completer(estimator):
        arrays = _completer_arrays(fitted)
    else:
        arrays = [(name, fitted[name], shape) for name, shape in _predictor_shapes(fitted).items()]
    for name, given, shape in [*arrays, ("response_range_", fitted["response_range_"], (2,))]:
        values = np.asarray(given)
        if values.dtype.kind not in "biuf" or np.isnan(values).any():
            raise ValueError(f"{name} holds something other than numbers")
        if values.shape != shape:
            raise ValueError(f"{name} is {dimensions(values.shape)}, not {dimensions(shape)}")


def is_fitted_name(name: str) -> bool:
    """Say whether an attribute is one that a fit sets, by scikit-learn's convention."""
    return name.endswith("_") and not name.startswith("_")


def _is_completer(estimator: str) -> bool:
    return "Completer" in estimator


def _upgrade_completer(fitted: Fitted) -> None:
    fitted["factors_"] = [fitted.pop("row_factors_"), fitted.pop("column_factors_")]
    labels = fitted.pop("row_labels_"), fitted.pop("column_labels_")
    fitted["labels_"] = [None if names is None else pd.Index(names) for names in labels]
    fitted["levels_"] = np.append(fitted["levels_"][:-1], fitted["response_range_"][1])
    fitted.update(scale_=(), centres_=[], spreads_=[], spacing_="even", long_=None)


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
        **(
            {"entry_spreads_": tuple(fitted["matrix_shape_"])} if "entry_spreads_" in fitted else {}
        ),
    }


def _completer_arrays(fitted: Fitted) -> list[tuple[str, Any, tuple[int, ...]]]:
    count, sides = len(fitted["levels_"]), fitted["matrix_shape_"]
    sets = 1 if fitted["series_"] == "pooled" else count
    if not set(fitted["scale_"]) <= set(range(len(sides))):
        raise ValueError("scale_ names an axis that the array lacks")
    if len(fitted["labels_"]) != len(sides) or not all(
        names is None or (isinstance(names, pd.Index) and len(names) == side)
        for names, side in zip(fitted["labels_"], sides, strict=True)
    ):
        raise ValueError(f"labels_ do not fit an array of {dimensions(sides)}")
    scaled: list[tuple[int, ...]] = [(sides[axis],) for axis in fitted["scale_"]]
    lists: dict[str, list[Any]] = {
        "factors_": [(sets, side, fitted["rank_"]) for side in sides],
        "centres_": scaled,
        "spreads_": scaled,
    }
    arrays: list[Any] = [(name, fitted[name], (count,)) for name in ("levels_", "intercept_")]
    for name, shapes in lists.items():
        if len(fitted[name]) != len(shapes):
            raise ValueError(f"{name} holds {len(fitted[name])} arrays, not {len(shapes)}")
        arrays += [(name, *pair) for pair in zip(fitted[name], shapes, strict=True)]
    return arrays

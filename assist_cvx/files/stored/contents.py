"""What the fitted attributes in a model file must be, and what older files lack."""

import math
from typing import Any

import numpy as np

from assist_cvx.design.kernels import KERNELS
from assist_cvx.files.messages import dimensions, listing
from assist_cvx.files.stored import completers

FORMAT_VERSION = 4

Fitted = dict[str, Any]

_PREDICTOR = (
    "coef_ covariate_coef_ covariate_names_ constant_entries_ score_scale_ interpolate_ kernels_ "
    "X_fit_ n_packed_ aggregate_ aggregate_state_"
)
# By a word in the estimator's name.
_NEEDED = {
    "Assist": "levels_ intercept_ response_range_ matrix_shape_ series_ history_",
    "Regressor": f"{_PREDICTOR} ties_",
    "Classifier": f"{_PREDICTOR} classes_",
    "Completer": completers.NEEDED,
}


def upgrade(fitted: Fitted, schema: dict[str, Any], version: int, estimator: str) -> None:
    """Add what later versions store, with the values under which the model predicts as it did."""
    if version < 2:
        nodes = [schema.pop("rows"), schema.pop("columns")]
        schema["nodes"] = nodes if any(nodes) else []
        fitted["interpolate_"] = False
    if _is_completer(estimator):
        completers.upgrade(fitted, version)
    elif version < 2:
        fitted["score_scale_"] = np.ones_like(fitted["intercept_"])
        fitted["penalty_weight_"], fitted["scalings_"] = 0.0, {"plain": 1.0}
    if version < 3 and not _is_completer(estimator):
        fitted["kernels_"], fitted["X_fit_"] = [], None
        fitted["n_packed_"] = fitted["n_features_in_"] - math.prod(fitted["matrix_shape_"])
    if version < 4 and not _is_completer(estimator):
        fitted["aggregate_"] = "interpolated" if fitted["interpolate_"] else "signs"
        fitted["aggregate_state_"] = {}
        if "Regressor" in estimator:
            fitted.setdefault("ties_", np.empty((0, 3)))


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
        arrays = completers.arrays(fitted)
    else:
        arrays = [(name, fitted[name], shape) for name, shape in _predictor_shapes(fitted).items()]
        arrays += _kernel_arrays(fitted)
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


def _kernel_arrays(fitted: Fitted) -> list[tuple[str, Any, tuple[int, ...]]]:
    shape, levels = tuple(fitted["matrix_shape_"]), np.shape(fitted["levels_"])
    found: list[Any] = (
        [("ties_", fitted["ties_"], (len(fitted["ties_"]), 3))] if "ties_" in fitted else []
    )
    for term in fitted["kernels_"]:
        count, series = len(fitted["X_fit_"]), range(levels[0] if len(levels) > 1 else 1)
        block = term["block"] or [np.arange(side) for side in shape]
        inside = all(np.isin(at, range(side)).all() for at, side in zip(block, shape, strict=True))
        if term["kernel"] not in KERNELS or term["series"] not in series or not inside:
            raise ValueError("kernels_ holds a kernel that does not fit the model")
        found += [
            ("X_fit_", fitted["X_fit_"], (count, *shape)),
            ("a kernel's weights", term["weights"], tuple(map(len, block))),
            ("a kernel's dual_coef", term["dual_coef"], (levels[-1], count)),
        ]
    return found

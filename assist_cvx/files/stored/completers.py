"""What a completer's fitted attributes in a model file must be, and what older files lack."""

from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.completion.blend import predictor_names
from assist_cvx.completion.regression import ColumnRegression
from assist_cvx.files.messages import dimensions

Fitted = dict[str, Any]

NEEDED = (
    "factors_ labels_ long_ scale_ centres_ spreads_ rank_ ridge_ smoothing_ resolution_ spacing_ "
    "interpolate_ fingerprint_ symmetric_ column_ranges_ categorical_ blend_ estimates_ "
    "regression_ aggregate_ aggregate_state_"
)


def upgrade(fitted: Fitted, version: int) -> None:
    """Add what later versions store, with the values under which the model fills as it did."""
    if version < 2:
        _from_version_1(fitted)
    if version < 3:
        fitted.update(symmetric_=False, column_ranges_=None, categorical_=[])
        fitted.update(blend_={}, estimates_=None, regression_=None)
    if version < 4:
        aggregate = "interpolated" if fitted["interpolate_"] else "signs"
        fitted.update(aggregate_=aggregate, aggregate_state_={})


def _from_version_1(fitted: Fitted) -> None:
    fitted["factors_"] = [fitted.pop("row_factors_"), fitted.pop("column_factors_")]
    labels = fitted.pop("row_labels_"), fitted.pop("column_labels_")
    fitted["labels_"] = [None if names is None else pd.Index(names) for names in labels]
    fitted["levels_"] = np.append(fitted["levels_"][:-1], fitted["response_range_"][1])
    fitted.update(scale_=(), centres_=[], spreads_=[], spacing_="even", long_=None)


def arrays(fitted: Fitted) -> list[tuple[str, Any, tuple[int, ...]]]:
    """Each array's name and value, and the shape that it must have."""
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
    found: list[Any] = [(name, fitted[name], (count,)) for name in ("levels_", "intercept_")]
    for name, shapes in lists.items():
        if len(fitted[name]) != len(shapes):
            raise ValueError(f"{name} holds {len(fitted[name])} arrays, not {len(shapes)}")
        found += [(name, *pair) for pair in zip(fitted[name], shapes, strict=True)]
    if not set(fitted["categorical_"]) <= set(range(sides[1])):
        raise ValueError("categorical_ names a column that the array lacks")
    if fitted["symmetric_"] and tuple(sides) != (sides[0], sides[0]):
        raise ValueError(f"an array of {dimensions(sides)} cannot be symmetric")
    if fitted["column_ranges_"] is not None:
        found.append(("column_ranges_", fitted["column_ranges_"], (2, sides[1])))
    if fitted["blend_"] or fitted["estimates_"] is not None:
        found.append(("estimates_", fitted["estimates_"], tuple(sides)))
    if not set(fitted["blend_"]) <= set(predictor_names(len(sides))):
        raise ValueError("blend_ names a predictor that this release lacks")
    found += [("blend_", weights, (sides[1],)) for weights in fitted["blend_"].values()]
    if fitted["regression_"] is not None:
        found += _regression_arrays(ColumnRegression(**fitted["regression_"]), sides[1])
    return found


def _regression_arrays(
    model: ColumnRegression, width: int
) -> list[tuple[str, Any, tuple[int, ...]]]:
    shapes = dict.fromkeys(("centres", "spreads", "mean"), (width,)) | {
        "covariance": (width, width)
    }
    found: list[Any] = [(name, getattr(model, name), shape) for name, shape in shapes.items()]
    if count := len(model.rows):  # the rows hold NaN in their gaps
        found += [
            ("rows", np.nan_to_num(model.rows), (count, width)),
            ("coefficients", model.coefficients, (count, width)),
            ("widths", model.widths, (width,)),
        ]
    return [(f"regression_[{name!r}]", values, shape) for name, values, shape in found]

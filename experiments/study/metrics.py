"""What a metric may return, the names of its values, and which way is better."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from assist_cvx.experiments.study.columns import as_typed

Metric = Callable[[Any, Any], Any]
Value = float | dict[str, float | None] | None

_UNMISTAKABLE = {
    **dict.fromkeys(["error", "l1_error", "classification_error", "squared_error"], "min"),
    **dict.fromkeys(["mae", "mse", "rmse"], "min"),
    **dict.fromkeys(["auc", "accuracy", "r2", "f1"], "max"),
}


class MetricShapeError(ValueError):
    """A metric returned what no table can hold. Every other run would do the same."""


def checked(name: str, value: Any) -> Value:
    """What a metric returned, as plain numbers."""
    if not isinstance(value, Mapping):
        return _number(name, value)
    numbers = {as_typed(key): _number(f"{name}[{key}]", item) for key, item in value.items()}
    if len(numbers) < len(value):
        raise MetricShapeError(f"The metric {name!r} has keys that read alike: {list(value)}.")
    return numbers or None


def spread(name: str, value: Value) -> dict[str, float | None]:
    """A metric's values by their names in the tables: ``name``, or ``name[key]`` for each key."""
    if isinstance(value, dict):
        return {f"{name}[{key}]": number for key, number in value.items()}
    return {name: value}


def is_from(shown: str, metric: str) -> bool:
    """Whether a name in the tables is this metric, or one of its keys."""
    return shown == metric or shown.startswith(f"{metric}[")


def direction(shown: str, metrics: Mapping[str, Metric]) -> str | None:
    """Whether the "min" or the "max" is best, if the metric declares it or its name is plain."""
    metric = metrics.get(shown) or next((f for k, f in metrics.items() if is_from(shown, k)), None)
    if hasattr(metric, "best"):
        return getattr(metric, "best", None)
    is_ours = str(getattr(metric, "__module__", "")).startswith("assist_cvx.")
    own_name = getattr(metric, "__name__", "") if is_ours else ""
    return _UNMISTAKABLE.get(own_name) or _UNMISTAKABLE.get(shown.lower())


def _number(name: str, value: Any) -> float | None:
    try:
        finite = value is None or math.isfinite(value)
    except (TypeError, ValueError):
        shape = f" of shape {value.shape}" if hasattr(value, "shape") else ""
        raise MetricShapeError(
            f"The metric {name!r} returned a value of type {type(value).__name__}{shape}. Return "
            "a number, None, or a mapping from names to numbers, such as dict(enumerate(values))."
        ) from None
    if not finite:
        raise ValueError(f"The metric {name!r} is {value}.")
    return None if value is None else float(value)

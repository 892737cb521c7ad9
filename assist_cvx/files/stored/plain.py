"""Python values as JSON and arrays, without pickle.

JSON holds None, booleans, numbers, text and lists as they are. Anything else is an object with one
key, which names its type.
"""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from assist_cvx.files.stored.labels import CODECS
from assist_cvx.method.declarations import Declared
from assist_cvx.method.functions import Unsaved
from assist_cvx.method.losses import LOSSES
from assist_cvx.method.penalties import PENALTIES
from assist_cvx.method.targets import TARGETS, Target


def to_json(value: Any, arrays: list[np.ndarray], settings: bool = False) -> Any:
    """Encode a value, appending its arrays to ``arrays``. Raise TypeError unless it is plain.

    With ``settings``, a dict holds parameters by name, or lists of them or of such dicts.
    """
    if settings and isinstance(value, dict):
        return {"dict": [[name, _setting(name, item, arrays)] for name, item in value.items()]}

    def each(items: Any) -> list[Any]:
        return [to_json(item, arrays) for item in items]

    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.hasobject:
            return {"objects": [list(value.shape), each(value.ravel().tolist())]}
        if value.dtype.kind in "biufU" and isinstance(value, np.generic):
            return to_json(value.item(), arrays)
        arrays.append(np.asarray(value))
        return {"array" if isinstance(value, np.ndarray) else "scalar": len(arrays) - 1}
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return each(value)
    if isinstance(value, tuple):
        return {"tuple": each(value)}
    if isinstance(value, range):
        return {"range": [value.start, value.stop, value.step]}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, dict):
        return {"dict": [each(pair) for pair in value.items()]}
    for name, codec in CODECS.items():
        if isinstance(value, codec.kind):
            return {name: each(codec.parts(value))}
    raise TypeError(f"a {type(value).__name__} is not plain data")


def from_json(value: Any, array: Callable[[int], np.ndarray]) -> Any:
    """Decode what `to_json` wrote. ``array`` fetches an array by its number."""

    def each(items: Any) -> list[Any]:
        return [from_json(item, array) for item in items]

    if isinstance(value, list):
        return each(value)
    if not isinstance(value, dict):
        return value
    decoders: dict[str, Callable[[Any], Any]] = {
        "array": array,
        "scalar": lambda number: array(number)[()],
        "objects": lambda parts: np.fromiter(each(parts[1]), object).reshape(parts[0]),
        "float": float,
        "tuple": lambda items: tuple(each(items)),
        "range": lambda bounds: range(*bounds),
        "bytes": bytes.fromhex,
        "dict": lambda pairs: dict(each(pairs)),
        "quantile": Target.quantile,
        "expectile": Target.expectile,
        "unsaved": lambda parts: Unsaved(*parts),
    }
    ((kind, content),) = value.items()
    return CODECS[kind].build(*each(content)) if kind in CODECS else decoders[kind](content)


def _setting(name: str, value: Any, arrays: list[np.ndarray]) -> Any:
    if name == "params":
        return [to_json(candidate, arrays, settings=True) for candidate in value]
    return parameter_to_json(name.removeprefix("param_"), value, arrays)


def parameter_to_json(name: str, value: Any, arrays: list[np.ndarray]) -> Any:
    """Encode a parameter. Built-in code is kept by name, and other code is only described."""
    description = f"a {type(value).__name__}"
    if isinstance(value, list | tuple) and any(callable(v) for v in value):
        return [parameter_to_json(name, item, arrays) for item in value]
    if isinstance(value, Declared):
        if built_in := _built_in(value):
            return built_in
        description = f"the {type(value).__name__.lower()} {value.name!r}"
    elif isinstance(value, Unsaved):
        description = value.description
    try:
        return to_json(value, arrays)
    except TypeError:
        return {"unsaved": [name, description]}


def _built_in(declared: Any) -> str | dict[str, float] | None:
    if any(known.get(declared.name) is declared for known in (LOSSES, PENALTIES, TARGETS)):
        return declared.name
    family = re.fullmatch(r"(quantile|expectile) (0\.\d+)", declared.name)
    if (
        family and isinstance(declared, Target) and declared.kind == "loss"
    ):  # a user's own may have the same name
        tau, residuals = float(family[2]), np.linspace(-9, 9, 50) ** 3
        if tau and np.array_equal(getattr(Target, family[1])(tau)(residuals), declared(residuals)):
            return {family[1]: tau}
    return None

"""Checks on parameters, shared by the estimators and the completers."""

from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

MAX_RESOLUTION = 1000

_FLAG = bool | np.bool_ | Integral
_TYPES: dict[str, tuple[Any, str]] = {
    "n_jobs": (Integral | None, "a whole number or None"),
    "verbose": (_FLAG, "a whole number"),
    "standardize": (_FLAG | str, "True, False or a name"),
    "exact_steps": (_FLAG, "True or False"),
    "symmetric": (_FLAG | str, 'True, False or "auto"'),
    "series": (str, "a name"),
    "rule": (str, "a name"),
    "rho": (Real | str, 'a positive number or "auto"'),
    "starts": (Iterable, "a name, or a sequence of names and matrices"),
    "solver_options": (Mapping | None, "a dict or None"),
}


def check_parameter_types(parameters: Mapping[str, Any]) -> None:
    """Name a parameter whose type would otherwise fail, or pass unseen, deep inside a fit."""
    for name, (kinds, wanted) in _TYPES.items():
        if name in parameters and not isinstance(parameters[name], kinds):
            raise ValueError(f"{name} must be {wanted}, not {parameters[name]!r}.")


def is_count(value: object) -> bool:
    """Whether `value` is a positive integer."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        wanted = "a positive integer" if least == 1 else f"an integer of at least {least}"
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def check_resolution(value: Any) -> None:
    """H. Each level holds a label and a weight for each sample, so memory sets a limit."""
    check_count("resolution", value)
    if value > MAX_RESOLUTION:
        raise ValueError(f"resolution must be at most {MAX_RESOLUTION:,}, not {value:,}.")


def check_positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def check_rule(rule: Any) -> None:
    if rule not in ("best", "one_se", "least"):
        raise ValueError(f'rule must be "best", "one_se" or "least", not {rule!r}.')

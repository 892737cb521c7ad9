"""Checks on parameters, shared by the estimators and the completers."""

from numbers import Integral, Real
from typing import Any

import numpy as np


def is_count(value: object) -> bool:
    """Whether `value` is a positive integer."""
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) > 0


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        wanted = "a positive integer" if least == 1 else f"an integer of at least {least}"
        raise ValueError(f"{name} must be {wanted}, not {value!r}.")


def check_positive(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def check_rule(rule: Any) -> None:
    if rule not in ("best", "one_se"):
        raise ValueError(f'rule must be "best" or "one_se", not {rule!r}.')

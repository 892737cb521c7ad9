"""How completion's messages name things, and where its warnings point."""

import inspect
import warnings
from typing import Any

import pandas as pd


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called the estimator, however deep in it the cause was found."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("assist_cvx.", "sklearn.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def slice_name(axis: int) -> str:
    """What messages call a slice of that axis."""
    return ("row", "column")[axis] if axis < 2 else f"axis-{axis} slice"


def listing(names: Any, most: int = 10) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, pd.Index(names[:most]).tolist())) + more

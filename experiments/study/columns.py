"""The columns of the tables of runs and of means."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

SIZES = ["n", "d", "rank", "support"]
COLUMNS = ["experiment", "setting", *SIZES, "method", "metric"]
RUNS = [*COLUMNS, "value", "replicate", "status", "seconds", "message", "release"]
RUNS += ["converged", "preset", "declaration"]
SUMMARY = [*COLUMNS, "value", "standard_error", "runs", "published", "failed", "skipped", "release"]
SUMMARY += ["unconverged", "preset", "declaration"]
RESERVED = {*RUNS, *SUMMARY, "difference", "se", "pairs"}
"""Any other column is one of the scenarios' options."""

CURRENT = "current"
"""The `declaration` of a row that belongs to the experiment as it is now declared."""

GRID = "grid"
"""The setting of a grid that names none."""


def options(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name not in RESERVED]


def factors(table: pd.DataFrame) -> list[str]:
    """All the columns that describe a scenario."""
    return ["setting", *SIZES, *options(table)]


def varying(table: pd.DataFrame) -> list[str]:
    """The columns by which to label this table's scenarios."""
    named = ["setting"] * (set(table.setting) != {GRID})
    named += [size for size in SIZES if table[size].nunique(dropna=False) > 1]
    return [*named, *dividing(table, options(table), named)] or ["setting"]


def curve_factors(table: pd.DataFrame, x: str, given: Sequence[str] = ()) -> list[str]:
    """The factors besides `given` that tell curves against `x` apart.

    One that only follows `x`, as a dimension may grow with the sample size, does not.
    """
    others = [name for name in factors(table) if name not in (x, *given)]
    points = {name: table.groupby(name, dropna=False)[x].nunique() for name in others}
    found = dividing(table, others, [x, *given])
    whole_curves = [name for name in others if points[name].min() > 1]
    found += dividing(table, whole_curves, [*given, *found])
    return [name for name in others if name in found]


def as_typed(level: Any) -> str:
    """A level as text, without the rounding error of a grid such as `np.linspace` makes."""
    if isinstance(level, tuple):
        return f"({', '.join(map(as_typed, level))})"
    if not isinstance(level, float | np.floating) or len(str(level)) < 15:
        return str(level)
    rounded = float(f"{level:.12g}")
    if len(str(rounded)) < 13 or rounded == level:
        return str(rounded)
    return "0.0" if abs(rounded) < 1e-15 else f"{level:.6g}"  # No one typed all those digits.


def dividing(table: pd.DataFrame, names: Iterable[str], given: Sequence[str]) -> list[str]:
    """Those of `names` that tell apart rows which `given` and the names before them do not."""

    def count(columns: list[str]) -> int:
        return len(table.drop_duplicates(columns)) if columns else min(len(table), 1)

    found = list(given)
    for name in names:
        if name not in found and count([*found, name]) > count(found):
            found.append(name)
    return found[len(given) :]

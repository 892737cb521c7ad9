"""The columns of the tables of runs and of means."""

from collections.abc import Iterable, Sequence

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


def dividing(table: pd.DataFrame, names: Iterable[str], given: Sequence[str]) -> list[str]:
    """Those of `names` that tell apart rows which `given` and the names before them do not."""

    def count(columns: list[str]) -> int:
        return len(table.drop_duplicates(columns)) if columns else min(len(table), 1)

    found = list(given)
    for name in names:
        if name not in found and count([*found, name]) > count(found):
            found.append(name)
    return found[len(given) :]

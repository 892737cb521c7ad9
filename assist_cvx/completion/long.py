"""Long tables, which list one entry a row: its id on each axis, and then its value.

A DataFrame and a file are named, recognised and numbered by these same rules.
"""

from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.arrays import Index

WIDEST = 8
"""A long table has few columns: ids, a value, and perhaps a time or a remark."""

_REPEATS = 0.1
"""The share of a long table's entries that may be listed twice."""


def long_names(long: Any) -> tuple[Any, ...]:
    """The columns that `long` names, in a sequence or with commas between. "none" names none."""
    if isinstance(long, str):
        long = [name.strip() for name in long.split(",")]
    names = tuple(long) if np.iterable(long) else ()
    if [str(name).lower() for name in names] == ["none"]:
        return ()
    if len(names) < 3 or len(set(names)) < len(names):
        raise ValueError(
            "long takes three or more different columns, one of ids for each axis and then the "
            f"values, not {long!r}."
        )
    return names


def likely_columns(frame: pd.DataFrame) -> list[int]:
    """The positions of the ids and then of the values, if this could be a long table.

    It could if two or more columns hold words or whole numbers that recur, yet together tell the
    rows apart.
    """
    if not 3 <= frame.shape[1] <= WIDEST or len(frame) <= frame.shape[1]:
        return []
    columns = [column for _, column in frame.items()]
    numeric = [j for j, column in enumerate(columns) if column.dtype.kind in "biuf"]
    ids = [
        j
        for j, column in enumerate(columns)
        if not column.hasnans
        and not (column.dtype.kind == "f" and (column % 1).any())
        and 1 < column.nunique() < len(frame)
    ]
    # Whole numbers beside several columns with gaps are a wide table's complete columns.
    if sum(columns[j].hasnans for j in numeric) > 1 and len(set(ids) - set(numeric)) < 2:
        return []
    for count in range(2, len(ids) + 1):
        values = [j for j in numeric if j not in ids[:count]]
        if values and frame.iloc[:, ids[:count]].duplicated().mean() <= _REPEATS:
            return [*ids[:count], values[0]]
    return []


def number_ids(ids: pd.Series | pd.Index) -> tuple[Index, pd.Index]:
    """Each id's position among the distinct ones, and those, sorted if they have an order."""
    try:
        return pd.factorize(ids, sort=True)
    except TypeError:
        return pd.factorize(ids)

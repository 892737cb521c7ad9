"""Turn columns of text into a response and into covariates."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.files.formats.missing import tell_of_likely_codes
from assist_cvx.files.formats.numerals import is_number
from assist_cvx.files.formats.tables import Column
from assist_cvx.files.messages import InputError, listing
from assist_cvx.files.names import find, key, label_key, natural_order, repeated, spellings
from assist_cvx.files.study.schema import Schema

# For each covariate, its categories; None if it is a number. The first category is the reference.
Coding = dict[str, list[str] | None]

_MOST_CATEGORIES = 10  # or one for every two subjects, if that is more
_AMOUNT = re.compile(r"(\D{0,3}?)[-(]?\d[\d.,]*(\D*)")


def read_response(column: Column, categorical: bool) -> np.ndarray:
    """Return numbers, or the labels of classes."""
    levels = _categories(column)
    if len(levels) == 1:
        raise InputError(f"{column.name} is {levels[0]} for every subject: nothing to predict")
    numeric = [is_number(cell) for cell in column.cells]
    if (all(numeric) and len(levels) == 2) or (
        any(numeric) and len(levels) > 2 and not categorical
    ):
        values = _numbers(column)
        labels = len(set(values)) == 2 and all(v.is_integer() and abs(v) < 2**53 for v in values)
        return values.astype(int) if labels else values
    if len(levels) > 2 and not categorical:
        _check_categories(column, levels)
    spelling = {label_key(level): level for level in levels}
    return np.array([spelling[label_key(cell)] for cell in column.cells])


def is_classes(y: np.ndarray) -> bool:
    """Say whether a response is text, or has just two values."""
    return y.dtype.kind == "U" or len(np.unique(y)) == 2


def describe_response(y: np.ndarray) -> str:
    """Give a response's range, or its classes and their sizes."""
    if not is_classes(y):
        return f"from {y.min():.4g} to {y.max():.4g}, mean {y.mean():.4g}"
    classes = [
        f"{value} ({count})" for value, count in zip(*np.unique(y, return_counts=True), strict=True)
    ]
    if len(classes) == 2:
        return f"two classes, {' and '.join(classes)}"
    return f"{len(classes)} classes, {listing(classes, 12)}"


def covariate_names(
    covariates: Sequence[str], categorical: Sequence[str], response: str | None, known: Schema
) -> list[str]:
    """Return the covariates to read: the model's, or else those asked for."""
    names = list(covariates)
    if known.coding and names and list(map(key, names)) != list(map(key, known.coding)):
        raise InputError(f"the model's covariates are {listing(known.coding)}; omit --covariates")
    names = list(known.coding) or names
    if stray := [name for name in categorical if not find(name, [*names, response or ""])]:
        raise InputError(
            f"--categorical names {listing(stray)}, which is no covariate, nor the response"
        )
    if twice := repeated(map(key, [*names, *filter(None, [response])])):
        raise InputError(f"{listing(twice)} is given twice among the response and the covariates")
    return names


def encode_covariates(
    columns: dict[str, Column], categorical: Sequence[str], known: Schema, model: Any
) -> tuple[Coding, pd.DataFrame | None]:
    """Encode the covariates as the model's were. If its categories are unknown, take numbers."""
    coding = known.coding or {
        name: _learn_coding(column, bool(find(name, categorical))) if model is None else None
        for name, column in columns.items()
    }
    encoded = _encode(list(columns.values()), coding)
    if model is not None and len(encoded) != (expected := model.covariate_coef_.shape[-1]):
        raise InputError(
            f"the model takes {expected} covariates, not {len(encoded)}; "
            "name their columns with --covariates, in the order of the fit"
        )
    return coding, pd.DataFrame(encoded) if encoded else None


def _categories(column: Column) -> list[str]:
    """Return the distinct values, whatever their letter case, each in its commonest spelling."""
    return sorted(spellings(column.cells, column.name).values(), key=natural_order)


def _learn_coding(column: Column, categorical: bool) -> list[str] | None:
    """Return a covariate's categories, or None if it is a number."""
    levels = _categories(column)
    numeric = [is_number(cell) for cell in column.cells]
    if not categorical:
        if all(numeric):
            return None
        if any(numeric):
            cell = column.cells[i := numeric.index(False)]
            raise InputError(
                f"{column.where(i)}: {cell!r} is text among numbers; mend it, give --missing "
                f"{cell!r} if it stands for no value, or give --categorical {column.name}"
            )
        _check_categories(column, levels)
    return levels


def _encode(columns: Sequence[Column], coding: Coding) -> dict[str, np.ndarray]:
    """Return a column for each number, and an indicator for each category but the first."""
    encoded = {}
    for column, (name, levels) in zip(columns, coding.items(), strict=True):
        if levels is None:
            encoded[name] = _numbers(column)
            continue
        # An exact spelling comes first: an old model may have both "South" and "South.".
        codes = {spell(level): k for spell in (label_key, key) for k, level in enumerate(levels)}
        found = np.array([codes.get(key(c), codes.get(label_key(c), -1)) for c in column.cells])
        for i in np.flatnonzero(found < 0).tolist():
            raise InputError(
                f"{column.place(i)}: {name} is {column.cells[i]!r}, which training never saw; "
                f"it saw {listing(levels)}"
            )
        for code, level in enumerate(levels[1:], 1):
            encoded[f"{name}={level}"] = (found == code).astype(float)
    return encoded


def _numbers(column: Column) -> np.ndarray:
    values = column.numbers()
    tell_of_likely_codes(values, column.name)
    return values


def _check_categories(column: Column, levels: list[str]) -> None:
    """Refuse text that is amounts with a unit, or has too many values to be categories."""
    units = {match and match.groups() for match in map(_AMOUNT.fullmatch, levels)}
    amounts = (
        len(levels) > 2 and len(units) == 1 and (unit := units.pop()) and not unit[0].isalpha()
    )
    if amounts or len(levels) > max(_MOST_CATEGORIES, len(column.cells) // 2):
        raise InputError(
            f"{column.name} is text with {len(levels)} different values ({listing(levels, 3)}); "
            f"mend it if they are meant as numbers, or give --categorical {column.name}"
        )

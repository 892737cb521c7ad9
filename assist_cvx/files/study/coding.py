"""Turn columns of text into a response and into covariates."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from assist_cvx.files.formats.missing import tell_of_likely_codes
from assist_cvx.files.formats.numerals import is_number
from assist_cvx.files.formats.tables import Column
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import key, natural_order

# For each covariate, its categories; None if it is a number. The first category is the reference.
Coding = dict[str, list[str] | None]

_MOST_CATEGORIES = 10  # or one for every two subjects, if that is more
_AMOUNT = re.compile(r"(\D{0,3}?)[-(]?\d[\d.,]*(\D*)")


def read_response(column: Column, categorical: bool) -> np.ndarray:
    """Return numbers, or the labels of classes."""
    levels = categories(column)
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
    _tell_of_misspellings(column, levels)
    spelling = {key(level): level for level in levels}
    return np.array([spelling[key(cell)] for cell in column.cells])


def categories(column: Column) -> list[str]:
    """Return the distinct values, whatever their letter case, each in its commonest spelling."""
    spelling: dict[str, str] = {}
    for cell, _ in Counter(column.cells).most_common():
        spelling.setdefault(key(cell), cell)
    return sorted(spelling.values(), key=natural_order)


def learn_coding(column: Column, categorical: bool) -> list[str] | None:
    """Return a covariate's categories, or None if it is a number."""
    levels = categories(column)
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
    _tell_of_misspellings(column, levels)
    return levels


def encode(columns: Sequence[Column], coding: Coding) -> dict[str, np.ndarray]:
    """Return a column for each number, and an indicator for each category but the first."""
    encoded = {}
    for column, (name, levels) in zip(columns, coding.items(), strict=True):
        if levels is None:
            encoded[name] = _numbers(column)
            continue
        codes = {key(level): code for code, level in enumerate(levels)}
        for i, cell in enumerate(column.cells):
            if key(cell) not in codes:
                raise InputError(
                    f"{column.place(i)}: {name} is {cell!r}, which training never saw; "
                    f"it saw {listing(levels)}"
                )
        found = np.array([codes[key(cell)] for cell in column.cells])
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


def _tell_of_misspellings(column: Column, levels: list[str]) -> None:
    """Give a notice of categories that differ only in punctuation, spaces or accents."""
    alike: dict[str, list[str]] = {}
    for level in levels:
        letters = unicodedata.normalize("NFKD", key(level))
        alike.setdefault(re.sub(r"[^\w+<>-]|_|-(?=[^\W\d])", "", letters), []).append(level)
    for names in alike.values():
        if len(names) > 1 and not all(map(is_number, names)):
            notice(f"{column.name}: {listing(map(repr, names))} are taken as different categories")

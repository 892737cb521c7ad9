"""Codes that stand for a missing value: those that the user names, and those that look like one."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from assist_cvx.files.messages import listing, notice
from assist_cvx.files.names import find, key, tidy

_LIKELY = re.compile(r"-9|-?(9+[789]|7{3,}|8{3,})(\.9+)?")


def parse_codes(missing: Any) -> list[str]:
    """Return ``missing=`` as a list of text, whether it is one code, several, or None."""
    if isinstance(missing, str):
        return [code.strip() for code in missing.split(",")]
    return [] if missing is None else [tidy(code) for code in np.ravel(np.array(missing, object))]


def codes_for(missing: Sequence[str], column: str = "") -> set[str]:
    """Return the codes that apply to a column: ``age=99`` does only to the one so named."""
    scoped = [re.fullmatch(r"(?:(.*\w.*)=)?(.*)", code, re.S) for code in missing]
    return {key(m[2]) for m in scoped if m and (not m[1] or find(m[1], [column]))}


def as_number(code: str) -> float | None:
    """Return the value of a code or a cell, or None if it is no plain number."""
    try:
        return float(code.replace(",", ".").replace("\u2212", "-"))
    except ValueError:
        return None


def blank_cells(cells: list[str], codes: set[str]) -> list[str]:
    """Empty the cells that hold a code, however they spell its number."""
    numbers = {as_number(code) for code in codes} - {None}
    coded = {cell for cell in set(cells) if key(cell) in codes or as_number(cell) in numbers}
    return ["" if cell in coded else cell for cell in cells]


def blank_values(values: np.ndarray, codes: set[str]) -> None:
    """Set the floats that equal a code to NaN, in place."""
    for code in codes:
        if (number := as_number(code)) is not None:
            with np.errstate(over="ignore"):
                values[(values == number) | (values == float(np.float32(number)))] = np.nan


def tell_of_likely_codes(values: np.ndarray, title: str) -> None:
    """Give a notice of values such as -9999 that lie further from the rest than those spread."""
    found: list[float] = []
    rest = np.isfinite(values)
    while True:  # a code that lies apart is the least value or the greatest
        low, high = values.min(where=rest, initial=np.inf), values.max(where=rest, initial=-np.inf)
        if not (codes := [end for end in {low, high} if _LIKELY.fullmatch(f"{end:.7g}")]):
            break
        found += codes
        for code in codes:
            rest &= values != code
    if far := [f"{c:.7g}" for c in sorted(found) if max(low - c, c - high) > high - low >= 0]:
        notice(
            f"{title} holds {listing(far)}, far from its other values; "
            f"if that stands for no value, give --missing {','.join(far)}"
        )

"""Read numbers from cells, with either decimal mark and without guessing."""

import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from assist_cvx.files.messages import InputError, listing

_MISSING = frozenset(["", "na", "n/a", "nan", "-nan", "null", "#n/a", "<na>", ".", "-", "?"])
_COMMON_GAPS = frozenset(["", "NA"])
_NUMERAL = re.compile(r"[+-]?\d+(\.\d+)?([eE][+-]?\d+)?", re.ASCII)


def _pattern(mark: str, groups: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)"
    return re.compile(rf"[+-]?(({whole}([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?|inf|infinity)")


_PATTERNS = {".": _pattern(".", ", '"), ",": _pattern(",", ". '")}


def is_missing(cell: str) -> bool:
    """Say whether a cell stands for no value."""
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Say whether a cell is a number under either decimal mark."""
    cell = _plain(cell)
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def is_text(cell: str) -> bool:
    """Say whether a cell is neither a number nor missing."""
    return not is_missing(cell) and not is_number(cell)


def decimal_marks(cells: Iterable[str]) -> dict[str, str]:
    """Map each decimal mark to a cell that can be read with that mark only."""
    proof: dict[str, str] = {}
    for cell in cells:
        if "," in cell or ("." in cell and "." not in proof):
            fits = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(_plain(cell))]
            if len(fits) == 1:
                proof.setdefault(fits[0], cell)
    return proof


def parse_numbers(
    cells: Sequence[str],
    where: Callable[[int], str],
    decimal: str | None = None,
    context: Iterable[str] = (),
) -> np.ndarray:
    """Return cells as floats, with NaN for the missing ones.

    ``where`` describes a cell's place from its position. If these cells do not show their decimal
    mark, ``decimal`` settles it, and failing that ``context``, the rest of the file.
    """
    joined = "".join(cells)
    mark = _choose_mark(cells, joined, where, decimal, context)
    if "_" not in joined and {".": ",", ",": "."}[mark] not in joined:
        try:
            plain = cells if mark == "." else [cell.replace(",", ".") for cell in cells]
            return np.array(["nan" if cell in _COMMON_GAPS else cell for cell in plain], float)
        except ValueError:
            pass  # an odd spelling: go cell by cell
    values = np.full(len(cells), math.nan)
    for i, cell in enumerate(cells):
        if _PATTERNS[mark].fullmatch(text := _plain(cell)):
            values[i] = float(re.sub(rf"[^\w+\-{mark}]", "", text).replace(",", "."))
        elif not is_missing(cell):
            raise InputError(f"{where(i)}: {cell!r} is not a number{_advice(cells, cell)}")
    return values


def verbatim(cells: Sequence[str], values: np.ndarray) -> np.ndarray:
    """Return the cells that are plain numerals for these values, with None for the others.

    Writing those back keeps what a float would lose, such as a barcode's last digits.
    """
    pairs = zip(cells, values.ravel().tolist(), strict=True)
    kept = [cell if _NUMERAL.fullmatch(cell) and float(cell) == v else None for cell, v in pairs]
    return np.array(kept, dtype=object).reshape(values.shape)


def is_rounded(numeral: str | None) -> bool:
    """Say whether this is a whole number that is too long for a float."""
    return numeral is not None and numeral.lstrip("+-").isdigit() and abs(float(numeral)) >= 2**53


def _advice(cells: Sequence[str], first: str) -> str:
    words = [cell for cell in dict.fromkeys(cells) if is_text(cell)]
    others = [repr(word) for word in words if word != first]
    # A spreadsheet's errors, such as #DIV/0! and Err:502, are the only codes with digits in them.
    codes = [word for word in words if re.match(r"#|Err:|\D*$", word)]
    return (f", nor is {listing(others, 4)}" if others else "") + (
        f"; if {codes[0]!r} stands for no value, give --missing {codes[0]!r}" if codes else ""
    )


def _choose_mark(
    cells: Sequence[str],
    joined: str,
    where: Callable[[int], str],
    decimal: str | None,
    context: Iterable[str],
) -> str:
    # Without a comma, the context matters only if every point might separate thousands.
    if "," not in joined and ("." not in joined or any(decimal_marks([cell]) for cell in cells)):
        return "."
    proof = decimal_marks(cells)
    if len(proof) == 2:
        raise InputError(
            f"{where(cells.index(proof[',']))}: {proof[',']!r} has a decimal comma, but "
            f"{proof['.']!r} has a decimal point; use one mark throughout"
        )
    if proof:
        return next(iter(proof))
    if decimal:
        return decimal
    elsewhere = set(decimal_marks(context))
    for i, cell in enumerate(cells):
        doubtful = ("," in cell and elsewhere != {","}) or ("." in cell and "," in elsewhere)
        if doubtful and is_number(cell):
            raise InputError(
                f"{where(i)}: {cell!r} could have a decimal mark or a thousands separator; "
                "name the decimal mark with --decimal"
            )
    return "," if elsewhere == {","} else "."


def _plain(cell: str) -> str:
    if not cell.isascii() and not re.search("[²³¹\u2070-\u209f]", cell):
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").replace("\u2019", "'")
    return cell.lower()

"""Tables with a header and one subject a row."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from assist_cvx.files.formats.cells import Cells, used_width
from assist_cvx.files.formats.missing import blank_cells, codes_for
from assist_cvx.files.formats.numerals import is_missing, is_number, is_text, parse_numbers
from assist_cvx.files.formats.workbook import check_computed
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import find, key, tidy

_SUMMARIES = ("total", "totals", "grand total", "sum", "mean", "average", "median")


@dataclass
class Column:
    """A named value for each subject, still as text, and the line of ``source`` that each is on."""

    name: str
    cells: list[str]
    source: str = ""
    lines: Sequence[int] = ()
    decimal: str | None = None
    context: Callable[[], Sequence[str]] = field(default=list)

    def take(self, positions: Sequence[int | None]) -> "Column":
        """Return the cells at ``positions``; None gives a missing value."""
        cells = ["" if i is None else self.cells[i] for i in positions]
        return replace(
            self, cells=cells, lines=[0 if i is None else self.lines[i] for i in positions]
        )

    def without(self, missing: Sequence[str]) -> "Column":
        """Return the column with its codes for a missing value emptied."""
        codes = codes_for(missing, self.name)
        return replace(self, cells=blank_cells(self.cells, codes)) if codes else self

    def place(self, i: int) -> str:
        """Say where a cell's row is."""
        return f"{self.source} {self.lines[i]}"

    def where(self, i: int) -> str:
        """Say where a cell is."""
        return f"{self.place(i)}, {self.name}"

    def floats(self) -> np.ndarray:
        """Return the cells as numbers, with NaN for the missing ones."""
        return parse_numbers(self.cells, self.where, self.decimal, self.context())

    def numbers(self) -> np.ndarray:
        """Return the cells as finite numbers."""
        values = self.floats()
        for i in np.flatnonzero(~np.isfinite(values)).tolist():
            raise InputError(f"{self.where(i)}: {self.cells[i]!r} is not a finite number")
        return values


@dataclass
class FileTable:
    """Named columns of ``count`` rows. ``column`` reads the one at a position."""

    source: str
    names: list[str]
    count: int
    column: Callable[[int], Column]

    @classmethod
    def of_cells(cls, names: list[str], body: Cells, decimal: str | None) -> "FileTable":
        """Wrap the rows under a header."""

        def context() -> list[str]:
            return list(chain.from_iterable(body.rows[:1000]))

        def column(j: int) -> Column:
            cells = [row[j] for row in body.rows]
            check_computed(cells, f"the column {names[j]} of {body.path}")
            tidied = {cell: tidy(cell) for cell in set(cells)}
            cells = [tidied[cell] for cell in cells]
            return Column(names[j], cells, f"{body.path}, line", body.lines, decimal, context)

        return cls(str(body.path), names, len(body.rows), column)

    def find(self, name: str) -> Column | None:
        """Return a column by name, whatever its letter case; None if there is none."""
        found = find(name, self.names)
        if len(found) > 1:
            raise InputError(f"{self.source} has {len(found)} columns named {name!r}")
        return self.column(found[0]) if found else None

    def get(self, name: str) -> Column:
        """Return a column that must be there."""
        if column := self.find(name):
            return column
        raise InputError(f"{self.source} has no column {name!r}; it has {listing(self.names, 20)}")


def table_in(cells: Cells, decimal: str | None, wanted: Sequence[str] = ()) -> FileTable:
    """Find the table among cells. The ``wanted`` names help to tell its header from any title."""
    path = cells.path
    numbered = [(line, row) for line, row in zip(cells.lines, cells.rows, strict=True) if any(row)]
    start = _header_position([row for _, row in numbered[:30]], wanted)
    header = numbered[start][1][: used_width(numbered[start][1])]
    if not any(map(is_text, header)) and not any(find(name, header) for name in wanted):
        raise InputError(f"{path} has no header; add a first line that names its columns")
    body = [(line, row) for line, row in numbered[start + 1 :] if row[: len(header)] != header]
    while body and len(header) > 1 and _is_footer(body[-1][1], len(header)):
        line, row = body.pop()
        notice(f"{path}, line {line} ({listing(filter(None, row), 3)}) is no subject; left out")
    if not body:
        raise InputError(f"{path} has a header and no rows")
    # R's write.table gives the row names no heading. Among commas, an extra cell is a split number.
    if cells.separator not in (",", None) and len(numbered[start][1]) == len(header):
        unheaded = all(used_width(row) == len(header) + 1 for _, row in body)
        header = ["", *header] if unheaded else header
    for line, row in body:
        if not used_width(row) <= len(header) <= len(row):
            raise InputError(
                f"{path}, line {line} has {len(row)} cells, but the header on line "
                f"{numbered[start][0]} has {len(header)}; if they were split wrongly, "
                "give --separator"
            )
    if len(body) > 1 and _is_units(body[0][1], [row for _, row in body[1:50]]):
        notice(f"{path}, line {body.pop(0)[0]} looks like units, not a subject; left out")
    rows = [row[: len(header)] for _, row in body]
    names = [tidy(name) for name in header]
    return FileTable.of_cells(names, Cells(path, rows, [line for line, _ in body]), decimal)


def drop_footers(cells: Cells) -> Cells:
    """Return the cells without any totals below them."""
    end = len(cells.rows)
    while end > 1 and (not any(cells.rows[end - 1]) or is_summary(cells.rows[end - 1])):
        end -= 1
        if any(cells.rows[end]):
            notice(f"{cells.path}, line {cells.lines[end]} is a summary; left out")
    return replace(cells, rows=cells.rows[:end], lines=cells.lines[:end])


def _header_position(rows: list[list[str]], wanted: Sequence[str]) -> int:
    width = max(sum(map(bool, row)) for row in rows)

    def merit(i: int) -> tuple[int, bool, int]:
        row = rows[i]
        filled = sum(map(bool, row))
        headless = not row[0] or (i + 1 < len(rows) and any(map(is_number, rows[i + 1])))
        full = filled == width or (filled == width - 1 and headless)
        named = sum(bool(find(name, row)) for name in wanted)
        return named, full, -i

    return max(range(len(rows)), key=merit)


def is_summary(row: list[str]) -> bool:
    """Say whether a row that is not empty starts with a word such as "Total"."""
    return key(next(filter(None, row))).rstrip(":") in _SUMMARIES


def _is_footer(row: list[str], width: int) -> bool:
    filled = [cell for cell in row if cell]
    remark = len(filled) == 1 and is_text(row[0]) and (len(row) < width or row[0].count(" ") > 1)
    return remark or (is_summary(row) and not any(map(is_text, filled[1:])))


def _is_units(row: list[str], below: list[list[str]]) -> bool:
    """Say whether a row has no numbers, and has words only where the rows below have numbers."""
    over_numbers = [
        any(is_number(other[j]) for other in below)
        and not any(is_text(other[j]) for other in below)
        for j in range(used_width(row))
    ]
    units = [cell for cell, numeric in zip(row, over_numbers, strict=False) if numeric and cell]
    others = [cell for cell, numeric in zip(row, over_numbers, strict=False) if not numeric]
    worded = any(map(is_text, units)) or "-" in units
    blank = all(map(is_missing, others)) and len(below[0]) > 1
    return worded and blank and not any(map(is_number, row))

"""Long tables, which list one entry a row: its place on each axis, then its value."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.completion.long import WIDEST, likely_columns, long_names
from assist_cvx.files.formats.arrays import choose_array, read_variables
from assist_cvx.files.formats.cells import Cells, TextFormat, read_cells, used_width
from assist_cvx.files.formats.frames import choose_frame
from assist_cvx.files.formats.missing import tell_of_likely_codes
from assist_cvx.files.formats.numerals import is_missing, is_number, is_text
from assist_cvx.files.formats.signatures import array_format
from assist_cvx.files.formats.tables import Column, FileTable, is_summary, table_in
from assist_cvx.files.formats.variable import Variable
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError
from assist_cvx.files.names import is_whole

BYTES_AN_ENTRY = 300  # for its value as text, its places, and the indices that put it in an array


@dataclass
class Entries:
    """A long table's columns of places, and its values with NaN where they are missing."""

    places: list[Column]
    values: np.ndarray
    value_name: str
    table: FileTable

    def without_text(self) -> "Entries":
        """Return the places and values alone, so that the file's cells can be freed."""
        places = [Column(column.name, column.cells) for column in self.places]
        return Entries(
            places, self.values, self.value_name, FileTable("", [], 0, places.__getitem__)
        )


def long_columns(long: str | Sequence[Any] | None) -> list[str] | None:
    """Parse ``--long``: None if it is not given, and no columns if it is ``none``."""
    return None if long is None else [str(name).strip() for name in long_names(long)]


def read_long(path: Path, names: Sequence[str], fmt: TextFormat, variable: str | None) -> Entries:
    """Read the columns so named, or so numbered from 1."""
    table = read_columns(path, names, fmt, variable)
    check_memory([table.count], f"reading {path}", BYTES_AN_ENTRY)
    *places, value = (numbered_or_named(table, name) for name in names)
    check_places(places)
    values = value.without(fmt.missing).floats()
    tell_of_likely_codes(values, f"{value.name} in {path}")
    return Entries(places, values, value.name, table)


def read_columns(
    path: Path, names: Sequence[str], fmt: TextFormat, variable: str | None
) -> FileTable:
    """Read a table that has the columns ``names``. If those are numbers, it needs no header."""
    numbered = all(name.isdecimal() and name != "0" for name in names)
    if array_format(path) is None:
        cells = read_cells(path, fmt, names)
        return _by_number(cells, fmt) if numbered else table_in(cells, fmt.decimal, names)
    variables = read_variables(path)
    if not any(v.is_matrix and (numbered or 1 in v.labels) for v in variables.values()):
        return choose_frame(variables, path, names, variable)
    matrix = variables[choose_array(variables, variable, path)]
    values, (count, width) = matrix.load(), matrix.shape[:2]
    header = matrix.labels.get(1) or [str(j + 1) for j in range(width)]

    def column(j: int) -> Column:
        cells = Variable.of(values[:, j]).cells()
        return Column(header[j], cells, f"{path}, row", range(1, count + 1), ".")

    return FileTable(str(path), header, count, column)


def numbered_or_named(table: FileTable, name: str) -> Column:
    """Return a column by its name or, failing that, by its number from 1."""
    numbers = [str(j + 1) for j in range(len(table.names))]
    if name in numbers and name not in table.names:
        return table.column(numbers.index(name))
    return table.get(name)


def check_places(places: Sequence[Column]) -> None:
    """Raise ValueError if a row does not say where its entry is."""
    for column in places:
        if "" in column.cells:
            raise InputError(f"{column.where(column.cells.index(''))} is empty")


def looks_long(rows: Any) -> bool:
    """Say whether an array, or rows of cells, could be a long table."""
    rows = _body(rows) if isinstance(rows, list) else rows
    if not len(rows) or len(rows[0]) > WIDEST:
        return False
    return bool(likely_columns(pd.DataFrame(rows).apply(_typed)))


def _typed(column: pd.Series) -> pd.Series:
    """Return a column of words as it is, and one of numerals as codes, whole where they are."""
    if column.dtype.kind in "biuf":
        return column
    cells = [cell for cell in column.dropna().unique() if not is_missing(str(cell))]
    if 2 * sum(is_text(str(cell)) for cell in cells[:50]) > len(cells[:50]):
        return column.where(column.isin(cells))
    return column.map({cell: k + 0.5 * (not is_whole(str(cell))) for k, cell in enumerate(cells)})


def _body(rows: list[list[str]]) -> list[list[str]]:
    """Return the rows without any title, header, units or totals."""
    rows = [row for row in rows if any(row)]
    while rows and is_summary(rows[-1]):
        rows.pop()
    width = max(map(used_width, rows[len(rows) // 2 :]), default=0)
    titles = [not any(map(is_number, row)) or len(row) < width for row in rows[:4]]
    start = max((i + 1 for i, title in enumerate(titles) if title), default=0)
    return [row[:width] for row in rows[start:] if len(row) >= width]


def could_be_long(source: object, columns: str) -> InputError:
    """Return the error for a table that looks long, and was not said to be."""
    return InputError(
        f"{source} looks like a long table, with one entry a row; name its columns with "
        f"--long {columns} (or number them, as 1,2,3), or give --long none if it is not one"
    )


def _by_number(cells: Cells, fmt: TextFormat) -> FileTable:
    """A first row is a header if it has words above the last row's numbers."""
    kept = [i for i, row in enumerate(cells.rows) if any(row)]
    pairs = zip(cells.rows[kept[0]], cells.rows[kept[-1]], strict=False)
    if any(is_text(top) and not is_text(bottom) for top, bottom in pairs):
        return table_in(cells, fmt.decimal)
    width = max(map(used_width, cells.rows))
    for i in kept:
        if len(cells.rows[i]) < width:
            raise InputError(f"{cells.path}, line {cells.lines[i]} has fewer than {width} cells")
    body = Cells(cells.path, [cells.rows[i] for i in kept], [cells.lines[i] for i in kept])
    return FileTable.of_cells([str(j + 1) for j in range(width)], body, fmt.decimal)

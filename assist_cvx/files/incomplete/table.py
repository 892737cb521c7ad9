"""A table with missing entries, whose columns may hold numbers, categories or other text."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.arrays import Array
from assist_cvx.files.formats.cells import Cells, TextFormat
from assist_cvx.files.formats.grid import Block, ends_in_total, find_block, holds_ids
from assist_cvx.files.formats.missing import blank_cells, codes_for
from assist_cvx.files.formats.numerals import is_missing, verbatim
from assist_cvx.files.formats.variable import Names
from assist_cvx.files.incomplete.array import ArrayFile
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import find, key, repeated

_CATEGORY_NAME = re.compile(
    r"(^|[\W_])(site|cent(re|er)|group|arm|region|batch|type|code)([\W_]|$)"
)
_MOST_CODES = 12  # a column of more distinct numbers than this is taken for a measurement


@dataclass(kw_only=True)
class TableFile(ArrayFile):
    """The columns of numbers as a matrix, and the others by their position among all of them."""

    others: dict[int, pd.Series]

    @classmethod
    def of_cells(cls, cells: Cells, fmt: TextFormat, categorical: Sequence[str]) -> "TableFile":
        """Read a table. Columns named in ``categorical`` hold categories, even if as numbers."""
        block = _find_table(cells, fmt, categorical)
        path, rows, headings = cells.path, block.rows, block.columns or []
        declared = set()
        for name in categorical:
            if not (found := find(name, headings)):
                known = listing(headings, 20) or "no header"
                raise InputError(f"--categorical: {path} has no column {name!r}; it has {known}")
            declared |= set(found)
        apart = declared | {
            j
            for j, heading in enumerate(headings)
            if block.is_worded(j) or holds_ids(heading, block.column(j))
        }
        numeric = [j for j in range(len(block.body.rows[0])) if j not in apart]
        if not numeric:
            raise InputError(f"{path} has no column of measurements to complete")
        try:
            values = block.numbers(fmt.decimal, numeric)
        except InputError as error:
            if headings and "is not a number" in str(error):
                raise InputError(f"{error}; --categorical names a column of text") from None
            raise
        others = {
            j: pd.Series(
                blank_cells(block.column(j), codes_for(fmt.missing, headings[j])),
                name=headings[j],
                dtype=object,
            )
            for j in sorted(apart)
        }
        numerals = verbatim([row[j] for row in block.body.rows for j in numeric], values)
        if cells.labels:  # a data frame's numbers have no spelling, but may be too long for floats
            numerals[~(np.abs(values) >= 2**53)] = None
        columns: Names = [headings[j] for j in numeric] if headings else None
        if columns and ends_in_total(values.T, columns):
            notice(f"{path}: the last column is a total; it is written back as it is")
            others[numeric[-1]] = pd.Series(values[:, -1], name=columns.pop())
            values, numerals = values[:, :-1], numerals[:, :-1]
        if rows and ends_in_total(values, rows):
            notice(f"{path}: the last row is a total; left out")
            values, numerals, rows = values[:-1], numerals[:-1], rows[:-1]
            others = {j: column[:-1] for j, column in others.items()}
        return cls(values, [rows, columns], block.corner, block.body.lines, numerals, others=others)

    def check(self, fmt: TextFormat, path: Path) -> None:
        """Tell also of numbers that may be codes for categories."""
        super().check(fmt, path)
        columns = zip(self.names[1] or (), self.values.T, strict=False)
        coded = [name for name, values in columns if _could_be_codes(name, values)]
        if 0 < len(coded) < self.values.shape[1]:  # in a matrix of ratings, all columns are alike
            notice(
                f"{path}: {listing(coded)} will be filled with averages; if the numbers are codes "
                f"for categories, give --categorical {','.join(coded[:8])}"
            )
        if self.others:
            names = listing(column.name for column in self.others.values())
            notice(f"{path}: columns of text, codes or ids are left as they are: {names}")

    def check_format(self, path: Path) -> None:
        """Tell also of columns that the output cannot hold."""
        super().check_format(path)
        if self.others and path.suffix.lower() in (".npy", ".mtx"):
            lost = listing(column.name for column in self.others.values())
            notice(f"a {path.suffix} file cannot hold the columns {lost}; .csv and .xlsx keep them")

    def as_frame(self, values: Array) -> pd.DataFrame:
        """All the columns, in the order in which they were read."""
        frame = super().as_frame(values)
        for position, column in sorted(self.others.items()):
            frame.insert(position, column.name, _typed(column), allow_duplicates=True)
        return frame

    def texts(self) -> list[str]:
        """The labels, and the cells of the columns of text."""
        cells = (cell for column in self.others.values() for cell in (column.name, *column))
        return [*super().texts(), *(cell for cell in cells if isinstance(cell, str))]


def _find_table(cells: Cells, fmt: TextFormat, categorical: Sequence[str]) -> Block:
    """A first column under a heading labels the rows only if it tells them apart."""
    block = find_block(cells, fmt.labels, keep_empty=True)
    if fmt.labels or not block.corner:
        return block
    declared = any(find(name, [block.corner]) for name in categorical)
    if declared or not block.rows or repeated(block.rows) or any(map(is_missing, block.rows)):
        return find_block(cells, "columns", keep_empty=True)
    return block


def _could_be_codes(name: str, values: Array) -> bool:
    """A few whole numbers that recur, and are named like categories or unevenly spaced."""
    codes, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if not 1 < len(codes) <= _MOST_CODES or (codes % 1).any() or counts.min() < 2:
        return False
    return bool(_CATEGORY_NAME.search(key(name))) or len(set(np.diff(codes))) > 1


def _typed(column: pd.Series) -> Any:
    """Whole numbers go back to a workbook as numbers, unless that would change their spelling."""
    plain = re.compile(r"0|[1-9][0-9]{0,14}")
    cells = [int(c) if isinstance(c, str) and plain.fullmatch(c) else c for c in column]
    return np.array(cells, dtype=object)

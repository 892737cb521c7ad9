"""Read the cells of an .xlsx workbook as text, and write a table to one, through openpyxl."""

import errno
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd

from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, parsing
from assist_cvx.files.names import find
from assist_cvx.output import atomic_write

# Stands for such a cell, which is an error only where its value is needed.
_UNCOMPUTED = "(a formula that was never computed)"
_MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 2**20, 2**14, 2**15 - 1


def read_sheets(path: Path, sheet: str | None) -> dict[str, list[list[str]]]:
    """Return the rows of the sheet so named, or of each visible sheet that holds anything."""
    import openpyxl

    with parsing(path, "an .xlsx workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        with zipfile.ZipFile(file) as archive:
            check_memory([sum(part.file_size for part in archive.infolist())], f"reading {path}", 5)
            if "xl/workbook.bin" in archive.namelist():
                raise NotImplementedError("Excel's binary .xlsb")
            parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
        has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", part) for part in parts)
        # Libraries that cannot compute store 0 or nothing, and ask Excel to do so on loading.
        stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', part) for part in parts)

        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        titles = [page.title for page in book.worksheets]
        if sheet is None:
            pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        elif not (pages := [book.worksheets[i] for i in find(sheet, titles)]):
            raise InputError(f"{path} has no sheet {sheet!r}; it has {listing(titles)}")
        formulas = openpyxl.load_workbook(file, read_only=True) if has_formulas else None
        sheets = {
            page.title: _rows(page, formulas and formulas[page.title], stale) for page in pages
        }
    return {title: rows for title, rows in sheets.items() if any(map(any, rows))}


def check_computed(cells: Sequence[str], title: str) -> None:
    """Raise ValueError if a cell is a formula with no value."""
    if _UNCOMPUTED in cells:
        raise InputError(
            f"{title} holds a formula that was never computed; "
            "open the workbook in a spreadsheet and save it again"
        )


def check_fits_sheet(shape: Sequence[int], texts: Iterable[str]) -> None:
    """Raise ValueError unless a sheet can hold a table of this shape, and its texts unchanged."""
    if shape[0] >= _MOST_ROWS or shape[1] >= _MOST_COLUMNS:
        raise InputError(f"{dimensions(shape)} is too large for a sheet; use .csv")
    for text in texts:
        if len(text) > _LONGEST_TEXT or re.search("[\0-\x08\x0b-\x1f\ufffe\uffff]", text):
            raise InputError(
                f"a workbook cannot hold {text[:60]!r}, which has a control character or is too "
                "long; use .csv"
            )


def write_workbook(frame: pd.DataFrame, path: Path, *, index: bool, header: bool) -> None:
    """Write a table atomically, with its text as text even where it starts like a formula."""
    import openpyxl

    book, packed = openpyxl.Workbook(write_only=True), BytesIO()
    sheet = book.create_sheet("completed")

    def cell(value: Any) -> Any:
        if pd.isna(value):
            return None
        # Given as text, a number keeps the 17th digit that openpyxl would round off.
        written = openpyxl.cell.WriteOnlyCell(sheet, str(value))
        written.data_type = "s" if isinstance(value, str) else "n"
        return written

    with atomic_write(path) as draft:
        try:
            if header:
                sheet.append(list(map(cell, [frame.index.name] * index + list(frame.columns))))
            for row in frame.itertuples(index=index, name=None):
                sheet.append(list(map(cell, row)))
            sheet.close()
        except BaseException as error:
            # openpyxl streams to a file of its own. Left open, it fails again when collected.
            for stream in filter(None, (sheet._rows, sheet._writer)):
                with suppress(Exception):
                    stream.close()
            # With lxml installed, a failed write is lxml's error, with a name such as IO_ENOSPC.
            if str(error).startswith("IO_"):
                number = getattr(errno, str(error).removeprefix("IO_"), errno.EIO)
                raise OSError(number, os.strerror(number)) from error
            raise
        book.save(packed)
        draft.write_bytes(packed.getbuffer())


def _rows(page: Any, formulas: Any, stale: bool) -> list[list[str]]:
    page.reset_dimensions()  # the stored size is often wrong
    rows = [["" if value is None else str(value) for value in row] for row in page.values]
    if formulas:
        formulas.reset_dimensions()
        for row, values, sources in zip(rows, page.rows, formulas.rows, strict=True):
            for j, (cell, source) in enumerate(zip(values, sources, strict=True)):
                unset = cell.data_type == "n" and (cell.value is None or (stale and not cell.value))
                if unset and source.data_type == "f":
                    row[j] = _UNCOMPUTED
    return rows

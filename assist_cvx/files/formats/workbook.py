"""The cells of an .xlsx workbook as text, through openpyxl."""

import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, listing, parsing
from assist_cvx.files.names import find

# Stands for such a cell, which is an error only where its value is needed.
_UNCOMPUTED = "(a formula that was never computed)"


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

"""A matrix or a tensor with missing entries."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
import scipy.io
from scipy import sparse

from assist_cvx.arrays import Array
from assist_cvx.files.formats.arrays import choose_array, read_variables
from assist_cvx.files.formats.cells import TextFormat, read_cells
from assist_cvx.files.formats.grid import read_grid
from assist_cvx.files.formats.long import could_be_long, looks_long
from assist_cvx.files.formats.matrix_market import read_matrix_market
from assist_cvx.files.formats.missing import blank_values, codes_for, tell_of_likely_codes
from assist_cvx.files.formats.signatures import array_format, unpacked_name
from assist_cvx.files.formats.variable import Names
from assist_cvx.files.incomplete.long import TEXT, write_all_entries
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, notice
from assist_cvx.files.names import suffix_among
from assist_cvx.output import atomic_write, write_csv

_SHEET = (2**20, 2**14)


@dataclass
class ArrayFile:
    """An array with NaN, or a sparse matrix, and the names along each axis if it had any."""

    values: Any
    names: list[Names]
    corner: str = ""

    @classmethod
    def read(cls, path: Path, fmt: TextFormat, variable: str | None, *, wide: bool) -> "ArrayFile":
        """Read an array. Refuse one that looks like a long table, unless it is ``wide``."""
        with path.open("rb") as file:
            market = file.read(14).lower() == b"%%matrixmarket"
        if market or unpacked_name(path).suffix.lower() == ".mtx":
            found = cls(read_matrix_market(path, fmt.encoding), [None, None])
        elif array_format(path):
            variables = read_variables(path)
            array = variables[choose_array(variables, variable, path)]
            if array.stored is not None:
                notice(f"{path} is sparse: its stored entries are taken as the observed ones")
            found = cls(array.load() if array.stored is None else array.stored, array.names)
            if not wide and array.is_matrix and array.stored is None and looks_long(found.values):
                raise could_be_long(path, "ROW,COLUMN,VALUE")
        else:
            cells = read_cells(path, fmt)
            if not wide and looks_long(cells.rows):
                raise could_be_long(path, "ROW,COLUMN,VALUE")
            grid = read_grid(cells, fmt, keep_empty=True)
            found = cls(grid.values, [grid.rows, grid.columns], grid.corner)
        found._blank(fmt, path)
        return found

    def _blank(self, fmt: TextFormat, path: Path) -> None:
        """Turn the codes for a missing value into gaps, and tell of other likely codes."""
        if sparse.issparse(self.values):
            listed = sparse.coo_array(self.values, dtype=float)
            blank_values(listed.data, codes_for(fmt.missing))
            tell_of_likely_codes(listed.data, str(path))
            kept = ~np.isnan(listed.data)
            places = tuple(side[kept] for side in listed.coords)
            self.values = sparse.coo_array((listed.data[kept], places), listed.shape)
            return
        self.values = np.require(self.values, float, ["W"])
        # Named columns may differ in units, and in their codes.
        names = self.names[1] if self.values.ndim == 2 else None
        columns = zip(names, self.values.T, strict=True) if names else [("", self.values)]
        for name, values in columns:
            blank_values(values, codes_for(fmt.missing, name))
            tell_of_likely_codes(values, f"{name} in {path}" if name else str(path))

    def channels(self) -> dict[str, Any]:
        """The arrays to complete, by name."""
        labelled = any(self.names) and self.values.ndim == 2 and not sparse.issparse(self.values)
        return {"": pd.DataFrame(self.values, *self.names) if labelled else self.values}

    def check_format(self, path: Path) -> None:
        """Refuse an output that could not hold the result, before any work is done."""
        suffix = suffix_among(path, (*TEXT, ".npy", *(".xlsx", ".mtx") * (self.values.ndim == 2)))
        check_memory(self.values.shape, f"the completed array of {dimensions(self.values.shape)}")
        if suffix == ".xlsx" and np.greater_equal(self.values.shape, _SHEET).any():
            raise InputError(f"{dimensions(self.values.shape)} is too large for a sheet; use .csv")
        if suffix in (".npy", ".mtx") and any(self.names):
            notice(f"a {suffix} file cannot hold the labels; .csv and .tsv keep them")

    def write(self, completed: list[Array], path: Path) -> None:
        """Write a matrix as it came. In text, a tensor becomes a long table."""
        (values,), suffix = completed, path.suffix.lower()
        if suffix in (".xlsx", ".mtx", ".npy"):
            with atomic_write(path) as draft, draft.open("wb") as file:
                if suffix == ".xlsx":
                    self._workbook(values).save(file)
                elif suffix == ".mtx":
                    scipy.io.mmwrite(file, values, symmetry="general")
                else:
                    np.save(file, values)
        elif values.ndim == 2:
            rows, columns = self.names
            frame = pd.DataFrame(values, rows, columns).rename_axis(index=self.corner)
            write_csv(frame, path, index=rows is not None, header=columns is not None)
        else:
            sides = zip(self.names, values.shape, strict=True)
            labels = [names or [str(k + 1) for k in range(side)] for names, side in sides]
            header = [*(f"axis{k + 1}" for k in range(values.ndim)), "value"]
            write_all_entries(labels, header, values.__getitem__, path)

    def _workbook(self, values: Array) -> openpyxl.Workbook:
        rows, columns = self.names
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet("completed")

        def text(label: str) -> Any:
            cell = openpyxl.cell.WriteOnlyCell(sheet, label)
            cell.data_type = "s"  # even if it starts like a formula
            return cell

        if columns:
            header = [self.corner, *columns] if rows else columns
            sheet.append([text(label) for label in header])
        for i, row in enumerate(values):
            sheet.append([text(rows[i]), *row] if rows else list(row))
        return book

"""A matrix or a tensor with missing entries."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
from scipy import sparse

from assist_cvx.arrays import Array
from assist_cvx.files.formats.arrays import choose_array
from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.formats.frames import read_contents
from assist_cvx.files.formats.grid import read_grid
from assist_cvx.files.formats.long import could_be_long, looks_long
from assist_cvx.files.formats.matrix_market import read_matrix_market
from assist_cvx.files.formats.missing import blank_values, codes_for, tell_of_likely_codes
from assist_cvx.files.formats.signatures import unpacked_name
from assist_cvx.files.formats.variable import Names
from assist_cvx.files.formats.workbook import check_fits_sheet, write_workbook
from assist_cvx.files.incomplete.long import TEXT, write_all_entries
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import suffix_among
from assist_cvx.output import atomic_write, write_csv


@dataclass
class ArrayFile:
    """An array with NaN, or a sparse matrix, and the names along each axis if it had any."""

    values: Any
    names: list[Names]
    corner: str = ""
    lines: Sequence[int] = ()

    @classmethod
    def read(cls, path: Path, fmt: TextFormat, variable: str | None, *, wide: bool) -> "ArrayFile":
        """Read an array. Refuse one that looks like a long table, unless it is ``wide``."""
        with path.open("rb") as file:
            market = file.read(14).lower() == b"%%matrixmarket"
        if market or unpacked_name(path).suffix.lower() == ".mtx":
            found = cls(read_matrix_market(path, fmt.encoding), [None, None])
        elif isinstance(contents := read_contents(path, fmt, variable), dict):
            array = contents[choose_array(contents, variable, path)]
            if array.stored is not None:
                notice(f"{path} is sparse: its stored entries are taken as the observed ones")
            found = cls(array.load() if array.stored is None else array.stored, array.names)
            if not wide and array.is_matrix and array.stored is None and looks_long(found.values):
                raise could_be_long(path, "ROW,COLUMN,VALUE")
        else:
            if not wide and looks_long(contents.rows):
                raise could_be_long(path, "ROW,COLUMN,VALUE")
            grid = read_grid(contents, fmt, keep_empty=True)
            found = cls(grid.values, [grid.rows, grid.columns], grid.corner, grid.lines)
        found._blank(fmt, path)
        found._check_finite(path)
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

    def _check_finite(self, path: Path) -> None:
        """Name an infinite entry as the file does: by its line or labels, counting from 1."""
        if sparse.issparse(self.values):
            places = np.transpose(self.values.coords)[np.isinf(self.values.data)]
        else:
            places = np.argwhere(np.isinf(self.values))
        for place in places[:1]:
            at = [names[k] if names else k + 1 for names, k in zip(self.names, place, strict=True)]
            line = f", line {self.lines[place[0]]}" if self.lines else ""
            raise InputError(
                f"{path}{line}: the entry ({listing(at)}) is infinite; "
                "if that stands for no value, give --missing inf,-inf"
            )

    def channels(self) -> dict[str, Any]:
        """The arrays to complete, by name."""
        labelled = any(self.names) and self.values.ndim == 2 and not sparse.issparse(self.values)
        return {"": pd.DataFrame(self.values, *self.names) if labelled else self.values}

    def check_format(self, path: Path) -> None:
        """Refuse an output that could not hold the result, before any work is done."""
        suffix = suffix_among(path, (*TEXT, ".npy", *(".xlsx", ".mtx") * (self.values.ndim == 2)))
        check_memory(self.values.shape, f"the completed array of {dimensions(self.values.shape)}")
        if suffix == ".xlsx":
            labels = [self.corner, *(name for side in self.names for name in side or ())]
            check_fits_sheet(self.values.shape, labels)
        if suffix in (".npy", ".mtx") and any(self.names):
            notice(f"a {suffix} file cannot hold the labels; .csv and .tsv keep them")

    def write(self, completed: list[Array], path: Path) -> None:
        """Write a matrix as it came. In text, a tensor becomes a long table."""
        (values,), suffix = completed, path.suffix.lower()
        if suffix in (".mtx", ".npy"):
            with atomic_write(path) as draft, draft.open("wb") as file:
                if suffix == ".mtx":
                    scipy.io.mmwrite(file, values, symmetry="general")
                else:
                    np.save(file, values)
        elif values.ndim == 2:
            rows, columns = self.names
            frame = pd.DataFrame(values, rows, columns).rename_axis(index=self.corner)
            write = write_workbook if suffix == ".xlsx" else write_csv
            write(frame, path, index=rows is not None, header=columns is not None)
        else:
            sides = zip(self.names, values.shape, strict=True)
            labels = [names or [str(k + 1) for k in range(side)] for names, side in sides]
            header = [*(f"axis{k + 1}" for k in range(values.ndim)), "value"]
            write_all_entries(labels, header, values.__getitem__, path)

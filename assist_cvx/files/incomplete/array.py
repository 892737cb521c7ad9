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
from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.formats.missing import blank_values, codes_for, tell_of_likely_codes
from assist_cvx.files.formats.numerals import is_rounded
from assist_cvx.files.formats.variable import Names
from assist_cvx.files.formats.workbook import check_fits_sheet, write_workbook
from assist_cvx.files.incomplete.long import TEXT, as_spelt, write_all_entries
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import suffix_among
from assist_cvx.output import atomic_write, write_csv


@dataclass
class ArrayFile:
    """An array with NaN, or a sparse matrix, and the names along each axis if it had any.

    `numerals` holds the observed entries as the file spelt them, where that is known.
    """

    values: Any
    names: list[Names]
    corner: str = ""
    lines: Sequence[int] = ()
    numerals: Array | None = None

    def check(self, fmt: TextFormat, path: Path) -> None:
        """Turn the codes for a missing value into gaps, and refuse infinite values."""
        listed = sparse.coo_array(self.values) if sparse.issparse(self.values) else None
        given = self.values if listed is None else listed.data
        if given.dtype.kind in "iu" and (np.abs(given, dtype=float) >= 2**53).any():
            self.numerals = np.full(self.values.shape, None)
            self.numerals[... if listed is None else listed.coords] = given.astype(str)
        self._blank(fmt, path)
        self._check_finite(path)

    def _blank(self, fmt: TextFormat, path: Path) -> None:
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
            check_fits_sheet(self.values.shape, self.texts())
        if suffix in (".npy", ".mtx") and any(self.names):
            notice(f"a {suffix} file cannot hold the labels; .csv and .tsv keep them")
        numerals = () if self.numerals is None else self.numerals.flat
        if suffix in (".npy", ".mtx") and (long := next(filter(is_rounded, numerals), None)):
            notice(f"a {suffix} file of floats rounds numbers such as {long}; .csv keeps them")

    def texts(self) -> list[str]:
        """All the text that will be written."""
        return [self.corner, *(name for side in self.names for name in side or ())]

    def as_frame(self, values: Array) -> pd.DataFrame:
        """A matrix with its labels."""
        return pd.DataFrame(values, *self.names).rename_axis(index=self.corner)

    def write(self, completed: list[Array], path: Path) -> None:
        """Write a matrix as it came. In text, a tensor becomes a long table."""
        (values,), suffix = completed, path.suffix.lower()
        if suffix in (".mtx", ".npy"):
            with atomic_write(path) as draft, draft.open("wb") as file:
                if suffix == ".mtx":
                    scipy.io.mmwrite(file, values, symmetry="general")
                else:
                    np.save(file, values)
            return
        if self.numerals is not None:
            spell = _for_a_sheet if suffix == ".xlsx" else str
            values = as_spelt(values, self.numerals, spell)
        if values.ndim == 2:
            rows, columns = self.names
            write = write_workbook if suffix == ".xlsx" else write_csv
            write(self.as_frame(values), path, index=rows is not None, header=columns is not None)
        else:
            sides = zip(self.names, values.shape, strict=True)
            labels = [names or [str(k + 1) for k in range(side)] for names, side in sides]
            header = [*(f"axis{k + 1}" for k in range(values.ndim)), "value"]
            write_all_entries(labels, header, values.__getitem__, path)


def _for_a_sheet(numeral: str) -> str | float:
    """A sheet's numbers are floats, so one with more digits stays text."""
    return numeral if is_rounded(numeral) else float(numeral)

"""The subjects' matrices as one (n, d1, d2) array, and what is asked for in reading them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.formats.tables import Table
from assist_cvx.files.formats.variable import Names, Variable, match_nodes
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import key, repeated, tidy
from assist_cvx.files.study.layouts import is_symmetric


@dataclass(frozen=True)
class Request:
    """What the user has said about the matrices, and what the rest of the input implies."""

    text: TextFormat
    variable: str | None
    axis: int | None
    layout: str | None
    shape: tuple[int, int] | None
    id: str | None
    columns: Sequence[str]  # the response, covariates and groups, which are no matrix's entries
    count: int | None  # of the table's rows
    trained: tuple[int, int] | None  # the shape that a model was fitted on
    trained_layout: str | None


@dataclass
class Matrices:
    """The matrices with their labels, and whatever else their file says about the subjects."""

    values: np.ndarray
    ids: Names = None
    rows: Names = None
    columns: Names = None
    how: str = ""
    layout: str | None = None
    variables: dict[str, Variable] = field(default_factory=dict)
    table: Table | None = None

    @classmethod
    def of(cls, variable: Variable, axis: int, how: str) -> "Matrices":
        """Load a three-way variable that has its subjects along ``axis``."""
        ids, rows, columns = (
            variable.labels.get(k) for k in (axis, *(k for k in range(3) if k != axis))
        )
        return cls(np.moveaxis(variable.load(), axis, 0), ids, rows, columns, how)

    def settle(self, source: object) -> None:
        """Bring the matrices to one form, whatever they were read from, and check them."""
        shape = self.values.shape
        if 0 in shape:
            raise InputError(f"{source} is empty ({dimensions(shape)})")
        if self.values.dtype != float or not self.values.flags.c_contiguous:
            check_memory(shape)
        self.values = np.require(self.values, float, ["C", "W"])
        self.ids = self.ids and [tidy(subject) for subject in self.ids]
        if self.ids and (twice := repeated(map(key, self.ids))):
            raise InputError(f"{source} repeats the ids {listing(map(repr, twice))}")
        self._settle_nodes(source)
        self._settle_gaps(source)

    def _settle_nodes(self, source: object) -> None:
        rows, columns = (side and list(map(tidy, side)) for side in (self.rows, self.columns))
        alike = rows and columns and sorted(map(key, rows)) == sorted(map(key, columns))
        if not alike and self.values.shape[1] == self.values.shape[2] and is_symmetric(self.values):
            rows = columns = _real(rows) or _real(columns) or rows or columns
        want = [_default_order(rows) or rows, _default_order(columns) or columns]
        if alike:
            want[1] = want[0]
        self.values = match_nodes(self.values, (rows, columns), want, str(source))
        self.rows, self.columns = map(_real, want)

    def _settle_gaps(self, source: object) -> None:
        _, d1, d2 = self.values.shape
        zeroed = 0
        for subject, matrix in enumerate(self.values):
            bad = ~np.isfinite(matrix)
            if not bad.any():
                continue
            for i, j in np.argwhere(bad & ~np.eye(d1, dtype=bool) if d1 == d2 else bad)[:1]:
                name = self.ids[subject] if self.ids else f"number {subject + 1}"
                row = self.rows[i] if self.rows else i + 1
                column = self.columns[j] if self.columns else j + 1
                value = "missing" if np.isnan(matrix[i, j]) else "infinite"
                raise InputError(f"{source}: subject {name}, row {row}, column {column} is {value}")
            matrix[bad] = 0
            zeroed += bad.sum()
        if zeroed:
            notice(f"{source}: {zeroed} infinite or missing values on the diagonal were set to 0")


def _default_order(names: Names) -> Names:
    """Sort labels such as V1, V2, ... or 0, 1, ..., which give a place and no name."""
    places = [re.fullmatch(r"(?:[vx]|var)?(\d+)", key(name)) for name in names or ()]
    numbers = [int(place[1]) for place in places if place]
    if names and any(sorted(numbers) == list(range(k, k + len(names))) for k in (0, 1)):
        return [name for _, name in sorted(zip(numbers, names, strict=True))]
    return None


def _real(names: Names) -> Names:
    return None if _default_order(names) else names

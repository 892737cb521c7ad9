"""The subjects' matrices as one (n, d1, ..., dK) array, and what is asked for in reading them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.formats.missing import blank_values, codes_for, tell_of_likely_codes
from assist_cvx.files.formats.tables import FileTable
from assist_cvx.files.formats.variable import Names, Variable, match_nodes
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions
from assist_cvx.files.names import key, tidy
from assist_cvx.files.study.networks import is_symmetric, mirror_halves, tell_of_triangles
from assist_cvx.files.study.schema import Schema


@dataclass(frozen=True)
class Request:
    """What the user has said about the matrices, and what the rest of the input implies."""

    text: TextFormat
    variable: str | None
    axis: int | None
    layout: str | None
    shape: tuple[int, ...] | None
    long: list[str] | None  # empty if the user says that no table is long
    absent: str | None
    mirror: bool
    id: str | None
    columns: Sequence[str]  # the response, covariates and groups, which are no matrix's entries
    count: int | None  # of the table's rows
    trained: tuple[int, ...] | None  # the shape of the matrices that a model's files held
    known: Schema  # what else the model remembers of them

    @property
    def sides(self) -> tuple[int, ...] | None:
        """The shape that one matrix must have, if any."""
        return self.shape or self.trained

    @property
    def columns_and_ids(self) -> list[str]:
        """The names of all the columns that describe a subject."""
        return [*self.columns, *(self.id.split(",") if self.id else ())]

    @property
    def flattening(self) -> str | None:
        """The layout of a flattened matrix, if it is known."""
        return self.layout or self.known.layout


@dataclass
class Matrices:
    """The matrices with their labels, and whatever else their file says about the subjects."""

    values: np.ndarray
    how: str
    ids: Names = None
    names: Sequence[Names] = ()  # along each axis of a matrix
    layout: str | None = None
    ordered: bool = True  # False for files, which come in no order of their own
    paths: Sequence[Path] = ()  # with a file a subject; they may name its session or run
    table: FileTable | None = None  # other columns, a row a matrix
    variable: str = ""
    variables: dict[str, Variable] = field(default_factory=dict)  # the file's others

    @classmethod
    def of(cls, variable: Variable, axis: int, how: str) -> "Matrices":
        """Load a variable that has its subjects along ``axis``."""
        names = variable.names
        ids = names.pop(axis)
        return cls(np.moveaxis(variable.load(), axis, 0), how, ids, names)

    def settle(self, request: Request, source: object) -> None:
        """Bring the matrices to one form, whatever they were read from."""
        shape = self.values.shape
        if 0 in shape:
            raise InputError(f"{source} is empty ({dimensions(shape)})")
        if self.values.dtype != float or not self.values.flags.c_contiguous:
            check_memory(shape)
        self.values = np.require(self.values, float, ["C", "W"])
        self.ids = self.ids and [tidy(subject) for subject in self.ids]
        for matrix in self.values:
            blank_values(matrix, codes_for(request.text.missing))
        tell_of_likely_codes(self.values, str(source))
        self._order_nodes(source)
        if request.mirror or request.known.mirror:
            mirror_halves(self.values, source, strict=request.mirror)
        else:
            tell_of_triangles(self.values, source)
        if len(shape) == 3 and not all(self.names) and is_symmetric(self.values):
            self.names = [self.names[0] or self.names[1]] * 2

    def _order_nodes(self, source: object) -> None:
        """Put axes with the same names in one order, and default labels in theirs."""
        have = [
            side and list(map(tidy, side)) for side in self.names or [None] * (self.values.ndim - 1)
        ]
        alike = [sorted(map(key, side or ())) for side in have]
        if len(have) == 2 and alike[0] != alike[1] and is_symmetric(self.values):
            have = [_real(have[0]) or _real(have[1]) or have[0] or have[1]] * 2
            alike = [alike[0]] * 2
        firsts = [have[alike.index(names)] for names in alike]
        want = [_default_order(side) or side for side in firsts]
        self.values = match_nodes(self.values, have, want, str(source))
        self.names = list(map(_real, want))


def _default_order(names: Names) -> Names:
    """Sort labels such as V1, V2, ... or 0, 1, ..., which give a place and no name."""
    places = [re.fullmatch(r"(?:[vx]|var)?(\d{1,9})", key(name)) for name in names or ()]
    numbers = [int(place[1]) for place in places if place]
    if names and any(sorted(numbers) == list(range(k, k + len(names))) for k in (0, 1)):
        return [name for _, name in sorted(zip(numbers, names, strict=True))]
    return None


def _real(names: Names) -> Names:
    return None if _default_order(names) else names

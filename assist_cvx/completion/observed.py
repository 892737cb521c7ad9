"""The observed entries of a matrix, from any of the forms in which users hold them."""

import hashlib
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.checks import is_count

Shape = tuple[int, int]


@dataclass(frozen=True)
class Observed:
    """One (row, column, value) an observation, sorted, so that every input form fits alike."""

    rows: Index
    columns: Index
    values: Array
    shape: Shape

    @classmethod
    def of(cls, Y: Any, shape: Shape | None = None) -> "Observed":
        """Check a user's input. NaN is never an observation."""
        if shape is not None and (np.shape(shape) != (2,) or not all(map(is_count, shape))):
            raise ValueError(f"shape must be two positive integers, not {shape!r}.")
        if sparse.issparse(Y):
            rows, columns, values, found = _stored_entries(Y)
        elif shape is not None or (isinstance(Y, tuple) and len(Y) == 3):
            rows, columns, values, found = _triplets(Y, shape)
        else:
            rows, columns, values, found = _dense_entries(Y)
        if shape is not None and tuple(shape) != found:
            raise ValueError(f"shape={shape} was given for a matrix of shape {found}.")
        if np.isinf(values).any():
            k = np.isinf(values).argmax()
            raise ValueError(
                f"Entry ({rows[k]}, {columns[k]}) is infinite. Mark a missing entry with NaN."
            )
        order = np.lexsort((values, columns, rows))
        order = order[~np.isnan(values[order])]
        if len(order) == 0:
            raise ValueError(f"The matrix, of shape {found}, has no observed entry.")
        return cls(rows.astype(np.intp), columns.astype(np.intp), values, found)[order]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, kept: Index) -> "Observed":
        return replace(
            self, rows=self.rows[kept], columns=self.columns[kept], values=self.values[kept]
        )

    @property
    def entries(self) -> Index:
        """Each observation's position in the flattened matrix."""
        return self.rows * self.shape[1] + self.columns

    def column_ranges(self) -> tuple[Array, Array]:
        """Each column's least value, and its distance to the greatest; NaN if it is empty."""
        low, high = np.full((2, self.shape[1]), np.nan)
        np.fmin.at(low, self.columns, self.values)
        np.fmax.at(high, self.columns, self.values)
        return low, high - low

    def seen(self) -> tuple[Array, Array]:
        """Whether each row, and each column, holds an observation."""
        return (
            np.bincount(self.rows, minlength=self.shape[0]) > 0,
            np.bincount(self.columns, minlength=self.shape[1]) > 0,
        )

    def fingerprint(self) -> str:
        """A digest by which to recognise these observations without keeping them."""
        digest = hashlib.sha256(repr(self.shape).encode())
        for part in (self.rows, self.columns, self.values):
            digest.update(part.astype("<f8").tobytes())
        return digest.hexdigest()

    def write_into(self, matrix: Array) -> None:
        """Put each observed value in its place; an entry observed several times gets the mean."""
        _, first, counts = np.unique(self.entries, return_index=True, return_counts=True)
        means = np.add.reduceat(self.values, first) / counts
        matrix[self.rows[first], self.columns[first]] = means

    def warn_of_empty_lines(self, labels: tuple[list[Any] | None, list[Any] | None]) -> None:
        for kind, seen, names in zip(("row", "column"), self.seen(), labels, strict=True):
            empty = np.flatnonzero(~seen)
            if len(empty) > 0:
                listed = ", ".join(repr(names[i]) if names else str(i) for i in empty[:10])
                more = f" and {len(empty) - 10} more" if len(empty) > 10 else ""
                warnings.warn(
                    f"Nothing is observed in {kind}{'s' * (len(empty) > 1)} {listed}{more}"
                    f"{'' if names else ' (counting from 0)'}: filled in as an average {kind}.",
                    stacklevel=3,
                )


def positions(indices: Any, size: int | None, kind: str) -> Index:
    """Row or column numbers as integers, checked against the matrix's size."""
    given = np.asarray(indices)
    if given.dtype.kind not in "iuf" or not (np.isfinite(given) & (given == given.round())).all():
        raise ValueError(f"The {kind} numbers must be integers, counting from 0.")
    outside = (given < 0) | (given >= (np.inf if size is None else size))
    if outside.any():
        extent = "" if size is None else f" to {size - 1}"
        raise ValueError(
            f"There is no {kind} {int(given[outside][0])}: {kind}s count from 0{extent}."
        )
    return given.astype(np.intp)


def _numbers(values: Any, subject: str) -> Array:
    """As floats, with NaN for whatever is masked or null."""
    try:
        array = np.ma.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"found {array.dtype}")
        data, missing = np.asarray(array.data), np.ma.getmaskarray(array)
        result = np.full(array.shape, np.nan)
        present = ~(missing | pd.isna(data))
        result[present] = data[present].astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{subject} must hold real numbers: {error}.") from error
    return result


def _dense_entries(Y: Any) -> tuple[Index, Index, Array, Shape]:
    if isinstance(Y, pd.DataFrame) and Y.size > 0:
        matrix = np.column_stack(
            [_numbers(column.to_numpy(), f"Column {name!r}") for name, column in Y.items()]
        )
    else:
        matrix = _numbers(Y, "The matrix")
    if matrix.ndim != 2:
        raise ValueError(f"Expected a matrix, with two axes, but got shape {matrix.shape}.")
    rows, columns = np.nonzero(~np.isnan(matrix))
    return rows, columns, matrix[rows, columns], (matrix.shape[0], matrix.shape[1])


def _stored_entries(Y: Any) -> tuple[Index, Index, Array, Shape]:
    if Y.ndim != 2:
        raise ValueError(f"Expected a matrix, with two axes, but got shape {Y.shape}.")
    if Y.format == "dia":  # its own conversion drops stored zeros
        numbered = np.arange(1, Y.data.size + 1).reshape(Y.data.shape)
        entries = sparse.dia_array((numbered, Y.offsets), shape=Y.shape).tocoo()
        values = Y.data.ravel()[entries.data - 1]
    else:
        entries = Y.tocoo()
        values = entries.data
    shape = (int(Y.shape[0]), int(Y.shape[1]))
    return entries.row, entries.col, _numbers(values, "The matrix"), shape


def _triplets(Y: Any, shape: Shape | None) -> tuple[Index, Index, Array, Shape]:
    three_vectors = isinstance(Y, tuple) and len(Y) == 3
    parts = Y if three_vectors else _numbers(Y, "The triplets").T
    if np.ndim(parts[0]) != 1 or [np.shape(part) for part in parts] != [np.shape(parts[0])] * 3:
        raise ValueError(
            "Give triplets as a tuple (rows, columns, values) of equally long vectors, or as an "
            "n x 3 array together with `shape`. Give a matrix as an array, without `shape`."
        )
    rows = positions(parts[0], None if shape is None else shape[0], "row")
    columns = positions(parts[1], None if shape is None else shape[1], "column")
    d1, d2 = (rows.max(initial=-1) + 1, columns.max(initial=-1) + 1) if shape is None else shape
    return rows, columns, _numbers(parts[2], "The values"), (int(d1), int(d2))

"""The observed entries of an array of any order, from any of the forms in which users hold them.

A slice is all the entries that share one index. The slices of a matrix are its rows and columns.
"""

import hashlib
import math
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.checks import is_count
from assist_cvx.completion.messages import slice_name
from assist_cvx.values import as_numbers

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Observed:
    """Values, with their indices in a row for each axis. Sorting makes every form fit alike.

    `exact` holds the values as they were given, if floats would round some of them. A part of
    `traced` observations has a `source`: the values of them all, and its own places among those.
    """

    indices: Index
    values: Array
    shape: Shape
    exact: Array | None = None
    source: tuple[Array, Index] | None = None

    @classmethod
    def of(cls, Y: Any, shape: Shape | None = None) -> "Observed":
        """Check a user's input. NaN is never an observation."""
        if shape is not None and not (
            isinstance(shape, tuple | list | np.ndarray)
            and len(shape) >= 2
            and all(map(is_count, shape))
        ):
            raise ValueError(f"shape must be two positive integers or more, not {shape!r}.")
        if sparse.issparse(Y):
            indices, values, found = _stored_entries(Y)
        elif shape is not None or _is_index_lists(Y):
            indices, values, found = _listed_entries(Y, shape)
        else:
            indices, values, found = _dense_entries(Y)
        if shape is not None and tuple(shape) != found:
            raise ValueError(f"shape={shape} was given for an array of shape {found}.")
        exact, values = values if values.dtype == object else None, np.asarray(values, float)
        if np.isinf(values).any():
            entry = tuple(indices[:, np.isinf(values).argmax()].tolist())
            raise ValueError(f"Entry {entry} is infinite. Mark a missing entry with NaN.")
        order = np.lexsort((values, *indices[::-1]))
        unsorted = cls(indices.astype(np.intp, copy=False), values, found, exact)
        return unsorted[order[~np.isnan(values[order])]]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, kept: Index) -> "Observed":
        exact = None if self.exact is None else self.exact[kept]
        source = self.source and (self.source[0], self.source[1][kept])
        return Observed(self.indices[:, kept], self.values[kept], self.shape, exact, source)

    def traced(self) -> "Observed":
        """The same observations, whose parts will know where they came from."""
        return replace(self, source=(self.values, np.arange(len(self))))

    def moved(self, indices: Index | list[Index], shape: Shape) -> "Observed":
        """The same values at other entries."""
        return Observed.of((*indices, self.values if self.exact is None else self.exact), shape)

    def check_not_empty(self) -> None:
        if len(self) == 0:
            raise ValueError(f"The array, of shape {self.shape}, has no observed entry.")

    def split(self, held_out: Index) -> tuple["Observed", "Observed"]:
        """The other observations, and these."""
        return self[np.delete(np.arange(len(self)), held_out)], self[held_out]

    @property
    def rows(self) -> Index:
        return self.indices[0]

    @property
    def columns(self) -> Index:
        return self.indices[1]

    @property
    def entries(self) -> Index:
        """Each observation's entry, numbered from 0 among the distinct observed ones."""
        return np.cumsum(np.diff(self.indices, prepend=-1).any(axis=0)) - 1

    @property
    def slices(self) -> Index:
        """The indices, with the slices of all the axes numbered in one sequence."""
        return self.indices + np.cumsum([0, *self.shape[:-1]])[:, None]

    def seen(self) -> list[Array]:
        """For each axis, whether each of its slices holds an observation."""
        return [
            np.bincount(index, minlength=side) > 0
            for index, side in zip(self.indices, self.shape, strict=True)
        ]

    def fingerprint(self) -> str:
        """A digest by which to recognise these observations without keeping them."""
        digest = hashlib.sha256(repr(self.shape).encode())
        for part in (*self.indices, self.values):
            digest.update(part.astype("<f8").tobytes())
        return digest.hexdigest()

    def dense(self) -> Array:
        """The whole array, with NaN in its gaps."""
        array = np.full(self.shape, np.nan)
        self.write_into(array)
        return array

    def write_into(self, array: Array) -> None:
        """Put each observed value in its place; an entry observed several times gets the mean."""
        entries = self.entries
        first = np.searchsorted(entries, entries)
        # Measured from the first of them, repeats that agree come back with no rounding error.
        shifts = np.bincount(entries, self.values - self.values[first]) / np.bincount(entries)
        given = self.exact if self.exact is not None and array.dtype == object else self.values
        means = self.values[first] + shifts[entries]
        array[tuple(self.indices)] = np.where(shifts[entries] == 0, given[first], means)


def highest_rank(shape: Shape) -> int:
    """A rank that holds any array of this shape."""
    return math.prod(shape) // max(shape)


def positions(indices: Any, size: int | None, kind: str) -> Index:
    """The numbers of some slices as integers, checked against their axis's size."""
    given = np.asarray(indices)
    if (
        np.ma.is_masked(indices)
        or given.dtype.kind not in "iuf"
        or not (np.isfinite(given) & (given == given.round())).all()
    ):
        raise ValueError(f"The {kind} numbers must be integers, counting from 0, and none missing.")
    outside = (given < 0) | (given >= (np.inf if size is None else size))
    if outside.any():
        extent = "" if size is None else f" to {size - 1}"
        raise ValueError(
            f"There is no {kind} {int(given[outside][0])}: {kind}s count from 0{extent}."
        )
    return given.astype(np.intp)


def numbers(values: Any, subject: str) -> Array:
    """As floats, with NaN for whatever is masked or null; as objects if floats would round some."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind in "mM":
        raise ValueError(f"{subject} holds dates or times. Make them labels, or counts of days.")
    floats = as_numbers(values, subject).astype(float, copy=False)
    if kind in "bf" or (kind in "iu" and not (np.abs(floats) >= 2**53).any()):
        return floats
    given, present = np.asarray(values, dtype=object), np.isfinite(floats)
    if given.shape == floats.shape and any(map(_is_rounded, given[present])):
        return np.where(present, given, floats)
    return floats


def _is_rounded(value: Any) -> bool:
    """Whether a whole number, or its numeral, or a Decimal has more digits than a float shows."""
    if isinstance(value, Decimal):
        return value != Decimal(repr(float(value)))
    is_whole = isinstance(value, int | np.integer) or (isinstance(value, str) and value.isdecimal())
    return is_whole and abs(float(value)) >= 2**53


def _check_axes(shape: Shape) -> Shape:
    if len(shape) < 2:
        raise ValueError(
            f"Expected an array with two axes or more, but got shape {shape}. Reshape your data: "
            "a single row has shape (1, d)."
        )
    if 0 in shape[1:]:
        raise ValueError(f"Found 0 feature(s) (shape={shape}) while a minimum of 1 is required.")
    return tuple(map(int, shape))


def _dense_entries(Y: Any) -> tuple[Index, Array, Shape]:
    if isinstance(Y, pd.DataFrame) and Y.size > 0:
        array = np.column_stack([numbers(column, f"Column {name!r}") for name, column in Y.items()])
    else:
        array = numbers(Y, "The array")
    shape, present = _check_axes(array.shape), ~pd.isna(array)
    return np.array(np.nonzero(present)), array[present], shape


def _stored_entries(Y: Any) -> tuple[Index, Array, Shape]:
    shape = _check_axes(Y.shape)
    if Y.format == "dia":  # its own conversion drops stored zeros
        numbered = np.arange(1, Y.data.size + 1).reshape(Y.data.shape)
        entries = sparse.dia_array((numbered, Y.offsets), shape=Y.shape).tocoo()
        values = Y.data.ravel()[entries.data - 1]
    else:
        entries = Y.tocoo()
        values = entries.data
    indices = (entries.row, entries.col) if len(shape) == 2 else entries.coords
    return np.array(indices), numbers(values, "The array"), shape


def _is_index_lists(Y: Any) -> bool:
    """A tuple of three always is. A longer one may also be the rows of a matrix."""
    if not isinstance(Y, tuple) or len(Y) < 3:
        return False
    return len(Y) == 3 or all(
        not isinstance(part, tuple) and np.ndim(part) == 1 and np.asarray(part).dtype.kind in "iu"
        for part in Y[:-1]
    )


def _listed_entries(Y: Any, shape: Shape | None) -> tuple[Index, Array, Shape]:
    as_vectors = isinstance(Y, tuple) and (shape is None or len(Y) == len(shape) + 1)
    parts = Y if as_vectors else np.atleast_1d(numbers(Y, "The list of entries").T)
    if not as_vectors and parts.dtype == object:
        parts = [*parts[:-1].astype(float), parts[-1]]
    sides = [None] * (len(parts) - 1) if shape is None else shape
    if (
        len(parts) != len(sides) + 1
        or np.ndim(parts[0]) != 1
        or any(np.shape(part) != np.shape(parts[0]) for part in parts)
    ):
        raise ValueError(
            "Give entries as a tuple (rows, columns, ..., values) of equally long vectors, one an "
            "axis and then the values, or as the rows of an array together with `shape`. Give a "
            "whole array without `shape`."
        )
    indices = np.array([positions(parts[k], side, slice_name(k)) for k, side in enumerate(sides)])
    found = indices.max(axis=1, initial=-1) + 1 if shape is None else shape
    return indices, numbers(parts[-1], "The values"), tuple(map(int, found))

"""The labels of an array's lines: reading them with its entries, and finding lines by them."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed, Shape, line_name, numbers, positions

Labels = list[pd.Index | None]

_LISTED = 10


@dataclass(frozen=True)
class Table:
    """A user's input. `long` names its columns if it came with one row an observation."""

    observed: Observed
    labels: Labels
    long: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, Y: Any, shape: Shape | None, long: Any) -> "Table":
        if long is not None and not (isinstance(long, str) and long == "none"):
            if shape is not None:
                raise ValueError("A long table's ids set its shape, so give long or shape alone.")
            return _read_long(Y, long)
        if not isinstance(Y, pd.DataFrame) or shape is not None:
            observed = Observed.of(Y, shape)
            return cls(observed, [None] * len(observed.shape))
        if long is None and _looks_long(Y):
            warnings.warn(
                f"This looks like a long table, with one row an observation. If it is, pass "
                f'long={tuple(Y.columns)!r}; if it is a matrix, pass long="none".',
                stacklevel=4,
            )
        return cls(Observed.of(Y), [Y.index, Y.columns])

    def warn_of_empty_lines(self, axes: slice = slice(None)) -> None:
        for axis, seen in list(enumerate(self.observed.seen()))[axes]:
            empty, kind, names = np.flatnonzero(~seen), line_name(axis), self.labels[axis]
            if len(empty) > 0:
                warnings.warn(
                    f"Nothing is observed in {kind}{'s' * (len(empty) > 1)} "
                    f"{_listing(empty if names is None else names[empty])}"
                    f"{' (counting from 0)' * _is_numbering(names)}: "
                    f"filled in as an average {kind}.",
                    stacklevel=4,
                )

    def aligned(self, known: Labels, shape: Shape) -> "Table | None":
        """With the lines of every axis but the first where they were in a fitted array.

        Labels are matched where both have them. None means that no label is a known one.
        """
        indices, labels, sides = (
            self.observed.indices.copy(),
            [*self.labels],
            [*self.observed.shape],
        )
        for axis, (own, fitted) in enumerate(zip(self.labels, known, strict=False)):
            if axis == 0 or own is None or fitted is None or own.equals(fitted):
                continue
            numbered = not self.long and (_is_numbering(own) or _is_numbering(fitted))
            if numbered and set(own) != set(fitted):  # a default numbering is only an order
                continue
            if set(own).isdisjoint(fitted):
                return None
            indices[axis] = _by_label(own, fitted, line_name(axis))[indices[axis]]
            if not self.long and (absent := [name for name in fitted if name not in own]):
                raise ValueError(f"The fitted {line_name(axis)}s {_listing(absent)} are absent.")
            labels[axis], sides[axis] = fitted, shape[axis]
        observed = Observed.of((*indices, self.observed.values), tuple(sides))
        return replace(self, observed=observed, labels=labels)

    def dress(self, array: Array) -> Any:
        """An array of this table's shape, in the form in which the table came."""
        if self.long is None:
            return as_frame(array, self.labels)
        grid = np.indices(array.shape).reshape(array.ndim, -1)
        ids = [labels[index] for labels, index in zip(self.labels, grid, strict=True)]  # type: ignore[index]
        return pd.DataFrame(dict(zip(self.long, [*ids, array.ravel()], strict=True)))


def as_frame(array: Array, labels: Labels) -> Any:
    """A DataFrame if this is a matrix with labels, and otherwise the array."""
    if array.ndim > 2 or labels[0] is None:
        return array
    return pd.DataFrame(array, labels[0], labels[1], copy=False)


def find(given: Any, labels: pd.Index | None, size: int, axis: int, by: str) -> Index:
    """The positions of some lines. With `by="auto"`, numbers are positions and the rest labels."""
    kind = line_name(axis)
    if by == "position" or (labels is None and by == "auto"):
        return positions(given, size, kind)
    if labels is None:
        raise ValueError(f"The fitted array had no labels, so give {kind}s by position.")
    if by == "label" or _holds_tuples(given, labels) or np.asarray(given).dtype.kind not in "iuf":
        return _by_label(given, labels, kind)
    if not _is_numbering(labels) and pd.Index(np.ravel(given)).isin(labels).any():
        warnings.warn(
            f"The {kind}s given are taken as positions, counting from 0, but they could be labels. "
            'Say which with by="position" or by="label".',
            stacklevel=3,
        )
    return positions(given, size, kind)


def _by_label(given: Any, labels: pd.Index, kind: str) -> Index:
    if np.ma.is_masked(given):
        raise ValueError(f"Some of the {kind}s asked for are masked.")
    if not labels.is_unique:
        raise ValueError(f"The {kind} labels repeat, so they cannot say which {kind} is meant.")
    wanted: Any
    if _holds_tuples(given, labels):
        shape, wanted = ((), [given]) if isinstance(given, tuple) else ((len(given),), list(given))
    else:
        array = np.asarray(given, dtype=object if isinstance(given, list | tuple) else None)
        shape, wanted = array.shape, array.ravel()
    asked = pd.Index(wanted, tupleize_cols=False).infer_objects()
    found = labels.get_indexer(asked)
    if (found < 0).any() and asked.inferred_type != "integer":
        with suppress(TypeError, ValueError):  # dates as text, for example
            found = (
                labels.get_indexer(asked.astype(labels.dtype))
                if labels.dtype.kind in "MO"
                else found
            )
    if (found < 0).any():
        raise ValueError(f"There is no {kind} labelled {_listing(asked[found < 0].unique())}.")
    return found.reshape(shape)


def _holds_tuples(given: Any, labels: pd.Index) -> bool:
    if not isinstance(labels[0], tuple) or not hasattr(given, "__len__") or len(given) == 0:
        return False
    one = isinstance(given, tuple) and given in labels
    return one or isinstance(next(iter(given)), tuple)


def _read_long(frame: Any, long: Any) -> Table:
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"long names the columns of a DataFrame, not a {type(frame).__name__}.")
    names = tuple(long.split(",") if isinstance(long, str) else long if np.iterable(long) else ())
    if len(names) < 3 or len(set(names)) < len(names):
        raise ValueError(
            f"long must name a column of ids for each axis, then the values; not {long!r}."
        )
    for name in names:
        if list(frame.columns).count(name) != 1:
            raise ValueError(
                f"The table needs one column {name!r}; it has {_listing(frame.columns)}."
            )
    indices, labels = [], []
    for name in names[:-1]:
        try:
            codes, ids = pd.factorize(frame[name], sort=True)
        except TypeError:  # ids of kinds that have no order between them
            codes, ids = pd.factorize(frame[name])
        if (codes < 0).any():
            raise ValueError(f"Column {name!r} has no id in row {frame.index[codes.argmin()]}.")
        indices.append(codes)
        labels.append(ids.rename(name))
    values = numbers(frame[names[-1]], f"Column {names[-1]!r}")
    shape = tuple(max(len(ids), 1) for ids in labels)
    return Table(Observed.of((*indices, values), shape), labels, names)


def _looks_long(frame: pd.DataFrame) -> bool:
    """Whether all columns but the last are ids that repeat, in combinations that hardly do."""
    ids = frame.iloc[:, :-1]
    if not 3 <= frame.shape[1] <= 4 or len(frame) < _LISTED or ids.isna().any(axis=None):
        return False
    if any(column.dtype.kind == "f" and (column % 1).any() for _, column in ids.items()):
        return False
    return bool((ids.nunique() <= len(frame) / 2).all() and ids.duplicated().mean() < 0.1)


def _is_numbering(labels: pd.Index | None) -> bool:
    return labels is None or labels.equals(pd.RangeIndex(len(labels)))


def _listing(names: Any) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, pd.Index(names[:_LISTED]).tolist())) + more

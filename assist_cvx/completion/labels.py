"""The labels of an array's slices: reading them with its entries, and finding slices by them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.long import likely_columns, long_names, number_ids
from assist_cvx.completion.messages import listing, slice_name, warn
from assist_cvx.completion.observed import Observed, Shape, numbers, positions
from assist_cvx.completion.symmetry import is_square
from assist_cvx.values import frame_columns

Labels = list[pd.Index | None]


@dataclass(frozen=True)
class Labelled:
    """A user's input. `long` names its columns if it came with one row an observation.

    `categories` holds, by position, the columns that are not to be completed. They count as empty.
    """

    observed: Observed
    labels: Labels
    long: tuple[Any, ...] | None = None
    categories: dict[int, Any] = field(default_factory=dict)
    is_pandas: bool = True

    @classmethod
    def of(
        cls, Y: Any, shape: Shape | None, long: Any, categorical: Sequence[Any] = ()
    ) -> "Labelled":
        """Read any form of input. Columns named in `categorical` hold categories, as at a fit."""
        is_pandas = isinstance(Y, pd.DataFrame)
        if not is_pandas and (names := frame_columns(Y)) is not None:
            Y = pd.DataFrame({name: _foreign_column(Y[name]) for name in names})
        if long is not None and (columns := long_names(long)):
            if shape is not None:
                raise ValueError("A long table's ids set its shape, so give long or shape alone.")
            return _read_long(Y, columns)
        if not isinstance(Y, pd.DataFrame) or shape is not None:
            observed = Observed.of(Y, shape)
            return cls(observed, [None] * len(observed.shape))
        if long is None and len(Y) >= 10 and (likely := likely_columns(Y)):
            warn(
                f"This looks like a long table, with one row an observation. If it is, pass "
                f'long={tuple(Y.columns[likely])!r}; if it is a matrix, pass long="none".'
            )
        categories = {
            k: column.array
            for k, (name, column) in enumerate(Y.items())
            if name in categorical or _is_unordered(column)
        }
        if categories:
            warn(
                f"Unordered categories have no mean, so {listing(Y.columns[list(categories)])} "
                "will be left with any gaps, and will not inform other columns. To complete such "
                "a column, give it a column of 0s and 1s for each category, or ordered numbers."
            )
            Y = Y.copy()
            for k in categories:
                Y.isetitem(k, np.full(len(Y), np.nan))
        return cls(Observed.of(Y), [Y.index, Y.columns], None, categories, is_pandas)

    def warn_of_empty_slices(self, axes: slice = slice(None), projected: bool = False) -> None:
        for axis, seen in list(enumerate(self.observed.seen()))[axes]:
            empty, kind, names = np.flatnonzero(~seen), slice_name(axis), self.labels[axis]
            empty = np.setdiff1d(empty, list(self.categories)).astype(int) if axis == 1 else empty
            if len(empty) > 0:
                warn(
                    f"Nothing is observed in {kind}{'s' * (len(empty) > 1)} "
                    f"{listing(empty if names is None else names[empty])}"
                    f"{' (counting from 0)' * _is_numbering(names)}: "
                    f"filled in {'by the projection' if projected else f'as an average {kind}'}."
                )

    def warn_of_unfamiliar(self, columns: Index) -> None:
        if len(columns) > 0:
            names = columns if self.labels[1] is None else self.labels[1][columns]
            warn(
                f"The fit saw nothing like these values of column{'s' * (len(columns) > 1)} "
                f"{listing(names)}. They do not inform the other columns, and gaps among them "
                "get their mean. Fit again to make use of them."
            )

    def on_shared_ids(self) -> "Labelled":
        """An edge list, with the ids of both its ends along both axes. Other input is as it was."""
        if self.long is None or len(self.labels) != 2:
            return self
        rows, columns = cast(list[pd.Index], self.labels)
        columns = _respelt(columns, rows)
        if rows.dtype != columns.dtype:  # so that no id is rounded to a float
            rows, columns = rows.astype(object), columns.astype(object)
        places, ids = number_ids(rows.append(columns))
        ends = [places[self.observed.rows], places[len(rows) + self.observed.columns]]
        labels: Labels = [ids.infer_objects().rename(name) for name in self.long[:2]]
        return replace(self, observed=self.observed.moved(ends, (len(ids),) * 2), labels=labels)

    def mirror_columns(self) -> Index | None:
        """For each row of a square matrix, the column that stands for the same thing.

        Labels decide where the two axes have any in common, and otherwise positions do. The result
        is None if some row has no such column.
        """
        if not is_square(self.observed):
            return None
        (rows, columns), in_order = self.labels, np.arange(self.observed.shape[0])
        if rows is None or columns is None or rows.equals(columns := _respelt(columns, rows)):
            return in_order
        if set(rows) == set(columns):
            return columns.get_indexer(rows) if rows.is_unique and columns.is_unique else None
        unlabelled = any(_is_numbering(axis) and axis.name is None for axis in self.labels)  # type: ignore[union-attr]
        return in_order if unlabelled or set(rows).isdisjoint(columns) else None

    def in_mirror_order(self) -> Observed | None:
        """The observations with each row moved to the place of its column, if each has one."""
        observed, columns = self.observed, self.mirror_columns()
        if columns is None:
            return None
        return observed.moved([columns[observed.rows], observed.columns], observed.shape)

    def aligned(self, known: Labels, shape: Shape) -> "Labelled | None":
        """With the slices of every axis but the first where they were in a fitted array.

        Labels are matched where both have them. None means that no label is a known one.
        """
        indices, labels = self.observed.indices.copy(), list(self.labels)
        sides, categories = list(self.observed.shape), self.categories
        for axis, (given, fitted) in enumerate(zip(self.labels, known, strict=False)):
            if axis == 0 or given is None or fitted is None or given.equals(fitted):
                continue
            given, kind = _respelt(given, fitted), slice_name(axis)
            numbered = not self.long and (_is_numbering(given) or _is_numbering(fitted))
            if numbered and set(given) != set(fitted):  # a default numbering is only an order
                continue
            if set(given).isdisjoint(fitted):
                return None
            places = _by_label(given, fitted, kind)
            if not self.long and (absent := [name for name in fitted if name not in given]):
                raise ValueError(f"The fitted {kind}s {listing(absent)} are absent.")
            indices[axis], labels[axis], sides[axis] = places[indices[axis]], fitted, shape[axis]
            categories = {int(places[k]): column for k, column in categories.items()}
        observed = self.observed.moved(indices, tuple(sides))
        return replace(self, observed=observed, labels=labels, categories=categories)

    def in_its_form(self, array: Array, known: Observed) -> Any:
        """A filled array in the form in which this table came, with every digit that is `known`."""
        if known.exact is not None:
            known.write_into(array := array.astype(object))
        if self.long is not None:
            grid = np.indices(array.shape).reshape(array.ndim, -1)
            ids = [labels[index] for labels, index in zip(self.labels, grid, strict=True)]  # type: ignore[index]
            return pd.DataFrame(dict(zip(self.long, [*ids, array.ravel()], strict=True)))
        result = as_frame(array, self.labels)
        for k, column in self.categories.items():
            result.isetitem(k, column)
        if not self.is_pandas:
            return np.asarray(result)
        if known.exact is not None and isinstance(result, pd.DataFrame):
            for k, column in enumerate(array.T):
                if k not in self.categories and len(set(map(type, column))) == 1:
                    result.isetitem(k, result.iloc[:, k].infer_objects())
        return result


def as_frame(array: Array, labels: Labels) -> Any:
    """A DataFrame if this is a matrix with labels, and otherwise the array."""
    if array.ndim > 2 or labels[0] is None:
        return array
    return pd.DataFrame(array, labels[0], labels[1], copy=False)


def find(given: Any, labels: pd.Index | None, size: int, axis: int, by: str) -> Index:
    """The positions of some slices. With `by="auto"`, numbers are positions and the rest labels."""
    kind = slice_name(axis)
    if by == "position" or (labels is None and by == "auto"):
        return positions(given, size, kind)
    if labels is None:
        raise ValueError(f"The fitted array had no labels, so give {kind}s by position.")
    if by == "label" or _holds_tuples(given, labels) or np.asarray(given).dtype.kind not in "iuf":
        return _by_label(given, labels, kind)
    if not _is_numbering(labels) and pd.Index(np.ravel(given)).isin(labels).any():
        warn(
            f"The {kind}s given are taken as positions, counting from 0, but they could be labels. "
            'Say which with by="position" or by="label".'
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
        raise ValueError(f"There is no {kind} labelled {listing(asked[found < 0].unique())}.")
    return found.reshape(shape)


def _holds_tuples(given: Any, labels: pd.Index) -> bool:
    if not isinstance(labels[0], tuple) or not hasattr(given, "__len__") or len(given) == 0:
        return False
    one = isinstance(given, tuple) and given in labels
    return one or isinstance(next(iter(given)), tuple)


def _read_long(frame: Any, names: tuple[Any, ...]) -> Labelled:
    if not isinstance(frame, pd.DataFrame):
        raise ValueError(f"long names the columns of a DataFrame, not a {type(frame).__name__}.")
    for name in names:
        if list(frame.columns).count(name) != 1:
            raise ValueError(
                f"The table needs one column {name!r}; it has {listing(frame.columns)}."
            )
    indices, labels = [], []
    for name in names[:-1]:
        codes, ids = number_ids(frame[name])
        if (codes < 0).any():
            raise ValueError(f"Column {name!r} has no id in row {frame.index[codes.argmin()]}.")
        indices.append(codes)
        labels.append(ids.rename(name))
    if _is_unordered(frame[names[-1]]):
        raise ValueError(f"Column {names[-1]!r} holds unordered categories, which have no mean.")
    values = numbers(frame[names[-1]], f"Column {names[-1]!r}")
    shape = tuple(max(len(ids), 1) for ids in labels)
    return Labelled(Observed.of((*indices, values), shape), labels, names)


def _foreign_column(column: Any) -> Any:
    """A column of another library's data frame, as pandas would hold it."""
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    values = np.asarray(column)
    if kind.startswith(("int", "uint")) and values.dtype.kind == "f":  # for the sake of its nulls
        return np.array((getattr(column, "to_pylist", None) or column.to_list)(), dtype=object)
    return pd.Categorical(values) if kind.startswith(("categ", "enum", "dictionary")) else values


def _is_unordered(column: pd.Series) -> bool:
    """Whether a column holds categories that have no order."""
    kind = column.dtype
    return isinstance(kind, pd.CategoricalDtype) and not kind.ordered


def _respelt(given: pd.Index, fitted: pd.Index) -> pd.Index:
    """Labels as the fit had them, where a file has turned numbers or dates into text, or back."""
    if given.nlevels > 1 or fitted.nlevels > 1 or set(given) <= set(fitted):
        return given
    by_text = {str(name): name for name in fitted}
    by_text |= dict(zip(fitted.astype(str), fitted, strict=True))  # dates without their midnight
    known, pairs = set(fitted), zip(given, given.astype(str), strict=True)
    names = [name if name in known else by_text.get(text, name) for name, text in pairs]
    return pd.Index(names, tupleize_cols=False)


def _is_numbering(labels: pd.Index | None) -> bool:
    return labels is None or labels.equals(pd.RangeIndex(len(labels)))

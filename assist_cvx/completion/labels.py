"""The labels of an array's slices: reading them with its entries, and finding slices by them."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.messages import listing, slice_name, warn
from assist_cvx.completion.observed import Observed, Shape, numbers, positions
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
        if long is not None and not (isinstance(long, str) and long == "none"):
            if shape is not None:
                raise ValueError("A long table's ids set its shape, so give long or shape alone.")
            return _read_long(Y, long)
        if not isinstance(Y, pd.DataFrame) or shape is not None:
            observed = Observed.of(Y, shape)
            return cls(observed, [None] * len(observed.shape))
        if long is None and _looks_long(Y):
            warn(
                f"This looks like a long table, with one row an observation. If it is, pass "
                f'long={tuple(Y.columns)!r}; if it is a matrix, pass long="none".'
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

    def warn_of_empty_slices(self, axes: slice = slice(None)) -> None:
        for axis, seen in list(enumerate(self.observed.seen()))[axes]:
            empty, kind, names = np.flatnonzero(~seen), slice_name(axis), self.labels[axis]
            empty = np.setdiff1d(empty, list(self.categories)).astype(int) if axis == 1 else empty
            if len(empty) > 0:
                warn(
                    f"Nothing is observed in {kind}{'s' * (len(empty) > 1)} "
                    f"{listing(empty if names is None else names[empty])}"
                    f"{' (counting from 0)' * _is_numbering(names)}: "
                    f"filled in as an average {kind}."
                )

    def warn_of_unfamiliar(self, columns: Index) -> None:
        if len(columns) > 0:
            names = columns if self.labels[1] is None else self.labels[1][columns]
            warn(
                f"The fit saw nothing like these values of column{'s' * (len(columns) > 1)} "
                f"{listing(names)}. They do not inform the other columns, and gaps among them "
                "get their mean. Fit again to make use of them."
            )

    def check_mirror_labels(self) -> None:
        """Refuse rows and columns that have labels in common, but not in the same places."""
        rows, columns = self.labels
        if (
            rows is not None
            and columns is not None
            and not (_is_numbering(rows) or _is_numbering(columns))
            and rows.isin(columns).any()
            and not rows.equals(columns)
        ):
            raise ValueError(
                "A symmetric matrix needs the same labels, in the same order, on its rows and its "
                "columns. Reorder them, or pass symmetric=False."
            )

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
        observed = Observed.of((*indices, self.observed.values), tuple(sides))
        return replace(self, observed=observed, labels=labels, categories=categories)

    def in_its_form(self, array: Array) -> Any:
        """An array of this table's shape, in the form in which the table came."""
        if self.long is not None:
            grid = np.indices(array.shape).reshape(array.ndim, -1)
            ids = [labels[index] for labels, index in zip(self.labels, grid, strict=True)]  # type: ignore[index]
            return pd.DataFrame(dict(zip(self.long, [*ids, array.ravel()], strict=True)))
        result = as_frame(array, self.labels)
        for k, column in self.categories.items():
            result.isetitem(k, column)
        return result if self.is_pandas else np.asarray(result)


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


def _read_long(frame: Any, long: Any) -> Labelled:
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
                f"The table needs one column {name!r}; it has {listing(frame.columns)}."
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
    if _is_unordered(frame[names[-1]]):
        raise ValueError(f"Column {names[-1]!r} holds unordered categories, which have no mean.")
    values = numbers(frame[names[-1]], f"Column {names[-1]!r}")
    shape = tuple(max(len(ids), 1) for ids in labels)
    return Labelled(Observed.of((*indices, values), shape), labels, names)


def _foreign_column(column: Any) -> Any:
    """A column of another library's data frame, as pandas would hold it."""
    kind = str(getattr(column, "dtype", getattr(column, "type", ""))).lower()
    values = np.asarray(column)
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


def _looks_long(frame: pd.DataFrame) -> bool:
    """Whether all columns but the last are ids that repeat, in combinations that hardly do."""
    ids = frame.iloc[:, :-1]
    if not 3 <= frame.shape[1] <= 4 or len(frame) < 10 or ids.isna().any(axis=None):
        return False
    if any(column.dtype.kind == "f" and (column % 1).any() for _, column in ids.items()):
        return False
    return bool((ids.nunique() <= len(frame) / 2).all() and ids.duplicated().mean() < 0.1)


def _is_numbering(labels: pd.Index | None) -> bool:
    return labels is None or labels.equals(pd.RangeIndex(len(labels)))

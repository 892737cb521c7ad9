"""One named array in a file, whatever the file's format."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import key, natural_order, repeated, tidy

Names = list[str] | None


@dataclass
class Variable:
    """An array whose shape is known before its values are loaded.

    ``labels`` maps an axis to the names along it. ``subject_axis`` is set where the file itself
    tells the subjects apart, as a list of matrices does. ``stored`` holds the entries of a sparse
    matrix, and ``fields`` the columns of an array of records. ``in_frame`` marks a column of a
    data frame.
    """

    shape: tuple[int, ...]
    numeric: bool
    read: Callable[[], np.ndarray]
    labels: dict[int, list[str]] = field(default_factory=dict)
    subject_axis: int | None = None
    stored: Any = None
    fields: dict[str, "Variable"] = field(default_factory=dict)
    in_frame: bool = False

    def __post_init__(self) -> None:
        if any(len(names) != self.shape[axis] for axis, names in self.labels.items()):
            raise ValueError("an array's names do not fit its shape")

    @classmethod
    def of(cls, array: np.ndarray, labels: dict[int, list[str]] | None = None) -> "Variable":
        """Wrap an array that is already in memory."""
        return cls(array.shape, array.dtype.kind in "biuf", lambda: array, labels or {})

    @classmethod
    def unread(
        cls, shape: tuple[int, ...], dtype: np.dtype, read: Callable[[], np.ndarray]
    ) -> "Variable":
        """Describe an array that is still in its file."""
        whole = cls(shape, dtype.kind in "biuf", read)
        for name in dtype.names or ():
            part = partial(lambda name: whole.load()[name], name)
            whole.fields[name] = cls(
                (*shape, *dtype[name].shape), dtype[name].base.kind in "biuf", part
            )
        return whole

    @classmethod
    def of_sparse(cls, matrix: Any, labels: dict[int, list[str]] | None = None) -> "Variable":
        """Wrap a SciPy sparse matrix."""
        if hasattr(matrix, "check_format"):  # SciPy trusts the indices, and bad ones crash it
            matrix.check_format(full_check=True)
            if (np.diff(matrix.indptr) < 0).any():  # which that overlooks if nothing is stored
                raise ValueError("a sparse matrix's indices disagree")
        numeric = matrix.dtype.kind in "biuf"
        return cls(matrix.shape, numeric, matrix.toarray, labels or {}, stored=matrix)

    @property
    def is_array(self) -> bool:
        """Whether this is a matrix or a tensor of numbers."""
        return self.numeric and self.length is None and 0 not in self.shape

    @property
    def is_matrix(self) -> bool:
        """Whether this is a matrix of numbers, rather than a vector in two dimensions."""
        return self.numeric and len(self.shape) == 2 and min(self.shape) > 1

    @property
    def length(self) -> int | None:
        """The length of a vector, row or column; None for anything else."""
        longer = [side for side in self.shape if side != 1]
        return None if len(longer) > 1 else (*longer, 1)[0]

    @property
    def names(self) -> list[Names]:
        """The names along each axis."""
        return [self.labels.get(axis) for axis in range(len(self.shape))]

    def load(self) -> np.ndarray:
        """Return the values, if they fit in memory along with a copy in double precision."""
        check_memory(self.shape)
        return self.read()

    def cells(self) -> list[str]:
        """Return a vector's values as text, empty where they are missing."""
        values = self.load().ravel()
        if values.dtype.kind == "b":
            values = values.astype(int)
        elif values.dtype.kind == "f" and values.itemsize < 8:
            values = values.astype(str).astype(float)  # 0.1, and not 0.10000000149
        return [
            ""
            if value is None or value != value
            else tidy(value.decode("utf-8", "replace") if isinstance(value, bytes) else value)
            for value in values.tolist()
        ]


def sequence(
    name: str, members: Sequence[Variable | None], ids: Names
) -> Iterator[tuple[str, Variable]]:
    """Yield a list or cell array as one variable, if it holds an array or a value a subject.

    None stands for a member that is no array at all.
    """
    titles = [f"{name}[{label}]" for label in ids or range(1, len(members) + 1)]
    arrays = [item for item in members if item and item.is_array]
    odd = [i for i, item in enumerate(members) if not (item and item.is_array)]
    if arrays and not odd:
        yield name, stack(arrays, ids, titles)
    elif len(arrays) > len(odd) and len({item.shape for item in arrays}) == 1:
        # A named list may hold a study's parts, such as the response, beside its subjects.
        kinds = {_kind(ids[i]) for i in range(len(members)) if ids and i not in odd}
        if lost := [
            titles[i] for i in odd if not ids or _kind(ids[i]) in kinds or _is_void(members[i])
        ]:

            def refuse() -> np.ndarray:
                raise InputError(
                    f"{listing(lost)}: no matrix of numbers, unlike the other subjects"
                )

            yield name, Variable((len(members), *arrays[0].shape), True, refuse, subject_axis=0)
    elif members and all(item and item.length in (0, 1) for item in members):
        values = np.array([(*item.cells(), "")[0] for item in members if item], dtype=object)
        yield name, Variable.of(values, {0: ids} if ids else {})


def cell_array(
    name: str, cells: Sequence[Variable | None], shape: Sequence[int]
) -> Iterator[tuple[str, Variable]]:
    """Yield MATLAB's cells, given column by column, as one list or as a list for each column."""
    if len(cells) == max(shape):
        yield from sequence(name, cells, None)
    elif len(shape) == 2:
        for j in range(shape[1] if cells else 0):
            yield from sequence(f"{name}/{j + 1}", cells[j * shape[0] : (j + 1) * shape[0]], None)


def _kind(name: str) -> str:
    return re.sub(r"\d+", "#", name)


def _is_void(item: Variable | None) -> bool:
    return item is None or 0 in item.shape


def stack(items: Sequence[Variable], ids: Names, titles: Sequence[str]) -> Variable:
    """Join one array a subject, with nodes in the order of the first that names them."""
    shape = (len(items), *items[0].shape)
    axes = range(len(shape) - 1)
    want = [next((item.labels[k] for item in items if k in item.labels), None) for k in axes]

    def read() -> np.ndarray:
        values = np.empty(shape)
        for i, (item, title) in enumerate(zip(items, titles, strict=True)):
            if item.shape != shape[1:]:
                raise InputError(
                    f"{title} is {dimensions(item.shape)}, "
                    f"but {titles[0]} is {dimensions(shape[1:])}"
                )
            values[i] = match_nodes(item.load(), item.names, want, title)
        bare = [title for item, title in zip(items, titles, strict=True) if not item.labels]
        if 0 < len(bare) < len(items):
            notice(f"{listing(bare, 3)}: no node names, so the others' order is assumed")
        return values

    labels = {
        axis: names
        for axis, names in enumerate([ids, *want])
        if names and len(names) == shape[axis]
    }
    return Variable(shape, True, read, labels, subject_axis=0)


def match_nodes(
    values: np.ndarray, have: Sequence[Names], want: Sequence[Names], title: str
) -> np.ndarray:
    """Reorder the last axes from the names they ``have`` to the names we ``want``."""
    axes = range(-len(have), 0)
    unnamed = {values.shape[k] for k in axes if have[k] is None or want[k] is None}
    for axis, given, wanted in zip(axes, have, want, strict=True):
        if given is None or wanted is None or given == wanted:
            continue
        keys, targets = list(map(key, given)), list(map(key, wanted))
        if keys == targets:
            continue
        if set(keys) != set(targets):
            lacking = [name for name in wanted if key(name) not in keys]
            extra = [name for name in given if key(name) not in targets]
            raise InputError(
                f"{title} has other node names than expected: it lacks [{listing(lacking, 5)}] "
                f"and adds [{listing(extra, 5)}]"
            )
        if twice := repeated(keys) or repeated(targets):
            raise InputError(f"{title}: cannot match nodes by name, as {listing(twice)} repeats")
        if values.shape[axis] in unnamed:
            raise InputError(
                f"{title} has its nodes in another order, and only one side is named; "
                "name both the rows and the columns"
            )
        position = {name: i for i, name in enumerate(keys)}
        values = values.take([position[target] for target in targets], axis=axis)
    return values


def group(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Add a stack for every group that holds one matrix a subject, each under the subject's id."""
    families: dict[str, dict[str, Variable]] = {}
    for name, variable in variables.items():
        if variable.is_array:
            parent, _, leaf = name.rpartition("/")
            families.setdefault(f"{parent}/*".lstrip("/"), {})[leaf] = variable
            if parent:
                top, _, subject = parent.rpartition("/")
                families.setdefault(f"{top}/*/{leaf}".lstrip("/"), {})[subject] = variable
    stacks = {}
    for name, members in families.items():
        if len(members) > 1 and len({member.shape for member in members.values()}) == 1:
            ids = sorted(members, key=natural_order)
            if all(any(map(str.isdigit, subject)) for subject in ids):
                stacks[name] = stack([members[subject] for subject in ids], ids, ids)
    return variables | stacks

"""One named array in a file, whatever the file's format."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import key, natural_order, repeated, tidy

Names = list[str] | None


@dataclass
class Variable:
    """An array whose shape is known before its values are loaded.

    ``labels`` maps an axis to the names along it. ``subject_axis`` is set where the file itself
    tells the subjects apart, as a list of matrices does.
    """

    shape: tuple[int, ...]
    numeric: bool
    read: Callable[[], np.ndarray]
    labels: dict[int, list[str]] = field(default_factory=dict)
    subject_axis: int | None = None

    @classmethod
    def of(cls, array: np.ndarray, labels: dict[int, list[str]] | None = None) -> "Variable":
        """Wrap an array that is already in memory."""
        return cls(array.shape, array.dtype.kind in "biuf", lambda: array, labels or {})

    @property
    def is_matrix(self) -> bool:
        """Whether this is a matrix of numbers, rather than a vector in two dimensions."""
        return self.numeric and len(self.shape) == 2 and min(self.shape) > 1

    @property
    def length(self) -> int | None:
        """The length of a vector, row or column; None for anything else."""
        longer = [side for side in self.shape if side != 1]
        return None if len(longer) > 1 else (*longer, 1)[0]

    def load(self) -> np.ndarray:
        """Return the values, if they fit in memory along with a copy in double precision."""
        check_memory(self.shape)
        return self.read()

    def cells(self) -> list[str]:
        """Return a vector's values as text, empty where they are missing."""
        values = self.load().ravel()
        if values.dtype.kind == "b":
            values = values.astype(int)
        return [
            ""
            if value is None or value != value
            else tidy(value.decode("utf-8", "replace") if isinstance(value, bytes) else value)
            for value in values.tolist()
        ]


def sequence(
    name: str, members: Sequence[Variable | None], ids: Names
) -> Iterator[tuple[str, Variable]]:
    """Yield a list or cell array as one variable, if it holds all matrices or all single values."""
    items = [item for item in members if item] if all(members) else []
    if items and all(item.is_matrix for item in items):
        titles = [f"{name}[{label}]" for label in ids or range(1, len(items) + 1)]
        yield name, stack(items, ids, titles)
    elif items and all(item.length in (0, 1) for item in items):
        values = np.array([(*item.cells(), "")[0] for item in items], dtype=object)
        yield name, Variable.of(values, {0: ids} if ids else {})


def stack(items: Sequence[Variable], ids: Names, titles: Sequence[str]) -> Variable:
    """Join one matrix a subject, with nodes in the order of the first that names them."""
    shape = (len(items), *items[0].shape)
    labels = {0: ids} if ids else {}
    for axis in (0, 1):
        if named := next((item.labels[axis] for item in items if axis in item.labels), None):
            labels[axis + 1] = named

    def read() -> np.ndarray:
        values = np.empty(shape)
        for i, (item, title) in enumerate(zip(items, titles, strict=True)):
            if item.shape != shape[1:]:
                raise InputError(
                    f"{title} is {dimensions(item.shape)}, "
                    f"but {titles[0]} is {dimensions(shape[1:])}"
                )
            have = item.labels.get(0), item.labels.get(1)
            values[i] = match_nodes(item.load(), have, (labels.get(1), labels.get(2)), title)
        bare = [title for item, title in zip(items, titles, strict=True) if not item.labels]
        if 0 < len(bare) < len(items):
            notice(f"{listing(bare, 3)}: no node names, so the others' order is assumed")
        return values

    return Variable(shape, True, read, labels, subject_axis=0)


def match_nodes(
    values: np.ndarray, have: Sequence[Names], want: Sequence[Names], title: str
) -> np.ndarray:
    """Reorder the last two axes from the names they ``have`` to the names we ``want``."""
    for axis, given, wanted in zip((-2, -1), have, want, strict=True):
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
        if values.shape[-1] == values.shape[-2] and None in (*have, *want):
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
        if variable.is_matrix:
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

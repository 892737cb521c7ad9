"""Matrices in a folder, or in the files that match a pattern, one file a subject."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from assist_cvx.files.formats.arrays import choose_array
from assist_cvx.files.formats.cells import Cells
from assist_cvx.files.formats.frames import read_contents
from assist_cvx.files.formats.grid import SAY_LABELS, read_grid
from assist_cvx.files.formats.long import (
    BYTES_AN_ENTRY,
    Entries,
    could_be_long,
    looks_long,
    read_long,
)
from assist_cvx.files.formats.signatures import array_format
from assist_cvx.files.formats.variable import Variable, stack
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, notice
from assist_cvx.files.study.from_arrays import names_beside
from assist_cvx.files.study.from_flat import fold
from assist_cvx.files.study.from_long import join_long_files
from assist_cvx.files.study.matrices import Matrices, Request
from assist_cvx.files.study.paths import list_files

T = TypeVar("T")
_SAMPLED = 5  # files that must all look long, since a small matrix of counts may by chance


def read_files(source: Path, request: Request, others: Sequence[Path]) -> Matrices:
    """Read one matrix, flattened matrix or edge list from each file."""
    files, ids = list_files(source, others)
    if long := request.long:

        def read(file: Path) -> Entries:
            entries = read_long(file, long, request.text, request.variable)
            if file is files[0]:
                rows = len(files) * len(entries.values)
                check_memory([rows], f"reading {source}", BYTES_AN_ENTRY)
            return entries.without_text()

        matrices = join_long_files(_each(files, read), ids, request, source)
    else:
        matrices = _read_arrays(files, ids, request, source)
    matrices.paths, matrices.ordered = files, False
    return matrices


def _read_arrays(files: list[Path], ids: list[str], request: Request, source: Path) -> Matrices:
    if request.long is None and all(_looks_long(file, request) for file in files[:_SAMPLED]):
        raise could_be_long(files[0], "ROW,COLUMN,VALUE")

    def read(file: Path) -> Variable:
        item = _read_one(file, request)
        if file is files[0]:
            shape = (len(files), *item.shape)
            check_memory(shape, f"reading {source} ({dimensions(shape)})", 16)
        return item

    items = _each(files, read)
    heights, widths = ({item.shape[part] for item in items} for part in (0, -1))
    if request.long is None and len(heights) > 2 and widths <= {2, 3}:  # less any labels
        raise InputError(
            f"the files of {source} have from {min(heights)} to {max(heights)} rows; "
            "if they are edge lists, name their columns with --long ROW,COLUMN,VALUE"
        )
    matrices = Matrices.of(stack(items, ids, list(map(str, files))), 0, "a file a subject")
    if len(items[0].shape) == 1:
        flat = fold(matrices.values, ids, matrices.names[0], request, f"each file of {source}")
        return replace(flat, how=f"a file a subject, {flat.how}")
    if request.text.labels is None and array_format(files[0]) is None:
        _check_no_labels(matrices.values, source)
    return matrices


def _each(files: Sequence[Path], read: Callable[[Path], T]) -> list[T]:
    """Read the files. Those of one pipeline draw the same notice, so only the first is given."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        items = list(map(read, files))
    kinds: dict[tuple[str, ...], list[str]] = {}
    for message in (str(warning.message) for warning in caught):
        kinds.setdefault(tuple(w for w in message.split()[1:] if w.isalpha()), []).append(message)
    for first, *rest in kinds.values():
        notice(first + f" (and so in {len(rest)} more files)" * bool(rest))
    return items


def _looks_long(file: Path, request: Request) -> bool:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the file is about to be read in earnest
        if isinstance(cells := read_contents(file, request.text, request.variable), Cells):
            return (len(cells.rows), len(cells.rows[-1])) != request.sides and looks_long(
                cells.rows
            )
        item = _read_one(file, request)
        return item.is_matrix and item.shape != request.sides and looks_long(item.load())


def _read_one(file: Path, request: Request) -> Variable:
    contents = read_contents(file, request.text, request.variable)
    if isinstance(contents, Cells):
        grid = read_grid(contents, request.text)
        values, names = grid.values, [grid.rows, grid.columns]
    else:
        name = choose_array(contents, request.variable, file, vectors=True)
        item = contents.pop(name)
        names = item.names if item.labels else names_beside(name, list(item.shape), contents)
        values = item.load()
    if values.size == max(values.shape) and (values.shape != request.sides or request.flattening):
        values, names = values.ravel(), [names[int(np.argmax(values.shape))]]
    return Variable.of(values, {axis: side for axis, side in enumerate(names) if side})


def _check_no_labels(values: np.ndarray, source: Path) -> None:
    """Distinct whole numbers that are the same in every file, where the rest varies, are labels."""
    if len(values) < 2 or (values[:, 1:, 1:] == values[0, 1:, 1:]).all():
        return
    for place, edge in (("row", values[:, 0, 1:]), ("column", values[:, 1:, 0])):
        codes = edge[0]
        if len(set(codes)) == len(codes) > 1 and (edge == codes.round()).all():
            raise InputError(
                f"{source}: the first {place} holds the same whole numbers in every file, "
                f"as labels would; {SAY_LABELS}"
            )

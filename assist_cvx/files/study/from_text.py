"""Matrices in a folder with one file a subject, or in a table with one row a subject."""

import re
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from assist_cvx.files.formats.arrays import array_format, choose_matrix
from assist_cvx.files.formats.cells import Cells, read_cells
from assist_cvx.files.formats.grid import Block, find_block, is_counter, read_grid
from assist_cvx.files.formats.tables import Table, drop_footers
from assist_cvx.files.formats.variable import Variable, stack
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import find, is_id_name, natural_order, repeated
from assist_cvx.files.study.layouts import unflatten, unflatten_by_name
from assist_cvx.files.study.matrices import Matrices, Request

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".1d", ".xlsx", ".npy", ".mat", ".rds")


def read_folder(folder: Path, request: Request, table: Path | None) -> Matrices:
    """Read one matrix from each file. A file's name, less its extension, is the subject's id."""
    files = [
        file
        for file in sorted(folder.iterdir(), key=lambda file: natural_order(file.name))
        if file.suffix.lower() in _SUFFIXES
        and not file.name.lower().startswith((".", "~$", "readme"))
        and not file.is_dir()
        and not (table and file.samefile(table))
    ]
    if not files:
        raise InputError(f"{folder} holds no files of the kinds {listing(_SUFFIXES, 10)}")
    first = _read_one(files[0], request)
    shape = (len(files), *first.shape)
    check_memory(shape, f"reading {folder} ({dimensions(shape)})", 16)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        items = [first, *(_read_one(file, request) for file in files[1:])]
    if caught:  # files from one pipeline draw the same notice, once each
        more = f" (and {len(caught) - 1} more notices on this folder)" if caught[1:] else ""
        notice(f"{caught[0].message}{more}")
    joined = stack(items, [file.stem for file in files], list(map(str, files)))
    return Matrices.of(joined, 0, "a file a subject")


def read_flat_table(path: Path, request: Request) -> Matrices:
    """Read a table with one flattened matrix a row, and perhaps other columns beside it."""
    block = find_block(drop_footers(read_cells(path, request.text)), request.text.labels)
    layout = request.layout or request.trained_layout
    if (len(block.body.rows), len(block.body.rows[0])) == request.trained and layout is None:
        values = block.numbers(request.text.decimal)[None]
        return Matrices(values, [path.stem], block.rows, block.columns, "one matrix")

    entries = _entry_columns(block, request)
    flat = block.numbers(request.text.decimal, entries)
    names = [block.columns[j] for j in entries] if block.columns else []
    if names and request.layout is None and (placed := unflatten_by_name(flat, names)):
        matrices = Matrices.of(placed, 0, "flattened, placed by column name")
    else:
        values, layout = unflatten(flat, layout, request.shape or request.trained, path)
        matrices = Matrices(values, how=f"flattened, layout {layout}", layout=layout)
    matrices.table = _other_columns(block, entries, request.text.decimal)
    matrices.ids = _ids(matrices.table, block, request)
    return matrices


def _read_one(file: Path, request: Request) -> Variable:
    if array_format(file):
        return choose_matrix(file, request.variable)
    grid = read_grid(file, request.text)
    labels = {axis: names for axis, names in enumerate((grid.rows, grid.columns)) if names}
    return Variable.of(grid.values, labels)


def _entry_columns(block: Block, request: Request) -> list[int]:
    """Return the positions of the columns that hold the matrix, in its order."""
    names, rows = block.columns, block.body.rows
    if names is None:
        return list(range(len(rows[0])))
    named = {j for name in (*request.columns, request.id) if name for j in find(name, names)}
    left = [j for j in range(len(names)) if j not in named and not is_id_name(names[j])]
    left = [j for j in left if not block.is_worded(j)]
    if not left:
        raise InputError(f"{block.body.path} has no columns of numbers to make matrices from")
    if twice := repeated(names[j] for j in left):
        raise InputError(f"{block.body.path} repeats the columns {listing(map(repr, twice))}")
    patterns = {j: re.sub(r"\d+", "#", names[j].casefold()) for j in left}
    pattern, count = Counter(patterns.values()).most_common(1)[0]
    if "#" not in pattern or 2 * count <= len(left):
        return left
    if others := [names[j] for j in left if patterns[j] != pattern]:
        notice(f"{block.body.path}: not taken as matrix entries: {listing(others)}")
    entries = [j for j in left if patterns[j] == pattern]
    if pattern.count("#") == 1:
        entries.sort(key=lambda j: natural_order(names[j]))
    return entries


def _other_columns(block: Block, entries: Sequence[int], decimal: str | None) -> Table:
    others = np.setdiff1d(range(len(block.body.rows[0])), entries).tolist()
    names = [block.columns[j] for j in others] if block.columns else []
    rows = [[row[j] for j in others] for row in block.body.rows]
    if block.rows:
        names = [block.corner, *names]
        rows = [[label, *row] for label, row in zip(block.rows, rows, strict=True)]
    return Table(names, Cells(block.body.path, rows, block.body.lines), decimal)


def _ids(table: Table, block: Block, request: Request) -> list[str] | None:
    given = table.find(request.id) if request.id else None
    usual = next((j for j, name in enumerate(table.names) if is_id_name(name)), None)
    position = usual if given is None else given
    if position is not None:
        return table.column(position).cells
    # Row numbers are no ids, and neither is a response that happens to come first.
    if not block.rows or any(find(name, [block.corner]) for name in request.columns):
        return None
    category = block.corner and repeated(block.rows)
    return None if category or is_counter(block.rows) else block.rows

"""Matrices that were flattened, one a row of a table."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from assist_cvx.files.formats.cells import Cells
from assist_cvx.files.formats.grid import Block, find_block, is_counter
from assist_cvx.files.formats.long import could_be_long, looks_long
from assist_cvx.files.formats.tables import FileTable, drop_footers
from assist_cvx.files.formats.variable import Names
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import find, is_id_name, natural_order, repeated
from assist_cvx.files.study.layouts import edge_columns, unflatten, unflatten_by_name
from assist_cvx.files.study.matrices import Matrices, Request


def read_flat_table(cells: Cells, request: Request) -> Matrices:
    """Read a table with one flattened matrix a row, and perhaps other columns beside it."""
    path, cells = cells.path, drop_footers(cells)
    block = find_block(cells, request.text.labels)
    if (
        len(block.body.rows),
        len(block.body.rows[0]),
    ) == request.trained and not request.flattening:
        values = block.numbers(request.text.decimal)[None]
        return Matrices(values, "one matrix", [path.stem], [block.rows, block.columns])
    try:
        entries = _entry_columns(block, request)
        names = block.columns and [block.columns[j] for j in entries]
        matrices = fold(block.numbers(request.text.decimal, entries), None, names, request, path)
    except InputError:
        if request.long is None and not request.layout and looks_long(cells.rows):
            raise could_be_long(path, "SUBJECT,ROW,COLUMN,VALUE") from None
        raise
    matrices.table = _other_columns(block, entries, request.text.decimal)
    if not any(map(is_id_name, matrices.table.names)):
        matrices.ids = _row_labels(block, request)
    return matrices


def fold(flat: np.ndarray, ids: Names, names: Names, request: Request, source: object) -> Matrices:
    """Fold each row into a matrix, by the columns' names or else by a layout."""
    if names and request.layout is None and (placed := unflatten_by_name(flat, names)):
        return Matrices(placed.load(), "flattened, placed by name", ids, placed.names[1:])
    values, layout = unflatten(flat, request.flattening, request.sides, source)
    return Matrices(values, f"flattened, layout {layout}", ids, layout=layout)


def _entry_columns(block: Block, request: Request) -> list[int]:
    """Return the positions of the columns that hold the matrix, in its order."""
    names, rows = block.columns, block.body.rows
    if names is None:
        return list(range(len(rows[0])))
    named = {j for name in request.columns_and_ids for j in find(name, names)}
    left = [j for j in range(len(names)) if j not in named and not is_id_name(names[j])]
    worded = [j for j in left if block.is_worded(j)]
    numeric = sorted(set(left) - set(worded))
    if not numeric:
        raise InputError(f"{block.body.path} has no columns of numbers to make matrices from")
    if twice := repeated(names[j] for j in numeric):
        raise InputError(f"{block.body.path} repeats the columns {listing(map(repr, twice))}")

    # A column of words that is named as the entries are is one of them, and its cells an error.
    patterns = {j: re.sub(r"\d+", "#", names[j].casefold()) for j in left}
    pattern, count = Counter(patterns[j] for j in numeric).most_common(1)[0]
    if request.layout is None and (edges := edge_columns([names[j] for j in left])):
        entries = [left[k] for k in edges]
    elif "#" in pattern and 2 * count > len(numeric):
        entries = [j for j in left if patterns[j] == pattern]
        if pattern.count("#") == 1:
            entries.sort(key=lambda j: natural_order(names[j]))
    else:
        entries = numeric
    if others := sorted(set(numeric) - set(entries)):
        notice(
            f"{block.body.path}: not taken as matrix entries: {listing(names[j] for j in others)}"
        )
    return entries


def _other_columns(block: Block, entries: Sequence[int], decimal: str | None) -> FileTable:
    others = np.setdiff1d(range(len(block.body.rows[0])), entries).tolist()
    names = [block.columns[j] for j in others] if block.columns else []
    rows = [[row[j] for j in others] for row in block.body.rows]
    if block.rows:
        names = [block.corner, *names]
        rows = [[label, *row] for label, row in zip(block.rows, rows, strict=True)]
    return FileTable.of_cells(names, Cells(block.body.path, rows, block.body.lines), decimal)


def _row_labels(block: Block, request: Request) -> Names:
    """Row numbers are no ids, and neither is a response that happens to come first."""
    if not block.rows or any(find(name, [block.corner]) for name in request.columns):
        return None
    category = block.corner and repeated(block.rows)
    return None if category or is_counter(block.rows) else block.rows

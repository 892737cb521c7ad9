"""Read the matrices from whichever kind of source holds them."""

from collections.abc import Sequence
from pathlib import Path

from assist_cvx.files.formats.cells import Cells, TextFormat, read_cells
from assist_cvx.files.formats.frames import read_contents, read_table
from assist_cvx.files.formats.signatures import array_format
from assist_cvx.files.formats.variable import match_nodes
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import is_id_name, tidy
from assist_cvx.files.study.from_arrays import read_array_file
from assist_cvx.files.study.from_files import read_files
from assist_cvx.files.study.from_flat import read_flat_table
from assist_cvx.files.study.from_long import read_long_table
from assist_cvx.files.study.matrices import Matrices, Request
from assist_cvx.output import is_pattern


def read_matrices(
    path: Path, request: Request, ids: list[str] | None, others: Sequence[Path]
) -> Matrices:
    """Read the matrices, with their nodes in a model's order. ``others`` are files to pass over."""
    if path.is_dir() or is_pattern(path):
        found = read_files(path, request, others)
    elif request.long:
        found = read_long_table(path, request)
    elif isinstance(contents := read_contents(path, request.text, request.variable), Cells):
        found = read_flat_table(contents, request)
    else:
        found = read_array_file(contents, path, request)
    found.settle(request, path)
    count, *sides = found.values.shape
    for expected, reason in ((request.shape, "--shape is"), (request.trained, "the model takes")):
        if expected and tuple(sides) != expected:
            raise InputError(
                f"{path} has matrices of {dimensions(sides)}, but {reason} {dimensions(expected)}"
            )
    if ids is not None:
        if len(ids) != count:
            raise InputError(f"--id-file has {len(ids)} ids, but {path} has {count} matrices")
        found.ids = ids

    have, want = found.names, request.known.nodes or [None] * len(sides)
    ordered = match_nodes(found.values, have, want, str(path))
    if ordered is not found.values:
        notice(f"{path} has its nodes in another order than the model; they were matched by name")
    elif any(want) and not any(have):
        notice(f"{path} has no node names, so the model's order is assumed")
    found.values = ordered
    found.names = [ours or theirs for ours, theirs in zip(want, have, strict=True)]
    return found


def read_ids(path: Path, fmt: TextFormat) -> list[str]:
    """Read a file that holds nothing but ids, in a column or in a row, perhaps under a heading."""
    if array_format(path):
        table = read_table(path, fmt)
        rows = [table.column(j).cells for j in range(len(table.names))]
    else:
        rows = [
            [tidy(cell) for cell in row if cell] for row in read_cells(path, fmt).rows if any(row)
        ]
    if len(rows) > 1 and (wide := [row for row in rows if len(row) > 1]):
        raise InputError(f"--id-file takes one id a line, but {path} has {listing(wide[0], 3)}")
    ids = [cell for row in rows for cell in row]
    return ids[1:] if is_id_name(ids[0]) else ids

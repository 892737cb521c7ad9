"""Tables from any file: text, a workbook, or vectors of one length among its variables."""

from collections.abc import Sequence
from pathlib import Path

from assist_cvx.files.formats.arrays import lookup, read_variables
from assist_cvx.files.formats.cells import (
    Cells,
    TextFormat,
    check_text_memory,
    read_cells,
    without_coded_words,
)
from assist_cvx.files.formats.signatures import array_format
from assist_cvx.files.formats.tables import Column, FileTable, table_in
from assist_cvx.files.formats.variable import Variable
from assist_cvx.files.messages import InputError, listing
from assist_cvx.files.names import find

ROW_NAMES = "(row names)"


def read_table(path: Path, fmt: TextFormat, wanted: Sequence[str] = ()) -> FileTable:
    """Read the table that has the most of the ``wanted`` columns."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; the matrices come first, then the table")
    if array_format(path) is None:
        return table_in(read_cells(path, fmt, wanted), fmt.decimal, wanted)
    return choose_frame(read_variables(path), path, wanted, fmt.sheet)


def read_contents(path: Path, fmt: TextFormat, variable: str | None) -> Cells | dict[str, Variable]:
    """Return a file's arrays or, if it holds a table, the cells that a CSV file of it would have.

    A data frame is taken if ``variable`` names it, or if the file has no array of numbers.
    """
    if array_format(path) is None:
        return read_cells(path, fmt)
    variables, asked = read_variables(path), variable or fmt.sheet
    columns = {name: column for name, column in variables.items() if column.in_frame}
    named = {name.rpartition("/")[0]: column for name, column in columns.items()}
    if chosen := lookup(asked, named) if asked else []:
        columns = {name: v for name, v in columns.items() if name.rpartition("/")[0] in chosen}
    elif variable or not columns or any(array.is_array for array in variables.values()):
        return variables
    if len(tables := chosen or list(named)) > 1:
        raise InputError(f"{path} holds the tables {listing(tables)}; choose one with --variable")
    table = choose_frame(columns, path, (), None)
    size = table.count * len(table.names)
    check_text_memory(path, table.count, size, 20 * size)  # a double takes up to 20 characters
    text = [[name, *table.column(j).cells] for j, name in enumerate(table.names)]
    if has_row_names := table.names[-1] == ROW_NAMES:
        text.insert(0, ["", *text.pop()[1:]])
    rows = [list(row) for row in zip(*text, strict=True)]
    labels = "both" if has_row_names else "columns"
    return without_coded_words(Cells(path, rows, list(range(len(rows))), labels=labels), fmt)


def choose_frame(
    variables: dict[str, Variable], path: Path, wanted: Sequence[str], name: str | None
) -> FileTable:
    """Return the frame called ``name``, or the one that has the most of the ``wanted`` columns."""
    tables = [
        (members[0].rpartition("/")[0], frame(members, variables, path))
        for members in frames(variables)
    ]
    merits = [
        (bool(name and find(name, [title])), sum(bool(find(w, table.names)) for w in wanted))
        for title, table in tables
    ]
    best = [pair for pair, merit in zip(tables, merits, strict=True) if merit == max(merits)]
    matrices = any(len(variable.shape) > 2 for variable in variables.values())
    if not best or (matrices and not any(max(merits))):
        raise InputError(
            f"{path} holds no table of subjects; the matrices come first, then the table"
        )
    if len(best) > 1:
        shown = listing(f"{title} ({listing(table.names, 4)})".strip() for title, table in best)
        raise InputError(f"{path} holds the tables {shown}; choose one with --sheet")
    return best[0][1]


def frames(variables: dict[str, Variable]) -> list[list[str]]:
    """Group the vectors that share an order: those with one parent, one length and the same names.

    That is a data frame's columns, a struct's fields, or the loose vectors of a file.
    """
    groups: dict[tuple[object, ...], list[str]] = {}
    for name, variable in variables.items():
        if variable.length:
            order = (name.rpartition("/")[0], variable.length, *_row_names(variable))
            groups.setdefault(order, []).append(name)
    return list(groups.values())


def frame(members: list[str], variables: dict[str, Variable], path: Path) -> FileTable:
    """Return such a group as a table."""
    vectors = [variables[name] for name in members]
    row_names, count = _row_names(vectors[0]), vectors[0].length or 0
    names = [name.rpartition("/")[2] for name in members] + [ROW_NAMES] * bool(row_names)
    parent = members[0].rpartition("/")[0]
    source = f"{parent} in {path}" if parent else str(path)

    def column(j: int) -> Column:
        cells = vectors[j].cells() if j < len(vectors) else row_names
        decimal = "." if j < len(vectors) and vectors[j].numeric else None
        return Column(names[j], cells, f"{source}, row", range(1, count + 1), decimal)

    return FileTable(source, names, count, column)


def _row_names(vector: Variable) -> list[str]:
    return next((names for names in vector.labels.values() if len(names) == vector.length), [])

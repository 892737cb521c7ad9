"""The arguments with which the commands name their input, and say how to read it."""

import argparse
import re
from typing import Any

from assist_cvx.cli import options

_FLAGS = (
    *("matrices", "table", "covariates", "id", "id_file", "drop_incomplete", "drop_nodes"),
    *("mirror", "long", "absent", "missing", "variable", "axis", "layout", "shape"),
)


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add MATRICES, TABLE and the flags that say how to read them."""
    parser.add_argument(
        "matrices",
        metavar="MATRICES",
        help="a .npy, .npz, .mat, .RData, .rds or HDF5 file; a folder, or a pattern in quotes, "
        "with one file a subject; a table with one flattened matrix a row; or a long table",
    )
    parser.add_argument(
        "table",
        nargs="?",
        metavar="TABLE",
        help="a CSV, TSV, text, .xlsx, Stata, SPSS or R table with one row a subject",
    )
    group = parser.add_argument_group("reading (needed only when a message asks)")
    add = group.add_argument
    add("--id", metavar="COLUMN", help="of ids; SUBJECT,SCAN for two; or none to join by order")
    add("--id-file", metavar="FILE", help="the matrices' ids, one a line")
    add_missing(parser, group)
    add("--drop-incomplete", action="store_true", help="leave out subjects with missing values")
    add("--drop-nodes", action="store_true", help="leave out nodes with missing entries")
    add("--mirror", action="store_true", help="copy each matrix's one triangle to the other side")
    add(
        "--long",
        metavar="COLUMNS",
        help="of a long table: SUBJECT,ROW,COLUMN,VALUE, or ROW,COLUMN,VALUE with a file a "
        "subject; or none",
    )
    add("--absent", choices=["zero", "missing"], help="what a long table does not list")
    add("--variable", metavar="NAME", help="the array that holds the matrices")
    add(
        "--axis",
        choices=["first", "middle", "last", "second", "third", "fourth"],
        help="the subjects' axis",
    )
    add(
        "--layout",
        metavar="ORDER",
        help="of a flattened matrix: rows, columns, upper, lower, upper-diagonal or "
        "lower-diagonal; triangles run row by row",
    )
    add("--shape", type=_shape, metavar="D1xD2", help="of one matrix, or D1xD2xD3 of a tensor")
    options.add_text_format(group)


def add_missing(parser: argparse.ArgumentParser, group: argparse._ActionsContainer) -> None:
    """Add ``--missing`` to one of the parser's groups."""
    # Before Python 3.14, argparse takes -9999,-999 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    group.add_argument(
        "--missing",
        type=options.names,
        action="extend",
        default=[],
        metavar="CODES",
        help="further codes for a missing value, such as -9999, '*' or, for one column, age=99",
    )


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those arguments as keywords for `read_dataset`."""
    return {name: getattr(arguments, name) for name in _FLAGS} | options.text_format(arguments)


def inputs(arguments: argparse.Namespace) -> list[str | None]:
    """Return the paths that are read, which no output may replace."""
    return [arguments.matrices, arguments.table, arguments.id_file]


def _shape(text: str) -> tuple[int, ...]:
    sides = re.split("[x,]", text.lower())
    if len(sides) < 2:
        raise argparse.ArgumentTypeError(f"expected a shape such as 3x4, not {text!r}")
    return tuple(map(options.positive_int, sides))

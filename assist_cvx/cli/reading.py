"""The arguments with which `fit` and `predict` name their input."""

import argparse
import re
from typing import Any

from assist_cvx.cli import options

_FLAGS = ("covariates", "id", "drop_incomplete", "variable", "axis", "layout", "shape")


def add_inputs(parser: argparse.ArgumentParser) -> None:
    """Add MATRICES, TABLE and the flags that say how to read them."""
    parser.add_argument(
        "matrices",
        metavar="MATRICES",
        help="a .npy, .npz, .mat, .RData, .rds or HDF5 file, a folder with one file a subject, "
        "or a table with one flattened matrix a row",
    )
    parser.add_argument(
        "table",
        nargs="?",
        metavar="TABLE",
        help="a CSV, TSV, text or .xlsx table with one row a subject",
    )
    group = parser.add_argument_group("reading (needed only when a message asks)")
    group.add_argument("--id", metavar="COLUMN", help="the column of ids, or none to join by order")
    group.add_argument(
        "--drop-incomplete", action="store_true", help="leave out subjects with missing values"
    )
    group.add_argument("--variable", metavar="NAME", help="the array that holds the matrices")
    group.add_argument("--axis", choices=["first", "middle", "last"], help="the subjects' axis")
    group.add_argument(
        "--layout",
        metavar="ORDER",
        help="of a flattened matrix: rows, columns, upper, lower, upper-diagonal or "
        "lower-diagonal; triangles run row by row",
    )
    group.add_argument("--shape", type=_shape, metavar="D1xD2", help="of one matrix")
    options.add_text_format(group)


def keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return those arguments as keywords for `read_dataset`."""
    given = {name: getattr(arguments, name) for name in ("matrices", "table", *_FLAGS)}
    return given | options.text_format(arguments)


def _shape(text: str) -> tuple[int, int]:
    sides = re.split("[x,]", text.lower())
    if len(sides) != 2:
        raise argparse.ArgumentTypeError(f"expected a shape such as 3x4, not {text!r}")
    return options.positive_int(sides[0]), options.positive_int(sides[1])

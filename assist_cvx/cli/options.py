"""Flags and argument types that several commands share."""

import argparse
import math
import sys


def positive_int(text: str) -> int:
    """Parse a whole number of at least 1."""
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def limit(text: str) -> int | None:
    """Parse a rank or a support: a whole number, or ``none`` for no limit."""
    return None if text.strip().lower() == "none" else positive_int(text)


def ridge(text: str) -> float:
    """Parse a ridge: a positive number."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number such as 0.01, not {text!r}")
    return value


def names(text: str) -> list[str]:
    """Parse names separated by commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def add_output(parser: argparse._ActionsContainer, metavar: str, help: str) -> None:
    """Add the required ``-o``, stored as ``output``."""
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=help)


def add_loss(parser: argparse._ActionsContainer, default: str | None = "hinge") -> None:
    """Add ``--loss``."""
    parser.add_argument(
        "--loss",
        default=default,
        type=lambda name: name.lower().replace("-", "_"),
        metavar="F",
        help="hinge, psi, truncated_hinge, squared_hinge, huberized_hinge, logistic or squared"
        + (f" (default: {default})" if default else ""),
    )


def add_solver(parser: argparse._ActionsContainer, default: str | None = "auto") -> None:
    """Add ``--solver``."""
    parser.add_argument(
        "--solver",
        default=default,
        metavar="S",
        help="SCS, ECOS or another CVXPY solver; native; or auto, which is native where it applies"
        + (f" (default: {default})" if default else ""),
    )


def add_seed(parser: argparse._ActionsContainer) -> None:
    """Add ``--seed``. It has a default, so that a command repeats its result."""
    parser.add_argument(
        "--seed", type=_seed, default=0, metavar="N", help="random seed (default: 0)"
    )


def add_jobs(parser: argparse._ActionsContainer, default: int | None = None) -> None:
    """Add ``--jobs``."""
    parser.add_argument(
        "--jobs",
        type=_jobs,
        default=default,
        metavar="N",
        help=f"parallel workers, or -1 for one a core (default: {default or 1})",
    )


def add_text_format(parser: argparse._ActionsContainer) -> None:
    """Add the flags that settle how an ambiguous text file or workbook is read."""
    parser.add_argument("--encoding", metavar="NAME", help="of text files, such as cp1252")
    parser.add_argument("--separator", metavar="CHAR", help="between cells: , ; | tab or space")
    parser.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="decimal mark: . or ,"
    )
    parser.add_argument("--sheet", metavar="NAME", help="the sheet of an .xlsx workbook")
    parser.add_argument(
        "--labels",
        choices=["none", "rows", "columns", "both"],
        help="which of a matrix's rows and columns have labels in the file",
    )


def text_format(arguments: argparse.Namespace) -> dict[str, str | None]:
    """Return the flags of `add_text_format` as keyword arguments."""
    flags = ("encoding", "separator", "decimal", "sheet", "labels")
    return {flag: getattr(arguments, flag) for flag in flags}


def verbosity() -> int:
    """Show progress bars in a terminal, and keep them out of logs."""
    return int(sys.stderr.isatty())


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"expected a whole number below 2**32, not {text!r}")
    return int(text)


def _jobs(text: str) -> int:
    return -1 if text == "-1" else positive_int(text)

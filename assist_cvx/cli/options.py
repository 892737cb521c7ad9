"""Flags and argument types that several commands share."""

import argparse
import math
import sys
from typing import Any

_SPACINGS = ("even", "quantile", "auto")


def positive_int(text: str) -> int:
    """Parse a whole number of at least 1."""
    if not text.strip().isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def limit(text: str) -> int | None:
    """Parse a rank or a support: a whole number, or ``none`` for no limit."""
    return None if text.strip().lower() == "none" else positive_int(text)


def limits(text: str) -> int | tuple[int, ...] | None:
    """Parse a support: one limit for every axis, or a whole number for each."""
    return tuple(map(positive_int, text.split(","))) if "," in text else limit(text)


def positive(text: str) -> float:
    """Parse a positive number."""
    if not 0 < _number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a positive number such as 0.01, not {text!r}")
    return float(text)


def not_negative(text: str) -> float:
    """Parse a number from 0 up."""
    if not 0 <= _number(text) < math.inf:
        raise argparse.ArgumentTypeError(f"expected a number from 0 up, such as 0.01, not {text!r}")
    return float(text)


def weight(text: str) -> float | str:
    """Parse a penalty's weight: a number from 0 up, or ``auto``."""
    return "auto" if text.lower() == "auto" else not_negative(text)


def quantiles(text: str) -> list[float]:
    """Parse numbers between 0 and 1, separated by commas."""
    taus = list(dict.fromkeys(map(_number, names(text))))
    if not taus or not all(0 < tau < 1 for tau in taus):
        raise argparse.ArgumentTypeError(
            f"expected numbers between 0 and 1 such as 0.05,0.5,0.95, not {text!r}"
        )
    return taus


def identifier(text: str) -> str:
    """Parse the name of a loss or a penalty, whatever its case, with hyphens or underscores."""
    return text.lower().replace("-", "_")


def names(text: str) -> list[str]:
    """Parse names separated by commas."""
    return [name.strip() for name in text.split(",") if name.strip()]


def identifiers(text: str) -> list[str]:
    """Parse the names of losses, separated by commas."""
    return list(map(identifier, names(text)))


def add_output(parser: argparse._ActionsContainer, metavar: str, help: str) -> None:
    """Add the required ``-o``, stored as ``output``."""
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=help)


def add_loss(parser: argparse._ActionsContainer, default: str | None = "hinge") -> None:
    """Add ``--loss``."""
    parser.add_argument(
        "--loss",
        default=default,
        type=identifier,
        metavar="F",
        help="hinge, psi, truncated_hinge, squared_hinge, huberized_hinge, logistic, squared, "
        "dwd, lum or savage" + (f" (default: {default})" if default else ""),
    )


def add_readout(parser: argparse._ActionsContainer, numbers: bool = False) -> None:
    """Add ``--interpolate`` and ``--levels``, both "auto" unless given."""
    parser.add_argument(
        "--interpolate",
        nargs="?",
        type=_switch,
        const=True,
        default="auto",
        metavar="yes|no",
        help="predict between the levels, not in steps (default: yes, unless --ridge is given)",
    )
    parser.add_argument(
        "--no-interpolate",
        dest="interpolate",
        action="store_false",
        default="auto",
        help="the same as --interpolate no",
    )
    parser.add_argument(
        "--levels",
        type=_levels if numbers else str,
        choices=None if numbers else _SPACINGS,
        default="auto",
        metavar="even|quantile" + "|A,B,..." * numbers,
        help="evenly spaced, or where the values are"
        + ", or increasing numbers in the response's units" * numbers
        + " (default: even if --ridge is given)",
    )


def add_penalty(parser: argparse._ActionsContainer, weight_default: str | None = "auto") -> None:
    """Add ``--penalty`` and ``--penalty-weight``."""
    parser.add_argument(
        "--penalty",
        type=identifier,
        metavar="P",
        help="lasso, scad, mcp, row_groups, column_groups, nuclear, total_variation, smooth or "
        "nonnegative; total_variation_axisK and smooth_axisK act along axis K alone",
    )
    parser.add_argument(
        "--penalty-weight",
        type=weight,
        default=weight_default,
        metavar="W",
        help="on the standardised scale, or auto to tune it",
    )


def add_target(parser: argparse._ActionsContainer, default: str | None = "mean") -> None:
    """Add ``--target``. Pass its value through `target` for an estimator."""
    parser.add_argument(
        "--target",
        type=_target,
        default=default,
        metavar="T",
        help="what to estimate: mean, median, a quantile such as 0.9, or a regressor's distribution"
        + (f" (default: {default})" if default else ""),
    )


def target(value: str | float) -> Any:
    """Return the estimators' ``target`` for a value of ``--target``."""
    from assist_cvx.method.targets import Target

    return value if isinstance(value, str) else Target.quantile(value)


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
    parser.add_argument("--separator", metavar="MARK", help="between cells: , ; | :: tab or space")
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


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _levels(text: str) -> str | list[float]:
    if text in _SPACINGS:
        return text
    if not (levels := list(map(_number, names(text)))) or not all(map(math.isfinite, levels)):
        raise argparse.ArgumentTypeError(
            f"expected even, quantile, auto, or numbers such as 0,2.5,10, not {text!r}"
        )
    return levels


def _switch(text: str) -> bool | str:
    meanings = {"yes": True, "true": True, "on": True, "no": False, "false": False, "off": False}
    if text.lower() not in (*meanings, "auto"):
        raise argparse.ArgumentTypeError(f"expected yes, no or auto, not {text!r}")
    return meanings.get(text.lower(), "auto")


def _target(text: str) -> str | float:
    if text.lower() in ("mean", "median", "distribution"):
        return text.lower()
    if not 0 < _number(text) < 1:
        raise argparse.ArgumentTypeError(
            f"expected mean, median, distribution or a quantile between 0 and 1, not {text!r}"
        )
    return float(text)


def _seed(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"expected a whole number below 2**32, not {text!r}")
    return int(text)


def _jobs(text: str) -> int:
    return -1 if text == "-1" else positive_int(text)

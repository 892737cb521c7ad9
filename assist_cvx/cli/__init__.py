"""The ``assist-cvx`` command.

Each command's module has ``register(subparsers)``, and imports the numerical libraries only when it
runs, so that ``--help`` answers at once.
"""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module

from assist_cvx import __version__

__all__ = ["main"]

_COMMANDS = ("demo", "fit", "predict", "complete", "reproduce")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. A mistake gives a message, no traceback."""
    arguments = _parser().parse_args(argv)
    if isinstance(
        sys.stdout, io.TextIOWrapper
    ):  # a name that the terminal lacks must not stop a fit
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            return arguments.run(arguments) or 0
    except KeyboardInterrupt:
        print("assist-cvx: interrupted", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"assist-cvx: error: {_describe(error)}", file=sys.stderr)
        return 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="assist-cvx",
        description="Nonparametric trace regression and matrix completion by sign series.",
        epilog="Start with `assist-cvx demo`. `assist-cvx COMMAND --help` lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"assist-cvx {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in _COMMANDS:
        import_module(f"{__name__}.{command}").register(subparsers)
    return parser


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return str(error)


def _show_warning(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """Print a warning once, however many folds repeat it."""
    if str(message) not in shown:
        shown.add(str(message))
        print(f"assist-cvx: note: {message}", file=sys.stderr)

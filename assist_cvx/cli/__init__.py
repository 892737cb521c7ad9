"""The ``assist-cvx`` command.

Each command's module has ``register(subparsers)``, and imports the numerical libraries only when it
runs, so that ``--help`` answers at once.
"""

import _thread
import argparse
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

from assist_cvx import __version__

__all__ = ["main"]

_COMMANDS = ("demo", "fit", "predict", "complete", "reproduce")


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. A mistake gives a message, no traceback."""
    # A name that the terminal cannot show must not stop a fit.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _interruptible(), warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            arguments = _parse(argv)
            return arguments.run(arguments) or 0
    except KeyboardInterrupt:
        print("assist-cvx: interrupted", file=sys.stderr)
        return 130
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"assist-cvx: error: {_describe(error)}", file=sys.stderr)
        return 1


@contextmanager
def _interruptible() -> Iterator[None]:
    """Let Ctrl-C end the block with KeyboardInterrupt, wherever it strikes.

    Compiled libraries turn it into other errors, and Python discards it in callbacks and
    finalisers, from where it is sent again.
    """
    usual_handler, usual_hook, pressed = signal.getsignal(signal.SIGINT), sys.unraisablehook, False
    in_main_thread = threading.current_thread() is threading.main_thread()
    if usual_handler is not signal.default_int_handler or not in_main_thread:
        yield
        return
    timers: list[threading.Timer] = []

    def on_press(*_: object) -> None:
        nonlocal pressed
        pressed = True
        raise KeyboardInterrupt

    def on_discard(lost: Any) -> None:
        if issubclass(lost.exc_type, KeyboardInterrupt):
            timers.append(threading.Timer(0.01, _thread.interrupt_main))
            timers[-1].start()
        elif not pressed:
            usual_hook(lost)

    signal.signal(signal.SIGINT, on_press)
    sys.unraisablehook = on_discard
    try:
        yield
    except Exception as error:
        if pressed:
            raise KeyboardInterrupt from error
        raise
    finally:
        for timer in timers:
            timer.cancel()
        sys.unraisablehook = usual_hook
        signal.signal(signal.SIGINT, usual_handler)


def _parse(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = _parser()
    arguments, extra = parser.parse_known_args(argv)
    if extra and hasattr(arguments, "matrices") and all(map(os.path.exists, extra)):
        parser.error(
            f"too many files, from {extra[0]} on; if the shell expanded a pattern, "
            "put it in quotes, as in 'study/sub-*/matrix.tsv'"
        )
    return parser.parse_args(argv) if extra else arguments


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
    if isinstance(error, ValueError):
        return str(error)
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

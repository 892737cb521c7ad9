"""Phrases that the readers' errors and notices share."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """A fault in a user's file, already put into words."""


_SELF_EXPLANATORY = (
    InputError,
    ModuleNotFoundError,
    FileNotFoundError,
    PermissionError,
    IsADirectoryError,
)


def notice(message: str) -> None:
    """Tell the user about something that was changed, assumed or left out."""
    warnings.warn(message, UserWarning, stacklevel=2)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items, and count the rest."""
    words = [text if text.isprintable() else repr(text) for text in map(str, items)]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(word if len(word) <= 80 else f"{word[:77]}..." for word in words[:most]) + rest


def dimensions(shape: Sequence[int]) -> str:
    """Write a shape as ``2 x 3``."""
    return " x ".join(map(str, shape))


@contextmanager
def parsing(path: object, kind: str) -> Iterator[None]:
    """Report whatever a parsing library raises as a damaged file."""
    try:
        yield
    except _SELF_EXPLANATORY:
        raise
    except MemoryError:
        raise InputError(f"{path} is damaged, or needs more memory than is free") from None
    except NotImplementedError as error:
        raise InputError(
            f"{path} uses a variant of its format that cannot be read here ({str(error)[:200]}); "
            "save just the arrays that you need to a new file"
        ) from error
    except Exception as error:  # parsers raise anything, down to AssertionError, on broken bytes
        detail = str(error)[:200] or type(error).__name__
        raise InputError(f"{path} is truncated, damaged or not {kind} ({detail})") from error

"""Refuse what cannot fit in memory, before allocating it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from assist_cvx.files.messages import InputError, dimensions
from assist_cvx.memory import available_memory, gigabytes

_ALWAYS_FITS = 2**24
_REMEDY = "use fewer subjects, smaller matrices or a larger machine"


def check_memory(shape: Sequence[int], what: str = "", bytes_each: float = 8) -> None:
    """Raise ValueError, with the figure needed, unless an array of this shape fits in memory."""
    needed = math.prod(int(side) for side in shape) * bytes_each
    if needed > _ALWAYS_FITS and needed > (free := available_memory()):
        what = what or f"an array of {dimensions(shape)}"
        raise InputError(
            f"{what} needs at least {gigabytes(needed)} of memory, and {gigabytes(free)} is "
            f"free; {_REMEDY}"
        )


@contextmanager
def within_memory() -> Iterator[None]:
    """Refuse in the same way if memory runs out after the check, as when others take it."""
    try:
        yield
    except MemoryError:
        raise InputError(f"reading needs more memory than is free; {_REMEDY}") from None

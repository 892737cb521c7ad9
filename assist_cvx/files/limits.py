"""Refuse what cannot fit in memory, before allocating it."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import psutil

from assist_cvx.files.messages import InputError, dimensions

_ALWAYS_FITS = 2**24
_REMEDY = "use fewer subjects, smaller matrices or a larger machine"


def check_memory(shape: Sequence[int], what: str = "", bytes_each: float = 8) -> None:
    """Raise ValueError, with the figure needed, unless an array of this shape fits in memory."""
    needed = math.prod(int(side) for side in shape) * bytes_each
    if needed > _ALWAYS_FITS and needed > (free := available_memory()):
        what = what or f"an array of {dimensions(shape)}"
        raise InputError(
            f"{what} needs at least {_gigabytes(needed)} of memory, and {_gigabytes(free)} is "
            f"free; {_REMEDY}"
        )


@contextmanager
def within_memory() -> Iterator[None]:
    """Refuse in the same way if memory runs out after the check, as when others take it."""
    try:
        yield
    except MemoryError:
        raise InputError(f"reading needs more memory than is free; {_REMEDY}") from None


def available_memory() -> int:
    """Return the bytes this process may still take, within any container, job or ulimit."""
    process = psutil.Process()
    used = process.memory_info()
    bounds = [psutil.virtual_memory().available, *(cap - used.rss for cap in _group_limits())]
    if hasattr(process, "rlimit") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        bounds.append(cap - used.vms)
    return max(0, min(bounds))


def _group_limits() -> Iterator[int]:
    """Yield the limits of the Linux control groups above us, which Docker and Slurm set."""
    membership = Path("/proc/self/cgroup")
    for line in membership.read_text().splitlines() if os.access(membership, os.R_OK) else ():
        _, controllers, group = line.split(":", 2)
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (Path(group), *Path(group).parents):
            file = Path(f"/sys/fs/cgroup/{controllers}/{folder}/{name}")
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                yield int(text)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"

"""How much memory is free, so that what cannot fit is refused before it is allocated."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil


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


def gigabytes(size: float) -> str:
    """A number of bytes, for a message."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"

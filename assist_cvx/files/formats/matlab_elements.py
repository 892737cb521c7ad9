"""Check the tagged elements of a MATLAB v5 to v7 file. SciPy trusts them, and bad ones crash it."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

from assist_cvx.files.limits import check_memory

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}  # the types of numbers and characters
_CONTAINERS, _SPARSE, _ARRAYS = range(1, 4), 5, range(4, 16)  # the classes of a matrix
_COMPLEX = 0x800


def check_elements(path: Path) -> None:
    """Raise ValueError unless the file is well formed, and fits in memory once unpacked."""
    check_memory([path.stat().st_size], f"reading {path}", 2)
    data = memoryview(path.read_bytes())
    order = {b"IM": "<", b"MI": ">"}.get(bytes(data[_HEADER - 2 : _HEADER]))
    if order is None or 0 in data[:4]:  # version 4, which has no tags
        return
    total = 0
    for kind, body in _elements(data[_HEADER:], order):
        if kind == _COMPRESSED:
            kind, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body[:999], 8))
            check_memory([total := total + size], f"reading {path}", 2)
            body = memoryview(zlib.decompressobj().decompress(body, 8 + size))[8:]
        if kind == _MATRIX:
            _check_matrix(body, order)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share the eight of their tag
            yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
            size = 0
        else:
            yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(body: memoryview, order: str) -> None:
    """A matrix is its flags, its shape, its name, and then its values or its members."""
    if not (parts := list(_elements(body, order))):
        return
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    kind = flags & 0xFF
    if kind in _ARRAYS:
        count = 4 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX)
        if len(parts) != count or len(parts[1][1]) < 4 or not {tag for tag, _ in parts} <= _PLAIN:
            raise ValueError("an array's elements are malformed")
    elif kind in _CONTAINERS:
        shape = [side for (side,) in struct.iter_unpack(f"{order}I", parts[1][1])]
        if math.prod(shape) > len(body):
            raise ValueError("a cell array or struct lacks its members")
    for tag, part in parts:
        if tag == _MATRIX:
            _check_matrix(part, order)

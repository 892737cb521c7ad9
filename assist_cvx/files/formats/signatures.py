"""Tell a file's format by its first bytes, and unpack it if it is compressed."""

import bz2
import gzip
import lzma
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, parsing

COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_STARTS = {
    "NumPy": rb"\x93NUMPY",
    "MATLAB": rb"MATLAB .{0,15}MAT-file",
    "HDF5": rb"(.{512})?\x89HDF\r\n\x1a\n",
    "R": rb"RD[XAB][23]\r?\n|X\n\0|B\n[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}",
    "Stata": rb"<stata_dta>",
    "SPSS": rb"\$FL[23]",
}
_SUFFIXES = {
    **dict.fromkeys([".npy", ".npz"], "NumPy"),
    **dict.fromkeys([".rdata", ".rda", ".rds"], "R"),
    **dict.fromkeys([".h5", ".hdf5"], "HDF5"),
    ".mat": "MATLAB",
    ".dta": "Stata",
    ".sav": "SPSS",
}
# Sound files that we do not read: their first bytes, what they are, and the way out.
_UNREAD = [
    (rb"\x80[\x02-\x05]", "a pickle, which could run code", "save it with numpy.save"),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel file", "save it as .xlsx or CSV"),
    (rb"PK.*opendocument", "an OpenDocument file", "save it as .xlsx or CSV"),
    (rb"# Created by Octave|Octave-1-[LB]", "in Octave's own format", "use save -v7 or -hdf5"),
    (rb"\x28\xb5\x2f\xfd", "compressed with zstd", "unpack it first"),
    (rb"PAR1\x15|ARROW1\0|FEA1\0", "a Parquet or Feather file", "save it as CSV"),
    (rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}", "a SAS file", "save it as CSV"),
    (rb"CDF[\x01\x02\x05]|\x0e\x03\x13\x01", "a netCDF 3 or HDF4 file", "convert it to HDF5"),
    (rb".{344}n[i+]1\0|.{4}n\+2\0", "a NIfTI or CIFTI file", "save its matrix as text or .npy"),
    (
        rb"version https://git-lfs|/annex/objects/",
        "a placeholder",
        "fetch it with git lfs or datalad",
    ),
]


def array_format(path: Path) -> str | None:
    """Name a file's format by its first bytes, else by its extension; None for text and .xlsx."""
    opener, suffix = _opener(path), path.suffix.lower()
    with parsing(path, "a compressed file"), opener(path, "rb") as file:
        start = file.read(520)
    kind = next((kind for kind, mark in _STARTS.items() if re.match(mark, start, re.S)), None)
    for mark, what, remedy in _UNREAD:
        if kind is None and re.match(mark, start, re.S):
            raise InputError(f"{path} is {what}, and that cannot be read here; {remedy}")
    packed = opener is not open and (kind not in (None, "R") or start.startswith(b"PK"))
    if packed or (kind is None and suffix == ".zip"):
        raise InputError(f"{path} is compressed; unpack it first")
    if suffix == ".mat" and re.fullmatch(rb"[-+.,\seE\d]+", start):  # MATLAB's save -ascii
        return None
    return kind or _SUFFIXES.get(suffix)


def read_unpacked(path: Path, copies: int) -> bytes:
    """Return a file's bytes, unpacked, if that many copies of them fit in memory."""
    chunks: list[bytes] = []
    total = 0
    with parsing(path, "a compressed file"), _opener(path)(path, "rb") as file:
        check_memory([size := path.stat().st_size], f"reading {path}", copies)
        while chunk := file.read(max(size, 2**16)):
            chunks.append(chunk)
            check_memory([total := total + len(chunk)], f"reading {path}", copies)
    return b"".join(chunks)


def unpacked_name(path: Path) -> Path:
    """Return a path without any ending that only says it is compressed."""
    return path.with_suffix("") if path.suffix.lower() in COMPRESSED_SUFFIXES else path


def _opener(path: Path) -> Callable[..., Any]:
    with path.open("rb") as file:
        start = file.read(6)
    return next((opener for mark, opener in _OPENERS.items() if start.startswith(mark)), open)

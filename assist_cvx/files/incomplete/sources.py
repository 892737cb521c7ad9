"""Read what is to be completed, whichever kind it is."""

from collections.abc import Sequence
from pathlib import Path

from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.formats.long import long_columns
from assist_cvx.files.incomplete.array import ArrayFile
from assist_cvx.files.incomplete.image import IMAGES, ImageFile
from assist_cvx.files.incomplete.long import LongFile
from assist_cvx.files.messages import InputError


def read_incomplete(
    path: Path,
    fmt: TextFormat,
    *,
    mask: Path | None = None,
    variable: str | None = None,
    long: str | Sequence[str] | None = None,
    pairs: Path | None = None,
) -> ArrayFile | LongFile | ImageFile:
    """Read an array with gaps, a long table, or an image with its mask."""
    columns = long_columns(long)
    if pairs is not None and not columns:
        raise InputError("--pairs is for long tables; give --long ROW,COLUMN,VALUE too")
    if path.suffix.lower() in (*IMAGES, ".gif"):
        if mask is None:
            raise InputError(f"{path} is an image: give --mask, white where pixels are missing")
        return ImageFile.read(path, mask)
    if mask is not None:
        raise InputError(f"--mask is for images; in {path}, leave the missing entries empty or NaN")
    if columns:
        return LongFile.read(path, columns, pairs, fmt, variable)
    return ArrayFile.read(path, fmt, variable, wide=columns is not None)

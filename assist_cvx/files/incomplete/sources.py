"""Read what is to be completed, whichever kind it is."""

from collections.abc import Sequence
from pathlib import Path

from assist_cvx.files.formats.arrays import choose_array
from assist_cvx.files.formats.cells import Cells, TextFormat
from assist_cvx.files.formats.frames import read_contents
from assist_cvx.files.formats.long import could_be_long, long_columns, looks_long
from assist_cvx.files.formats.matrix_market import read_matrix_market
from assist_cvx.files.formats.signatures import unpacked_name
from assist_cvx.files.incomplete.array import ArrayFile
from assist_cvx.files.incomplete.image import IMAGES, ImageFile
from assist_cvx.files.incomplete.long import LongFile
from assist_cvx.files.incomplete.table import TableFile
from assist_cvx.files.messages import InputError, notice

_ONLY_TABLES = "--categorical names columns of a table with one row a case"


def read_incomplete(
    path: Path,
    fmt: TextFormat,
    *,
    mask: Path | None = None,
    variable: str | None = None,
    long: str | Sequence[str] | None = None,
    pairs: Path | None = None,
    categorical: Sequence[str] = (),
) -> ArrayFile | LongFile | ImageFile:
    """Read an array with gaps, a long table, or an image with its mask."""
    columns = long_columns(long)
    if pairs is not None and not columns:
        raise InputError("--pairs is for long tables; give --long ROW,COLUMN,VALUE too")
    is_image = path.suffix.lower() in (*IMAGES, ".gif")
    if categorical and (columns or is_image):
        raise InputError(_ONLY_TABLES)
    if is_image:
        if mask is None:
            raise InputError(f"{path} is an image: give --mask, white where pixels are missing")
        return ImageFile.read(path, mask)
    if mask is not None:
        raise InputError(f"--mask is for images; in {path}, leave the missing entries empty or NaN")
    if columns:
        return LongFile.read(path, columns, pairs, fmt, variable)
    found = _read_wide(path, fmt, variable, categorical, may_be_long=columns is None)
    if categorical and not isinstance(found, TableFile):
        raise InputError(_ONLY_TABLES)
    found.check(fmt, path)
    return found


def _read_wide(
    path: Path, fmt: TextFormat, variable: str | None, categorical: Sequence[str], may_be_long: bool
) -> ArrayFile:
    with path.open("rb") as file:
        market = file.read(14).lower() == b"%%matrixmarket"
    if market or unpacked_name(path).suffix.lower() == ".mtx":
        return ArrayFile(read_matrix_market(path, fmt.encoding), [None, None])
    contents = read_contents(path, fmt, variable)
    if isinstance(contents, Cells):
        if may_be_long and not categorical and looks_long(contents.rows):
            raise could_be_long(path, "ROW,COLUMN,VALUE")
        return TableFile.of_cells(contents, fmt, categorical)
    array = contents[choose_array(contents, variable, path)]
    if array.stored is not None:
        notice(f"{path} is sparse: its stored entries are taken as the observed ones")
        return ArrayFile(array.stored, array.names)
    values = array.load()
    if may_be_long and array.is_matrix and looks_long(values):
        raise could_be_long(path, "ROW,COLUMN,VALUE")
    return ArrayFile(values, array.names)

"""Matrix Market files, through SciPy."""

import re
from io import BytesIO
from pathlib import Path
from typing import Any

import scipy.io

from assist_cvx.files.formats.decoding import read_lines
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, parsing

_NUMBER = r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)"
_NUMBERS = re.compile(rf"(\d+ \d+ )?{_NUMBER}( {_NUMBER})?", re.ASCII | re.IGNORECASE)


def read_matrix_market(path: Path, encoding: str | None) -> Any:
    """Return an array, or a sparse matrix of the entries that the file lists."""
    lines = [" ".join(line.split()) for line in read_lines(path, encoding)]
    # SciPy reads "1,5" as 1, and crashes on some other stray characters.
    for number, line in enumerate(lines, 1):
        if line and not line.startswith("%") and not _NUMBERS.fullmatch(line):
            raise InputError(f"{path}, line {number}: {line[:40]!r} is no Matrix Market entry")
    banner = [line for line in lines if line][:1]
    body = [line for line in lines if line and not line.startswith("%")]
    plain = "\n".join([*banner, *body, ""]).encode()
    with parsing(path, "in Matrix Market format"):
        rows, columns, entries, _, field, _ = scipy.io.mminfo(BytesIO(plain))
        if field in ("pattern", "complex"):
            raise InputError(f"{path} is a {field} matrix; completion needs real values")
        check_memory(
            [max(rows * columns, entries)], f"completing {dimensions([rows, columns])}", 24
        )
        return scipy.io.mmread(BytesIO(plain))

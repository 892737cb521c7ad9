"""Matrix Market files, through SciPy."""

from io import BytesIO
from pathlib import Path
from typing import Any

import scipy.io

from assist_cvx.files.formats.decoding import read_lines
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, parsing


def read_matrix_market(path: Path, encoding: str | None) -> Any:
    """Return an array, or a sparse matrix of the entries that the file lists."""
    plain = ("\n".join(read_lines(path, encoding)).strip() + "\n").encode()
    with parsing(path, "in Matrix Market format"):
        rows, columns, entries, _, field, _ = scipy.io.mminfo(BytesIO(plain))
        if field in ("pattern", "complex"):
            raise InputError(f"{path} is a {field} matrix; completion needs real values")
        check_memory(
            [max(rows * columns, entries)], f"completing {dimensions([rows, columns])}", 24
        )
        return scipy.io.mmread(BytesIO(plain))

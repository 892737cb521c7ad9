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


def read_matrix_market(path: Path, encoding: str | None) -> Any:
    """Return an array, or a sparse matrix of the entries that the file lists."""
    lines = read_lines(path, encoding)
    check_memory([len(lines)], f"reading {path}", 200)
    lines = [" ".join(line.split()) for line in lines]
    banner = next(filter(None, lines), "")
    if unreal := re.search("pattern|complex", banner.lower()):
        raise InputError(f"{path} is a {unreal[0]} matrix; completion needs real values")
    place = r"\d+ \d+ " if "coordinate" in banner.lower() else ""
    entry, body = re.compile(place + _NUMBER, re.ASCII | re.IGNORECASE), list[str]()
    for number, line in enumerate(lines, 1):
        if line and not line.startswith("%"):
            # SciPy reads "1,5" as 1, ignores further numbers, and crashes on some stray characters.
            if not (entry.fullmatch(line) if body else re.fullmatch(r"[0-9 ]+", line)):
                raise InputError(f"{path}, line {number}: {line[:40]!r} is no Matrix Market entry")
            body.append(line)
    # SciPy would cut a fraction off under the banner "integer", and round a long one under "real".
    whole = all(
        re.fullmatch(r"[\d -]+", line) and abs(float(line.split()[-1])) < 2**63 for line in body
    )
    banner = re.sub(r"(unsigned-)?integer|real", "integer" if whole else "real", banner, flags=re.I)
    plain = "\n".join([banner, *body, ""]).encode()
    with parsing(path, "in Matrix Market format"):
        rows, columns, entries, *_ = scipy.io.mminfo(BytesIO(plain))
        check_memory(
            [max(rows * columns, entries)], f"completing {dimensions([rows, columns])}", 24
        )
        return scipy.io.mmread(BytesIO(plain))

"""Write output files whole or not at all."""

from __future__ import annotations

import glob
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path whose contents replace ``path`` if the block succeeds.

    The temporary file has the same name, so libraries that go by the extension work with it.
    """
    path = Path(path)
    check_output(path)
    target = Path(os.path.realpath(path))
    stream = _is_stream(path)
    with tempfile.TemporaryDirectory(prefix=".tmp-", dir=None if stream else target.parent) as work:
        draft = Path(work) / path.name
        yield draft
        if stream:
            with draft.open("rb") as source, path.open("wb") as sink:
                shutil.copyfileobj(source, sink)
            return
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


def check_output(path: str | Path, inputs: Iterable[str | Path | None] = ()) -> None:
    """Raise ValueError unless ``path`` can be written without harm to any of ``inputs``.

    Inputs may be files, folders or patterns; those that are None are skipped.
    """
    path = Path(path)
    target = Path(os.path.realpath(path))
    if path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder; give a file name")
    if _is_stream(path):
        return
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    for source in (Path(source) for source in inputs if source is not None):
        members = list(source.iterdir()) if source.is_dir() else files_matching(source)
        if path.exists() and any(member.exists() and member.samefile(path) for member in members):
            raise ValueError(f"cannot write {path}: it is an input; choose another name")
    if path.exists() and not os.access(path, os.W_OK):
        raise ValueError(f"cannot write {path}: it is read-only")
    try:
        with tempfile.TemporaryDirectory(prefix=".tmp-", dir=target.parent) as work:
            (Path(work) / path.name).touch()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from error


def is_pattern(path: Path) -> bool:
    """Say whether a path has wildcards, and is not simply a file so named."""
    return bool(re.search(r"[*?[]", str(path))) and not path.exists()


def files_matching(path: Path) -> list[Path]:
    """Return what a pattern matches, where ``**`` is any depth of folders; else the path itself."""
    if not is_pattern(path):
        return [path]
    return list(map(Path, dict.fromkeys(glob.glob(os.path.expanduser(path), recursive=True))))


def write_csv(
    frame: pd.DataFrame, path: str | Path, *, index: bool = False, header: bool = True
) -> None:
    """Write a table atomically, as UTF-8, so that a spreadsheet shows its text as text.

    Text that would be taken for a formula gets a leading apostrophe, which our readers remove.
    A ``.tsv`` file is separated by tabs, any other by commas.
    """
    write_csv_parts([frame], path, index=index, header=header)


def write_csv_parts(
    parts: Iterable[pd.DataFrame], path: str | Path, *, index: bool = False, header: bool = True
) -> None:
    """Write a table as `write_csv` does, holding only one stretch of its rows at a time."""
    tabs = Path(path).name.lower().removesuffix(".gz").endswith(".tsv")
    options = {"sep": "\t" if tabs else ",", "index": index, "lineterminator": "\n"}
    with atomic_write(path) as draft:
        for number, frame in enumerate(parts):
            safe = frame.rename(index=_as_text) if index else frame
            safe = safe.rename(columns=_as_text)
            safe = safe.rename_axis(index=[_as_text(name) for name in frame.index.names])
            for position, dtype in enumerate(safe.dtypes):
                if dtype.kind == "O":  # mapping categories visits each only once
                    column = safe.iloc[:, position]
                    column = column if dtype.name == "category" else column.astype(object)
                    safe.isetitem(position, column.map(_as_text))
            safe.to_csv(draft, mode="a" if number else "w", header=header and not number, **options)


def looks_like_formula(text: str) -> bool:
    """Say whether a spreadsheet would try to evaluate this cell."""
    text = text.lstrip()
    return text.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and looks_like_formula(cell) else cell


def _is_stream(path: Path) -> bool:
    """Devices and pipes, such as /dev/stdout, must be written to, never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()

"""Write output files whole or not at all."""

from __future__ import annotations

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

    Inputs may be files or folders; those that are None are skipped.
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
        members = list(source.iterdir()) if source.is_dir() else [source]
        if path.exists() and any(member.exists() and member.samefile(path) for member in members):
            raise ValueError(f"cannot write {path}: it is an input; choose another name")
    if path.exists() and not os.access(path, os.W_OK):
        raise ValueError(f"cannot write {path}: it is read-only")
    try:
        with tempfile.TemporaryDirectory(prefix=".tmp-", dir=target.parent) as work:
            (Path(work) / path.name).touch()
    except OSError as error:
        raise ValueError(f"cannot write {path}: {error.strerror}") from error


def write_csv(
    frame: pd.DataFrame, path: str | Path, *, index: bool = False, header: bool = True
) -> None:
    """Write a table atomically, as UTF-8, so that a spreadsheet shows its text as text.

    Text that would be taken for a formula gets a leading apostrophe, which our readers remove.
    A ``.tsv`` file is separated by tabs, any other by commas.
    """
    safe = frame.rename(index=_as_text, columns=_as_text)
    safe = safe.rename_axis(index=[_as_text(name) for name in frame.index.names])
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text))
    separator = "\t" if Path(path).suffix.lower() == ".tsv" else ","
    with atomic_write(path) as draft:
        safe.to_csv(draft, sep=separator, index=index, header=header, lineterminator="\n")


def looks_like_formula(text: str) -> bool:
    """Say whether a spreadsheet would try to evaluate this cell."""
    text = text.lstrip()
    return text.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)


def _as_text(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and looks_like_formula(cell) else cell


def _is_stream(path: Path) -> bool:
    """Devices and pipes, such as /dev/stdout, must be written to, never replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()

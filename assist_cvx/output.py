"""Write output files whole or not at all."""

from __future__ import annotations

import csv
import glob
import os
import re
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


class WriteError(OSError, ValueError):
    """An output could not be written. Any earlier file of that name is unchanged."""

    def __str__(self) -> str:
        return f"cannot write {self.filename}: {self.strerror}"


@contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path whose contents replace ``path`` if the block succeeds.

    The temporary file has the same name, so libraries that go by the extension work with it.
    A failure to write, such as a full disk, raises `WriteError`.
    """
    path = Path(path)
    _check_place(path)
    with _draft_of(path) as draft:
        try:
            yield draft
        except Exception:
            _check_room(draft)  # libraries report a full disk in many ways; prefer the system's
            raise
        _check_room(draft)
        if _is_stream(path):
            with draft.open("rb") as source, path.open("wb") as sink:
                shutil.copyfileobj(source, sink)
        else:
            os.replace(draft, os.path.realpath(path))


@contextmanager
def _draft_of(path: Path) -> Iterator[Path]:
    """Yield an empty file in a temporary folder, and report errors on it as errors on ``path``."""
    stream = _is_stream(path)
    parent = Path(tempfile.gettempdir()) if stream else Path(os.path.realpath(path)).parent
    draft = parent / f".tmp-{secrets.token_hex(6)}" / path.name
    try:
        # An ordinary folder passes on its parent's permissions. A private one, as the tempfile
        # module makes, would leave the output readable by its owner alone on Windows.
        draft.parent.mkdir(0o700 if stream else 0o777)
        draft.touch()
        if path.is_file():
            shutil.copymode(path, draft)
        yield draft
    except OSError as error:
        if isinstance(error, WriteError) and error.filename != str(draft):
            raise  # another output, written within this one's block
        raise WriteError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        shutil.rmtree(draft.parent, ignore_errors=True)


def _check_room(draft: Path) -> None:
    """Raise OSError unless the file is on the disk and could still grow.

    NumPy and Pillow can overlook that their last write was cut short. A file that a full disk or
    a quota has cut short cannot take one more byte, whichever library wrote it.
    """
    with draft.open("ab", buffering=0) as file:
        size = file.tell()
        file.write(b"\0")
        file.truncate(size)
        os.fsync(file.fileno())


def check_output(path: str | Path, inputs: Iterable[str | Path | None] = ()) -> None:
    """Raise ValueError unless ``path`` can be written without harm to any of ``inputs``.

    Inputs may be files, folders or patterns; those that are None are skipped.
    """
    path = Path(path)
    _check_place(path)
    if _is_stream(path):
        return
    for source in (Path(source) for source in inputs if source is not None):
        members = list(source.iterdir()) if source.is_dir() else files_matching(source)
        if path.exists() and any(member.exists() and member.samefile(path) for member in members):
            raise ValueError(f"cannot write {path}: it is an input; choose another name")
    with _draft_of(path):
        pass


def _check_place(path: Path) -> None:
    if os.path.isdir(path):
        raise ValueError(f"cannot write {path}: it is a folder; give a file name")
    if _is_stream(path):
        return
    if not Path(os.path.realpath(path)).parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise ValueError(f"cannot write {path}: it is read-only")


def is_pattern(path: Path) -> bool:
    """Say whether a path has wildcards, and is not simply a file so named."""
    return bool(re.search(r"[*?[]", str(path))) and not path.exists()


def files_matching(path: Path) -> list[Path]:
    """Return what a pattern matches, where ``**`` is any depth of folders; else the path itself.

    Brackets stand for themselves if a file or folder has them in its name, and otherwise for a
    choice of characters.
    """
    if not is_pattern(path):
        return [path]
    path = Path(os.path.expanduser(path))
    root = next(folder for folder in path.parents if folder.is_dir() or folder == folder.parent)
    rest = str(path.relative_to(root))
    for pattern in (rest.replace("[", "[[]"), rest):
        if found := glob.glob(pattern, root_dir=root, recursive=True):
            break
    return [root / name for name in dict.fromkeys(found)]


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
    with atomic_write(path) as draft:
        for number, frame in enumerate(parts):
            safe, breaks = _with_safe_text(frame)
            safe.to_csv(
                draft,
                mode="a" if number else "w",
                header=header and not number,
                index=index,
                sep="\t" if tabs else ",",
                lineterminator="\n",
                quoting=csv.QUOTE_NONNUMERIC if breaks else csv.QUOTE_MINIMAL,
            )


def _with_safe_text(frame: pd.DataFrame) -> tuple[pd.DataFrame, bool]:
    """Return the table with no text that reads as a formula, and whether any text holds a
    carriage return, which the csv module would leave unquoted."""
    breaks = False

    def as_text(cell: object) -> object:
        nonlocal breaks
        if not isinstance(cell, str):
            return cell
        breaks = breaks or "\r" in cell
        return f"'{cell}" if looks_like_formula(cell) else cell

    safe = frame.rename(columns=as_text)
    safe = safe.rename(index=as_text) if frame.index.dtype.kind == "O" else safe
    safe = safe.rename_axis(index=[as_text(name) for name in frame.index.names])
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind == "O":  # mapping categories visits each only once
            column = safe.iloc[:, position]
            column = column if dtype.name == "category" else column.astype(object)
            safe.isetitem(position, column.map(as_text))
    return safe, breaks


def looks_like_formula(text: str) -> bool:
    """Say whether a spreadsheet would try to evaluate this cell."""
    text = text.lstrip()
    return text.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)


def _is_stream(path: Path) -> bool:
    """Devices and pipes, such as /dev/stdout, must be written to, never replaced."""
    return os.path.exists(path) and not path.is_file() and not path.is_dir()

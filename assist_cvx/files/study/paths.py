"""The files of a folder or a pattern, and the ids that their paths give."""

from collections.abc import Sequence
from pathlib import Path

from assist_cvx.files.formats.signatures import unpacked_name
from assist_cvx.files.messages import InputError, listing
from assist_cvx.files.names import natural_order, repeated
from assist_cvx.files.study.ids import shared_start
from assist_cvx.output import files_matching

_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".1d", ".xlsx", ".npy", ".mat", ".rds")


def list_files(source: Path, others: Sequence[Path]) -> tuple[list[Path], list[str]]:
    """Return the subjects' files, less the ``others`` that the command names, and their ids."""
    found = list(source.iterdir()) if source.is_dir() else files_matching(source)
    files = [
        file
        for file in sorted(found, key=lambda file: natural_order(str(file)))
        if (not source.is_dir() or unpacked_name(file).suffix.lower() in _SUFFIXES)
        and not file.name.lower().startswith((".", "~$", "readme"))
        and not file.is_dir()
        and not any(map(file.samefile, others))
    ]
    if files:
        return files, list(map(_stem, files)) if source.is_dir() else _varying(files, source)
    if not source.is_dir():
        raise InputError(f"no file matches the pattern {source}")
    raise InputError(
        f"{source} holds no files of the kinds {listing(_SUFFIXES, 10)}; for other kinds, or "
        f"files in its subfolders, give a pattern in quotes, such as '{source}/sub-*/*.tsv'"
    )


def _stem(file: Path) -> str:
    return unpacked_name(file).stem


def _varying(files: Sequence[Path], pattern: Path) -> list[str]:
    """Return what differs between paths: whole folder names, and fields of the file's name."""
    if len(files) == 1:
        parts = [*files[0].parent.parts, _stem(files[0])]
        first = next(part for part in parts if part not in pattern.parts or part is parts[-1])
        return [first.split("_")[0] if first.startswith("sub-") else first]
    folders = _middle([file.parent.parts for file in files])
    everywhere = set.intersection(*map(set, folders))
    folders = [
        [f for name in parts if name not in everywhere for f in name.split("_")]
        for parts in folders
    ]
    names = _middle([_stem(file).split("_") for file in files])
    pairs = list(zip(folders, names, strict=True))
    if all(set(name) <= set(folder) for folder, name in pairs):
        ids = ["_".join(folder) for folder in folders]
    elif all(set(folder) <= set(name) for folder, name in pairs):
        ids = ["_".join(name) for name in names]
    else:
        ids = ["_".join(folder + name) for folder, name in pairs]
    if twice := repeated(ids):
        same = [file for file, subject in zip(files, ids, strict=True) if subject == twice[0]]
        raise InputError(f"the pattern matches both {same[0]} and {same[1]}; narrow it")
    return ids


def _middle(sequences: Sequence[Sequence[str]]) -> list[list[str]]:
    """Take off what all the sequences start with, and what they all end with."""
    front = shared_start(sequences)
    rests = [list(parts[front:]) for parts in sequences]
    back = shared_start([parts[::-1] for parts in rests])
    return [parts[: len(parts) - back] for parts in rests]

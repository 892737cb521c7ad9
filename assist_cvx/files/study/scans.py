"""The labels that tell a subject's scans apart, such as the session and the run.

They are found in ids and paths (``sub-01_ses-2``, ``visit2/s01.csv``) and in columns so named.
"""

import re
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path

from assist_cvx.files.formats.numerals import is_missing
from assist_cvx.files.names import key

Labels = dict[str, list[str]]
"""For each kind of label, by its name in BIDS, a value for each row; empty where there is none."""

# If a table has several columns of one kind, the word that comes first here decides.
_KINDS = {
    **dict.fromkeys(["session", "ses", "visit", "timepoint", "wave", "event"], "ses"),
    **dict.fromkeys(["acquisition", "acq"], "acq"),
    **{word: word for word in ("task", "run", "dir", "echo")},
}
_WORDS = "|".join(_KINDS)
_IN_TEXT = re.compile(rf"(?<![a-z])({_WORDS})(?:-|[ _]?(?=\d))([^\W_]+)")
_SESSION_WORD = re.compile(r"(?<![a-z])(pre|post|baseline|follow-?up|retest)(?![a-z])")
_HEADING = re.compile(rf"({_WORDS}|scan)[\W_]?(?:id|name|label|no|num|number)?")


def is_scan_heading(name: str) -> bool:
    """Say whether a column so named would tell a subject's scans apart."""
    return bool(_HEADING.fullmatch(key(name)))


def labels_in_columns(columns: dict[str, list[str]]) -> Labels:
    """Return the labels in those of the columns whose heading names a kind."""
    words = {m[1]: cells for name, cells in columns.items() if (m := _HEADING.fullmatch(key(name)))}
    return {_KINDS[word]: label_values(words[word]) for word in reversed(_KINDS) if word in words}


def labels_in_text(texts: Sequence[str]) -> Labels:
    """Return the labels that ids spell out."""
    found = [{_KINDS[word]: value for word, value in _IN_TEXT.findall(key(t))} for t in texts]
    for row, text in zip(found, texts, strict=True):
        if word := _SESSION_WORD.search(_IN_TEXT.sub("", key(text))):
            row.setdefault("ses", word[0])
    kinds = [kind for kind in dict.fromkeys(_KINDS.values()) if any(kind in row for row in found)]
    return {kind: [row.get(kind, "") for row in found] for kind in kinds}


def labels_in_paths(paths: Sequence[Path]) -> Labels:
    """Return the labels in the files' names, and in the folders that are named after just one."""
    folders = [filter(_IN_TEXT.fullmatch, map(key, path.parent.parts)) for path in paths]
    return labels_in_text(["/".join([*f, p.name]) for f, p in zip(folders, paths, strict=True)])


def labels_after(heading: str, texts: Sequence[str]) -> list[str]:
    """Return what follows a column's heading in every text, as in ``site-A`` or ``siteA``."""
    pattern = re.compile(rf"(?<![A-Za-z])(?i:{re.escape(heading)})(?:-|(?=[A-Z\d]))([^\W_]+)")
    found = list(takewhile(bool, map(pattern.search, texts)))
    return [key(match[1]) for match in found if match] if len(found) == len(texts) else []


def label_values(cells: Sequence[str]) -> list[str]:
    """Return a column's cells as labels, so that ``ses-2`` is ``2``."""
    spelt = (_IN_TEXT.fullmatch(key(cell)) for cell in cells)
    return [
        m[2] if m else "" if is_missing(c) else key(c) for m, c in zip(spelt, cells, strict=True)
    ]


def without_labels(text: str) -> str:
    """Return the part of an id that names the subject."""
    return re.sub(r"_+", "_", _IN_TEXT.sub("", key(text))).strip("_-/ ") or text


def agree(first: str, second: str) -> bool:
    """Say whether two labels are the same. A bare number also agrees with ``V2`` or ``year2``."""
    a, b = sorted(
        (re.sub(r"[\W_]|(?<!\d)0+(?=\d)", "", label) for label in (first, second)), key=len
    )
    return a == b or (a.isdecimal() and re.sub(r"^\D+|\D+$", "", b) == a)


def comparable(first: Sequence[str], second: Sequence[str]) -> bool:
    """Say whether two sides label alike: ``baseline`` neither is session 1 nor contradicts it."""
    numbered = [{bool(re.search(r"\d", v)) for v in set(side) if v} for side in (first, second)]
    return bool(numbered[0] & numbered[1])


def consistent(rows: list[int], ours: str, theirs: list[str]) -> list[int]:
    """Return those of a subject's rows that have our label, or all if one side has none."""
    same = [row for row in rows if agree(ours, theirs[row])]
    return same or (rows if not ours or not any(theirs[row] for row in rows) else [])

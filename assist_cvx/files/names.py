"""Compare names the way people do: whatever the letter case, spacing or quotes."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from assist_cvx.files.messages import InputError, listing, notice

T = TypeVar("T", bound=Hashable)

_ID_NAME = re.compile(
    r"(src)?(sub|subj|subject|participant|patient|sample|scan)s?(ids?|key|no|number|names?)?"
    r"|ids?|eid|pid|ptid|rid"
)
# A+ is not A-, nor is x1_11 the same as x11_1.
_INSIGNIFICANT = re.compile(r"(?<!\d)([^\w+<>-]|_)|([^\w+<>-]|_)(?!\d)|-(?=[^\W\d])")
_EXPONENTIAL = re.compile(r"\d(\.\d+)?e\+\d\d")


def tidy(name: object) -> str:
    """Return a name as text, without stray quotes or spaces, and with 10.0 as 10."""
    if isinstance(name, float) and name.is_integer():
        return str(int(name))
    text = unicodedata.normalize("NFC", str(name)).strip()
    while len(text) > 1 and text[0] == text[-1] and text[0] in "\"'":
        text = text[1:-1].strip()
    return text


def key(name: object) -> str:
    """Return what two spellings of one name have in common."""
    text = " ".join(unicodedata.normalize("NFKC", tidy(name)).casefold().split())
    if _EXPONENTIAL.fullmatch(text) and float(text) < 2**53:  # R writes 100000 as 1e+05
        return tidy(float(text))
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", text)


def label_key(label: str) -> str:
    """Return what two spellings of a category or a node have in common, a last full stop aside."""
    return key(label).removesuffix(".") or "."


def spellings(cells: Iterable[str], title: str) -> dict[str, str]:
    """Map each label's key to its commonest spelling, with a notice of any that are in doubt."""
    counts = Counter(cells)
    common: dict[str, str] = {}
    for cell, _ in counts.most_common():
        if key(same := common.setdefault(label_key(cell), cell)) != key(cell):
            notice(f"{title}: {cell!r} is taken as {same!r}")
    tell_of_lookalikes(common.values(), title)
    return {label: common[label] for label in map(label_key, counts)}


def tell_of_lookalikes(labels: Iterable[str], title: str) -> None:
    """Give a notice of words that differ only in letter case, punctuation, spaces or accents."""
    alike: dict[str, list[str]] = {}
    for label in labels:
        letters = unicodedata.normalize("NFKD", key(label))
        if re.search(r"[^\W\d]", letters):
            alike.setdefault(_INSIGNIFICANT.sub("", letters), []).append(label)
    for group in [group for group in alike.values() if len(group) > 1][:3]:
        notice(f"{title}: {listing(map(repr, group))} are taken as different")


def find(name: str, names: Sequence[str]) -> list[int]:
    """Return the positions of a name: its exact matches, or failing those its near ones."""
    for spell in (tidy, key, lambda text: re.sub(r"[\s_.-]+", "_", key(text))):
        wanted = spell(name)
        if found := [i for i, other in enumerate(names) if spell(other) == wanted]:
            return found
    return []


def is_id_name(name: str) -> bool:
    """Say whether a column or variable so named would hold the subjects' ids."""
    return bool(_ID_NAME.fullmatch(re.sub(r"[\W_]", "", key(name))))


def is_whole(cell: str) -> bool:
    """Say whether a cell is a whole number, even one that numpy.savetxt wrote as 1.000e+00."""
    return bool(
        re.fullmatch(r"-?\d+([.,]0*)?", cell)
        or (_EXPONENTIAL.fullmatch(cell) and float(cell).is_integer())
    )


def natural_order(name: str) -> list[str | int]:
    """Return a sort key that puts sub-2 before sub-10."""
    parts = re.split(r"(\d{1,99})", key(name))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)]


def repeated(items: Iterable[T]) -> list[T]:
    """Return the items that occur more than once."""
    return [item for item, count in Counter(items).items() if count > 1]


def suffix_among(path: Path, allowed: Sequence[str]) -> str:
    """Return the ending of an output's name, which must be one of those ``allowed``."""
    for suffix in allowed:
        if path.name.lower().endswith(suffix):
            return suffix
    raise InputError(f"cannot write {path}: end its name in one of {listing(allowed, 12)}")

"""Match ids, where one side may say ``sub-010_connectome`` and the other ``10``.

An id is compared as its words and numbers, without punctuation, leading zeros or a word such as
``sub``. Three rules are tried in turn: the ids are the same; one side's occur within the other's,
always at the same place; or they do so once the first side has shed what all its ids share.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations, product

from assist_cvx.files.names import key

Tokens = tuple[str, ...]
Rows = list[list[int]]

_FILLERS = ("sub", "subj", "subject", "participant", "id", "ses", "session", "run", "visit")
_SCAN_ENTITIES = ("ses", "task", "acq", "run")  # in BIDS, what tells a subject's scans apart
_MOST_TOKENS = 20  # more than that is a remark, and no id
_SHORTEST_WORD = 3  # so that HC01 is not C01
_DISTINCTIVE = 5  # two series of ids seldom share codes of this many characters by chance


def match_ids(ids: Sequence[str], others: Sequence[str]) -> Rows:
    """Return, for each of ``ids``, the positions in ``others`` that name the same subject.

    Several ids that are scans of one subject get the same positions.
    """
    for subjects in (ids, *_without_scans(ids)):
        distinct = list(dict.fromkeys(subjects))
        found = dict(zip(distinct, _one_to_one(distinct, others), strict=True))
        scans = Counter(subject for subject in subjects if found[subject])
        # Many files to each of a few rows are sites or groups, and not subjects.
        if scans and (subjects is ids or bids_subjects(ids) or len(scans) >= max(scans.values())):
            return [found[subject] for subject in subjects]
    return [[] for _ in ids]


def bids_subjects(ids: Sequence[str]) -> list[str] | None:
    """Return the ``sub-`` part of each id, if every one has it."""
    labels = [re.search(r"(?<![a-z])sub-[a-z\d]+", key(subject)) for subject in ids]
    return [label[0] for label in labels if label] if all(labels) else None


def is_within(first: str, second: str) -> bool:
    """Say whether one of two ids is all or part of the other."""
    short, long = sorted((_spell(_tokens(first)), _spell(_tokens(second))), key=len)
    return short in long


def marks(text: str) -> set[str]:
    """Return the numbers in a text, and its words' last letters: what every rule here keeps."""
    return _marks(_tokens(text))


def distinguishing_marks(ids: Sequence[str]) -> list[set[str]]:
    """Return the `marks` of each id, leaving out the words and numbers that all the ids have."""
    tokens = [set(_tokens(name)) for name in ids]
    common = set.intersection(*tokens)
    return [_marks(parts - common or parts) for parts in tokens]


def _marks(tokens: Iterable[str]) -> set[str]:
    return {part if part.isdecimal() else part[-1] for part in tokens}


def _one_to_one(ids: Sequence[str], others: Sequence[str]) -> Rows:
    best = _positions(list(map(key, ids)), list(map(key, others)))
    for rule in (_same, _within, _within_once_bare):
        if all(best) or (any(best) and rule is _within_once_bare):
            break
        found = [_positions(*pair) for pair in rule(ids, others) if len(set(pair[0])) == len(ids)]
        most = max(map(_count, found), default=0)
        winners = [rows for rows in found if _count(rows) == most]
        if most > _count(best) and all(rows == winners[0] for rows in winners):
            best = winners[0]
    return best


def _same(ids: Sequence[str], others: Sequence[str]) -> Iterator[tuple[list[str], list[str]]]:
    yield from product(_wholes(ids), _wholes(others))


def _within(ids: Sequence[str], others: Sequence[str]) -> Iterator[tuple[list[str], list[str]]]:
    yield from product(_parts(ids), _wholes(others))
    yield from product(_wholes(ids), _parts(others))


def _within_once_bare(
    ids: Sequence[str], others: Sequence[str]
) -> Iterator[tuple[list[str], list[str]]]:
    # Ids of one form that differ in a word name different things: case-1 is not control-1.
    alike = any(a in b or b in a for a, b in product(_forms(ids), _forms(others)))
    yield from product(_parts(ids), _bare(others, alike))
    yield from product(_bare(ids, alike), _parts(others))


def _wholes(ids: Sequence[str]) -> list[list[str]]:
    """The ids in full and, in BIDS, as their subject and scan alone."""
    scans = [_entities(ids, _SCAN_ENTITIES)] if bids_subjects(ids) else []
    return [[_spell(_tokens(name)) for name in side] for side in (ids, *scans)]


def _parts(ids: Sequence[str]) -> Iterator[list[str]]:
    """Yield each stretch of the ids, counted from either end, that still tells them apart."""
    subjects, count = bids_subjects(ids), len(set(ids))
    tokens = list(map(_tokens, subjects or ids))
    lengths = {len(parts) for parts in tokens if parts}
    longest = min(max(lengths, default=0), _MOST_TOKENS)
    cuts = [*range(longest + 1), *range(-longest, 0)]
    stretches = {
        tuple(slice(*ends).indices(n) for n in lengths): slice(*ends)
        for ends in product(cuts, cuts)
        if all(range(n)[slice(*ends)] for n in lengths)
    }
    views = [[parts[stretch] for parts in tokens] for stretch in stretches.values()]
    for view in [view for view in views if all(parts and parts[0].isalpha() for parts in view)]:
        # A word may be run into the id, as in NDARINV01.
        for cut in range(_SHORTEST_WORD, shared_start([parts[0] for parts in view]) + 1):
            views.append([(parts[0][cut:], *parts[1:]) for parts in view])
    if count == 1:  # with nothing to compare it to, any of its numbers may be the subject's
        views = [view for view in views if _numbers(view[0]) == _numbers(tokens[0])]
    for size in range(1, len(_SCAN_ENTITIES)) if subjects else ():
        views += [list(map(_tokens, _entities(ids, e))) for e in combinations(_SCAN_ENTITIES, size)]
    for view in views:
        if len(set(spelt := list(map(_spell, view)))) == count:
            yield spelt


def _bare(ids: Sequence[str], alike: bool) -> Iterator[list[str]]:
    """Yield the ids without what they all start with, and then without what they all end with."""
    tokens = list(map(_tokens, ids))
    if len(set(tokens)) < 2:
        return
    front = shared_start([parts for parts in tokens if parts])
    back = shared_start([parts[front:][::-1] for parts in tokens if parts])
    cores = [_spell(parts[front:]) for parts in tokens]
    if not alike or min(map(len, cores)) >= _DISTINCTIVE:
        yield cores
    if not alike:
        yield [_spell(parts[front : len(parts) - back]) for parts in tokens]


def shared_start(sequences: Sequence[Sequence[str]]) -> int:
    """Count the items at the start on which all the sequences agree."""
    same = [len(set(items)) == 1 for items in zip(*sequences, strict=False)]
    return [*same, False].index(False)


def _without_scans(ids: Sequence[str]) -> Iterator[list[str]]:
    """Yield the ids with more and more cut off their ends, where that makes some the same."""
    if bids_subjects(ids):
        shorter = [_entities(ids, _SCAN_ENTITIES[:size]) for size in (3, 2, 1, 0)]
    else:
        fields = [re.split(r"(?<=[^\W_])(?=[\W_])", name) for name in ids]
        sizes = range(min(max(map(len, fields)), _MOST_TOKENS) - 1, 0, -1)
        shorter = [["".join(parts[:size]) for parts in fields] for size in sizes]
    return (subjects for subjects in shorter if len(set(subjects)) < len(set(ids)))


def _entities(ids: Sequence[str], names: Sequence[str]) -> list[str]:
    pattern = re.compile(rf"(?<![a-z])(?:{'|'.join(['sub', *names])})-[a-z\d]+")
    return ["_".join(dict.fromkeys(pattern.findall(key(name)))) for name in ids]


def _forms(ids: Sequence[str]) -> set[str]:
    bare = (re.sub(r"^sub-", "", key(name)) for name in ids[:100] if name)
    return {re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", name)) for name in bare}


def _tokens(name: str) -> Tokens:
    parts = re.findall(r"\d+|[^\W\d_]+", key(name))
    return tuple(part.lstrip("0") or "0" for part in parts if part not in _FILLERS)


def _numbers(tokens: Tokens) -> list[str]:
    return list(filter(str.isdecimal, tokens))


def _spell(tokens: Tokens) -> str:
    """Run words together, so that NDAR_INV is NDARINV, and keep numbers apart."""
    return "".join(f"({part})" if part.isdecimal() else part for part in tokens)


def _positions(ours: Sequence[str], theirs: Sequence[str]) -> Rows:
    rows: dict[str, list[int]] = {}
    for row, subject in enumerate(theirs):
        rows.setdefault(subject, []).append(row)
    return [rows.get(subject, []) if subject else [] for subject in ours]


def _count(rows: Rows) -> int:
    return sum(map(bool, rows))

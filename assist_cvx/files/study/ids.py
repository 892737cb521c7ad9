"""Match subjects by id, where one side may say ``sub-010_connectome`` and the other ``10``."""

import re
from collections.abc import Hashable, Iterator, Sequence

from assist_cvx.files.formats.numerals import is_number
from assist_cvx.files.formats.tables import Column, Table
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import is_id_name, key, repeated

Tokens = tuple[str | int, ...]

_FILLERS = ("sub", "subj", "subject", "participant", "id")
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*([eE][+-]?\d+)?")


def match_ids(ids: Sequence[str], others: Sequence[str]) -> list[list[int]]:
    """Return, for each of ``ids``, the positions in ``others`` that name the same subject.

    Exact spellings come first. Failing those, leading zeros and punctuation are ignored, and then
    whatever one side adds to all its ids. Never both sides: ``case-1`` is not ``control-1``.
    """
    best = _positions(list(map(key, ids)), list(map(key, others)))
    if all(best):
        return best
    ours, theirs = list(map(_tokens, ids)), list(map(_tokens, others))
    pairs = [(core, theirs) for core in _cores(ids)] + [(ours, core) for core in _cores(others)]
    for left, right in [(ours, theirs), *pairs]:
        found = _positions(left, right)
        if len(set(left)) == len(set(ids)) and sum(map(bool, found)) > sum(map(bool, best)):
            best = found
    return best


def join(ids: Sequence[str], column: Column, source: object) -> list[int | None]:
    """Return each subject's row in a column of ids, or None if it has no row."""
    found = match_ids(ids, column.cells)
    for subject, rows in zip(ids, found, strict=True):
        if len(rows) > 1:
            places = " and ".join(column.places[row] for row in rows[:2])
            raise InputError(f"the id {subject} is repeated: {places}")
    if not any(found):
        raise InputError(
            f"the matrices' ids ({listing(ids, 3)}) match none in {source} "
            f"({listing(column.cells, 3)}); name the id column with --id, or join by order with "
            "--id none"
        )
    used = {rows[0] for rows in found if rows}
    spare = [cell or column.places[row] for row, cell in enumerate(column.cells) if row not in used]
    if spare:
        notice(f"{source} has rows with no matrix, which are left out: {listing(spare)}")
    return [rows[0] if rows else None for rows in found]


def find_id_column(table: Table, ids: Sequence[str] | None, used: Sequence[str]) -> int | None:
    """Return the column that identifies the subjects, or None if the table has no such column."""
    taken = {table.find(name) for name in used}
    columns = zip(*table.body.rows, strict=True)
    cells = {j: list(column) for j, column in enumerate(columns) if j not in taken and any(column)}
    named = [j for j in cells if is_id_name(table.names[j])]
    labelling = [j for j in cells if all(cells[j]) and not any(map(_FRACTION.fullmatch, cells[j]))]
    unique = [j for j in labelling if not repeated(cells[j])]
    if ids is None:
        first = [j for j in unique if j == 0 and not any(map(is_number, cells[j]))]
        return next(iter([j for j in named if j in unique] or named or first), None)

    matches = {j: match_ids(ids, cells[j]) for j in dict.fromkeys(named + unique)}
    counts = {j: sum(map(bool, found)) for j, found in matches.items()}
    # A column of row numbers matches sub-1, sub-2, ... whoever is in those rows.
    counters = {j for j in unique if cells[j] == [str(i + 1) for i in range(len(cells[j]))]}
    plausible = [j for j in named if counts[j]]
    plausible += [j for j in unique if j not in named and 2 * counts[j] > len(ids)]
    if set(named) - counters:
        plausible = [j for j in plausible if j in named or j not in counters]
    most = max((counts[j] for j in plausible), default=0)
    best = [j for j in plausible if counts[j] == most]
    if set(best) & set(named) - counters:
        best = [j for j in best if j in named]
    if any(matches[j] != matches[best[0]] for j in best):
        choices = listing(table.names[j] or "(unnamed)" for j in best)
        raise InputError(f"{table.body.path}: the ids could be in {choices}; choose with --id")
    worded = [j for j in unique if len(cells[j]) > 2 and not any(map(is_number, cells[j]))]
    return next(iter(best or named or worded), None)


def _positions(ours: Sequence[Hashable], theirs: Sequence[Hashable]) -> list[list[int]]:
    rows: dict[Hashable, list[int]] = {}
    for row, subject in enumerate(theirs):
        rows.setdefault(subject, []).append(row)
    return [rows.get(subject, []) if subject else [] for subject in ours]


def _tokens(name: str) -> Tokens:
    parts = re.findall(r"\d+|[^\W\d_]+", key(name))
    return tuple(int(part) if part.isdecimal() else part for part in parts if part not in _FILLERS)


def _cores(ids: Sequence[str]) -> Iterator[list[Tokens]]:
    """Yield the ids as BIDS labels, then without more and more of what they all share."""
    labels = [re.search(r"(?<![a-z])sub-([a-z\d]+)", key(subject)) for subject in ids]
    if all(labels):
        yield [_tokens(label[1]) for label in labels if label]
        return
    tokens = list(map(_tokens, ids))
    filled = [parts for parts in tokens if parts]

    def shared(rows: list[Tokens]) -> int:
        count = 0
        for parts in zip(*rows, strict=False):
            if len(set(parts)) > 1 or (len(set(rows)) == 1 and isinstance(parts[0], int)):
                break
            count += 1
        return count

    for front in range(shared(filled) + 1):
        for back in range(shared([parts[::-1] for parts in filled]) + 1):
            yield [parts[front : len(parts) - back] for parts in tokens]

"""Join a table to the matrices by the pair of columns whose ids match best."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain

from assist_cvx.files.formats.grid import is_counter
from assist_cvx.files.formats.numerals import is_number, is_text
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import key, repeated
from assist_cvx.files.study.candidates import Ids, labels_of
from assist_cvx.files.study.ids import Rows, is_within, marks, match_ids
from assist_cvx.files.study.scans import (
    Labels,
    agree,
    comparable,
    consistent,
    label_values,
    without_labels,
)


@dataclass
class Join:
    """Each matrix's row in a table, or None, and the ids that found it."""

    rows: list[int | None]
    ours: Ids
    theirs: Ids
    how: str


def join(ours: Sequence[Ids], candidates: Iterable[Ids], source: str) -> Join | None:
    """Join by the pair of columns that matches best. None if either side has nothing like ids."""
    theirs: list[Ids] = []
    trials: list[_Trial] = []
    for ids in candidates:  # those that are named like ids come first
        if ids.declared:
            trials += filter(None, (_Trial.of(own, ids) for own in ours))
        elif _best(trials) == (len(ours[0].cells), True):
            break  # no further column could match as well
        theirs.append(ids)
    if any(ids.declared and not is_counter(ids.cells) for ids in theirs):
        # Row numbers match sub-1, sub-2, ... whoever is in those rows.
        theirs = [ids for ids in theirs if ids.declared or not is_counter(ids.cells)]
    # A trial is costly, so the other columns are tried only while their bound could still win.
    pairs = [
        (_most_matches(own, ids), own, ids) for ids in theirs if not ids.declared for own in ours
    ]
    for most, own, ids in sorted(pairs, key=lambda pair: -pair[0]):
        if most and (most, False) >= _best(trials) and (trial := _Trial.of(own, ids)):
            trials.append(trial)
    if not trials:
        a, b = (next((i for i in _by_trust(side) if i.likely), None) for side in (ours, theirs))
        if a is None or b is None:
            return None
        if fault := a.fault or b.fault:
            raise InputError(f"{fault}. It could hold ids; if not, join by order with --id none")
        raise InputError(
            f"{_ours(a)} ({listing(a.cells, 3)}) match none in {source} "
            f"({b.column.name or 'first column'}: {listing(b.cells, 3)}); "
            "name the id column with --id, or join by order with --id none"
        )
    best = [trial for trial in trials if trial.merit == _best(trials)]
    if any(trial.found != best[0].found for trial in best):
        sides = dict.fromkeys(
            i.column.name for t in best for i in (t.ours, t.theirs) if i.column.name
        )
        raise InputError(f"{source}: the ids could be in {listing(sides)}; choose with --id")
    return best[0].settle(source)


def check_order(ours: Labels, theirs: Labels, source: str) -> None:
    """Raise ValueError if a join by order would contradict a label that both sides hold."""
    for kind in [kind for kind in ours if comparable(ours[kind], theirs.get(kind, ()))]:
        for row, (a, b) in enumerate(zip(ours[kind], theirs[kind], strict=True), 1):
            if a and b and not agree(a, b):
                raise InputError(
                    f"{source} has no ids in common with the matrices, and is not in their order: "
                    f"its row {row} has {kind}-{b}, but matrix {row} has {kind}-{a}"
                )


def _best(trials: Sequence["_Trial"]) -> tuple[int, bool]:
    return max((trial.merit for trial in trials), default=(0, False))


def _most_matches(ours: Ids, theirs: Ids) -> int:
    """Bound the number of our ids that a column could match; 0 if so few would be chance."""
    theirs_marks = marks(" ".join(theirs.keys))
    count = sum(not theirs_marks.isdisjoint(own) for own in ours.marks)
    return count if 2 * count > len(ours.cells) or any(map(is_text, ours.keys & theirs.keys)) else 0


def _shared_labels(ours: Ids, theirs: Ids) -> dict[str, list[str]]:
    """Return their labels of each kind that we hold too.

    A column of scans that is not named after a kind is taken for the kind whose values it has.
    """
    shared = {kind: theirs.labels[kind] for kind in ours.labels if kind in theirs.labels}
    for column in theirs.scans:
        needed = theirs.scans_asked or repeated(theirs.cells)
        if needed and not labels_of([column]) and column.name not in shared:
            values = label_values(column.cells)
            free = {kind: own for kind, own in ours.labels.items() if kind not in shared}
            kinds = [
                kind
                for kind, own in free.items()
                if any(agree(a, b) for a in set(own) for b in set(values))
            ]
            if any(free[kind] != free[kinds[0]] for kind in kinds):
                raise InputError(
                    f"the column {column.name} could be any of the matrices' {listing(kinds)}; "
                    "give it one of those names"
                )
            for kind in (kinds or list(free) * theirs.scans_asked)[:1]:
                shared[kind] = values
    return shared


@dataclass
class _Trial:
    ours: Ids
    theirs: Ids
    found: Rows
    title: str
    shared: Labels = field(default_factory=dict)  # their labels of the kinds that both sides hold
    contradicted: list[int] = field(default_factory=list)  # whose subject has other scans' rows

    @classmethod
    def of(cls, ours: Ids, theirs: Ids) -> "_Trial | None":
        """Match by subject, or by subject and scan if need be; None if it could be chance."""
        common = ours.keys & theirs.keys
        if 2 * len(common) <= len(ours.keys) and theirs.measured:
            return None
        # A few numbers may match by chance.
        worded = any(map(is_text, common)) and theirs.likely
        trusted = worded or (ours.declared and theirs.declared)

        def trial(a: list[str], b: list[str], title: str) -> "_Trial | None":
            found = match_ids(a, b)
            count = sum(map(bool, found))
            sure = 2 * count > len(found) or (count and trusted)
            return cls(ours, theirs, found, title or "first column") if sure else None

        name, shared = theirs.column.name, _shared_labels(ours, theirs)
        by_subject = shared or not all(map(all, ours.labels.values()))
        plain = trial(ours.subjects, theirs.subjects, name) if by_subject else None
        plain = plain or trial(ours.with_session, theirs.cells, name)
        plain = plain and plain.narrowed(shared)
        if plain and shared and all(len(rows) < 2 for rows in plain.found):
            return plain
        if not theirs.scans or (plain and plain.is_one_to_one):
            return plain
        both = theirs.with_scans()
        scanned = trial(ours.with_scans().cells, both.cells, both.column.name)
        return scanned.narrowed(shared) if scanned else plain

    def narrowed(self, shared: Labels) -> "_Trial":
        """Keep, of each subject's rows, those that contradict none of the matrix's labels."""
        found, labels = self.found, self.ours.labels
        if self.is_one_to_one:
            shared = {kind: v for kind, v in shared.items() if comparable(labels[kind], v)}
        for kind, values in shared.items():
            found = [consistent(*pair, values) for pair in zip(found, labels[kind], strict=True)]
        lost = [i for i, rows in enumerate(self.found) if rows and not found[i]]
        title = " and ".join([self.title, *shared])
        return replace(self, found=found, title=title, shared=shared, contradicted=lost)

    @property
    def is_one_to_one(self) -> bool:
        return all(len(rows) < 2 for rows in self.found) and not repeated(chain(*self.found))

    @property
    def merit(self) -> tuple[int, bool]:
        trusted = self.theirs.declared and not is_counter(self.theirs.cells)
        return sum(len(rows) == 1 for rows in self.found) + len(self.contradicted), trusted

    def _check_bare_number(self, places: list[int | None], source: str) -> None:
        """Refuse to guess whether the 2 of ``11_2`` is the session or the run."""
        labels = self.ours.labels
        if self.shared or self.theirs.scans or not {"ses", "run"} <= set(labels):
            return
        for i, row in enumerate(places):
            cell = "" if row is None else self.theirs.cells[row]
            ours, theirs = (re.findall(r"\d+", text) for text in (self.ours.subjects[i], cell))
            if len(theirs) != len(ours) + 1:
                continue
            if agree(theirs[-1], labels["ses"][i]) != agree(theirs[-1], labels["run"][i]):
                raise InputError(
                    f"{source}: the last number of {cell} could be a session or a run; "
                    "write it as ses-1 or run-1, or in a column so named"
                )

    def settle(self, source: str) -> Join:
        ids, column = self.ours.cells, self.theirs.column
        if not any(self.found):
            differences = (
                f"{kind} is {listing(dict.fromkeys(self.ours.labels[kind]), 3)} for the matrices "
                f"and {listing(dict.fromkeys(values), 3)} in the table"
                for kind, values in self.shared.items()
            )
            raise InputError(
                f"the matrices' scans match none in {source}, although their subjects do: "
                f"{'; '.join(differences)}. If those are the same scans, label them alike"
            )
        for subject, rows in zip(ids, self.found, strict=True):
            if len(rows) > 1:
                raise InputError(
                    f"the id {subject} is repeated: {' and '.join(map(column.place, rows[:2]))}; "
                    f"for several scans of a subject, give --id {column.name},COLUMN with the "
                    "column that names the scan as the matrices do; --id none joins by order"
                )
        places = [rows[0] if rows else None for rows in self.found]
        self._check_bare_number(places, source)
        if not self.ours.declared and places != list(range(len(ids))) and _are_ranks(ids):
            raise InputError(
                f"{self.ours.column.name} beside the matrices could be their ids, or just numbers; "
                f"give --id {self.ours.column.name}, or join by order with --id none"
            )
        if not self.theirs.declared and _are_ranks(column.cells) and not is_counter(column.cells):
            notice(f"{source}: the numbers in {self.title} were taken as ids; --id overrides that")
        used = set(places)
        scans = self.theirs.with_scans().cells if repeated(column.cells) else column.cells
        spare = [scans[i] if c else column.place(i) for i, c in enumerate(column.cells)]
        if spare := [name for i, name in enumerate(spare) if i not in used]:
            notice(f"{source} has rows with no matrix, which are left out: {listing(spare)}")
        pairs = [(a, column.cells[i]) for a, i in zip(ids, places, strict=True) if i is not None]
        example = next((f", as {a} = {b}" for a, b in pairs if key(a) != key(b)), "")
        for a, b in [pair for pair in pairs if not is_within(*map(without_labels, pair))][:1]:
            notice(f"{source} writes its ids otherwise than the matrices; {a} was joined to {b}")
        return Join(places, self.ours, self.theirs, f"joined by id ({self.title}){example}")


def _by_trust(side: Sequence[Ids]) -> list[Ids]:
    return sorted(side, key=lambda ids: (not ids.declared, not ids.fault, is_number(ids.cells[0])))


def _ours(ids: Ids) -> str:
    return (
        "the matrices' ids"
        if ids.declared
        else f"the values of {ids.column.name}, which could be ids,"
    )


def _are_ranks(cells: Sequence[str]) -> bool:
    return not repeated(cells) and is_counter(sorted(cells, key=lambda cell: (len(cell), cell)))

"""Find the columns that could be ids, and join a table to the matrices by the pair that matches."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

from assist_cvx.files.formats.frames import ROW_NAMES
from assist_cvx.files.formats.grid import is_counter
from assist_cvx.files.formats.numerals import is_missing, is_number, is_text
from assist_cvx.files.formats.tables import Column, Table
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import find, is_id_name, is_whole, key, repeated
from assist_cvx.files.study.ids import Rows, is_within, match_ids

_SCAN_NAME = re.compile(r"(ses|session|visit|run|scan|wave|timepoint|event)[\W_]?(id|name|no)?")


@dataclass
class Ids:
    """A column that may identify the subjects. It is ``declared`` by its name or by the user."""

    column: Column
    declared: bool = False
    scans: Sequence[Column] = ()  # what may tell a subject's rows apart
    fault: str = ""  # why it cannot be read, if so

    @property
    def cells(self) -> list[str]:
        return self.column.cells

    @cached_property
    def measured(self) -> bool:
        """Whether it holds fractions, which are ids only where they match to the letter."""
        return not self.declared and any(is_number(c) and not is_whole(c) for c in self.cells)

    @property
    def likely(self) -> bool:
        """Whether a join by order would ignore what seem to be ids, and not just row numbers."""
        if self.fault or self.measured:
            return bool(self.fault)
        filled = [cell for cell in self.cells if not is_missing(cell)]
        distinct, rows = len(set(filled)), len(self.cells)
        if all(map(is_number, filled)):
            return self.declared or (distinct == rows and not is_counter(filled))
        return self.declared or (distinct > 2 and 2 * distinct >= rows)

    def with_scans(self) -> "Ids":
        """Return the ids, each followed by what names its scan."""
        columns = [self.column, *self.scans]
        cells = ["_".join(parts) for parts in zip(*(c.cells for c in columns), strict=True)]
        name = " and ".join(column.name for column in columns)
        return Ids(replace(self.column, name=name, cells=cells), self.declared)


@dataclass
class Join:
    """Each matrix's row in a table, or None, and the ids that found it."""

    rows: list[int | None]
    ours: Ids
    theirs: Ids
    how: str


def asked_ids(table: Table, asked: str | None) -> Ids | None:
    """Return the column that ``--id`` names, or its several columns, if the table has them."""
    for names in ([asked], asked.split(",")) if asked else ():
        columns = [table.find(n) or table.find(re.split("[/$]", n)[-1]) for n in names]
        if (found := [column for column in columns if column]) == columns:
            return Ids(found[0], True, found[1:])
    return None


def possible_ids(table: Table, used: Sequence[str]) -> list[Ids]:
    """Return the columns that are named like ids or mostly differ, but for those ``used``."""
    taken = {j for name in used if name for j in find(name, table.names)}
    scans = [j for j, name in enumerate(table.names) if _SCAN_NAME.fullmatch(key(name))]
    found = []
    for j, name in enumerate(table.names):
        declared = is_id_name(name) or name == ROW_NAMES
        try:
            column = None if j in taken else table.column(j)
        except InputError as error:
            if declared:
                raise
            found.append(Ids(Column(name, [""] * table.count), fault=str(error)))
            continue
        values = {cell for cell in column.cells if not is_missing(cell)} if column else ()
        # A subject may have several rows.
        if column and values and (declared or 4 * len(values) >= table.count):
            found.append(Ids(column, declared, [table.column(k) for k in scans if k != j]))
    return found


def join(ours: Sequence[Ids], theirs: Sequence[Ids], source: str) -> Join | None:
    """Join by the pair of columns that matches best. None if either side has nothing like ids."""
    if any(ids.declared and not is_counter(ids.cells) for ids in theirs):
        # Row numbers match sub-1, sub-2, ... whoever is in those rows.
        theirs = [ids for ids in theirs if ids.declared or not is_counter(ids.cells)]
    trials = [trial for a in ours for b in theirs if (trial := _Trial.of(a, b))]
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
    best = [trial for trial in trials if trial.merit == max(trial.merit for trial in trials)]
    if any(trial.found != best[0].found for trial in best):
        sides = dict.fromkeys(
            i.column.name for t in best for i in (t.ours, t.theirs) if i.column.name
        )
        raise InputError(f"{source}: the ids could be in {listing(sides)}; choose with --id")
    return best[0].settle(source)


@dataclass
class _Trial:
    ours: Ids
    theirs: Ids
    found: Rows
    title: str

    @classmethod
    def of(cls, ours: Ids, theirs: Ids) -> "_Trial | None":
        """Match by subject, or by subject and scan if need be; None if it could be chance."""
        shared = set(map(key, ours.cells)) & set(map(key, theirs.cells))
        if theirs.measured and 2 * len(shared) <= len(set(ours.cells)):
            return None
        # A few numbers may match by chance.
        worded = theirs.likely and any(map(is_text, shared))
        trusted = worded or (ours.declared and theirs.declared)

        def trial(a: Ids, b: Ids) -> "_Trial | None":
            found = match_ids(a.cells, b.cells)
            count = sum(map(bool, found))
            sure = 2 * count > len(found) or (count and trusted)
            return cls(ours, theirs, found, b.column.name or "first column") if sure else None

        plain = trial(ours, theirs)
        if not theirs.scans or (plain and plain.is_one_to_one):
            return plain
        return trial(ours.with_scans(), theirs.with_scans()) or plain

    @property
    def is_one_to_one(self) -> bool:
        return all(len(rows) < 2 for rows in self.found) and not repeated(chain(*self.found))

    @property
    def merit(self) -> tuple[int, bool]:
        trusted = self.theirs.declared and not is_counter(self.theirs.cells)
        return sum(len(rows) == 1 for rows in self.found), trusted

    def settle(self, source: str) -> Join:
        ids, column = self.ours.cells, self.theirs.column
        for subject, rows in zip(ids, self.found, strict=True):
            if len(rows) > 1:
                raise InputError(
                    f"the id {subject} is repeated: {' and '.join(map(column.place, rows[:2]))}; "
                    f"for several scans of a subject, give --id {column.name},COLUMN with the "
                    "column that names the scan as the matrices do; --id none joins by order"
                )
        places = [rows[0] if rows else None for rows in self.found]
        if not self.ours.declared and places != list(range(len(ids))) and _are_ranks(ids):
            raise InputError(
                f"{self.ours.column.name} beside the matrices could be their ids, or just numbers; "
                f"give --id {self.ours.column.name}, or join by order with --id none"
            )
        if not self.theirs.declared and _are_ranks(column.cells) and not is_counter(column.cells):
            notice(f"{source}: the numbers in {self.title} were taken as ids; --id overrides that")
        used = set(places)
        if spare := [c or column.place(i) for i, c in enumerate(column.cells) if i not in used]:
            notice(f"{source} has rows with no matrix, which are left out: {listing(spare)}")
        pairs = [(a, column.cells[i]) for a, i in zip(ids, places, strict=True) if i is not None]
        example = next((f", as {a} = {b}" for a, b in pairs if key(a) != key(b)), "")
        for a, b in [pair for pair in pairs if not is_within(*pair)][:1]:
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

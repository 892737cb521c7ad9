"""Find the columns of a table that could hold the subjects' ids."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from assist_cvx.files.formats.frames import ROW_NAMES
from assist_cvx.files.formats.grid import is_counter
from assist_cvx.files.formats.numerals import is_missing, is_number
from assist_cvx.files.formats.tables import Column, FileTable
from assist_cvx.files.messages import InputError
from assist_cvx.files.names import find, is_id_name, is_whole, key
from assist_cvx.files.study.ids import bids_subjects, distinguishing_marks
from assist_cvx.files.study.scans import (
    Labels,
    is_scan_heading,
    label_values,
    labels_in_columns,
    labels_in_text,
    without_labels,
)


@dataclass
class Ids:
    """A column that may identify the subjects. It is ``declared`` by its name or by the user."""

    column: Column
    declared: bool = False
    scans: Sequence[Column] = ()  # what may tell a subject's rows apart
    fault: str = ""  # why it cannot be read, if so
    beside: Labels = field(default_factory=dict)  # the labels in other columns, or in paths
    scans_asked: bool = False  # whether the user named the columns of scans

    @property
    def cells(self) -> list[str]:
        return self.column.cells

    @cached_property
    def keys(self) -> set[str]:
        return set(map(key, set(self.cells)))

    @cached_property
    def labels(self) -> Labels:
        """Each row's session, run and the like."""
        return self.beside | labels_in_text(self.cells)

    @cached_property
    def subjects(self) -> list[str]:
        """The ids without the labels of their scans."""
        return list(map(without_labels, self.cells))

    @cached_property
    def with_session(self) -> list[str]:
        """BIDS ids with a session that only their paths name, to meet ids such as ``01_2``."""
        if "ses" not in self.beside or "ses" in labels_in_text(self.cells):
            return self.cells
        pairs = zip(self.cells, self.beside["ses"], strict=True)
        named = [
            re.sub(r"sub-[^\W_]+", rf"\g<0>_ses-{re.escape(ses)}", key(cell)) for cell, ses in pairs
        ]
        return named if bids_subjects(self.cells) else self.cells

    @cached_property
    def marks(self) -> list[set[str]]:
        """For each id, what any other spelling of it must share a part of."""
        return distinguishing_marks(self.subjects)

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


def asked_ids(table: FileTable, asked: str | None) -> Ids | None:
    """Return the column that ``--id`` names, or its several columns, if the table has them."""
    for names in ([asked], asked.split(",")) if asked else ():
        columns = [table.find(n) or table.find(re.split("[/$]", n)[-1]) for n in names]
        if (found := [column for column in columns if column]) == columns:
            named = {c.name: label_values(c.cells) for c in found[1:] if not labels_of([c])}
            labels = labels_of([*scan_columns(table), *found[1:]], found[0]) | named
            return Ids(found[0], True, found[1:], beside=labels, scans_asked=True)
    return None


def scan_columns(table: FileTable) -> list[Column]:
    """Return the columns that are named like a session, a run or a scan."""
    return [table.column(j) for j, name in enumerate(table.names) if is_scan_heading(name)]


def labels_of(columns: Sequence[Column], but: Column | None = None) -> Labels:
    """Return the labels that the columns hold, leaving out the column of ids."""
    return labels_in_columns({c.name: c.cells for c in columns if not but or c.name != but.name})


def possible_ids(table: FileTable, used: Sequence[str]) -> Iterator[Ids]:
    """Yield the columns that are named like ids, then those that mostly differ, unless ``used``."""
    taken = {j for name in used if name for j in find(name, table.names)}
    named = [j for j, name in enumerate(table.names) if is_id_name(name) and j not in taken]
    if ROW_NAMES in table.names:
        j = table.names.index(ROW_NAMES)
        if not all(map(is_whole, table.column(j).cells)):
            named.append(j)
        elif named:  # beside a column of ids, numbers are what sorting or subsetting left in R
            taken.add(j)
    scans = scan_columns(table)
    labels = labels_of(scans)
    for j in [*named, *sorted(set(range(len(table.names))) - taken - set(named))]:
        try:
            column = table.column(j)
        except InputError as error:
            if j in named:
                raise
            yield Ids(Column(table.names[j], [""] * table.count), fault=str(error))
            continue
        values = [cell for cell in set(column.cells) if not is_missing(cell)]
        if values and (j in named or 4 * len(values) >= table.count):  # a subject may repeat
            others = [scan for scan in scans if scan.name != column.name]
            beside = labels if len(others) == len(scans) else labels_of(others)
            yield Ids(column, j in named, others, beside=beside)

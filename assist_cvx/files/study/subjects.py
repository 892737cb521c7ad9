"""Line up what is known about the subjects with their matrices."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import repeat
from pathlib import Path

from assist_cvx.files.formats.arrays import find_variable
from assist_cvx.files.formats.frames import frame, frames
from assist_cvx.files.formats.grid import is_counter
from assist_cvx.files.formats.numerals import is_missing, is_number
from assist_cvx.files.formats.tables import Column, FileTable
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import is_id_name, key, natural_order, repeated
from assist_cvx.files.study.candidates import Ids, asked_ids, labels_of, possible_ids, scan_columns
from assist_cvx.files.study.ids import bids_subjects
from assist_cvx.files.study.joins import Join, check_order, join
from assist_cvx.files.study.matrices import Matrices
from assist_cvx.files.study.scans import (
    Labels,
    is_scan_heading,
    label_values,
    labels_after,
    labels_in_paths,
)


class Subjects:
    """Looks columns up by name, and returns them in the order of the matrices.

    ``id`` is as the user gave it. Columns that are ``used`` as data are never taken for ids.
    """

    def __init__(
        self,
        matrices: Matrices,
        path: Path,
        table: FileTable | None,
        id: str | None,
        used: Sequence[str],
    ) -> None:
        self.matrices, self.path, self.table, self.used = matrices, path, table, used
        self.by_order, self.id = id == "none", None if id == "none" else id
        self.count = len(matrices.values)
        self.rows: list[int | None] = list(range(self.count))
        self.how = "joined by order"
        self._frames = {
            tuple(members): frame(members, matrices.variables, path)
            for members in frames(matrices.variables)
        }
        self._joins: dict[tuple[str, ...], Sequence[int | None]] = {}
        self._own = matrices.table or self._own_frame()
        self._check_id()
        self._ours = self._own_ids()
        self._shown = next(iter(self._ours), None) if self._declared() else None
        self._people: list[str] | None = None
        if table is not None:
            self._join_table(table)

    @property
    def ids(self) -> list[str]:
        """From the matrices' file, else from the table, else 1 to n."""
        if self.matrices.ids and not (self._own and asked_ids(self._own, self.id)):
            return self.matrices.ids
        if self._shown and repeated(self._shown.cells):
            return self._shown.with_scans().cells
        return self._shown.cells if self._shown else [str(i + 1) for i in range(self.count)]

    def people(self, kept: list[int]) -> list[str] | None:
        """Return the subject of each matrix that is kept, if some subject has several."""
        own = self._shown.cells if self._shown else []
        for side in filter(None, (self._people, bids_subjects(own) or own)):
            if repeated(people := [key(side[i]) for i in kept]):
                notice(
                    f"the {len(kept)} matrices are taken as scans of {len(set(people))} subjects, "
                    "each kept within one fold; --groups overrides that"
                )
                return people
        return None

    def complete(self, columns: Iterable[Column], drop: bool) -> list[int]:
        """Return the positions of the subjects that have a row in the table and every value."""
        ids = self.ids
        gaps = {"no row in the table": [i for i, row in enumerate(self.rows) if row is None]}
        for column in columns:
            gaps[f"no {column.name}"] = [
                i for i, cell in enumerate(column.cells) if is_missing(cell)
            ]
        lost: set[int] = set()
        for lack, positions in gaps.items():
            if new := [i for i in positions if i not in lost]:
                message = f"{lack} for the subject{'s' * (len(new) > 1)} "
                message += listing(ids[i] for i in new)
                if len(lost := lost | set(new)) == len(ids):
                    raise InputError(f"there is {message}, so no subject is complete")
                if not drop:
                    raise InputError(
                        f"there is {message}; --drop-incomplete leaves such subjects out"
                    )
                notice(f"there is {message}; left out")
        return [i for i in range(len(ids)) if i not in lost]

    def in_order(self, positions: list[int]) -> list[int]:
        """Sort files by their subjects' ids in the table, and not by a site that may come first."""
        people = None if self.matrices.ordered else self._people
        return sorted(positions, key=lambda i: natural_order(people[i])) if people else positions

    def check_distinct(self) -> None:
        """Raise ValueError if the matrices' own file gives two of them one id."""
        if self._declared() and (twice := repeated(map(key, self.ids))):
            raise InputError(
                f"{self.path} repeats the ids {listing(map(repr, twice))}; for several scans of a "
                "subject, name their columns with --id SUBJECT,SCAN, or give --groups SUBJECT"
            )

    def column(self, name: str) -> Column:
        """Return a column of the table or, failing that, one in the matrices' file."""
        if self.table and (column := self.table.find(name)):
            return column.take(self.rows)
        if self.matrices.table and (column := self.matrices.table.find(name)):
            return column
        if full := find_variable(name, self.matrices.variables, self.path):
            return self._from_variable(full)
        vectors = [name for name, v in self.matrices.variables.items() if v.length == self.count]
        offers = {str(self.path): self.matrices.table.names if self.matrices.table else vectors}
        if self.table:
            offers[self.table.source] = self.table.names
        known = [f"{file} has {listing(names, 20)}" for file, names in offers.items() if names]
        hint = [] if self.table else ["give a table that has it, after the matrices"]
        raise InputError("; ".join([f"there is no column or variable {name!r}", *known, *hint]))

    def _own_frame(self) -> FileTable | None:
        """The vectors that name the matrices: the nearest with ids, where the array has none."""
        if self.matrices.ids or self.by_order:
            return None
        beside = self.matrices.variable.rpartition("/")[0]
        nearest = sorted(self._frames, key=lambda members: members[0].rpartition("/")[0] != beside)
        tables = [self._frames[members] for members in nearest]
        found = [(t, self._own_candidates(t)) for t in tables if t.count == self.count]
        likely = [table for table, side in found if any(ids.likely for ids in side)]
        return next(iter(likely or [table for table, side in found if side]), None)

    def _own_candidates(self, table: FileTable) -> list[Ids]:
        return [ids for ids in self._candidates(table) if ids.likely or is_counter(ids.cells)]

    def _candidates(self, table: FileTable) -> Iterable[Ids]:
        asked = asked_ids(table, self.id)
        return [asked] if asked else possible_ids(table, self.used)

    def _check_id(self) -> None:
        tables = [table for table in (self.table, self._own, *self._frames.values()) if table]
        if self.id and not any(asked_ids(table, self.id) for table in tables):
            if self.table:
                self.table.get(self.id)
            if not self.matrices.ids:
                raise InputError(
                    f"--id {self.id}: {self.path} has no such ids, and no table was given"
                )

    def _own_ids(self) -> list[Ids]:
        """What the matrices' file declares to be their ids or, failing that, all that could be."""
        found = self._own_candidates(self._own) if self._own else []
        if self.matrices.ids and not (self._own and asked_ids(self._own, self.id)):
            scans = found[0].scans if found else ()
            return [Ids(Column("", self.matrices.ids), True, scans, beside=self._own_labels())]
        declared = [ids for ids in found if ids.declared]
        unique = [ids for ids in declared if not repeated(ids.cells)]
        return unique or declared or found

    def _own_labels(self) -> Labels:
        """The matrices' sessions and runs, from their paths or from vectors in their own order."""
        loose = (table for table in self._frames.values() if table.count == self.count)
        unnamed = [
            t for t in loose if scan_columns(t) and not any(i.likely for i in self._candidates(t))
        ]
        table = self._own or next(iter(unnamed), None)
        return labels_in_paths(self.matrices.paths) | labels_of(
            scan_columns(table) if table else []
        )

    def _named_labels(self, table: FileTable) -> tuple[Labels, Labels]:
        """Further labels, such as the site, that the matrices' names and a column both hold."""
        names = [Path(*path.parts[-2:]) for path in self.matrices.paths] or repeat("")
        texts = list(map("{}/{}".format, self.matrices.ids or (), names))
        ours: Labels = {}
        theirs: Labels = {}
        for j, heading in enumerate(table.names):
            plain = len(heading) > 2 and not is_id_name(heading) and not is_scan_heading(heading)
            # A label recurs; what differs between most matrices is the id itself.
            if plain and 0 < 2 * len(set(own := labels_after(heading, texts))) <= len(texts):
                cells = label_values(table.column(j).cells)
                ours[heading] = own
                theirs[heading] = [cell.removeprefix(key(heading)).lstrip("-_ ") for cell in cells]
        return ours, theirs

    def _declared(self) -> bool:
        return any(ids.declared for ids in self._ours)

    def _join(self, table: FileTable) -> Join | None:
        """Join by id if both sides have any; otherwise check that order will do."""
        if self._ours and not self.by_order:
            own, other = self._named_labels(table)
            ours = [replace(ids, beside=ids.beside | own) for ids in self._ours]
            theirs = (replace(ids, beside=ids.beside | other) for ids in self._candidates(table))
            if joined := join(ours, theirs, table.source):
                return joined
        if table.count != self.count:
            raise InputError(
                f"{table.source} has {table.count} rows, but {self.path} has {self.count} "
                f"matrices of {dimensions(self.matrices.values.shape[1:])}, and there are no ids "
                "on both sides to join them by"
            )
        if not self.by_order:
            labels = self._ours[0].labels if self._declared() else self._own_labels()
            check_order(labels, labels_of(scan_columns(table)), table.source)
        return None

    def _join_table(self, table: FileTable) -> None:
        if joined := self._join(table):
            self.rows, self.how, self._shown = joined.rows, joined.how, joined.ours
            theirs = joined.theirs.column.take(self.rows).cells
            self._people = [cell or f"#{i}" for i, cell in enumerate(theirs)]
            return
        if self.by_order:
            return
        if self._shown:
            order = listing(self._shown.cells, 3)
            notice(f"{table.source} has no ids, so its rows are taken as {order}")
            return
        found = list(self._candidates(table))
        declared = sorted((i for i in found if i.declared), key=lambda i: bool(repeated(i.cells)))
        first = [i for i in found if i.column.name == table.names[0] and not repeated(i.cells)]
        self._shown = next(iter(declared or [i for i in first if not is_number(i.cells[0])]), None)
        if self.id:
            notice(f"{self.path} has no ids, so it is taken to be in the order of {table.source}")

    def _from_variable(self, name: str) -> Column:
        members = next((members for members in self._frames if name in members), None)
        if members is None:
            raise InputError(
                f"{name} in {self.path} is {dimensions(self.matrices.variables[name].shape)}, "
                f"not one value for each of the {self.count} matrices"
            )
        table = self._frames[members]
        column = table.column(members.index(name))
        if members not in self._joins:
            joined = None if table is self._own else self._join(table)
            self._joins[members] = joined.rows if joined else range(self.count)
        return column.take(self._joins[members])

"""Line up what is known about the subjects with their matrices."""

from collections.abc import Sequence
from pathlib import Path

from assist_cvx.files.formats.arrays import find_variable
from assist_cvx.files.formats.tables import Column, Table
from assist_cvx.files.formats.variable import Variable
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.study.ids import find_id_column, join
from assist_cvx.files.study.matrices import Matrices


class Subjects:
    """Looks columns up by name, and returns them in the order of the matrices."""

    def __init__(
        self,
        matrices: Matrices,
        path: Path,
        table: Table | None,
        id_column: str | None,
        wanted: Sequence[str],
    ) -> None:
        self.matrices, self.path, self.table = matrices, path, table
        self.by_order = id_column == "none"
        self.ids = matrices.ids
        self.count = len(matrices.values)
        self.rows: list[int | None] = list(range(self.count))
        self.how = ""
        if table is not None:
            self._join(table, id_column, wanted)
        elif id_column and not self.by_order and self.ids is None:
            raise InputError(f"--id {id_column}: {path} has no such ids, and no table was given")

    def column(self, name: str) -> Column:
        """Return a column of the table or, failing that, a variable in the matrices' file."""
        if self.table and (position := self.table.find(name)) is not None:
            return self.table.column(position).take(self.rows)
        own = self.matrices.table
        if own and (position := own.find(name)) is not None:
            return own.column(position)
        if variable := find_variable(name, self.matrices.variables, self.path):
            return self._from_variable(name, variable)
        vectors = [name for name, v in self.matrices.variables.items() if v.length == self.count]
        offers = {self.path: vectors + (own.names if own else [])}
        if self.table:
            offers[self.table.body.path] = self.table.names
        known = [f"{file} has {listing(names, 20)}" for file, names in offers.items() if names]
        hint = [] if self.table else ["give a table that has it, after the matrices"]
        raise InputError("; ".join([f"there is no column or variable {name!r}", *known, *hint]))

    def _join(self, table: Table, id_column: str | None, wanted: Sequence[str]) -> None:
        source = table.body.path
        position = table.find(id_column) if id_column and not self.by_order else None
        if position is None and not self.by_order:
            own = self.matrices.table
            if id_column and not (
                find_variable(id_column, self.matrices.variables, self.path)
                or (own and own.find(id_column) is not None)
            ):
                raise InputError(
                    f"{source} has no column {id_column!r}; it has {listing(table.names, 20)}"
                )
            position = find_id_column(table, self.ids, wanted)
        column = None if position is None else table.column(position)
        if column and self.ids:
            self.rows = join(self.ids, column, source)
            self.how = f"joined by id ({column.name or 'first column'})"
            return
        if len(table.body.rows) != self.count:
            raise InputError(
                f"{source} has {len(table.body.rows)} rows, but {self.path} has {self.count} "
                f"matrices of {dimensions(self.matrices.values.shape[1:])}, and there are no ids "
                "on both sides to join them by"
            )
        self.how = "joined by order"
        if self.ids and not self.by_order:
            notice(f"{source} has no ids, so its rows are taken as {listing(self.ids, 3)}")
        if column and id_column:
            notice(f"{self.path} has no ids, so it is taken to be in the order of {source}")
        if column:
            self.ids = column.cells

    def _from_variable(self, name: str, variable: Variable) -> Column:
        title = f"{name} in {self.path}"
        labels = variable.labels.get(0) if variable.shape[:1] == (variable.length,) else None
        by_id = labels and self.matrices.ids and not self.by_order
        if variable.length is None or not (by_id or variable.length == self.count):
            raise InputError(
                f"{title} is {dimensions(variable.shape)}, "
                f"not one value for each of the {self.count} matrices"
            )
        places = [f"{self.path}, value {i + 1}" for i in range(variable.length)]
        column = Column(name, variable.cells(), places, "." if variable.numeric else None)
        if by_id and labels and self.matrices.ids:
            return column.take(join(self.matrices.ids, Column("id", labels, places), title))
        return column

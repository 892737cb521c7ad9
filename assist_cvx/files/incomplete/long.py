"""A long table of observed entries, written back long without forming the matrix."""

import math
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.symmetry import looks_symmetric
from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.formats.long import check_places, numbered_or_named, read_columns, read_long
from assist_cvx.files.formats.numerals import verbatim
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import is_whole, key, suffix_among, tell_of_lookalikes
from assist_cvx.output import write_csv_parts

TEXT = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_ROWS_AT_ONCE = 2**18
_LEAST_BYTES_A_ROW = 8

Estimate = Callable[[tuple[Index, ...]], Array]


@dataclass
class LongFile:
    """Each axis's ids, the observations by position, and the entries asked for, if not all."""

    header: list[str]
    labels: list[list[str]]
    places: tuple[Index, ...]
    values: Array
    numerals: Array
    asked: tuple[Index, ...] | None

    @classmethod
    def read(
        cls,
        path: Path,
        long: Sequence[str],
        pairs: Path | None,
        fmt: TextFormat,
        variable: str | None,
    ) -> "LongFile":
        """Read the table, and the file of ``pairs`` that has the same columns of ids."""
        entries = read_long(path, long, fmt, variable)
        for i in np.flatnonzero(np.isinf(entries.values))[:1]:
            raise InputError(
                f"{entries.places[0].place(i)}: the value is infinite; "
                "if that stands for no value, give --missing inf,-inf"
            )
        sides = [column.cells for column in entries.places]
        if pairs is not None:
            table = read_columns(pairs, long[:-1], fmt, None)
            check_places(wanted := [numbered_or_named(table, name) for name in long[:-1]])
            sides = [side + column.cells for side, column in zip(sides, wanted, strict=True)]
        header = [*(column.name for column in entries.places), entries.value_name]
        if unused := [name for name in entries.table.names if name not in header]:
            notice(f"{path}: the output lists entries, without the columns {listing(unused)}")
        numbered = [_number(side, name) for side, name in zip(sides, header, strict=False)]
        count, seen = len(entries.values), ~np.isnan(entries.values)
        (rows, i), (columns, j) = numbered[:2]
        if len(numbered) == 2 and set(rows) == set(columns):  # a network's ends get one order
            j = pd.Index(rows).get_indexer(pd.Index(columns))[j]
            if looks_symmetric(Observed.of((i[:count], j[:count], entries.values))):
                numbered[1] = rows, j
        found = cls(
            header,
            [labels for labels, _ in numbered],
            tuple(at[:count][seen] for _, at in numbered),
            entries.values[seen],
            verbatim(numbered_or_named(entries.table, long[-1]).cells, entries.values)[seen],
            None if pairs is None else tuple(at[count:] for _, at in numbered),
        )
        for name, labels, at in zip(header, found.labels, found.places, strict=False):
            if unseen := [labels[k] for k in np.setdiff1d(range(len(labels)), at)]:
                notice(f"nothing is observed of the {name} {listing(unseen)}")
        return found

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.labels))

    def channels(self) -> dict[str, Any]:
        """The observations, as a completer takes them with ``shape``."""
        return {"": (*self.places, self.values)}

    def check_format(self, path: Path) -> None:
        """Refuse an output that could not hold the result, before any work is done."""
        suffix_among(path, TEXT)
        count = math.prod(self.shape)
        if self.asked is None and count * _LEAST_BYTES_A_ROW > shutil.disk_usage(path.parent).free:
            raise InputError(
                f"all {count:,} entries would not fit on the disk; choose some with --pairs"
            )

    def write(self, completed: list[Callable[..., Array]], path: Path) -> None:
        """Write the entries asked for, or all, given a function that predicts them by position.

        Observed entries keep their value, or their mean.
        """
        (predict,) = completed
        flat = np.ravel_multi_index(self.places, self.shape)
        repeats = pd.Series(self.values).groupby(flat)
        observed = repeats.mean().clip(repeats.min(), repeats.max()).to_frame("value")  # rounding
        observed["numeral"] = pd.Series(self.numerals, dtype=object).groupby(flat).first()

        def estimate(places: tuple[Index, ...]) -> Array:
            known = observed.reindex(np.ravel_multi_index(places, self.shape))
            values = np.where(known.value.isna(), predict(*places), known.value)
            return as_spelt(values, known.numeral.to_numpy())

        if self.asked is None:
            write_all_entries(self.labels, self.header, estimate, path)
        else:
            write_csv_parts([_rows(self.labels, self.header, self.asked, estimate)], path)


def as_spelt(values: Array, numerals: Array, spell: Callable[[str], Any] = str) -> Array:
    """Return the values, with its numeral in the place of each that came through unchanged."""
    result, kept = values.astype(object), numerals.astype(float) == values
    result[kept] = list(map(spell, numerals[kept]))
    return result


def write_all_entries(
    labels: list[list[str]], header: list[str], estimate: Estimate, path: Path
) -> None:
    """Write a row for every entry of an array: its labels, and its value."""
    shape = tuple(map(len, labels))

    def parts() -> Iterator[pd.DataFrame]:
        total = math.prod(shape)
        for first in range(0, total, _ROWS_AT_ONCE):
            places = np.unravel_index(np.arange(first, min(first + _ROWS_AT_ONCE, total)), shape)
            yield _rows(labels, header, places, estimate)

    write_csv_parts(parts(), path)


def _rows(
    labels: list[list[str]], header: list[str], places: tuple[Index, ...], estimate: Estimate
) -> pd.DataFrame:
    columns: list[Any] = [
        pd.Categorical(side).take(at) for side, at in zip(labels, places, strict=True)
    ]
    return pd.DataFrame(dict(zip(header, [*columns, estimate(places)], strict=True)))


def _number(cells: list[str], name: str) -> tuple[list[str], Index]:
    """Return the distinct ids, in the order they come, and each cell's position among them."""
    spelling = {cell: key(cell) if is_whole(cell) else cell for cell in set(cells)}  # 7.0 is 7
    positions, labels = pd.factorize(np.array([spelling[cell] for cell in cells], dtype=object))
    tell_of_lookalikes(labels, name)
    return list(labels), positions

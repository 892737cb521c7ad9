"""Find a block of numbers, and the labels around it, among a file's cells."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from assist_cvx.files.formats.cells import Cells, TextFormat, used_width
from assist_cvx.files.formats.numerals import is_missing, is_number, is_text, parse_numbers
from assist_cvx.files.formats.workbook import check_computed
from assist_cvx.files.messages import InputError, listing, notice
from assist_cvx.files.names import is_id_name, key, repeated

SAY_LABELS = "say which have labels with --labels none, rows, columns or both"
_CORNERS = ("unnamed: 0", "row", "index", "node", "roi", "region", "label", "name")


@dataclass
class Grid:
    """A matrix from a text file or sheet, with NaN where a value is missing."""

    values: np.ndarray
    rows: list[str] | None = None
    columns: list[str] | None = None


@dataclass
class Block:
    """A rectangle of cells still in text form, and the labels that were taken off it."""

    body: Cells
    rows: list[str] | None
    columns: list[str] | None
    corner: str

    def column(self, position: int) -> list[str]:
        """Return a column's cells."""
        return [row[position] for row in self.body.rows]

    def is_worded(self, position: int) -> bool:
        """Say whether a column holds words and no numbers. A bound such as <10 is no word."""
        column = self.column(position)
        return not any(map(is_number, column)) and any(
            is_text(cell) and not re.match(r"[<>≤≥*]", cell) for cell in column
        )

    def numbers(self, decimal: str | None, positions: Sequence[int] | None = None) -> np.ndarray:
        """Parse the columns at ``positions``, or all of them."""
        body = self.body
        chosen = range(len(body.rows[0])) if positions is None else positions

        def where(position: int) -> str:
            i, j = position // len(chosen), chosen[position % len(chosen)]
            column = self.columns[j] if self.columns else j + 1 + bool(self.rows)
            return f"{body.path}, line {body.lines[i]}, column {column}"

        flat = [row[j] for row in body.rows for j in chosen]
        return parse_numbers(flat, where, decimal).reshape(len(body.rows), len(chosen))


def read_grid(cells: Cells, fmt: TextFormat) -> Grid:
    """Read one matrix, without any title, totals or columns of remarks around it."""
    path, block = cells.path, find_block(cells, fmt.labels)
    rows, columns, entries = block.rows, block.columns, None
    if columns and (worded := [j for j in range(len(columns)) if block.is_worded(j)]):
        entries = [j for j in range(len(columns)) if j not in worded]
        if not entries:
            raise InputError(f"{path} holds no numbers")
        if rows is None and not repeated(names := block.column(worded[0])):
            rows, worded = names, worded[1:]
        if worded:
            notice(f"{path}: columns of text are left out: {listing(columns[j] for j in worded)}")
        columns = [columns[j] for j in entries]
    values = block.numbers(fmt.decimal, entries)
    if ends_in_total(values.T, columns):
        values, columns = values[:, :-1], columns and columns[:-1]
        notice(f"{path}: the last column is a total; left out")
    if ends_in_total(values, rows):
        values, rows = values[:-1], rows and rows[:-1]
        notice(f"{path}: the last row is a total; left out")
    return Grid(values, rows, columns)


def find_block(cells: Cells, labels: str | None, keep_empty: bool = False) -> Block:
    """Drop titles and padding, check that the rest is a rectangle, and take off its labels.

    With ``keep_empty``, a row or column of empty cells is part of the rectangle.
    """
    for row, line in zip(cells.rows, cells.lines, strict=True):
        check_computed(row, f"{cells.path}, line {line}")
    start = 0 if cells.labels else _first_row(cells.rows, keep_empty)
    for row, line in zip(cells.rows[:start], cells.lines, strict=False):
        if any(map(is_number, row)) and len(row) >= len(cells.rows[start]):
            notice(f"{cells.path}: line {line} was read as a title and left out")
    kept = [i for i in range(start, len(cells.rows)) if keep_empty or any(cells.rows[i])]
    rows, lines = [cells.rows[i] for i in kept], [cells.lines[i] for i in kept]
    width = max(map(used_width, rows))
    if keep_empty and not any(map(is_text, rows[0][1:])):
        width = max(width, min(map(len, rows)))
    if len(rows) > 1 and used_width(rows[0]) == width - 1 and _lacks_corner(rows, cells.separator):
        rows[0] = ["", *rows[0]]
    for row, line in zip(rows, lines, strict=True):
        if len(row) < width and any(row):
            longest = lines[max(range(len(rows)), key=lambda i: used_width(rows[i]))]
            raise InputError(
                f"{cells.path}: line {line} has {len(row)} cells, but line {longest} has {width}; "
                "if the cells were split wrongly, give --separator"
            )
    left = 0 if keep_empty else next(j for j in range(width) if any(row[j] for row in rows))
    rows = [row[left:width] if any(row) else [""] * width for row in rows]

    if cells.labels == "columns":  # a data frame has a header, and perhaps a first column of ids
        down = [row[0] for row in rows[1:]]
        top, side = True, labels in ("rows", "both") if labels else _is_heading(rows[0][0], down)
    elif (labels := cells.labels or labels) is None:
        top, side = _detect_labels(rows, cells.path)
    else:
        top, side = labels in ("columns", "both"), labels in ("rows", "both")
    header = rows[0]
    # Among labelled rows, one with neither a label nor a number is padding, or gives units.
    kept = [
        i for i in range(top, len(rows)) if not side or rows[i][0] or any(map(is_number, rows[i]))
    ]
    if not kept or len(header) <= side:
        raise InputError(f"{cells.path} holds no numbers")
    body = Cells(cells.path, [rows[i][side:] for i in kept], [lines[i] for i in kept])
    names = [rows[i][0] for i in kept] if side and any(rows[i][0] for i in kept) else None
    return Block(body, names, header[side:] if top else None, header[0] if top and side else "")


def is_counter(cells: Sequence[str]) -> bool:
    """Say whether cells count up from 0 or 1, as default labels do."""
    return len(cells) > 1 and any(
        all(cell == str(i) for i, cell in enumerate(cells, first)) for first in (0, 1)
    )


def ends_in_total(values: np.ndarray, names: list[str] | None) -> bool:
    """Say whether the last row is named as a total, and is the sum of the others."""
    named = names is not None and key(names[-1]) in ("total", "totals", "grand total", "sum")
    return named and np.allclose(values[-1], np.nansum(values[:-1], axis=0), rtol=1e-2, atol=1e-2)


def _first_row(rows: list[list[str]], keep_empty: bool) -> int:
    """Return the position of the header, or of the first row of numbers, below any titles."""
    widths = Counter(used_width(row) for row in rows[-50:] if any(row))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    header, titled = None, False
    for i, row in enumerate(rows[:30]):
        filled = [cell for cell in row if cell]
        if not filled:
            continue
        if len(filled) >= max(width - 1, min(width, 2)) and all(map(is_text, filled)):
            # Of two such rows the lower is the header, unless it gives units, which repeat.
            if header is None or not (repeated(filled) or _names_rows(rows[header], rows[i:])):
                header = i
            continue
        if header is not None:
            return header
        # "Subject,12,," is a title, unless it is the first of many labelled rows with gaps.
        numbers = sum(map(is_number, filled)) if len(row) >= width else 0
        labelled = all(not other[0] or is_text(other[0]) for other in rows[i:])
        headed = any(sum(map(is_text, other)) >= max(width - 1, 2) for other in rows[i + 1 : i + 9])
        unobserved = (
            keep_empty and labelled and len(row) >= width and not any(map(is_text, row[1:]))
        )
        numeric = numbers and (numbers > 1 or len(filled) >= width or labelled)
        if not is_text(filled[0]) or ((numeric or unobserved) and not headed):
            return i if titled else 0
        titled = True
    return header or 0


def _names_rows(header: list[str], rows: list[list[str]]) -> bool:
    return set(filter(None, header[1:])) <= {row[0] for row in rows} and any(header[1:])


def _lacks_corner(rows: list[list[str]], separator: str | None) -> bool:
    """R's write.table gives the column of row names no heading."""
    header = rows[0][: used_width(rows[0])]
    named = all(map(is_text, header)) or header == [row[0] for row in rows[1:]]
    return named and separator is not None and len(rows[0]) < len(rows[1])


def _detect_labels(rows: list[list[str]], path: Path) -> tuple[bool, bool]:
    """Say whether the first row, and the first column, are labels."""
    corner, across, down = rows[0][0], rows[0][1:], [row[0] for row in rows[1:] if any(row)]
    heading = _is_heading(corner, down)
    text_down = bool(down) and all(is_text(cell) or not cell for cell in down) and any(down)
    text_down = text_down or 2 * sum(map(is_text, down)) > len(down) > 2
    numbered = [cell for cell in across if not is_text(cell)]
    words = len(across) - len(numbered)
    if (
        (words and all(map(is_missing, numbered)))
        or (2 * words > len(across) > 2 and not _text_below(rows))
        or (len(numbered) > 2 and words and is_counter(numbered))
        or (not across and is_text(corner))
    ):
        return True, bool(across) and (text_down or heading or across == down)

    # Numbers as labels: pandas' default 0, 1, 2, or an atlas's codes along both sides.
    hollow = all(i < len(row) and not row[i] for i, row in enumerate(rows))
    codes = across == down and len(down) > 2 and _are_codes(down)
    indexed = is_counter(across) and (is_counter(down) or (_are_codes(down) and len(across) > 3))
    if heading and not hollow and (corner or text_down or codes or indexed):
        return True, True
    # A word above distinct whole numbers, and beside others, is the corner of a pivot table.
    if corner[:1].isalpha() and is_text(corner) and _are_codes(across) and _are_codes(down):
        return True, True
    side = text_down or (not down and is_text(corner))
    skip = side or not corner
    top = _numbers_the_rest(rows[0][skip:], [row[skip:] for row in rows[1:]], "first row", path)
    if not side:
        body = [row[1:] for row in rows[top:]]
        side = _numbers_the_rest([row[0] for row in rows[top:]], body, "first column", path)
    return top, side


def _is_heading(corner: str, down: list[str]) -> bool:
    """Say whether a first column holds the rows' labels, by its heading or by leading zeros."""
    named = corner == "" or key(corner) in _CORNERS or is_id_name(corner)
    return named or (is_text(corner) and holds_ids(corner, down) and not repeated(down))


def holds_ids(heading: str, cells: list[str]) -> bool:
    """Say whether a column's numbers name things: by a heading like userId, or 007, or length."""
    named = is_id_name(heading) or re.search(r"[\W_](id|Id|ID)$|[a-z]I[dD]$", heading)
    filled = [cell for cell in cells if not is_missing(cell)]
    padded = any(len(cell) > 1 and cell[0] == "0" for cell in filled)
    barcodes = len(set(map(len, filled))) == 1 and len(filled[0]) > 15
    return bool(filled and (named or padded or barcodes)) and all(map(str.isdecimal, filled))


def _are_codes(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) > 1 and all(map(str.isdecimal, cells))


def _text_below(rows: list[list[str]]) -> bool:
    return len(rows) > 1 and list(map(is_text, rows[0])) == list(map(is_text, rows[1]))


def _numbers_the_rest(edge: list[str], body: list[list[str]], place: str, path: Path) -> bool:
    """Say whether an edge of the block is labels: a count, or rising codes such as an atlas's."""
    if len(edge) < 2 or not body or not body[0] or not all(map(str.isdecimal, edge)):
        return False
    square = len(body) == len(body[0])
    if len(edge) < 4 and not (square and is_counter(edge) and edge[0] == "0"):
        return False
    fractions = any(re.search(r"\d[.,]\d", cell) for row in body for cell in row)
    rising = all(float(a) < float(b) for a, b in pairwise(edge))
    if not is_counter(edge) and not (rising and (fractions or square)):
        return False
    runs = f"{path}: the {place} runs from {edge[0]} to {edge[-1]}"
    if not fractions:
        raise InputError(f"{runs}, and could be labels or data; {SAY_LABELS}")
    notice(f"{runs} and was read as labels; --labels overrides that")
    return True

"""Split a text file or a workbook into rows of cells."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from assist_cvx.files.formats.decoding import read_lines
from assist_cvx.files.formats.missing import as_number, codes_for
from assist_cvx.files.formats.numerals import is_number, is_text
from assist_cvx.files.formats.workbook import read_sheets
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, listing
from assist_cvx.files.names import find, key
from assist_cvx.output import looks_like_formula

LABELS = ("none", "rows", "columns", "both")
# Python's overheads on lists and strings, rounded up from the peaks of long and of wide tables.
_BYTES_A_ROW, _BYTES_A_CELL, _BYTES_A_CHARACTER = 300, 90, 2
_SPELT = {"tab": "\t", "\\t": "\t", "space": " "}
_UNIT = "\x1f"  # ASCII's own separator of cells
_QUOTED = r'"(?:[^"]|"")*"'
# A spreadsheet shows ##### for a number that is too wide for its cell.
_COMMENT = re.compile(r"\s*(?!#{3,}[,;|\t])(#+(\s|$)|##|%\s|```)")
_INVISIBLE = re.compile(r"[\x00\x1a\u200b\u200e\u200f\ufeff]|\x1b\[[\d;]*m")


@dataclass(frozen=True)
class TextFormat:
    """What the user has said about a text file or workbook. None means: detect it."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    labels: str | None = None
    missing: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        if self.labels not in (None, *LABELS):
            raise InputError(f"--labels must be one of {listing(LABELS)}, not {self.labels!r}")


@dataclass
class Cells:
    """A file's rows as trimmed text, with their line numbers. Blank lines are left out.

    ``labels`` says which sides have labels, where the format records that, as a data frame does.
    """

    path: Path
    rows: list[list[str]]
    lines: list[int]
    separator: str | None = None
    labels: str | None = None


def read_cells(path: str | Path, fmt: TextFormat, wanted: Sequence[str] = ()) -> Cells:
    """Read a text file or workbook. ``wanted`` names columns that the caller expects in it."""
    path = Path(path)
    with path.open("rb") as file:
        zipped = file.read(4) == b"PK\x03\x04"
    if zipped:
        cells = _choose_sheet(path, fmt.sheet, wanted)
    else:
        cells = _split_text(read_lines(path, fmt.encoding), path, fmt.separator, bool(wanted))
    return without_coded_words(cells, fmt)


def without_coded_words(cells: Cells, fmt: TextFormat) -> Cells:
    """Mark as missing the cells that hold a word which the user has named as a code."""
    # Codes that are numbers wait until labels and ids have been told from values.
    if words := {code for code in codes_for(fmt.missing) if as_number(code) is None}:
        coded = {cell for cell in set(chain.from_iterable(cells.rows)) if key(cell) in words}
        cells.rows = [["NA" if cell in coded else cell for cell in row] for row in cells.rows]
    if not any(map(any, cells.rows)):
        raise InputError(f"{cells.path} is empty")
    return cells


def check_text_memory(path: Path, rows: int, cells: int, characters: int) -> None:
    """Raise ValueError unless a table of this size can be held as text and turned into numbers."""
    needed = _BYTES_A_ROW * rows + _BYTES_A_CELL * cells + _BYTES_A_CHARACTER * characters
    check_memory([needed], f"reading {path} as text", 1)


def used_width(row: Sequence[str]) -> int:
    """Return a row's length without its trailing empty cells."""
    return next((i + 1 for i in reversed(range(len(row))) if row[i]), 0)


def _split_text(lines: list[str], path: Path, separator: str | None, headed: bool) -> Cells:
    text = "\n".join(lines)
    if declared := re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0], re.IGNORECASE):
        separator, lines[0] = separator or declared[1], ""
    comments = {i: line for i, line in enumerate(lines) if _COMMENT.match(line)}
    lines = ["" if i in comments else line for i, line in enumerate(lines)]
    separator = separator and _SPELT.get(separator.lower(), separator)
    if separator and re.search(r'["\r\n]|\w\w', separator):
        raise InputError(f"--separator must be a mark such as ; or ::, tab or space: {separator!r}")
    if not separator or separator not in text:  # the flag may be meant for the command's other file
        separator = _detect_separator([line for line in lines if line.strip()][:60], headed)
    count = text.count(separator) - (text.count("  ") if separator == " " else 0)
    check_text_memory(path, len(lines), count + len(lines), len(text))

    cells = Cells(path, [], [], separator)
    for number, row in _split_lines(lines, separator, path):
        if len(row) > 1 or any(row):
            cells.rows.append(row)
            cells.lines.append(number)
    if cells.rows and (comment := comments.get(cells.lines[0] - 2)):
        _restore_header(cells, comment.lstrip("#% "), separator)
    return cells


def _restore_header(cells: Cells, comment: str, separator: str) -> None:
    """numpy.savetxt writes its header as a comment."""
    names = [] if '"' in comment else next(_split_lines([comment], separator, cells.path))[1]
    first = cells.rows[0]
    if len(names) == len(first) and any(map(is_number, first)) and not any(map(is_number, names)):
        cells.rows.insert(0, names)
        cells.lines.insert(0, cells.lines[0] - 1)


def _detect_separator(sample: list[str], headed: bool) -> str:
    sample = [re.sub(_QUOTED, "q", line) for line in sample]

    def score(separator: str) -> tuple[int, int]:
        counts = Counter(line.count(separator) for line in sample if separator in line)
        return max(counts.values(), default=0), counts.total()

    def divides(separator: str) -> bool:
        inside = [separator in (line if separator != "\t" else line.strip(" ")) for line in sample]
        return 2 * sum(inside) >= len(sample) or all(inside[-2:])

    # On a tie the earlier one wins: beside any other separator, a comma is a decimal mark.
    best = max(filter(divides, "\t;|,"), key=score, default=None)
    widths = [len(line.split()) for line in sample]
    spaced = 2 * sum(width > 1 for width in widths) > len(sample)
    if best and spaced and len(set(widths)) == 1 and score(best)[0] < len(sample) - 1:
        best = None
    if best == ",":
        words = [word for line in sample for word in line.split() if "," in word]
        decimals = all(re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", word) for word in words)
        if decimals and (spaced or (headed and "," not in sample[0])):
            best = None
    return best or (" " if spaced else "\t")


def _split_lines(lines: list[str], separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        for number, line in enumerate(lines, 1):
            words = re.findall(rf"{_QUOTED}|\S+", line) if '"' in line else line.split()
            yield number, _clean([_unquote(word) for word in words] if '"' in line else words)
        return
    if len(separator) > 1:  # the csv module splits at a single character only
        marked = [line.replace(separator, _UNIT) for line in lines]
        for number, row in _split_lines(marked, _UNIT, path):
            yield number, [cell.replace(_UNIT, separator) for cell in row]
        return
    # A space after a closing quote is harmless, but strict parsing would refuse it.
    padding = re.compile(rf'" +(?={re.escape(separator)}|$)')
    reader = csv.reader(
        (padding.sub('"', line) + "\n" for line in lines),
        delimiter=separator,
        skipinitialspace=True,
        strict=True,
    )
    number = 1
    try:
        for row in reader:
            yield number, _clean(row)
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {number}: a quote is misplaced or a cell is too long ({error}); "
            "if the cells were split wrongly, give --separator"
        ) from None


def _unquote(word: str) -> str:
    return word[1:-1].replace('""', '"') if re.fullmatch(_QUOTED, word) else word


def _clean(row: list[str]) -> list[str]:
    joined = "".join(row)
    if joined.isascii() and joined.isprintable() and "'" not in joined:
        return [cell.strip() for cell in row] if " " in joined else row
    row = [unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip() for cell in row]
    return [cell[1:] if cell[:1] == "'" and looks_like_formula(cell[1:]) else cell for cell in row]


def _choose_sheet(path: Path, sheet: str | None, wanted: Sequence[str]) -> Cells:
    sheets = {title: list(map(_clean, rows)) for title, rows in read_sheets(path, sheet).items()}

    def merit(rows: list[list[str]]) -> tuple[int, bool]:
        named = max(sum(bool(find(name, row)) for name in wanted) for row in rows[:30])
        return named, sum(any(map(is_number, row)) for row in rows[:30]) > 1

    most = max(map(merit, sheets.values()), default=None)
    fitting = [rows for rows in sheets.values() if merit(rows) == most]
    if len(fitting) > 1:
        raise InputError(f"{path} has the sheets {listing(sheets)}; choose one with --sheet")
    rows = fitting[0] if fitting else []
    if not any(map(is_text, chain.from_iterable(rows))):  # an empty line may be one of gaps
        width = max(map(len, rows), default=0)
        check_memory([len(rows), width], f"reading {path}")
        padded = [row + [""] * (width - len(row)) for row in rows]
        return Cells(path, padded, list(range(1, len(rows) + 1)))
    filled = [i for i, row in enumerate(rows) if any(row)]
    left = min(next(j for j, cell in enumerate(rows[i]) if cell) for i in filled)
    width = max(map(used_width, rows))
    check_memory([len(rows), width], f"reading {path}")
    body = [(row + [""] * width)[left:width] for row in rows[filled[0] : filled[-1] + 1]]
    return Cells(path, body, list(range(filled[0] + 1, filled[-1] + 2)))

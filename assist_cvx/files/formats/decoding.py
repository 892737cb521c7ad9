"""Turn a text file's bytes into text."""

import codecs
import re
from pathlib import Path

from assist_cvx.files.formats.signatures import read_unpacked
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, notice

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BYTES_A_LINE = 100
_UNDECODED = re.compile("[\udc80-\udcff]+")
_WESTERN_SIGNS = "\xa0°µ±²³€£\u2013\u2014\u2018\u2019“”"


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """Return a text file's lines, whatever ends them. A lone carriage return in quotes is text."""
    text = _decode(read_unpacked(path, 6), path, encoding).replace("\r\n", "\n")
    check_memory([text.count("\n") + text.count("\r")], f"reading {path}", _BYTES_A_LINE)
    if "\r" in text and "\n" in text and '"' in text:
        return re.findall(r'((?:"[^"\n]*"|[^\r\n])*+)[\r\n]', text + "\n")
    return text.replace("\r", "\n").split("\n")


def _decode(data: bytes, path: Path, encoding: str | None) -> str:
    """Decode by the byte-order mark, else as ``encoding``, else as UTF-8 or Western European."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[len(codecs.BOM_UTF8) :], None
    if encoding := marked or encoding or _unmarked_utf16(data[:2000]):
        try:
            return data.decode(encoding)
        except LookupError:
            raise InputError(f"--encoding {encoding} is unknown; try utf-8 or cp1252") from None
        except UnicodeError as error:
            raise InputError(f"{path} is not {encoding} text ({error}); see --encoding") from None
    if control := re.search(rb"[\x01-\x08\x0e-\x19]", data[:2000]):
        raise InputError(
            f"{path} is not text (it holds the control character {control[0].decode()!r}), "
            "nor in any other format that can be read here"
        )
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return _decode_western(data, path)


def _unmarked_utf16(start: bytes) -> str | None:
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) / 3 and 0 not in start[low::2]:
            return encoding
    return None


def _decode_western(data: bytes, path: Path) -> str:
    """Read bytes that are not UTF-8 as cp1252, if they look like accents within words."""
    text = data.decode("utf-8", "surrogateescape")

    def translate(run: re.Match[str]) -> str:
        letters = run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
        around = text[max(0, run.start() - 1) : run.end() + 1]
        in_word = len(letters) <= 2 and letters.isalpha() and re.search("[A-Za-z]", around)
        if in_word or (len(letters) == 1 and letters in _WESTERN_SIGNS):
            return letters
        line = text.count("\n", 0, run.start()) + 1
        raise InputError(
            f"{path}, line {line}: the text is not UTF-8; save it as UTF-8, or name its encoding "
            "with --encoding, such as cp1252 (Western), cp1250, cp1251, gbk or cp932"
        )

    decoded = _UNDECODED.sub(translate, text)
    first = next(_UNDECODED.finditer(text)).start()
    sample = " ".join(decoded[max(0, first - 12) : first + 12].split())
    notice(f"{path} is not UTF-8 and was read as cp1252 ({sample!r}); --encoding overrides that")
    return decoded

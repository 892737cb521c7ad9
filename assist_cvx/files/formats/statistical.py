"""Stata files, through pandas, and SPSS files, through pyreadstat. A column is a variable."""

import re
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.extras import needing
from assist_cvx.files.formats.variable import Variable
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import listing, notice
from assist_cvx.files.names import tidy

_BYTES_A_BYTE = 30  # a value of one byte becomes a double, which the parsers copy


def read_stata(path: Path) -> Iterator[tuple[str, Variable]]:
    """Yield the columns of a .dta file."""
    check_memory([path.stat().st_size], f"reading {path}", _BYTES_A_BYTE)
    with warnings.catch_warnings(), pd.read_stata(path, iterator=True) as file:
        warnings.simplefilter("ignore")  # about encodings
        reader: Any = file
        sets = reader.value_labels()
        # pandas has no public record of each column's format and set of labels. Its own use of
        # them turns years into dates, and fails for the whole file if one column repeats a label.
        reader._fmtlist = ["%g" if re.match("%-?ty", form) else form for form in reader._fmtlist]
        table = reader.read(convert_categoricals=False)
    labels = {name: sets.get(used, {}) for name, used in zip(table, reader._lbllist, strict=True)}
    return _columns(table, labels, path)


def read_spss(path: Path) -> Iterator[tuple[str, Variable]]:
    """Yield the columns of a .sav or .zsav file, with its own codes for missing values as NaN."""
    with needing("pyreadstat", "SPSS files"):
        import pyreadstat

    # pyreadstat makes room for as many rows as the header claims. Each takes a byte, unless zipped.
    with path.open("rb") as file:
        header = file.read(84)
    rows = int.from_bytes(header[80:], "little" if any(header[64:65]) else "big", signed=True)
    if rows > path.stat().st_size * (1000 if header.startswith(b"$FL3") else 1):
        raise ValueError(f"it is too short for its {rows:,} rows")
    check_memory([path.stat().st_size], f"reading {path}", _BYTES_A_BYTE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about encodings
        table, about = pyreadstat.read_sav(path)
    return _columns(table, about.variable_value_labels, path)


def _columns(
    table: pd.DataFrame, labels: Mapping[Any, Mapping[Any, str]], path: Path
) -> Iterator[tuple[str, Variable]]:
    for name, codes in table.items():
        values = partial(labelled_values, codes, labels.get(name, {}), f"{name} in {path}")
        yield str(name), Variable(codes.shape, codes.dtype.kind in "biuf", values, in_frame=True)


def labelled_values(codes: pd.Series, labels: Mapping[Any, str], title: str) -> np.ndarray:
    """Return a column's labels if every value has one, and otherwise its numbers."""
    if codes.dtype.kind not in "biuf":
        return codes.astype(str).where(codes.notna(), "").to_numpy(object)
    meanings = {code: labels[code] for code in codes.dropna().unique().tolist() if code in labels}
    if meanings and len(meanings) == codes.nunique():
        return codes.map(meanings).to_numpy(object)
    if meanings:
        told = listing(f"{tidy(code)} means {label!r}" for code, label in sorted(meanings.items()))
        notice(f"{title} is read as numbers, although {told}; --missing takes codes for no value")
    return codes.to_numpy()

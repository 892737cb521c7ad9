"""Stata files, through pandas, and SPSS files, through pyreadstat. A column is a variable."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from assist_cvx.extras import needing
from assist_cvx.files.formats.variable import Variable
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import listing, notice
from assist_cvx.files.names import tidy


def read_stata(path: Path) -> Iterator[tuple[str, Variable]]:
    """Yield the columns of a .dta file."""
    return _columns(path, lambda labelled: pd.read_stata(path, convert_categoricals=labelled))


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
    return _columns(
        path, lambda labelled: pyreadstat.read_sav(path, apply_value_formats=labelled)[0]
    )


def _columns(path: Path, read: Callable[[bool], pd.DataFrame]) -> Iterator[tuple[str, Variable]]:
    check_memory([path.stat().st_size], f"reading {path}", 20)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about encodings, and labels that cover only some values
        codes = read(False)
        try:
            labels = read(True)
        except ValueError:  # two values share a label
            labels = codes
    for name in codes:
        values = partial(_values, codes[name], labels[name], f"{name} in {path}")
        yield str(name), Variable((len(codes),), codes[name].dtype.kind in "biuf", values)


def _values(codes: pd.Series, labels: pd.Series, title: str) -> np.ndarray:
    """Return a column's labels if every value has one, and otherwise its numbers."""
    if codes.dtype.kind not in "biuf":
        return codes.astype(str).where(codes.notna(), "").to_numpy(object)
    pairs = zip(codes, labels, strict=True)
    meanings = {code: label for code, label in pairs if isinstance(label, str)}
    if meanings and len(meanings) == codes.nunique():
        return codes.map(meanings).to_numpy(object)
    if meanings:
        told = listing(f"{tidy(code)} means {label!r}" for code, label in sorted(meanings.items()))
        notice(f"{title} is read as numbers, although {told}; --missing takes codes for no value")
    return codes.to_numpy()

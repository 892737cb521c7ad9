"""R's .RData and .rds files, through the parser of the rdata package.

Its converter is not used: that merges list items of one name, which would drop a subject silently.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from rdata.conversion import convert_char
from rdata.parser import RObject, parse_data
from rdata.parser import RObjectType as Type

from assist_cvx.files.formats.r_matrix import MATRIX, matrix_variable
from assist_cvx.files.formats.signatures import read_unpacked
from assist_cvx.files.formats.statistical import labelled_values
from assist_cvx.files.formats.variable import Variable, sequence
from assist_cvx.files.names import tidy

_STRUCTURAL = {"dim", "dimnames", "names", "class", "levels"}
_COPIES = 4  # the unpacked bytes, and the parser's copies of them and of each array


def read_r(path: Path) -> Iterator[tuple[str, Variable]]:
    """Yield arrays, factors, lists and the columns of data frames."""
    data = read_unpacked(path, _COPIES)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the file's extension
        parsed = parse_data(data)
    walker = _Walker(parsed.extra.encoding or "utf-8")
    named = walker.pairs(parsed.object) if data.startswith(b"RD") else {path.stem: parsed.object}
    for name, node in named.items():
        yield from walker.walk(name, node)


class _Walker:
    def __init__(self, encoding: str) -> None:
        self.encoding = encoding

    def walk(self, name: str, node: RObject) -> Iterator[tuple[str, Variable]]:
        attributes = self.pairs(node.attributes)
        classes = self.strings(attributes.get("class"))
        if node.info.type is Type.VEC:
            yield from self._list(name, node, attributes, "data.frame" in classes)
        elif node.info.type in (Type.LGL, Type.INT, Type.REAL, Type.STR):
            array = self._array(node, attributes, classes)
            if "haven_labelled" in classes and array.numeric:
                array = replace(array, read=partial(self._labelled, name, array, attributes))
            yield name, array
            own = sorted(attributes.keys() - _STRUCTURAL) if array.is_array else ()
            for attribute in own:  # such as the subjects' ids
                yield from self.walk(f"{name}/{attribute}", attributes[attribute])
        elif node.info.type is Type.S4 and (kind := MATRIX.fullmatch("".join(classes))):
            slots = {slot: self.strings(part) or part.value for slot, part in attributes.items()}
            yield name, matrix_variable(kind, slots, self._labels(attributes.get("Dimnames")))
        elif node.info.type is Type.S4:  # such as rTensor's, which wraps its array
            for slot in (
                ["data"] if "data" in attributes else sorted(attributes.keys() - _STRUCTURAL)
            ):
                yield from self.walk(name if slot == "data" else f"{name}/{slot}", attributes[slot])

    def pairs(self, node: RObject | None) -> dict[str, RObject]:
        found = {}
        while node is not None and node.info.type is Type.LIST:
            if node.tag is not None:
                found[self._text((node.tag.referenced_object or node.tag).value)] = node.value[0]
            node = node.value[1]
        return found

    def strings(self, node: RObject | None) -> list[str]:
        if node is None or node.info.type is not Type.STR:
            return []
        return [self._text(item) for item in node.value]

    def _text(self, node: RObject) -> str:
        text = convert_char(node, default_encoding=self.encoding)
        return tidy(text.decode("cp1252", "replace") if isinstance(text, bytes) else text or "")

    def _labels(self, dimnames: RObject | None) -> dict[int, list[str]]:
        sides = map(self.strings, dimnames.value or []) if dimnames is not None else ()
        return {axis: names for axis, names in enumerate(sides) if names}

    def _array(self, node: RObject, attributes: dict[str, RObject], classes: list[str]) -> Variable:
        if node.info.type is Type.STR:
            values = np.array(self.strings(node), dtype=object)
        elif "integer64" in classes:  # kept in the bits of doubles, with the least value as NA
            values = np.asarray(node.value, "<f8").view("<i8")
            if (gaps := values == np.iinfo(np.int64).min).any():
                exact = np.abs(values[~gaps]).max(initial=0) <= 2**53
                values = np.where(gaps, np.nan, values.astype(float if exact else object))
        elif levels := self.strings(attributes.get("levels")):
            values = np.array(["", *levels], dtype=object)[np.ma.filled(node.value, 0)]
        elif np.ma.is_masked(node.value):
            values = node.value.astype(float).filled(np.nan)
        else:
            values = np.asarray(node.value)
        if "dim" in attributes:
            values = values.reshape(tuple(map(int, attributes["dim"].value)), order="F")
        names = self.strings(attributes.get("names"))
        labels = {0: names} if len(names) == len(values) else {}
        return Variable.of(values, self._labels(attributes.get("dimnames")) or labels)

    def _labelled(self, name: str, array: Variable, attributes: dict[str, RObject]) -> np.ndarray:
        """Apply the labels and missing codes that R's haven package keeps from Stata or SPSS."""
        codes, labels = pd.Series(array.read()), attributes.get("labels")
        if "na_values" in attributes:
            codes = codes.mask(codes.isin(attributes["na_values"].value))
        if "na_range" in attributes:
            codes = codes.mask(codes.between(*attributes["na_range"].value))
        names = self.strings(self.pairs(labels.attributes).get("names")) if labels else []
        meanings = dict(zip(labels.value.tolist(), names, strict=False)) if labels else {}
        return labelled_values(codes, meanings, name)

    def _row_names(self, node: RObject) -> list[str]:
        """Row names are text or whole numbers. R stores its own count of the rows as NA and n."""
        if node.info.type is Type.STR or np.ma.is_masked(node.value):
            return self.strings(node)
        numbers = list(map(tidy, node.value.tolist()))
        # A count from 0 is pandas' default index, as Python's writers of R files keep it.
        return (
            []
            if numbers in ([str(i + k) for i in range(len(numbers))] for k in (0, 1))
            else numbers
        )

    def _list(
        self, name: str, node: RObject, attributes: dict[str, RObject], frame: bool
    ) -> Iterator[tuple[str, Variable]]:
        names = self.strings(attributes.get("names"))
        paths = [f"{name}/{part}" for part in names or range(1, len(node.value) + 1)]
        children = [dict(self.walk(*pair)) for pair in zip(paths, node.value, strict=True)]
        items = [child.get(path) for path, child in zip(paths, children, strict=True)]
        members = {path: variable for child in children for path, variable in child.items()}
        if frame:
            ids = self._row_names(attributes["row.names"])
            for column in members.values():
                column.in_frame = True
                if ids and column.shape[:1] == (len(ids),):
                    column.labels[0] = ids
        else:
            whole = dict(sequence(name, items, names or None))
            yield from whole.items()
            if whole and len(whole[name].shape) == 3:  # its matrices are subjects, and no more
                return
            matrices = [_as_matrix(child) for child in children]
            if not whole and len(matrices) > 2 and len({m and m.shape for m in matrices}) == 1:
                yield from sequence(name, matrices, names or None)
        yield from members.items()


def _as_matrix(frame: dict[str, Variable]) -> Variable | None:
    """Return a data frame of numbers as a matrix. A first column of text names its rows."""
    columns = {name.rpartition("/")[2]: column for name, column in frame.items()}
    if len(columns) < 2 or not all(c.in_frame and len(c.shape) == 1 for c in columns.values()):
        return None
    name, first = next(iter(columns.items()))
    rows = first.labels.get(0) if first.numeric else columns.pop(name).cells()
    if not all(column.numeric for column in columns.values()):
        return None
    return Variable(
        (*first.shape, len(columns)),
        True,
        lambda: np.column_stack([column.read() for column in columns.values()]),
        {1: list(columns)} | ({0: rows} if rows else {}),
    )

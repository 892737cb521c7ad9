"""Fold rows of numbers back into matrices."""

import math
import re
from collections.abc import Sequence

import numpy as np

from assist_cvx.files.formats.variable import Variable
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing

# A triangle is listed row by row: (the function that indexes it, its offset from the diagonal).
_TRIANGLES = {
    "upper": (np.triu_indices, 1),
    "lower": (np.tril_indices, -1),
    "upper-diagonal": (np.triu_indices, 0),
    "lower-diagonal": (np.tril_indices, 0),
}
LAYOUTS = ("rows", "columns", *_TRIANGLES)


def unflatten(
    flat: np.ndarray, layout: str | None, shape: Sequence[int] | None, source: object
) -> tuple[np.ndarray, str]:
    """Return the (n, d1, d2) matrices in the rows of ``flat``, and their layout."""
    count, width = flat.shape
    fits = {name: sides for name in LAYOUTS if (sides := _sides(name, width, shape))}
    if layout is None and list(fits) == ["rows", "columns"]:
        square = flat.reshape(count, *fits["rows"])
        if square.shape[1] == square.shape[2] and is_symmetric(square):
            layout = "rows"
    if layout is None or layout not in fits:
        choices = listing(f"{name} ({dimensions(sides)})" for name, sides in fits.items())
        asked = " and ".join(filter(None, [layout, dimensions(shape or ())]))
        raise InputError(
            f"{source} has rows of {width} numbers"
            + (f", which does not fit {asked}" if layout or (shape and not fits) else "")
            + (f"; say how they are laid out with --layout: {choices}" if fits else "")
            + "; for whole matrices that are not square, add --shape ROWSxCOLUMNS" * (not shape)
            + ("" if fits else "; if a column of ids was counted, give --labels")
        )
    d1, d2 = fits[layout]
    if layout == "rows":
        return flat.reshape(count, d1, d2), layout
    if layout == "columns":
        return flat.reshape(count, d2, d1).transpose(0, 2, 1), layout
    indices, offset = _TRIANGLES[layout]
    i, j = indices(d1, offset)
    return _scatter(flat, i, j, (d1, d2), mirror=True), layout


def unflatten_by_name(flat: np.ndarray, names: Sequence[str]) -> Variable | None:
    """Place each column by its name, such as ``x_2_3`` or ``insula--cuneus``, if all have one."""
    numbered = [re.fullmatch(r"\D*(\d+)\D+(\d+)\D*", name) for name in names]
    candidates = [[(str(int(m[1])), str(int(m[2]))) for m in numbered if m]]
    for mark in ("--", "__", " - ", "|", ":", "~", "_to_", "-", "_", "."):
        candidates.append([(p[0], p[1]) for name in names if len(p := name.split(mark)) == 2])
    for pairs in candidates:
        if len(set(pairs)) == len(names) and (placed := _place(flat, pairs)):
            return placed
    return None


def is_symmetric(matrices: np.ndarray) -> bool:
    """Say whether the first few of some square matrices are symmetric."""
    sample = np.asarray(matrices[:20], dtype=float)
    return np.allclose(sample, sample.transpose(0, 2, 1), rtol=1e-5, atol=0, equal_nan=True)


def _place(flat: np.ndarray, pairs: list[tuple[str, str]]) -> Variable | None:
    def ordered(names: Sequence[str]) -> list[str]:
        unique = list(dict.fromkeys(names))
        return sorted(unique, key=int) if all(map(str.isdecimal, unique)) else unique

    rows, columns = ordered([a for a, _ in pairs]), ordered([b for _, b in pairs])
    mirror = len(rows) * len(columns) != len(pairs)
    if mirror:
        rows = columns = ordered([name for pair in pairs for name in pair])
        edges = {frozenset(pair) for pair in pairs}
        loops = sum(len(edge) == 1 for edge in edges)
        complete = len(edges) - loops == math.comb(len(rows), 2) and loops in (0, len(rows))
        mirror = len(edges) == len(pairs)
        if not complete or (not mirror and len(pairs) != math.perm(len(rows), 2)):
            return None
    elif min(len(rows), len(columns)) < 2:
        return None
    row_at, column_at = ({name: k for k, name in enumerate(side)} for side in (rows, columns))
    i, j = np.array([(row_at[a], column_at[b]) for a, b in pairs]).T
    values = _scatter(flat, i, j, (len(rows), len(columns)), mirror)
    return Variable.of(values, {1: rows, 2: columns})


def _scatter(
    flat: np.ndarray, i: np.ndarray, j: np.ndarray, sides: tuple[int, int], mirror: bool
) -> np.ndarray:
    shape = (len(flat), *sides)
    check_memory(shape)
    values = np.zeros(shape)
    values[:, i, j] = flat
    if mirror:
        values[:, j, i] = flat
    return values


def _sides(layout: str, width: int, shape: Sequence[int] | None) -> tuple[int, int] | None:
    """Return the shape of the matrix that has ``width`` entries in this layout, if there is one."""
    if layout not in _TRIANGLES:
        d1, d2 = shape or [math.isqrt(width)] * 2
        return (d1, d2) if d1 * d2 == width else None
    side = math.isqrt(2 * width)
    d = side + abs(_TRIANGLES[layout][1])
    fits = side * (side + 1) == 2 * width and (shape is None or tuple(shape) == (d, d))
    return (d, d) if fits else None

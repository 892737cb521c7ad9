"""Fold rows of numbers back into matrices."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from assist_cvx.files.formats.variable import Variable
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing
from assist_cvx.files.names import natural_order
from assist_cvx.files.study.networks import is_symmetric

# A triangle is listed row by row: (the function that indexes it, its offset from the diagonal).
_TRIANGLES = {
    "upper": (np.triu_indices, 1),
    "lower": (np.tril_indices, -1),
    "upper-diagonal": (np.triu_indices, 0),
    "lower-diagonal": (np.tril_indices, 0),
}
LAYOUTS = ("rows", "columns", *_TRIANGLES)
_MARKS = ("--", "__", " - ", "|", ":", "~", "_to_", "-", "_", ".", " ")  # between two nodes


def unflatten(
    flat: np.ndarray, layout: str | None, shape: Sequence[int] | None, source: object
) -> tuple[np.ndarray, str]:
    """Return the matrices in the rows of ``flat``, and their layout."""
    count, width = flat.shape
    fits = {name: sides for name in LAYOUTS if (sides := _sides(name, width, shape))}
    if layout is None and list(fits) == ["rows", "columns"]:
        square = flat.reshape(count, *fits["rows"])
        if square.ndim == 3 and is_symmetric(square):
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
    sides = fits[layout]
    if layout == "rows":
        return flat.reshape(count, *sides), layout
    if layout == "columns":
        return np.moveaxis(flat.reshape(count, *sides[::-1]).T, -1, 0), layout
    indices, offset = _TRIANGLES[layout]
    i, j = indices(sides[0], offset)
    return _scatter(flat, i, j, sides, mirror=True), layout


def unflatten_by_name(flat: np.ndarray, names: Sequence[str]) -> Variable | None:
    """Place each column by its name, such as ``x_2_3`` or ``insula--cuneus``, if all have one."""
    for pairs in _readings(names):
        if None not in pairs and (placed := _place(flat, [pair for pair in pairs if pair])):
            return placed
    return None


def edge_columns(names: Sequence[str]) -> list[int] | None:
    """Return the columns that are named after entries and make a whole matrix, if most do."""
    for pairs in _readings(names):
        edges = {j: pair for j, pair in enumerate(pairs) if pair}
        if 2 * len(edges) > len(names) and _place(np.empty((0, len(edges))), list(edges.values())):
            return list(edges)
    return None


def node_order(names: Iterable[str]) -> list[str]:
    """Return each name once: by number if they differ in nothing else, else as they first come."""
    unique = list(dict.fromkeys(names))
    numbered = len({re.sub(r"\d+", "#", name) for name in unique}) == 1
    return sorted(unique, key=natural_order) if numbered else unique


def _readings(names: Sequence[str]) -> Iterator[list[tuple[str, str] | None]]:
    """Yield ways to read the names as pairs of nodes, with None for a name that is no pair."""
    numbered = [re.fullmatch(r"\D*0*(\d+)\D+0*(\d+)\D*", name) for name in names]
    yield [match and (match[1], match[2]) for match in numbered]
    for mark in _MARKS:
        splits = [
            [(name[: at.start()], name[at.end() :]) for at in re.finditer(re.escape(mark), name)]
            for name in names
        ]
        # Where a node's name holds the mark too, the true split is into two parts that recur.
        counts = Counter(part for options in splits for pair in options for part in pair)
        recurs = {
            pair: min(map(counts.__getitem__, pair)) for options in splits for pair in options
        }
        best = [max(options, key=recurs.__getitem__, default=None) for options in splits]
        yield best
        yield [pair if pair and recurs[pair] > 1 else None for pair in best]


def _place(flat: np.ndarray, pairs: list[tuple[str, str]]) -> Variable | None:
    if len(set(pairs)) < len(pairs):
        return None
    rows, columns = node_order(a for a, _ in pairs), node_order(b for _, b in pairs)
    mirror = len(rows) * len(columns) != len(pairs)
    if mirror:
        rows = columns = node_order(name for pair in pairs for name in pair)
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
    flat: np.ndarray, i: np.ndarray, j: np.ndarray, sides: Sequence[int], mirror: bool
) -> np.ndarray:
    shape = (len(flat), *sides)
    check_memory(shape)
    values = np.zeros(shape)
    values[:, i, j] = flat
    if mirror:
        values[:, j, i] = flat
    return values


def _sides(layout: str, width: int, shape: Sequence[int] | None) -> tuple[int, ...] | None:
    """Return the shape of the matrix that has ``width`` entries in this layout, if there is one."""
    if layout not in _TRIANGLES:
        sides = tuple(shape or [math.isqrt(width)] * 2)
        return sides if math.prod(sides) == width else None
    side = math.isqrt(2 * width)
    d = side + abs(_TRIANGLES[layout][1])
    fits = side * (side + 1) == 2 * width and (shape is None or tuple(shape) == (d, d))
    return (d, d) if fits else None

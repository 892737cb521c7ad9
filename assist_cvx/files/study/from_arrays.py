"""Find the matrices among a file's arrays, and the axis that runs over the subjects."""

import re
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from assist_cvx.files.formats.arrays import find_variable, lookup, only
from assist_cvx.files.formats.long import could_be_long, looks_long
from assist_cvx.files.formats.signatures import array_format
from assist_cvx.files.formats.variable import Names, Variable
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import is_id_name, key, repeated
from assist_cvx.files.study.from_flat import fold
from assist_cvx.files.study.ids import shared_start
from assist_cvx.files.study.matrices import Matrices, Request
from assist_cvx.files.study.networks import is_symmetric

AXES = {"first": 0, "middle": 1, "second": 1, "third": 2, "fourth": 3, "last": -1}
_WIDEST_TABLE = 20  # a wider matrix is features, and any of its columns could pass for ids
_NODE_NAME = re.compile(r"(^|_)(node|roi|region|parcel|label|channel)")


def read_array_file(variables: dict[str, Variable], path: Path, request: Request) -> Matrices:
    """Read the matrices among the variables of a NumPy, MATLAB, HDF5 or R file."""
    asked = [
        find_variable(name, variables, path) for name in (*request.columns, request.id) if name
    ]
    ids = [name for name in variables if is_id_name(name.rpartition("/")[2])]
    lengths = [variables[name].length or 0 for name in (*ids, *asked) if name]
    count = next((length for length in lengths if length > 1), request.count)
    name = _choose(variables, request, count, path)
    variable = variables.pop(name)
    title = f"{name} in {path}" if variables else str(path)
    if len(variable.shape) == 2:
        matrices = _read_two_way(variable, request, count, title)
    else:
        values = variable.load()
        loaded = replace(variable, read=lambda: values)
        if (axis := variable.subject_axis) is None:
            axis = _subject_axis(loaded, request, count, _usual_axis(path), title) % values.ndim
        place = (
            f"subjects {_ordinal(axis, values.ndim)}"
            if variable.subject_axis is None
            else "a matrix a subject"
        )
        matrices = Matrices.of(loaded, axis, f"{name}, {place}" if variables else place)
    matrices.variable, matrices.variables = name, variables
    if not any(matrices.names):
        n, *sides = matrices.values.shape
        matrices.names = names_beside(name, sides, variables, n)
    for other, table in list(variables.items()):
        if len(table.shape) == 2 and table.shape[0] == len(matrices.values):
            variables |= _columns(other, table)
    return matrices


def _columns(name: str, table: Variable) -> dict[str, Variable]:
    """A narrow matrix with a row a subject is a table, whose columns may be ids or the response."""
    if not 1 < table.shape[1] <= _WIDEST_TABLE:
        return {}
    read, rows = cache(table.load), {0: table.labels[0]} if 0 in table.labels else {}
    return {
        f"{name}/{heading}": Variable(
            table.shape[:1], table.numeric, partial(lambda j: read()[:, j], j), rows
        )
        for j, heading in enumerate(table.labels.get(1) or range(1, table.shape[1] + 1))
    }


def names_beside(
    array: str, sides: list[int], variables: dict[str, Variable], subjects: int = 0
) -> list[Names]:
    """Take each axis's names from a vector of text beside the array, as NumPy and MATLAB must.

    The vectors that are used are removed from ``variables``.
    """
    names: dict[int, list[str]] = {}
    for side in set(sides):
        worded = [
            name
            for name, variable in variables.items()
            if variable.length == side > 1 and not variable.numeric
        ]
        leaves = {name: key(name.rpartition("/")[2]) for name in worded}
        found = [name for name in worded if _NODE_NAME.search(leaves[name])]
        if not found and len(sides) > 2 and sides.count(side) == 1 and side != subjects:
            found = worded
        # With several atlases in a file, a matrix's name starts as its own labels' does.
        shared = {name: shared_start([name, array]) for name in found}
        found = [name for name in found if shared[name] == max(shared.values())]
        lists = {tuple(variables[name].cells()) for name in found}
        if len(lists) == 1 and not repeated(labels := list(lists.pop())):
            names[side] = labels
            for name in found:
                del variables[name]
    return [names.get(side) for side in sides]


def _choose(variables: dict[str, Variable], request: Request, count: int | None, path: Path) -> str:
    names = lookup(request.variable, variables)
    numeric = {name: variables[name].shape for name in names if variables[name].numeric}
    fitting = [name for name, shape in numeric.items() if len(shape) > 2]
    fitting = fitting or [name for name in numeric if variables[name].is_matrix]
    if not fitting and request.flattening:
        fitting = [name for name, shape in numeric.items() if len(shape) == 2]
    if count:
        fitting = [name for name in fitting if count in numeric[name]] or fitting
    if sides := request.sides:
        fitting = [name for name in fitting if _axes_leaving(numeric[name], sides)] or fitting
    three_way = [name for name in fitting if len(numeric[name]) == 3]
    if len(three_way) == 1 < len(fitting):
        others = listing(name for name in fitting if name not in three_way)
        notice(f"{path}: {three_way[0]} was read, not {others}; --variable overrides that")
        return three_way[0]
    if not fitting and request.variable is None and len(variables) > 2:
        raise InputError(
            f"{path} holds no matrices of real numbers; it has {listing(variables, 12)}; "
            "if those are a long table's columns, give --long"
        )
    return only(fitting, variables, path, request.variable)


def _axes_leaving(shape: tuple[int, ...], sides: tuple[int, ...]) -> list[int]:
    return [axis for axis in range(len(shape)) if shape[:axis] + shape[axis + 1 :] == sides]


def _usual_axis(path: Path) -> int:
    """MATLAB, Octave and R keep the subjects last."""
    from assist_cvx.files.formats.hdf5 import is_octave

    kind = array_format(path)
    return -1 if kind in ("MATLAB", "R") or (kind == "HDF5" and is_octave(path)) else 0


def _ordinal(axis: int, order: int) -> str:
    if axis % order == order - 1:
        return "last"
    names = [name for name, k in AXES.items() if k == axis and (name != "middle" or order == 3)]
    return names[0] if names else f"on axis {axis + 1}"


def _subject_axis(
    variable: Variable, request: Request, count: int | None, usual: int, title: str
) -> int:
    shape, labels = variable.shape, variable.labels
    if request.axis is not None:
        if request.axis >= len(shape):
            raise InputError(f"{title} is {dimensions(shape)}, and has no such --axis")
        return request.axis
    ends = (0, len(shape) - 1)
    axes = (request.sides and _axes_leaving(shape, request.sides)) or list(range(len(shape)))
    square = []
    if len(shape) == 3:
        others = {0: (1, 2), 1: (0, 2), 2: (0, 1)}
        # Two axes with the same names are a network's nodes. Default names prove nothing.
        for axis, (a, b) in others.items():
            named = a in labels and not all(map(str.isdecimal, labels[a]))
            if named and labels[a] == labels.get(b) != labels.get(axis):
                return axis
        square = [axis for axis in axes if len({shape[k] for k in others[axis]}) == 1]
        if len(square) == 1 and is_symmetric(np.moveaxis(variable.read(), square[0], 0)):
            return square[0]
    counted = [axis for axis in axes if shape[axis] == count]
    if len(axes) == 1:
        return axes[0]
    if len(counted) == 1 and counted[0] in ends:
        return counted[0]
    if not counted and square == [ends[usual]]:
        return usual
    if not counted and not square and len(axes) == len(shape) == 3:
        notice(f"{title}: taking the subjects to be {_ordinal(usual, 3)}; --axis overrides that")
        return usual
    raise InputError(
        f"{title} is {dimensions(shape)}, so the subjects' axis cannot be told; give --axis first "
        "(as NumPy usually has it), --axis last (as MATLAB and R do), or second, third or fourth"
    )


def _read_two_way(variable: Variable, request: Request, count: int | None, title: str) -> Matrices:
    values, names = variable.load(), variable.names
    if variable.shape == request.trained and request.flattening is None:
        return Matrices(values[None], "one matrix", None, names)
    if request.long is None and request.flattening is None and looks_long(values):
        raise could_be_long(title, "SUBJECT,ROW,COLUMN,VALUE")
    by_column = values.shape[1] == count != values.shape[0]
    if request.axis is None and values.shape == (count, count):
        raise InputError(f"{title} is square; give --axis first if a row is a subject, else last")
    if by_column if request.axis is None else request.axis != 0:
        values, names = values.T, names[::-1]
    return fold(values, names[0], names[1], request, title)

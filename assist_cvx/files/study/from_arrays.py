"""Find the matrices among a file's arrays, and the axis that runs over the subjects."""

from pathlib import Path

import numpy as np

from assist_cvx.files.formats.arrays import (
    array_format,
    find_variable,
    lookup,
    only,
    read_variables,
)
from assist_cvx.files.formats.variable import Names, Variable
from assist_cvx.files.messages import InputError, dimensions, listing, notice
from assist_cvx.files.names import is_id_name, key, repeated
from assist_cvx.files.study.layouts import is_symmetric, unflatten
from assist_cvx.files.study.matrices import Matrices, Request

_AXES = ("first", "middle", "last")
_NODE_NAMES = ("node", "roi", "region", "parcel", "label", "channel")


def read_array_file(path: Path, request: Request) -> Matrices:
    """Read the matrices in a NumPy, MATLAB, HDF5 or R file."""
    variables = read_variables(path)
    asked = [
        find_variable(name, variables, path) for name in (*request.columns, request.id) if name
    ]
    ids = [v for name, v in variables.items() if is_id_name(name.rpartition("/")[2])]
    lengths = [v.length for v in (*ids, *asked) if v and v.length and v.length > 1]
    count = next(iter(lengths), request.count)
    name = _choose(variables, request, count, path)
    variable = variables.pop(name)
    title = f"{name} in {path}" if variables else str(path)
    if len(variable.shape) == 2:
        matrices = _read_two_way(variable, request, count, title)
    else:
        values = variable.load()
        loaded = Variable(variable.shape, True, lambda: values, variable.labels)
        axis = variable.subject_axis
        if axis is None:
            usual = 2 if array_format(path) in ("MATLAB", "R") else 0
            axis = _subject_axis(loaded, request, count, usual, title)
        place = f"subjects {_AXES[axis]}" if variable.subject_axis is None else "a matrix a subject"
        matrices = Matrices.of(loaded, axis, f"{name}, {place}" if variables else place)
    matrices.variables = variables
    _label(matrices, request, path)
    return matrices


def _choose(variables: dict[str, Variable], request: Request, count: int | None, path: Path) -> str:
    names = lookup(request.variable, variables)
    numeric = {name: variables[name].shape for name in names if variables[name].numeric}
    fitting = [name for name, shape in numeric.items() if len(shape) == 3]
    fitting = fitting or [name for name in numeric if variables[name].is_matrix]
    if not fitting and (request.layout or request.trained_layout):
        fitting = [name for name, shape in numeric.items() if len(shape) == 2]
    if count:
        fitting = [name for name in fitting if count in numeric[name]] or fitting
    if sides := request.shape or request.trained:
        fitting = [name for name in fitting if _axes_leaving(numeric[name], sides)] or fitting
    return only(fitting, variables, path, request.variable)


def _axes_leaving(shape: tuple[int, ...], sides: tuple[int, int]) -> list[int]:
    return [axis for axis in range(len(shape)) if shape[:axis] + shape[axis + 1 :] == sides]


def _subject_axis(
    variable: Variable, request: Request, count: int | None, usual: int, title: str
) -> int:
    if request.axis is not None:
        return request.axis
    shape, labels = variable.shape, variable.labels
    others = {0: (1, 2), 1: (0, 2), 2: (0, 1)}
    # Two axes with the same names are a network's nodes. Default names prove nothing.
    networks = [
        axis
        for axis, (a, b) in others.items()
        if a in labels and labels[a] == labels.get(b) != labels.get(axis)
    ]
    if networks and not all(map(str.isdecimal, labels[others[networks[0]][0]])):
        return networks[0]
    sides = request.shape or request.trained
    axes = (_axes_leaving(shape, sides) if sides else None) or [0, 1, 2]
    square = [axis for axis in axes if len({shape[k] for k in others[axis]}) == 1]
    if len(square) == 1 and is_symmetric(np.moveaxis(variable.read(), square[0], 0)):
        return square[0]
    counted = [axis for axis in axes if shape[axis] == count]
    if len(axes) == 1:
        return axes[0]
    if counted in ([0], [2]) or (not counted and square == [usual]):
        return (counted or square)[0]
    if not counted and not square and len(axes) == 3:
        notice(f"{title}: taking the subjects to be {_AXES[usual]}; --axis overrides that")
        return usual
    raise InputError(
        f"{title} is {dimensions(shape)}, so the subjects' axis cannot be told; give --axis first "
        "(as NumPy usually has it) or --axis last (as MATLAB and R do)"
    )


def _read_two_way(variable: Variable, request: Request, count: int | None, title: str) -> Matrices:
    layout = request.layout or request.trained_layout
    values, labels = variable.load(), variable.labels
    if variable.shape == request.trained and layout is None:
        return Matrices(values[None], None, labels.get(0), labels.get(1), "one matrix")
    by_column = values.shape[1] == count != values.shape[0]
    if request.axis is None and values.shape == (count, count):
        raise InputError(f"{title} is square; give --axis first if a row is a subject, else last")
    if by_column if request.axis is None else request.axis > 0:
        values, labels = values.T, {1 - axis: names for axis, names in labels.items()}
    values, layout = unflatten(values, layout, request.shape or request.trained, title)
    return Matrices(values, labels.get(0), how=f"flattened, layout {layout}", layout=layout)


def _label(matrices: Matrices, request: Request, path: Path) -> None:
    """Take ids and node names from variables beside the matrices, as NumPy and MATLAB must."""
    n, d1, d2 = matrices.values.shape
    leaves = {name: key(name.rpartition("/")[2]) for name in matrices.variables}

    def sole(names: list[str], length: int) -> Names:
        found = [matrices.variables[name] for name in names]
        lists = {tuple(v.cells()) for v in found if v.length == length}
        return list(lists.pop()) if len(lists) == 1 else None

    if matrices.ids is None and request.id != "none":
        given = lookup(request.id, matrices.variables) if request.id else []
        usual = [name for name, leaf in leaves.items() if is_id_name(leaf)]
        matrices.ids = sole(given or usual, n)
        if matrices.ids is None and len(found := [u for u in usual if sole([u], n)]) > 1:
            raise InputError(f"{path}: the ids could be in {listing(found)}; choose with --id")
    if d1 == d2 and not (matrices.rows or matrices.columns):
        worded = [name for name in leaves if not matrices.variables[name].numeric]
        nodes = sole([name for name in worded if leaves[name].startswith(_NODE_NAMES)], d1)
        if nodes and not repeated(nodes):
            matrices.rows = matrices.columns = nodes

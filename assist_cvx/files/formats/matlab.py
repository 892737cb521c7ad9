"""MATLAB files up to version 7, through SciPy. Version 7.3 is HDF5."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse

from assist_cvx.files.formats.matlab_elements import check_elements
from assist_cvx.files.formats.variable import Variable, cell_array
from assist_cvx.files.messages import notice


def read_matlab(path: Path) -> Iterator[tuple[str, Variable]]:
    """Yield arrays, cell arrays and the fields of structs."""
    check_elements(path)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about MATLAB objects, which are skipped
        contents = io.loadmat(file)
    for name, value in contents.items():
        if not name.startswith("__"):
            yield from _walk(name, value)


def tell_of_object(name: str) -> None:
    """Say that a variable is left out, since it may hold the ids or the response."""
    notice(
        f"{name} is a MATLAB object, such as a table or a string, and that cannot be read here; "
        "if you need it, convert it with table2struct or cellstr"
    )


def _walk(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if sparse.issparse(value):
        yield name, Variable.of_sparse(value)
    elif type(value) is not np.ndarray:
        if isinstance(value, io.matlab.MatlabOpaque):
            tell_of_object(value[0][0].decode(errors="replace") if name == "None" else name)
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _walk(
                f"{name}/{field}", value[field].item() if value.size == 1 else value[field]
            )
    elif value.dtype.hasobject:
        items = [dict(_walk(name, item)).get(name) for item in value.ravel("F")]
        yield from cell_array(name, items, value.shape)
    else:
        yield name, Variable.of(value)

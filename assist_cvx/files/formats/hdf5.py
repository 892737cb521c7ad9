"""HDF5 files, through h5py. MATLAB v7.3 is HDF5 with every array's axes reversed."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from assist_cvx.files.formats.variable import Variable, sequence


def read_hdf5(path: Path) -> Iterator[tuple[str, Variable]]:
    """Yield every dataset, unread, under its path. Links to other files are not followed."""
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        nodes: list[tuple[str, Any]] = []
        file.visititems(lambda name, node: nodes.append((name, node)))
        for name, node in nodes:
            if not name.startswith("#") and "MATLAB_sparse" not in node.parent.attrs:
                yield from _convert(path, name, node, matlab)


def _convert(path: Path, name: str, node: Any, matlab: bool) -> Iterator[tuple[str, Variable]]:
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in node.attrs:
        shape = int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
        parts: list[Any] = [node[part][()] if part in node else [] for part in ("data", "ir", "jc")]
        matrix = sparse.csc_array(tuple(parts), shape=shape)
        matrix.check_format()
        yield name, Variable(shape, True, matrix.toarray)
    elif isinstance(node, h5py.Group) or node.shape is None or "MATLAB_object_decode" in node.attrs:
        return
    elif node.attrs.get("MATLAB_empty"):
        yield name, Variable.of(np.empty(0))
    elif h5py.check_ref_dtype(node.dtype):
        if node.size == max(node.shape, default=0):
            cells = (node.file[reference] for reference in node[()].ravel())
            items = [dict(_convert(path, name, cell, matlab)).get(name) for cell in cells]
            yield from sequence(name, items, None)
    elif kind == "char":
        lines = [row.astype("<u2").tobytes().decode("utf-16-le") for row in node[()].T]
        yield name, Variable.of(np.array(lines))
    else:
        reverse = matlab or bool(kind)
        shape = node.shape[::-1] if reverse else node.shape
        read = partial(_read, path, node.ref, reverse)
        yield name, Variable(shape, node.dtype.kind in "biuf", read)


def _read(path: Path, reference: h5py.Reference, reverse: bool) -> np.ndarray:
    with h5py.File(path, "r") as file:
        values = np.asarray(file[reference][()])
    return values.T if reverse else values

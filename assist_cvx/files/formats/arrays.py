"""List the arrays in a binary file, and choose among them. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from scipy import sparse

from assist_cvx.files.formats.signatures import array_format
from assist_cvx.files.formats.variable import Variable, group
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, notice, parsing
from assist_cvx.files.names import find


def read_variables(path: str | Path) -> dict[str, Variable]:
    """Return a file's arrays by name. Those within a list, struct or group are ``outer/inner``."""
    path = Path(path)
    kind = array_format(path)
    if kind is None:
        raise InputError(f"{path} is not a NumPy, MATLAB, HDF5, R, Stata or SPSS file")
    damaged = partial(parsing, path, f"in {kind} format")

    def guarded(read: Callable[[], np.ndarray]) -> np.ndarray:
        with damaged():
            values = read()
            if values.dtype.kind == "U":
                # NumPy does not check that its bytes are characters.
                values.astype(values.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")
            return values

    with damaged():
        found = {
            f"{name}/{field}".removesuffix("/"): part
            for name, variable in _reader(kind, path)(path)
            for field, part in (variable.fields or {"": variable}).items()
        }
    return group({name: replace(v, read=partial(guarded, v.read)) for name, v in found.items()})


def npy_variable(opener: Callable[[], AbstractContextManager[IO[bytes]]], title: str) -> Variable:
    """Describe a .npy stream from its header."""
    formats = np.lib.format
    with opener() as file:
        first = formats.read_magic(file) == (1, 0)
        header = formats.read_array_header_1_0 if first else formats.read_array_header_2_0
        shape, _, dtype = header(file)

    def read() -> np.ndarray:
        if dtype.hasobject:
            raise InputError(
                f"{title} holds pickled objects, which could run code; "
                "save it again after .astype(float) or .astype(str)"
            )
        check_memory(shape, f"{title} ({dimensions(shape)})", dtype.itemsize)
        with opener() as file:
            return formats.read_array(file, allow_pickle=False)

    return Variable.unread(shape, dtype, read)


def _reader(kind: str, path: Path) -> Callable[[Path], Iterator[tuple[str, Variable]]]:
    if kind == "NumPy":
        return _read_numpy
    if kind == "R":
        from assist_cvx.files.formats.r_data import read_r

        return read_r
    if kind in ("Stata", "SPSS"):
        from assist_cvx.files.formats.statistical import read_spss, read_stata

        return read_stata if kind == "Stata" else read_spss
    import h5py

    from assist_cvx.files.formats.hdf5 import read_hdf5
    from assist_cvx.files.formats.matlab import read_matlab

    return read_hdf5 if kind == "HDF5" or h5py.is_hdf5(path) else read_matlab


def _read_numpy(path: Path) -> Iterator[tuple[str, Variable]]:
    with path.open("rb") as file:
        zipped = file.read(2) == b"PK"
    if not zipped:
        variable = npy_variable(lambda: path.open("rb"), str(path))
        if not variable.numeric:
            variable.read()  # there is nothing else in the file, so say now if it is a pickle
        yield path.stem, variable
        return
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.namelist() if member.endswith(".npy")]
    if {"format.npy", "shape.npy", "data.npy"} <= set(members):  # by scipy.sparse.save_npz
        with zipfile.ZipFile(path) as archive:
            check_memory([sum(m.file_size for m in archive.infolist())], f"reading {path}", 2)
        yield path.stem, Variable.of_sparse(sparse.load_npz(path))
        return

    def open_member(member: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            return archive.open(member)

    for member in members:
        name = member.removesuffix(".npy")
        yield name, npy_variable(partial(open_member, member), f"{name} in {path}")


def find_variable(name: str, variables: dict[str, Variable], path: Path) -> str | None:
    """Return a variable's full name, given that or its name within a list, struct or group."""
    found = lookup(name, variables)
    if len(found) > 1:
        raise InputError(f"{name!r} could be any of {listing(found)} in {path}; give it in full")
    return found[0] if found else None


def choose_array(
    variables: dict[str, Variable], name: str | None, path: Path, *, vectors: bool = False
) -> str:
    """Return the array called ``name``, else the only matrix, else the only array of numbers."""
    numeric = [n for n in lookup(name, variables) if variables[n].numeric]
    arrays = [n for n in numeric if variables[n].length is None]
    matrices = [n for n in arrays if variables[n].is_matrix]
    flat = [n for n in numeric if vectors and (variables[n].length or 0) > 1]
    chosen = only(matrices or arrays or flat, variables, path, name)
    if others := [n for n in arrays if n != chosen]:
        notice(f"{path}: {chosen} was read, not {listing(others)}; --variable overrides that")
    return chosen


def lookup(name: str | None, variables: dict[str, Variable]) -> list[str]:
    """Return the variables that ``name`` could mean; all of them if there is no name."""
    names = list(variables)
    if not name:
        return names
    leaves = [other.rpartition("/")[2] for other in names]
    found = find(name.replace("$", "/").lstrip("/"), names) or find(name, leaves)
    return [names[i] for i in found]


def only(
    fitting: list[str], variables: dict[str, Variable], path: Path, asked: str | None = None
) -> str:
    """Return the one name that fits, or list what the file holds."""
    if len(fitting) == 1:
        return fitting[0]
    shown = fitting or list(variables)
    contents = listing((f"{name} ({dimensions(variables[name].shape)})" for name in shown), 12)
    if fitting:
        raise InputError(f"{path} holds several arrays: {contents}; choose one with --variable")
    raise InputError(
        f"{path} holds no matrices of real numbers{f' named {asked!r}' if asked else ''}; "
        f"it has {contents or 'no arrays'}"
    )

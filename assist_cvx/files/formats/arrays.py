"""List the arrays in a NumPy, MATLAB, HDF5 or R file. Nothing is ever unpickled."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from assist_cvx.files.formats.variable import Variable, group
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, parsing
from assist_cvx.files.names import find

_HDF5 = b"\x89HDF\r\n\x1a\n"
_R_STARTS = (b"RDX", b"RDA2\n", b"RDA3\n", b"RDB", b"X\n\0", b"A\n2\n", b"A\n3\n")
_COMPRESSED = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ")
_SUFFIXES = {
    **dict.fromkeys([".npy", ".npz"], "NumPy"),
    **dict.fromkeys([".rdata", ".rda", ".rds"], "R"),
    **dict.fromkeys([".h5", ".hdf5"], "HDF5"),
    ".mat": "MATLAB",
}


def array_format(path: Path) -> str | None:
    """Name a file's format by its first bytes, else by its extension; None for text and .xlsx."""
    with path.open("rb") as file:
        start = file.read(520)
    suffix = path.suffix.lower()
    if start.startswith(b"\x93NUMPY"):
        return "NumPy"
    if start.startswith(b"MATLAB ") and b"MAT-file" in start[:30]:
        return "MATLAB"
    if _HDF5 in (start[:8], start[512:]):
        return "HDF5"
    if start.startswith(b"\x80") and suffix in (".pkl", ".pickle", ".joblib", ".npy", ".npz"):
        raise InputError(f"{path} is a pickle, which could run code; save it with numpy.save")
    if start.startswith(_R_STARTS):
        return "R"
    if suffix not in _SUFFIXES and (start.startswith(_COMPRESSED) or suffix == ".zip"):
        raise InputError(f"{path} is compressed; unpack it first")
    return _SUFFIXES.get(suffix)


def read_variables(path: str | Path) -> dict[str, Variable]:
    """Return a file's arrays by name. Those within a list, struct or group are ``outer/inner``."""
    path = Path(path)
    kind = array_format(path)
    if kind is None:
        raise InputError(f"{path} is not a NumPy, MATLAB, HDF5 or R file")
    damaged = partial(parsing, path, f"in {kind} format")

    def guarded(read: Callable[[], np.ndarray]) -> np.ndarray:
        with damaged():
            return read()

    with damaged():
        found = dict(_reader(kind, path)(path))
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

    return Variable(shape, dtype.kind in "biuf", read)


def _reader(kind: str, path: Path) -> Callable[[Path], Iterator[tuple[str, Variable]]]:
    if kind == "NumPy":
        return _read_numpy
    if kind == "R":
        from assist_cvx.files.formats.r_data import read_r

        return read_r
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

    def open_member(member: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            return archive.open(member)

    for member in members:
        name = member.removesuffix(".npy")
        yield name, npy_variable(partial(open_member, member), f"{name} in {path}")


def find_variable(name: str, variables: dict[str, Variable], path: Path) -> Variable | None:
    """Look a variable up by its whole name, or by its name within a list, struct or group."""
    found = lookup(name, variables)
    if len(found) > 1:
        raise InputError(f"{name!r} could be any of {listing(found)} in {path}; give it in full")
    return variables[found[0]] if found else None


def choose_matrix(path: Path, name: str | None) -> Variable:
    """Return the matrix called ``name``, or the file's only matrix."""
    variables = read_variables(path)
    fitting = [n for n in lookup(name, variables) if variables[n].is_matrix]
    return variables[only(fitting, variables, path)]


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

"""HDF5 files, through h5py. MATLAB v7.3 and Octave write HDF5 with every array's axes reversed."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from assist_cvx.files.formats.matlab import tell_of_object
from assist_cvx.files.formats.variable import Variable, cell_array
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, listing, notice

Found = Iterator[tuple[str, Variable]]
_CONVENTIONS = (
    *("_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"),
    *("scale_factor", "add_offset", "_Unsigned"),
)


def read_hdf5(path: Path) -> Found:
    """Yield every dataset, unread, under its path. Links to other files are not followed."""
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    with h5py.File(path, "r") as file:
        if is_octave(path):
            for name, node in file.items():
                yield from _from_octave(path, name, node)
            return
        links: list[tuple[str, Any]] = []
        file.visititems_links(lambda name, link: links.append((name, link)))
        if foreign := [name for name, link in links if isinstance(link, h5py.ExternalLink)]:
            notice(f"{path}: links to other files are not followed: {listing(foreign)}")
        nodes: list[tuple[str, Any]] = []
        file.visititems(lambda name, node: nodes.append((name, node)))
        for name, node in nodes:
            if not name.startswith("#") and "MATLAB_sparse" not in node.parent.attrs:
                yield from _convert(path, name, node, matlab)
        taken = {name for name, _ in nodes}
        for name, node in [] if matlab else [("", file), *nodes]:
            yield from (pair for pair in _attributes(name, node) if pair[0] not in taken)


def is_octave(path: Path) -> bool:
    """Say whether an HDF5 file was saved by Octave, which marks each of its variables."""
    with h5py.File(path, "r") as file:
        own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        return any("OCTAVE_NEW_FORMAT" in file[name].attrs for name in islice(own, 1))


def _convert(path: Path, name: str, node: Any, matlab: bool) -> Found:
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if "MATLAB_sparse" in node.attrs:
        yield name, _sparse(node, ("data", "ir", "jc"), node.attrs["MATLAB_sparse"])
    elif "MATLAB_object_decode" in node.attrs:
        tell_of_object(name)
    elif (
        not isinstance(node, h5py.Dataset)
        or node.shape is None
        or "not a netCDF variable" in str(node.attrs.get("NAME"))
    ):
        return  # a group, a dataset with no values, or a netCDF axis with no coordinates
    elif node.attrs.get("MATLAB_empty"):
        yield name, Variable.of(np.empty(0))
    elif h5py.check_ref_dtype(node.dtype) and (matlab or node.size == max(node.shape, default=0)):
        cells = (node.file[reference] for reference in np.ravel(node[()]))
        items = [dict(_convert(path, name, cell, matlab)).get(name) for cell in cells]
        yield from cell_array(name, items, node.shape[::-1])
    elif kind == "char":
        lines = [row.astype("<u2").tobytes().decode("utf-16-le") for row in node[()].T]
        yield name, Variable.of(np.array(lines))
    else:
        yield name, _dataset(path, node, matlab or bool(kind))


def _attributes(name: str, node: Any) -> Found:
    """Yield attributes that are vectors, such as ids, as if they lay beside the datasets."""
    group = name.rpartition("/")[0] if isinstance(node, h5py.Dataset) else name
    for attribute in node.attrs:
        # HDF5's own attributes are in capitals, and netCDF's start with an underscore.
        if not (attribute.isupper() or attribute.startswith("_") or attribute in _CONVENTIONS):
            with suppress(OSError, TypeError):  # a type that h5py lacks
                if (values := np.asarray(node.attrs[attribute])).ndim == 1:
                    yield f"{group}/{attribute}".lstrip("/"), Variable.of(values)


def _from_octave(path: Path, name: str, node: Any) -> Found:
    """Each variable is a group of its ``type``, in words, and its ``value``."""
    kind, value = np.asarray(node["type"]).item().decode(), node["value"]
    if "OCTAVE_EMPTY_MATRIX" in value.attrs:
        yield name, Variable.of(np.empty(0))
    elif kind.endswith("struct"):
        for field, member in value.items():
            yield from _from_octave(path, f"{name}/{field}", member)
    elif kind == "cell":
        cells = [value[cell] for cell in sorted(value) if cell != "dims"]
        items = [dict(_from_octave(path, name, cell)).get(name) for cell in cells]
        yield from cell_array(name, items, value["dims"][()][::-1])
    elif kind.startswith("sparse"):
        yield name, _sparse(value, ("data", "ridx", "cidx"), value["nr"][()])
    elif kind.endswith("string"):
        yield name, Variable.of(np.array([row.tobytes().decode() for row in value[()].T]))
    elif kind.endswith("range"):
        first, last, step = value[()].item()[:3]
        count = math.floor((last - first) / step + 1e-9) + 1
        yield name, Variable((1, count), True, lambda: first + step * np.arange(count)[None])
    elif isinstance(value, h5py.Dataset):
        yield name, _dataset(path, value, reverse=True)


def _sparse(group: Any, parts: tuple[str, str, str], height: int) -> Variable:
    values, rows, starts = (np.ravel(group.get(part, [])) for part in parts)
    shape = int(height), len(starts) - 1
    return Variable.of_sparse(sparse.csc_array((values, rows, starts), shape=shape))


def _dataset(path: Path, node: Any, reverse: bool) -> Variable:
    shape = node.shape[::-1] if reverse else node.shape
    variable = Variable.unread(shape, node.dtype, partial(_read, path, node.ref, reverse))
    # Coordinates that are text, as netCDF attaches to an axis, name its positions.
    for axis, scales in enumerate(node.dims if "DIMENSION_LIST" in node.attrs else ()):
        for scale in scales.values():
            if h5py.check_string_dtype(scale.dtype) and scale.shape == (shape[axis],):
                variable.labels[axis] = Variable.of(scale[()]).cells()
    return variable


def _read(path: Path, reference: h5py.Reference, reverse: bool) -> np.ndarray:
    with h5py.File(path, "r") as file:
        dataset = file[reference]
        _check_present(dataset, path)
        values = np.asarray(dataset[()])
        if values.dtype.kind in "iuf":
            values = _unpacked(values, dataset)
    return values.T if reverse else values


def _unpacked(stored: np.ndarray, dataset: Any) -> np.ndarray:
    """Apply netCDF's conventions: codes and bounds mark gaps, and the rest may be scaled."""
    attributes = {
        name: np.ravel(dataset.attrs[name]) for name in _CONVENTIONS if name in dataset.attrs
    }
    if "_FillValue" not in attributes and stored.itemsize > 1 and "DIMENSION_LIST" in dataset.attrs:
        # Where no code is named, netCDF's default for the type is the dataset's fill value.
        attributes |= {"_FillValue": np.ravel(dataset.fillvalue)} if dataset.fillvalue else {}
    if not attributes:
        return stored
    check_memory(stored.shape, bytes_each=11)
    written = stored.dtype
    if "true" in str(attributes.pop("_Unsigned", "")).lower():
        stored = stored.view(written.str.replace("i", "u"))

    def numbers(name: str, *default: float) -> np.ndarray:
        if name not in attributes:
            return np.array(default)
        given = attributes[name]
        given = given.astype(float) if given.dtype.kind in "OSU" else given
        # Codes and bounds are compared in the data's own type: 1e20 differs in single precision.
        alike = written.kind == "f" or given.dtype.kind == written.kind != stored.dtype.kind
        scaling = name in ("scale_factor", "add_offset")
        return given.astype(written).view(stored.dtype) if alike and not scaling else given

    low, high = numbers(
        "valid_range", *numbers("valid_min", -np.inf), *numbers("valid_max", np.inf)
    )
    gaps = (stored < low) | (stored > high)
    for code in (*numbers("_FillValue"), *numbers("missing_value")):
        gaps |= stored == code
    (scale,), (offset,) = numbers("scale_factor", 1), numbers("add_offset", 0)
    if (scale, offset) == (1, 0) and not gaps.any():
        return stored
    values = stored.astype(float)
    values *= scale
    values += offset
    values[gaps] = np.nan
    return values


def _check_present(dataset: Any, path: Path) -> None:
    """HDF5 returns a fill value, usually 0, for whatever it cannot find."""
    title, settings = f"{dataset.name} in {path}", dataset.id.get_create_plist()
    filters = [settings.get_filter(k) for k in range(settings.get_nfilters())]
    if absent := [
        name.decode() or code for code, *_, name in filters if not h5py.h5z.filter_avail(code)
    ]:
        raise NotImplementedError(f"the HDF5 filter {listing(absent)}")
    if dataset.is_virtual:
        sources = {(source.file_name, source.dset_name) for source in dataset.virtual_sources()}
        gone = [file for file, name in sorted(sources) if not _has(path, file, name)]
        whole = sum(source.vspace.get_select_npoints() for source in dataset.virtual_sources())
        partly = whole < dataset.size
    else:
        gone = [file for file, *_ in dataset.external or () if not Path(file).exists()]
        if dataset.size and not dataset.external and not dataset.id.get_storage_size():
            raise InputError(f"{title} was created but never written")
        chunks = np.ceil(np.divide(dataset.shape, dataset.chunks)).prod() if dataset.chunks else 0
        partly = chunks and dataset.id.get_num_chunks() < chunks
    if gone:
        raise InputError(f"{title} takes its values from other files, and lacks {listing(gone, 3)}")
    if partly and "_FillValue" not in dataset.attrs:
        notice(f"{title}: parts were never written, and read as {dataset.fillvalue}")


def _has(path: Path, source: str, name: str) -> bool:
    """Say whether a virtual dataset's source is in one of the places where HDF5 looks for it."""
    places = (
        [path] if source == "." else [path.parent / source, source, path.parent / Path(source).name]
    )
    for place in filter(h5py.is_hdf5, places):
        with h5py.File(place, "r") as file:
            return name in file
    return False

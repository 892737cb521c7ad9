"""Writers for every format, independent of the readers under test."""

import gzip
import struct
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from assist_cvx.files import read_dataset


def r_object(value, **attributes):
    """Serialise as R does (XDR). A tuple is (value, attributes); a dict is a named list."""
    if isinstance(value, tuple):
        return r_object(value[0], **value[1])
    if value is None and attributes:  # an S4 object, which is nothing but its slots
        return struct.pack(">i", 25 | 3 << 8) + r_pairs(attributes)
    if value is None:
        return struct.pack(">i", 254)
    if isinstance(value, dict):
        return r_object(list(value.values()), names=np.array(list(value)), **attributes)
    if isinstance(value, list):
        kind, size, body = 19, len(value), b"".join(map(r_object, value))
    else:
        if value.ndim > 1:
            attributes = {"dim": np.array(value.shape), **attributes}
        flat = value.ravel(order="F")
        kind, size = {"f": 14, "i": 13, "b": 10, "U": 16}[flat.dtype.kind], flat.size
        numeric = ">f8" if kind == 14 else ">i4"
        body = b"".join(map(r_text, flat)) if kind == 16 else flat.astype(numeric).tobytes()
    flags = kind | bool(attributes) << 9 | ("class" in attributes) << 8
    return struct.pack(">ii", flags, size) + body + (r_pairs(attributes) if attributes else b"")


def r_text(text):
    return struct.pack(">ii", 9 | 8 << 12, len(text.encode())) + text.encode()


def r_pairs(pairs):
    tagged = struct.pack(">ii", 2 | 1 << 10, 1)
    return b"".join(tagged + r_text(k) + r_object(v) for k, v in pairs.items()) + r_object(None)


def write_r(path, variables):
    header = b"X\n" + struct.pack(">iii", 2, 0x040300, 0x020300)
    if path.suffix.lower() == ".rds":
        path.write_bytes(gzip.compress(header + r_object(variables)))
    else:
        path.write_bytes(gzip.compress(b"RDX2\n" + header + r_pairs(variables)))
    return path


def write_mat73(path, variables):
    """Lay a file out as MATLAB's save -v7.3 does: reversed axes, cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, member in value.items():
                put(node, field, member)
        elif isinstance(value, list):
            refs = group.file.require_group("#refs#")
            cells = [[put(refs, f"r{len(refs)}", cell).ref] for cell in value]
            node, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]
            node, kind = group.create_dataset(name, data=codes), "char"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64".ljust(124) + b"\x00\x02IM")
    return path


def write_octave(path, variables):
    """Lay a file out as Octave's save -hdf5 does: a group of type and value, with reversed axes."""

    def put(parent, name, value):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        if isinstance(value, list):
            kind, cells = "cell", group.create_group("value")
            cells["dims"] = [len(value), 1]
            for k, cell in enumerate(value):
                put(cells, f"_{k:0{len(str(len(value)))}}", cell)
        elif isinstance(value, str):
            kind, group["value"] = "sq_string", np.frombuffer(value.encode(), "i1")[:, None]
        else:
            kind, group["value"] = "matrix", np.atleast_2d(value).T
        group["type"] = np.bytes_(kind)

    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            put(file, name, value)
    return path


def r_frame(columns):
    rows = np.arange(1, len(next(iter(columns.values()))) + 1)
    vectors = {name: np.array(list(values)) for name, values in columns.items()}
    return vectors, {"class": np.array(["data.frame"]), "row.names": rows}


def r_s4(kind, **slots):
    arrays = {name: np.asarray(v) for name, v in slots.items()}
    return None, {**arrays, "class": np.array([kind])}


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder."""
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def study(here):
    """Eight subjects' networks and scores, with ways to write them and to check a reading."""
    rng = np.random.default_rng(0)
    X = np.triu(rng.uniform(0.1, 0.9, (8, 5, 5)), 1).round(3)
    X, y = X + X.mT, rng.normal(100, 15, 8).round(2)
    ids = [f"s{k:02}" for k in range(1, 9)]

    def table(ids=ids, y=y, key="id", **more):
        """In reverse order, so that a join by order is wrong."""
        pd.DataFrame({key: ids, "y": y, **more})[::-1].to_csv("table.csv", index=False)
        return "table.csv"

    def files(pattern="{}.csv", ids=ids, X=X, save=np.savetxt):
        for subject, matrix in zip(ids, X, strict=True):
            path = Path("scans", pattern.format(subject))
            path.parent.mkdir(parents=True, exist_ok=True)
            save(path, matrix)
        return "scans"

    def check(*sources, X=X, y=y, **options):
        data = read_dataset(*sources, response="y", **options)
        assert_array_equal(np.sort(data.y), np.sort(y))
        assert_array_equal(data.X[np.argsort(data.y, stable=True)], X[np.argsort(y, stable=True)])
        return data

    return SimpleNamespace(X=X, y=y, ids=ids, table=table, files=files, check=check)


@pytest.fixture
def write(tmp_path):
    def text(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode(encoding))
        return path

    def npz(name="data.npz", **arrays):
        np.savez(tmp_path / name, **arrays)
        return tmp_path / name

    return SimpleNamespace(
        text=text,
        npz=npz,
        r=lambda name, variables: write_r(tmp_path / name, variables),
        frame=r_frame,
        s4=r_s4,
        octave=lambda name, variables: write_octave(tmp_path / name, variables),
        mat73=lambda name, variables: write_mat73(tmp_path / name, variables),
    )

"""Writers for every format, independent of the readers under test."""

import gzip
import struct
from types import SimpleNamespace

import h5py
import numpy as np
import pytest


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


@pytest.fixture
def write(tmp_path):
    def text(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode(encoding))
        return path

    def npz(name="data.npz", **arrays):
        np.savez(tmp_path / name, **arrays)
        return tmp_path / name

    return SimpleNamespace(
        text=text,
        npz=npz,
        r=lambda name, variables: write_r(tmp_path / name, variables),
        mat73=lambda name, variables: write_mat73(tmp_path / name, variables),
    )

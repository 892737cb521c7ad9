"""One random study, written in every form: it reads back the same, and damage is reported.

Set ASSIST_CVX_FUZZ to a number of rounds for a longer search than the suite's.
"""

import gzip
import os
import zipfile
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy import sparse
from scipy.io import mmwrite, savemat

from assist_cvx.files import read_dataset
from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.incomplete.sources import read_incomplete
from assist_cvx.files.messages import InputError

pytestmark = [pytest.mark.usefixtures("here"), pytest.mark.filterwarnings("ignore")]

LONG = ["subject", "from", "to", "weight"]


def random_study(seed):
    rng = np.random.default_rng(seed)
    n, d = rng.integers(7, 10), rng.integers(4, 7)
    X = np.triu(rng.normal(size=(n, d, d)) * 10.0 ** rng.integers(-3, 4), 1)
    ids = [f"{rng.choice(['s', 'AB'])}{code}" for code in rng.choice(10**4, n, replace=False)]
    nodes = [f"{'LR'[k % 2]}_{'uvwxyz'[k]}" for k in range(d)]
    i, j = np.triu_indices(d, 1)
    edges = [
        (s, nodes[a], nodes[b], m[a, b])
        for s, m in zip(ids, X, strict=True)
        for a, b in zip(i, j, strict=True)
    ]
    people = pd.DataFrame({"id": ids, "y": rng.normal(size=n), "sex": (["F", "M"] * n)[:n]})
    return SimpleNamespace(
        X=X + X.mT,
        flat=pd.DataFrame(
            X[:, i, j], ids, [f"{nodes[a]}_{nodes[b]}" for a, b in zip(i, j, strict=True)]
        ),
        edges=pd.DataFrame(edges, columns=LONG),
        ids=ids,
        nodes=nodes,
        people=people,
        shuffled=people.sample(frac=1, random_state=seed),
    )


def one_file(name, save, **options):
    def write_it(study, write):
        save(study, write, name)
        return name, options

    return write_it


def a_file_each(pattern, save, **options):
    def write_them(study, write):
        for subject, matrix in zip(study.ids, study.X, strict=True):
            path = Path("scans", pattern.format(subject))
            path.parent.mkdir(parents=True, exist_ok=True)
            save(path, pd.DataFrame(matrix, study.nodes, study.nodes))
        return "scans" if "/" not in pattern else f"scans/{pattern.format('*')}", options

    return write_them


def cells(items):
    return np.fromiter(items, object)


def hdf5(study, _, name):
    with h5py.File(name, "w") as file:
        for subject, matrix in zip(study.ids, study.X, strict=True):
            file.create_dataset(f"{subject}/conn", data=matrix, compression="gzip")


def r_array(study, write, name):
    names = [np.array(side) for side in (study.nodes, study.nodes, study.ids)]
    write.r(name, {"A": (study.X.T, {"dimnames": names})})


def r_sparse(study, write, name):
    def symmetric(matrix):
        j, i = np.nonzero(np.tril(matrix))
        starts = np.searchsorted(j, np.arange(len(matrix) + 1))
        return write.s4("dsCMatrix", i=i, p=starts, x=matrix[i, j], Dim=matrix.shape, uplo=["U"])

    write.r(name, dict(zip(study.ids, map(symmetric, study.X), strict=True)))


def npy(study, _, name):
    np.save(name, study.X)
    Path("ids.txt").write_text("\n".join(study.ids))


def edge_list(path, frame):
    i, j = np.triu_indices(len(frame), 1)
    pd.DataFrame({"a": i + 1, "b": j + 1, "w": frame.to_numpy()[i, j]}).to_csv(path, index=False)


def spss(study, _, name):
    pytest.importorskip("pyreadstat").write_sav(study.shuffled, name)


MATRICES = {
    "npy": one_file("m.npy", npy, id_file="ids.txt"),
    "npz": one_file("m.npz", lambda s, _, name: np.savez_compressed(name, A=s.X, who=s.ids)),
    "mat": one_file("m.mat", lambda s, _, name: savemat(name, {"A": s.X.T, "ids": cells(s.ids)})),
    "mat cells": one_file(
        "m.mat",
        lambda s, _, name: savemat(
            name, {"s": {"A": cells(s.X), "id": s.ids}}, do_compression=True
        ),
    ),
    "mat 7.3": one_file(
        "m.mat", lambda s, write, name: write.mat73(name, {"A": s.X.T, "ids": s.ids})
    ),
    "octave": one_file(
        "m.h5", lambda s, write, name: write.octave(name, {"A": list(s.X), "ids": s.ids})
    ),
    "hdf5": one_file("m.h5", hdf5),
    "R array": one_file("m.RData", r_array),
    "R sparse": one_file("m.rds", r_sparse),
    "R long": one_file(
        "m.rds", lambda s, write, name: write.r(name, write.frame(dict(s.edges))), long=LONG
    ),
    "named columns": one_file("m.csv", lambda s, _, name: s.flat.to_csv(name)),
    "flattened": one_file(
        "m.xlsx", lambda s, _, name: s.flat.to_excel(name, header=False), layout="upper"
    ),
    "long": one_file("m.tsv.gz", lambda s, _, name: s.edges.to_csv(name, sep="\t"), long=LONG),
    "folder": a_file_each("{}.csv", lambda path, frame: frame.to_csv(path)),
    "folder of vectors": a_file_each(
        "{}.npy", lambda path, frame: np.save(path, frame.to_numpy().ravel()), layout="rows"
    ),
    "folder of edges": a_file_each("{}.csv.gz", edge_list, long="a,b,w"),
    "BIDS": a_file_each(
        "sub-{0}/func/sub-{0}_relmat.tsv", lambda path, frame: frame.to_csv(path, sep="\t")
    ),
    "MRtrix": a_file_each(
        "{}/connectome.csv",
        lambda path, frame: np.savetxt(
            path, np.triu(frame), delimiter=",", header="command_history: tck2connectome"
        ),
        mirror=True,
    ),
}
TABLES = {
    "t.csv": lambda s, _, name: s.shuffled.to_csv(name, index=False),
    "t.txt": lambda s, _, name: s.shuffled.to_csv(name, sep=";", decimal=",", encoding="utf-16"),
    "t.csv.gz": lambda s, _, name: s.shuffled.to_csv(name),
    "t.csv.xz": lambda s, _, name: s.shuffled.to_csv(name),
    "t.xlsx": lambda s, _, name: s.shuffled.to_excel(name),
    "t.dta": lambda s, _, name: s.shuffled.to_stata(name),
    "new.dta": lambda s, _, name: s.shuffled.to_stata(name, version=118),
    "t.sav": spss,
    "t.rds": lambda s, write, name: write.r(name, write.frame(dict(s.shuffled))),
}
FORMS = [*((form, "t.csv") for form in MATRICES), *(("npz", table) for table in list(TABLES)[1:])]


def written(form, table, seed, write):
    study = random_study(seed)
    source, options = MATRICES[form](study, write)
    TABLES[table](study, write, table)
    return study, lambda: read_dataset(source, table, response="y", covariates=["sex"], **options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("form", "table"), FORMS)
def test_the_study_is_read_back(form, table, seed, write):
    study, read = written(form, table, seed, write)
    data = read()
    order = [study.ids.index(subject.removeprefix("sub-")) for subject in data.ids]
    assert sorted(order) == list(range(len(study.ids)))
    assert_allclose(data.X, study.X[order], rtol=1e-14)
    assert_allclose(data.y, study.people.y[order], rtol=1e-14)
    assert list(data.covariates["sex=M"]) == list(study.people.sex[order] == "M")
    assert data.row_names in (None, study.nodes)


def damage(data, rng):
    if data.startswith(b"\x1f\x8b") and rng.random() < 0.8:  # or the checksum would catch it all
        return gzip.compress(damage(gzip.decompress(data), rng))
    if data.startswith(b"PK") and rng.random() < 0.8:
        with zipfile.ZipFile(BytesIO(data)) as whole, zipfile.ZipFile(new := BytesIO(), "w") as out:
            victim = rng.choice(whole.namelist())
            for name in whole.namelist():
                out.writestr(
                    name, damage(whole.read(name), rng) if name == victim else whole.read(name)
                )
        return new.getvalue()
    at, length = rng.integers(len(data)), rng.choice([1, 1, 2, 4, 8, 40])
    other = rng.integers(len(data))
    pieces = [
        b"",
        rng.bytes(length),
        b"\xff" * length,
        b"\0" * length,
        data[other : other + length],
    ]
    pieces += [rng.choice([b",", b"\n", b'"', b" ", b"9" * 30, b"-", b"e", b"\t", b"NA"]).item()]
    rest = data[at + length :] if rng.random() < 0.9 else b""
    return data[:at] + pieces[rng.integers(len(pieces))] + rest


def survives_damage(read, files):
    """Damage one of the files at a time. Reading may succeed, or raise an error of ours."""
    refused = 0
    for seed in range(int(os.environ.get("ASSIST_CVX_FUZZ", 12))):
        rng = np.random.default_rng(seed)
        path = files[rng.integers(len(files))]
        whole = path.read_bytes()
        path.write_bytes(damage(whole, rng))
        try:
            read()
        except InputError:
            refused += 1
        path.write_bytes(whole)
    return refused > 0


@pytest.mark.parametrize(("form", "table"), FORMS)
def test_damage_gives_only_our_own_errors(form, table, write):
    _, read = written(form, table, 0, write)
    matrices = sorted(path for path in Path().rglob("*") if path.is_file() and path.name != table)
    assert survives_damage(read, [Path(table)] + matrices * (table == "t.csv"))


def to_complete(name):
    values = np.random.default_rng(0).integers(0, 256, (6, 5), dtype="uint8")
    frame, options = pd.DataFrame(values, columns=list("abcde")).where(values > 50), {}
    if name.startswith("image"):
        Image.fromarray(values).save(name)
        Image.fromarray(values < 50).save("mask.png")
        options["mask"] = Path("mask.png")
    elif name == "long.csv":
        frame.stack().rename_axis(["i", "j"]).rename("v").to_csv(name)
        options["long"] = "i,j,v"
    else:
        {
            "m.csv": lambda: frame.to_csv(name),
            "m.mtx": lambda: mmwrite(name, sparse.coo_array(values / 7)),
            "m.mat": lambda: savemat(name, {"m": sparse.csc_array(values / 7)}),
            "m.npz": lambda: sparse.save_npz(name, sparse.csr_array(values)),
        }[name]()
    return lambda: read_incomplete(Path(name), TextFormat(), **options).channels()


INCOMPLETE = ["m.csv", "m.mtx", "m.mat", "m.npz", "long.csv", "image.png", "image.tif"]


@pytest.mark.parametrize("name", INCOMPLETE)
def test_damage_to_what_is_to_be_completed(name):
    read = to_complete(name)
    assert len(read()) == 1
    assert survives_damage(read, [Path(name)])

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import rdata
import scipy.io
from numpy.testing import assert_array_equal
from scipy import sparse

from assist_cvx.files import limits, read_dataset
from assist_cvx.files.formats.arrays import read_variables

X = np.arange(30.0).reshape(5, 2, 3) + 0.5
Y = np.array([3.0, 1.0, 4.0, 1.5, 9.0])


def cell_array(items):
    cells = np.empty(len(items), dtype=object)
    for i, item in enumerate(items):
        cells[i] = item
    return cells


def save_as(form, X, y, write, folder):
    last = np.moveaxis(X, 0, 2)
    if form in ("v5", "v5 cell", "v5 struct", "v5 struct array", "v5 sparse"):
        people = np.array([(m, v) for m, v in zip(X, y, strict=True)], [("A", "O"), ("y", "O")])
        contents = {
            "v5": {"A": last, "y": y},
            "v5 cell": {"A": cell_array(X), "y": y[:, None]},
            "v5 sparse": {"A": cell_array([sparse.csc_array(m) for m in X]), "y": y},
            "v5 struct": {"study": {"A": last, "y": y}},
            "v5 struct array": {"people": people},
        }[form]
        scipy.io.savemat(folder / "data.mat", contents, do_compression=len(X) % 2)
        return folder / "data.mat"
    if form == "hdf5":
        with h5py.File(folder / "data.h5", "w") as file:
            file["study/A"], file["study/y"] = X, y
        return folder / "data.h5"
    if form == "rdata's own":
        rdata.write_rda(folder / "data.rda", {"A": list(X), "y": y}, compression="xz")
        return folder / "data.rda"
    return {
        "npz": lambda: write.npz(A=X, y=y),
        "npz last": lambda: write.npz(A=np.asfortranarray(last), y=y),
        "v7.3": lambda: write.mat73("data.mat", {"A": last, "y": y}),
        "v7.3 cell": lambda: write.mat73("data.mat", {"A": list(X), "y": y}),
        "v7.3 struct": lambda: write.mat73("DATA.MAT", {"study": {"A": last, "y": y}}),
        "RData": lambda: write.r("data.RData", {"A": last, "y": y}),
        "RData list": lambda: write.r("data.RData", {"A": list(X), "y": y}),
        "rds": lambda: write.r("data.rds", {"A": last, "y": y}),
    }[form]()


FORMS = [
    *["npz", "npz last", "hdf5", "RData", "RData list", "rds", "rdata's own"],
    *["v5", "v5 cell", "v5 struct", "v5 struct array", "v5 sparse"],
    *["v7.3", "v7.3 cell", "v7.3 struct"],
]


@pytest.mark.parametrize("form", FORMS)
def test_a_random_data_set_is_read_back(form, write, tmp_path):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        n, d1, d2 = rng.integers(7, 12), *rng.integers(2, 7, 2)
        X, y = rng.normal(size=(n, d1, d2)), rng.normal(size=n)
        data = read_dataset(save_as(form, X, y, write, tmp_path), response="y")
        assert_array_equal(data.X, X)
        assert_array_equal(data.y, y)


@pytest.mark.parametrize("form", ["v5", "v7.3", "RData"])
def test_subjects_last_with_nothing_to_count_them_by(form, write, tmp_path):
    path = save_as(form, X, Y, write, tmp_path)
    with pytest.warns(UserWarning, match="subjects to be last; --axis"):
        assert_array_equal(read_dataset(path).X, X)


@pytest.mark.parametrize("form", FORMS)
def test_a_truncated_file_is_an_error(form, write, tmp_path):
    path = save_as(form, X, Y, write, tmp_path)
    whole = path.read_bytes()
    for length in (0, 5, len(whole) // 2, len(whole) - 9):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match=path.name):
            read_dataset(path, response="y")


@pytest.mark.parametrize("dtype", [bool, np.uint8, ">i2", np.float32])
def test_npy_of_any_real_type(dtype, tmp_path):
    values = (np.arange(45).reshape(5, 3, 3) % 7).astype(dtype)
    np.save(tmp_path / "x.npy", values)
    assert_array_equal(read_dataset(tmp_path / "x.npy").X, values)


def test_files_that_matlab_and_r_themselves_wrote():
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    if not folder.is_dir():
        pytest.skip("SciPy is installed without its sample files")
    (new,) = read_variables(folder / "testhdf5_7.4_GLNX86.mat").values()
    assert_array_equal(new.load(), np.pi / 4 * np.arange(9)[None])
    cube = read_dataset(folder / "test3dmatrix_7.4_GLNX86.mat", axis="last").X
    assert_array_equal(cube[0], [[1, 3, 5], [2, 4, 6]])
    frame = read_variables(rdata.TESTDATA_PATH / "test_dataframe.rda")
    assert frame["test_dataframe/class"].cells() == ["a", "b", "b"]


def test_a_cube_asks_for_the_axis(write):
    cube = np.arange(64.0).reshape(4, 4, 4)
    path = write.npz(A=cube, y=Y[:4])
    with pytest.raises(ValueError, match=r"4 x 4 x 4.*--axis"):
        read_dataset(path, response="y")
    assert_array_equal(read_dataset(path, axis="first").X, cube)
    assert_array_equal(read_dataset(path, axis="last").X[1], cube[:, :, 1])


def test_as_many_subjects_as_rows_asks_too(write):
    with pytest.raises(ValueError, match="--axis"):
        read_dataset(write.npz(A=np.arange(75.0).reshape(5, 5, 3), y=Y), response="y")


def test_a_short_table_does_not_turn_the_array(write):
    table = write.text("t.csv", "id,y\na,1\nb,2\n")
    with pytest.raises(ValueError, match="--axis"):
        read_dataset(write.npz(A=X), table, response="y")
    with pytest.raises(ValueError, match="no row in the table for the subjects c, d, e"):
        read_dataset(write.npz(A=X, ids=list("abcde")), table, response="y")


def test_dimnames_tell_the_axis_of_a_cube(write):
    cube, nodes = np.arange(27.0).reshape(3, 3, 3), np.array(['"a"', '"b"', '"c"'])
    names = [nodes, nodes, np.array(["7", "9", "8"])]
    data = read_dataset(write.r("x.rds", (cube, {"dimnames": names})))
    assert_array_equal(data.X[2], cube[:, :, 2])
    assert (data.ids, data.row_names) == (["7", "9", "8"], ["a", "b", "c"])


def test_several_arrays(write):
    assert_array_equal(read_dataset(write.npz(A=X, B=X[:4] + 1, y=Y), response="y").X, X)
    path = write.npz(rest=X, task=X + 1, y=Y)
    with pytest.raises(ValueError, match=r"rest \(5 x 2 x 3\), task \(5 x 2 x 3\).*--variable"):
        read_dataset(path, response="y")
    assert_array_equal(read_dataset(path, response="y", variable="TASK").X, X + 1)
    with pytest.raises(ValueError, match=r"named 'sleep'.*rest"):
        read_dataset(path, variable="sleep")


def test_one_array_a_subject(write, tmp_path):
    names = ["sub-1", "sub-2", "sub-3", "sub-10", "sub-11"]
    with h5py.File(tmp_path / "x.h5", "w") as file:
        for name, matrix in zip(names, X, strict=True):
            file[f"{name}/conn"] = matrix
    for path in (tmp_path / "x.h5", write.npz(**dict(zip(names, X, strict=True)))):
        data = read_dataset(path)
        assert_array_equal(data.X, X)
        assert data.ids == names


def test_ids_and_node_names_beside_the_matrices(write, tmp_path):
    A, ids, nodes = np.arange(45.0).reshape(3, 3, 5), list("vwxyz"), ["a", "bé", "c"]
    table = write.text("t.csv", "id,y\nz,5\ny,4\nx,3\nw,2\nv,1\n")
    scipy.io.savemat(tmp_path / "5.mat", {"A": A, "subjects": ids, "rois": cell_array(nodes)})
    for path in (tmp_path / "5.mat", write.mat73("7.mat", {"A": A, "ids": ids, "nodes": nodes})):
        data = read_dataset(path, table, response="y")
        assert (data.ids, data.row_names, list(data.y)) == (ids, nodes, [1, 2, 3, 4, 5])


def test_an_r_data_frame_is_joined_by_id(write):
    sex = (
        np.array([2, 1, 1, 1, 1]),
        {"levels": np.array(["F", "M"]), "class": np.array(["factor"])},
    )
    columns = {"subject": np.array(list("edcba")), "y": Y[::-1], "sex": sex}
    frame = (columns, {"class": np.array(["data.frame"]), "row.names": np.arange(1, 6)})
    path = write.r("x.RData", {"X": dict(zip("abcde", X, strict=True)), "people": frame})
    data = read_dataset(path, response="people$y", covariates=["sex"])
    assert_array_equal(data.y, Y)
    assert list(data.covariates["sex=M"]) == [0, 0, 0, 0, 1]


def test_an_r_list_that_repeats_a_name(write):
    with pytest.raises(ValueError, match="repeats the ids 'b'"):
        read_dataset(write.r("x.rds", (list(X), {"names": np.array(list("abcbe"))})))


def test_an_r_integer_na_is_missing(write):
    counts = np.ones((2, 3, 5), dtype=int)
    counts[0, 1, 3] = -(2**31)
    with pytest.raises(ValueError, match="subject number 4, row 1, column 2 is missing"):
        read_dataset(write.r("x.rds", counts), axis="last")


def test_an_r_list_of_sparse_matrices(write):
    def s4(matrix):
        m = sparse.csc_array(matrix)
        slots = {"i": m.indices, "p": m.indptr, "x": m.data, "Dim": np.array(m.shape)}
        return None, {**slots, "class": np.array(["dgCMatrix"])}

    assert_array_equal(read_dataset(write.r("x.rds", [s4(m) for m in X])).X, X)


def test_a_list_of_unequal_matrices(write):
    with pytest.raises(ValueError, match=r"x\[2\] is 3 x 2, but x\[1\] is 2 x 3"):
        read_dataset(write.r("x.rds", [X[0], X[1].T]))


def test_the_diagonal_is_zeroed_but_nothing_else(write):
    A = np.full((5, 3, 3), 0.5)
    A[:, 0, 0], A[1, 2, 2] = np.inf, np.nan
    with pytest.warns(UserWarning, match="6 infinite or missing values on the diagonal"):
        assert_array_equal(read_dataset(write.npz(A=A)).X, [0.5 - 0.5 * np.eye(3)] * 5)
    A[3, 0, 2] = -np.inf
    with pytest.raises(ValueError, match="subject d, row 1, column 3 is infinite"):
        read_dataset(write.npz(A=A, ids=list("abcde")))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(write, tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 5)
    np.save(tmp_path / "a.npy", trap)
    (tmp_path / "b.npy").write_bytes(pickle.dumps(trap))
    for path in (tmp_path / "a.npy", tmp_path / "b.npy", write.npz(A=X, y=trap)):
        with pytest.raises(ValueError, match="pickle"):
            read_dataset(path, response="y")
    assert not (tmp_path / "sprung").exists()


def test_what_cannot_fit_is_refused_from_its_header(tmp_path):
    shape = (10**6, 4000, 4000)
    with (tmp_path / "x.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file.create_dataset("A", shape, "f8", chunks=(1, 100, 100))
    for name in ("x.npy", "x.h5"):
        with pytest.raises(ValueError, match=r"needs at least 128,000\.0 GB"):
            read_dataset(tmp_path / name)


@pytest.mark.parametrize("form", ["v5", "RData"])
def test_compressed_files_are_measured_unpacked(form, write, tmp_path, monkeypatch):
    path = save_as(form, np.zeros((151, 100, 100)), np.arange(151.0), write, tmp_path)
    monkeypatch.setattr(limits, "available_memory", lambda: 2e7)
    assert path.stat().st_size < 1e5
    with pytest.raises(ValueError, match=r"needs at least \d\d MB of memory, and 20 MB is free"):
        read_dataset(path)


def test_the_brain_data(data_dir):
    data = read_dataset(
        data_dir / "bbnet68_spatial_orientation.RData",
        data_dir / "bbnet68_VSPLOT.txt",
        response="VSPLOT",
        covariates=["Age", "Gender"],
    )
    assert data.X.shape == (212, 68, 68)
    assert (data.row_names[0], (data.y == "high").sum()) == ("lh-bankssts", 106)
    assert list(data.covariates) == ["Age=26-30", "Age=31+", "Gender=M"]

"""Less usual forms of each format: read rightly, or refused for what they are."""

import re
import struct
import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.io import savemat

from assist_cvx.files import read_dataset
from assist_cvx.files.formats.arrays import read_variables

pytestmark = pytest.mark.filterwarnings("error")

M = np.array([[1.0, 2, 0], [0, 3, 4], [0, 0, 5]])
FULL = M + np.triu(M, 1).T
CSC, CSR, COO = sparse.csc_array(M), sparse.csr_array(M), sparse.coo_array(M)
COLUMNWISE = {"i": CSC.indices, "p": CSC.indptr, "x": CSC.data}


@pytest.mark.parametrize(
    ("kind", "slots", "expected"),
    [
        ("dsCMatrix", {**COLUMNWISE, "uplo": ["U"]}, FULL),
        ("dgRMatrix", {"j": CSR.indices, "p": CSR.indptr, "x": CSR.data}, M),
        (
            "dgTMatrix",
            {"i": [*COO.row, 0], "j": [*COO.col, 0], "x": [*COO.data, 7.0]},
            M + np.diag([7, 0, 0]),
        ),
        ("ngCMatrix", {"i": CSC.indices, "p": CSC.indptr}, M > 0),
        ("dgeMatrix", {"x": M.ravel("F")}, M),
        ("dsyMatrix", {"x": (M + np.tri(3, k=-1)).ravel("F"), "uplo": ["U"]}, FULL),
        ("dspMatrix", {"x": [1.0, 2, 0, 3, 4, 5], "uplo": ["L"]}, FULL),
        ("dtrMatrix", {"x": M.ravel("F"), "uplo": ["U"], "diag": ["U"]}, np.triu(M, 1) + np.eye(3)),
        ("Tensor", {"data": M, "modes": [3, 3]}, M),
    ],
)
def test_r_matrix_classes(kind, slots, expected, write):
    (matrix,) = read_variables(write.r("m.rds", write.s4(kind, Dim=[3, 3], **slots))).values()
    assert_array_equal(matrix.load(), expected)


@pytest.mark.parametrize(
    "odd", [None, np.array(["failed"]), {"error": np.array(["failed"]), "call": None}]
)
def test_an_r_list_with_a_subject_that_is_no_matrix(odd, write):
    with pytest.raises(ValueError, match=r"x\[s2\]: no matrix"):
        read_dataset(write.r("x.rds", {"s1": M, "s2": odd, "s3": M}))


def test_octave_keeps_its_subjects_last(write):
    A = np.arange(30.0).reshape(2, 3, 5)
    with pytest.warns(UserWarning, match="subjects to be last"):
        assert_array_equal(read_dataset(write.octave("a.h5", {"A": A})).X, np.moveaxis(A, 2, 0))


def test_hdf5_whose_values_are_elsewhere_or_nowhere(study):
    layout = h5py.VirtualLayout(study.X.shape, float)
    for k, matrix in enumerate(study.X):
        with h5py.File(f"part{k}.h5", "w") as file:
            file["m"] = matrix
            layout[k] = h5py.VirtualSource(file["m"])
    with h5py.File("all.h5", "w") as file:
        file.create_virtual_dataset("whole", layout)
        file.create_dataset("unwritten", study.X.shape, float)
        file.create_dataset("begun", study.X.shape, float, chunks=(1, 5, 5))[0] = study.X[0]
        file["y"] = study.y
    study.check("all.h5", variable="whole")
    Path("part3.h5").unlink()
    with pytest.raises(ValueError, match=r"lacks part3\.h5"):
        study.check("all.h5", variable="whole")
    with pytest.raises(ValueError, match="never written"):
        study.check("all.h5", variable="unwritten")
    with pytest.warns(UserWarning, match="parts were never written"):
        read_dataset("all.h5", variable="begun")


@pytest.mark.parametrize("stored", [b"<v />", b"<v>0</v>"])
def test_a_formula_that_was_never_computed(stored, study):
    book = openpyxl.Workbook()
    book.active.append(["id", "y", "twice"])
    for subject, value in zip(study.ids, study.y, strict=True):
        book.active.append([subject, value, "=2*B2"])
    book.save("raw.xlsx")
    with zipfile.ZipFile("raw.xlsx") as raw, zipfile.ZipFile("t.xlsx", "w") as edited:
        for name in raw.namelist():
            edited.writestr(name, re.sub(rb"<v ?/>|<v></v>", stored, raw.read(name)))
    study.check(study.files(), "t.xlsx")
    with pytest.raises(
        ValueError, match=r"twice of t.xlsx holds a formula that was never computed"
    ):
        read_dataset("scans", "t.xlsx", response="twice")


def test_value_labels_in_stata(study):
    frame = pd.DataFrame({"id": study.ids, "y": study.y.astype("f4"), "sex": [1, 2] * 4})
    frame["mood"] = [-9, 1, 2, 3, 4, 5, 6, 7]
    labels = {"sex": {1: "male", 2: "female"}, "mood": {-9: "refused"}}
    frame.to_stata("t.dta", write_index=False, value_labels=labels)
    with pytest.warns(UserWarning, match=r"mood.*-9 means 'refused'|mood holds -9"):
        data = study.check(study.files(), "t.dta", covariates=["sex", "mood"])
    assert list(data.covariates["sex=male"]) == [1, 0] * 4


@pytest.mark.parametrize(
    ("name", "start", "kind"),
    [
        ("a.mat", b"# Created by Octave 9.2.0\n# name: A\n", "Octave's own format"),
        ("a.rds", b"\x28\xb5\x2f\xfd\x00", "zstd"),
        ("a.parquet", b"PAR1\x15\x04", "Parquet"),
        ("a.pconn.nii", b"\x1c\x02\0\0n+2\0", "CIFTI"),
        ("a.npy", b"version https://git-lfs.github.com/spec/v1\n", "placeholder"),
    ],
)
def test_a_sound_file_that_is_not_read_is_not_called_damaged(name, start, kind, tmp_path):
    (tmp_path / name).write_bytes(start)
    with pytest.raises(ValueError, match=f"{kind}.*cannot be read here"):
        read_dataset(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "response", "shape"),
    [
        ("EEG.rda", "x", (61, 64, 64)),
        ("HCP.rda", "Gender", (136, 68, 68)),
        ("brain_binary_IQ.RData", "FSIQ", (114, 68, 68)),
        ("bbnet68_spatial_orientation.RData", "VSPLOT", (212, 68, 68)),
    ],
)
def test_real_studies_need_no_flag(name, response, shape, data_dir):
    data = read_dataset(data_dir / name, response=response)
    assert (data.X.shape, data.y.shape) == (shape, shape[:1])


def test_a_matlab_element_of_no_known_type_does_not_crash(tmp_path):
    savemat(path := tmp_path / "a.mat", {"A": np.ones((2, 2, 3))})
    doubles = struct.pack("=II", 9, 96)
    path.write_bytes(path.read_bytes().replace(doubles, struct.pack("=II", 99, 96)))
    with pytest.raises(ValueError, match=r"damaged.*malformed"):
        read_dataset(path)

"""What R, Stata, netCDF and Matrix Market files mean, by their own documentation."""

import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
from numpy.testing import assert_allclose, assert_array_equal

from assist_cvx.files import limits, read_dataset
from assist_cvx.files.formats.arrays import read_variables
from assist_cvx.files.formats.cells import TextFormat, read_cells
from assist_cvx.files.formats.matrix_market import read_matrix_market

NAN, IDS = np.nan, np.arange(101, 109)


@pytest.mark.parametrize(
    ("stored", "attributes", "meant"),
    [
        (np.float32([1, 1e20, 3]), {"_FillValue": 1e20}, [1, NAN, 3]),
        (np.int16([1, -9, -8]), {"missing_value": [-9, -8]}, [1, NAN, NAN]),
        (
            np.int16([2, -9, 4]),
            {"_FillValue": -9, "scale_factor": 0.5, "add_offset": 270},
            [271, NAN, 272],
        ),
        (np.int16([-1, 5, 99]), {"valid_range": [0, 10]}, [NAN, 5, NAN]),
        (np.float64([-1, 5, 99]), {"valid_min": 0}, [NAN, 5, 99]),
        (np.int8([-1, -2, 3]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [NAN, 254, 3]),
    ],
)
def test_netcdf_conventions(stored, attributes, meant, tmp_path):
    with h5py.File(tmp_path / "t.nc", "w") as file:
        file.create_dataset("t", data=stored).attrs.update(attributes)
    assert_array_equal(read_variables(tmp_path / "t.nc")["t"].load(), meant)


def test_netcdf_axes_without_coordinates_and_the_default_fill(study):
    default = 9.969209968386869e36
    study.X[2, 0, 1] = default
    with h5py.File("t.nc", "w") as file:
        axis = file.create_dataset("subject", (8,), "f4")
        axis.make_scale("This is a netCDF dimension but not a netCDF variable.         8")
        file.create_dataset("X", data=study.X, fillvalue=default).dims[0].attach_scale(axis)
        file["y"], file["side"] = study.y, list("abcde")
        file["side"].make_scale()
        for k in (1, 2):
            file["X"].dims[k].attach_scale(file["side"])
    with pytest.warns(UserWarning, match="subject number 3, row a, column b is missing"):
        assert len(read_dataset("t.nc", response="y", drop_incomplete=True).y) == 7


def test_r_row_names_that_are_whole_numbers(study, write):
    source = write.npz(X=study.X, ids=IDS)
    rdata.write_rds("t.rds", pd.DataFrame({"y": study.y}, IDS.astype("int32"))[::-1])
    study.check(source, "t.rds")
    # Sorting leaves a frame's old row numbers behind, and they are no rival to its ids.
    frame = pd.DataFrame(
        {"id": np.arange(1.0, 9), "y": study.y}, np.int32([3, 1, 2, 5, 4, 8, 7, 6])
    )
    rdata.write_rds("t.rds", frame[::-1])
    study.check(write.npz(X=study.X, ids=range(1, 9)), "t.rds")


def test_r_integer64_and_labelled_columns(study, write):
    ids, counts = IDS + 2**60, np.r_[np.iinfo("i8").min, -3, 2:8]
    columns, attributes = write.frame({"y": study.y[::-1]})
    for name, values in (("id", ids), ("count", counts)):
        columns[name] = values[::-1].copy().view(float), {"class": np.array(["integer64"])}
    labels = np.array([1.0, 2.0]), {"names": np.array(["Oslo", "Rome"])}
    columns["site"] = (
        np.tile([1.0, 2.0], 4),
        {"class": np.array(["haven_labelled"]), "labels": labels},
    )
    table, source = write.r("t.rds", (columns, attributes)), write.npz(X=study.X, ids=ids)
    assert list(study.check(source, table, covariates=["site"]).covariates) == ["site=Rome"]
    assert_array_equal(read_variables(table)["t/count"].load()[::-1], np.r_[NAN, -3, 2:8])


def test_stata_years_and_labels_that_repeat(study, write):
    years = np.arange(1990, 1998)
    table = pd.DataFrame({"id": IDS, "y": study.y, "site": [1, 2] * 4, "q": [1, 8, 9, 1] * 2})
    table["born"] = pd.to_datetime(years.astype(str))
    labels = {"site": {1: "Oslo", 2: "Rome"}, "q": {1: "yes", 8: "none", 9: "none"}}
    table.to_stata("t.dta", write_index=False, value_labels=labels, convert_dates={"born": "ty"})
    data = study.check(write.npz(X=study.X, ids=IDS), "t.dta", covariates=["born", "site", "q"])
    assert list(data.covariates) == ["born", "site=Rome", "q=yes"]
    assert_array_equal(data.covariates["born"], years)


def test_an_r_data_frame_serves_wherever_a_csv_file_does(study, write):
    nodes = list("abcde")
    flat = pd.DataFrame(study.X.reshape(8, -1)).add_prefix("e").assign(y=study.y, id=study.ids)
    rdata.write_rds("flat.rds", flat)
    assert study.check("flat.rds").ids == study.ids
    rdata.write_rda("two.rda", {"flat": flat, "other": flat[:3]})
    with pytest.raises(ValueError, match=r"tables flat, other.*--variable"):
        study.check("two.rda")
    study.check("two.rda", variable="flat")

    folder = study.files(
        "{}.rds", save=lambda p, X: rdata.write_rds(p, pd.DataFrame(X, columns=nodes))
    )
    assert study.check(folder, study.table()).row_names == nodes
    frames = [write.frame({"node": nodes, **dict(zip(nodes, X.T, strict=True))}) for X in study.X]
    listed = write.r("list.rds", dict(zip(study.ids, frames, strict=True)))
    assert study.check(listed, study.table()).row_names == nodes


def test_matrix_market_entries_are_read_whole_or_refused(write):
    banner = "%%MatrixMarket matrix coordinate integer general\n1 2 2\n"
    path = write.text("m.mtx", f"{banner}1 1 2.5\n1 2 1e3\n")
    assert_allclose(read_matrix_market(path, None).toarray(), [[2.5, 1000]])
    with pytest.raises(ValueError, match="line 4"):
        read_matrix_market(write.text("m.mtx", f"{banner}1 1 2\n1 2 3 4\n"), None)


def test_a_separator_of_several_characters(write):
    path = write.text("r.dat", '1::Alien: 3::4\n2::"a::b"::5\n')
    rows = read_cells(path, TextFormat(separator="::")).rows
    assert rows == [["1", "Alien: 3", "4"], ["2", "a::b", "5"]]


@pytest.mark.parametrize(
    "pattern", ["scans/a [1]", "scans/a [1]/*/m[x].csv", "scans/*/s0[1-8]/*.csv"]
)
def test_brackets_in_a_name_are_no_pattern(pattern, study):
    study.files("a [1]/{}/m[x].csv" if "*" in pattern else "a [1]/{}.csv")
    study.check(pattern, study.table())


@pytest.mark.parametrize("form", ["long.csv", "long.npy", "edges", "flat.csv"])
def test_reading_is_refused_wherever_it_would_not_fit(form, here, monkeypatch):
    X = np.random.default_rng(0).normal(size=(20, 16, 16))
    long = pd.DataFrame(np.indices(X.shape).reshape(3, -1).T + 100).assign(w=X.ravel())
    long.to_csv("long.csv", header=False, index=False)
    np.save("long.npy", long.to_numpy())
    np.savetxt("flat.csv", X.reshape(20, -1), delimiter=",")
    Path("edges").mkdir()
    for subject, edges in long.groupby(0):
        edges.to_csv(f"edges/{subject}.csv", header=False, index=False)
    flags = {"layout": "rows"} if form == "flat.csv" else {"long": "1,2,3,4"}

    def free():
        return room - tracemalloc.get_traced_memory()[0]

    read_dataset(form, **flags)  # whatever is imported on first use is not counted
    tracemalloc.start()
    try:
        read_dataset(form, **flags)
        room = 0.9 * tracemalloc.get_traced_memory()[1]
        monkeypatch.setattr(limits, "_ALWAYS_FITS", 0)
        monkeypatch.setattr(limits, "available_memory", free)
        with pytest.raises(ValueError, match="needs at least"):
            read_dataset(form, **flags)
    finally:
        tracemalloc.stop()

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from assist_cvx import AssistRegressor, load, save
from assist_cvx.files import read_dataset

pytestmark = pytest.mark.filterwarnings("error")


def remembered(data):
    """A model that was fitted on the data, saved and loaded."""
    model = AssistRegressor(ridge=0.1, resolution=1, solver="auto").fit(data.X, data.y)
    save(model, "model.assist", data=data)
    return load("model.assist")


@pytest.mark.parametrize("code", [-9999, -999, 999, 9998])
def test_a_likely_code_gets_a_notice_and_a_named_one_is_missing(code, study):
    scans, table = study.files(), study.table(y=np.r_[code, study.y[1:]])
    with pytest.warns(UserWarning, match=f"y holds {code}, far from.*--missing {code}"):
        read_dataset(scans, table, response="y")
    with pytest.warns(UserWarning, match="no y for the subject s01"):
        study.check(scans, table, missing=code, drop_incomplete=True, X=study.X[1:], y=study.y[1:])


def test_a_code_spares_ids_and_may_be_for_one_column(study):
    ids, y = range(995, 1003), np.r_[999, study.y[1:] * 10]
    scans, table = study.files(ids=ids), study.table(ids, y, age=[999, *range(20, 27)])
    study.check(scans, table, y=y)  # 999 is among the other values
    with pytest.raises(ValueError, match="no y for the subject 995;"):
        study.check(scans, table, missing=[999])
    with pytest.raises(ValueError, match="no age for the subject 995;"):
        study.check(scans, table, covariates=["age"], missing="age=999")


def test_codes_within_the_matrices(study, write):
    coded = study.X.astype("f4")
    coded[2, 0, 1] = -999.9
    source = write.npz(A=coded, y=study.y)
    with pytest.warns(UserWarning, match="holds -999.9"):
        read_dataset(source)
    with pytest.raises(ValueError, match="subject number 3, row 1, column 2 is missing"):
        read_dataset(source, missing=-999.9)


def test_the_diagonal_after_fishers_z_goes_for_new_subjects_too(study, write):
    z = study.X + 18.7 * np.eye(5)
    z[0, 1, 1] = np.inf
    with pytest.warns(UserWarning, match="diagonal, so all of it was set to 0"):
        model = remembered(study.check(write.npz(A=z, y=study.y)))
    assert_array_equal(read_dataset(write.npz(A=z[1:]), model=model).X, study.X[1:])


def test_gaps_cost_a_subject_or_a_node(study, write):
    gaps = study.X + np.eye(5)
    gaps[3, 2, :] = gaps[3, :, 2] = np.nan
    source, others = write.npz(A=gaps, y=study.y, ids=study.ids), [0, 1, 2, 4, 5, 6, 7]
    with pytest.raises(ValueError, match=r"subject s04.*--drop-incomplete.*--drop-nodes"):
        study.check(source)
    with pytest.warns(UserWarning, match="s04.*left out"):
        study.check(source, drop_incomplete=True, X=gaps[others], y=study.y[others])
    smaller = np.delete(np.delete(gaps, 2, 1), 2, 2)
    with pytest.warns(UserWarning, match="1 node with gaps left out: 3"):
        data = study.check(source, drop_nodes=True, X=smaller)
    assert data.row_names == ["1", "2", "4", "5"]
    assert_array_equal(read_dataset(source, model=remembered(data)).X, smaller)


@pytest.mark.parametrize("half", [np.triu, np.tril])
def test_one_triangle(half, study, write):
    scans, table = study.files(X=half(study.X)), study.table()
    with pytest.warns(UserWarning, match="one triangle only.*--mirror"):
        study.check(scans, table, X=half(study.X))
    model = remembered(study.check(scans, table, mirror=True))
    assert_array_equal(read_dataset(scans, model=model).X, study.X)

    blank = write.npz(A=np.where(half(np.ones((5, 5))), study.X, np.nan), y=study.y)
    with pytest.raises(ValueError, match="--mirror"):
        study.check(blank)
    study.check(blank, mirror=True)
    with pytest.raises(ValueError, match="two different triangles"):
        study.check(write.npz(A=study.X + half(study.X), y=study.y), mirror=True)


@pytest.mark.parametrize("codes", [[1001, 1002, 1003, 2001, 2002], [17, 53, 18, 54, 9]])
@pytest.mark.parametrize("scale", [1, 1000])
@pytest.mark.parametrize("labels", ["columns", "rows", "both"])
def test_atlas_codes_are_read_as_labels_or_asked_about(codes, scale, labels, study):
    def labelled(path, matrix):
        frame = pd.DataFrame(matrix, pd.Index(codes, name=0), codes)
        frame.to_csv(path, index=labels != "columns", header=labels != "rows")

    X = study.X if scale == 1 else np.rint(scale * study.X).astype(int)
    scans, table = study.files(X=X, save=labelled), study.table()
    if scale == 1 and codes == sorted(codes):
        with pytest.warns(UserWarning, match="read as labels"):
            study.check(scans, table)
    else:
        with pytest.raises(ValueError, match="--labels"):
            study.check(scans, table, X=X)
    assert study.check(scans, table, X=X, labels=labels).row_names == list(map(str, codes))


def test_categories_that_differ_in_punctuation(study):
    sites, towns = ["North", "South"] * 3 + ["North", "South."], ["St Ives", "St. Ives"] * 4
    table = study.table(site=sites, town=towns, blood=["A+", "A-"] * 4)
    study.check(study.files(), table, covariates=["blood"])
    with pytest.warns(UserWarning, match=r"'South\.' is taken as 'South'"):
        data = study.check("scans", table, covariates=["site"])
    assert data.covariates.to_dict("list") == {"site=South": [0, 1] * 4}
    with pytest.warns(UserWarning, match=r"'St Ives', 'St\. Ives' are taken as different"):
        study.check("scans", table, covariates=["town"])


def test_several_classes(study):
    scans, table = study.files(), study.table(kind=list("abcabcaB"), grade=[1, 2, 3, 4] * 2)
    data = read_dataset(scans, table, response="kind")
    assert (list(data.y), data.is_classes) == (list("abcabcab"), True)
    assert "3 classes, a (3), b (3), c (2)" in repr(data)
    assert not read_dataset(scans, table, response="grade").is_classes
    assert read_dataset(scans, table, response="grade", categorical=["grade"]).is_classes
    with pytest.raises(ValueError, match="meant as numbers"):
        read_dataset(scans, study.table(y=[f"{k} kg" for k in range(8)]), response="y")


def test_a_fourth_axis(study, write):
    X = np.random.default_rng(0).normal(size=(8, 5, 5, 3))
    bands, nodes = ["theta", "alpha", "beta"], list("abcde")
    data = study.check(write.npz(A=X, y=study.y, bands=bands, channels=nodes), X=X)
    assert data.axis_names == [nodes, nodes, bands]
    study.check(study.files("{}.npy", X=X, save=np.save), study.table(), X=X)
    inner = write.npz(A=np.moveaxis(X, 0, 2), y=study.y)
    for options in ({}, {"response": "y"}):
        with pytest.raises(ValueError, match="5 x 5 x 8 x 3, so the subjects' axis cannot be told"):
            read_dataset(inner, **options)
    study.check(inner, axis="third", X=X)
    flat = write.npz(A=X.reshape(8, -1, order="F"), y=study.y)
    study.check(flat, layout="columns", shape=(5, 5, 3), X=X)

    names = [np.array(side) for side in (nodes, nodes, bands[::-1], study.ids)]
    turned = write.r("x.rds", (np.moveaxis(X[..., ::-1], 0, 3), {"dimnames": names}))
    with pytest.warns(UserWarning, match="matched by name"):
        assert_allclose(read_dataset(turned, model=remembered(data)).X, X)

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline

import assist_cvx
from assist_cvx import AssistCompleter, AssistCompleterCV
from assist_cvx.problems.matrices import banded_matrix, hide_entries, max_graphon

DATA = hide_entries(banded_matrix(30)[:, :20], 0.4, random_state=0)  # zeros on its diagonal
SEEN = ~np.isnan(DATA.Y)
TRIPLETS = (*np.nonzero(SEEN), DATA.Y[SEEN])
COO = sparse.coo_array((TRIPLETS[2], TRIPLETS[:2]), shape=SEEN.shape)


def completer(**settings):
    return AssistCompleter(**{"rank": 3, "ridge": 0.1, "random_state": 0, **settings})


@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray(DATA.Y),
        DATA.Y.tolist(),
        np.where(SEEN, DATA.Y, None),
        np.ma.array(np.where(SEEN, DATA.Y, np.inf), mask=~SEEN),
        pd.DataFrame(DATA.Y).astype("Float64"),
        COO,
        sparse.csr_matrix(COO),
        COO.tocsc(),
        tuple(part[::-1] for part in TRIPLETS),
    ],
    ids=lambda form: type(form).__name__,
)
def test_every_form_gives_the_same_completion_and_keeps_observed_zeros(form):
    completed = np.asarray(completer().fit_transform(form))
    assert_array_equal(completed, completer().fit_transform(DATA.Y))
    assert (DATA.Y == 0).any()
    assert_array_equal(completed[SEEN], DATA.Y[SEEN])


def test_stored_zeros_of_a_diagonal_format_are_observed():
    Y = sparse.dia_array(([[0.0, 5.0, 0.0], [9.0, 3.0, 4.0]], [0, 1]), shape=(3, 3))
    completed = completer(rank=1).fit_transform(Y)
    assert_array_equal(completed[[0, 1, 2, 0, 1], [0, 1, 2, 1, 2]], [0, 5, 0, 3, 4])


def test_triplets_as_rows_need_a_shape():
    table = np.column_stack(TRIPLETS)
    completed = completer().fit_transform(table, shape=SEEN.shape)
    assert_array_equal(completed, completer().fit_transform(DATA.Y))


@pytest.mark.parametrize("series", ["free", "pooled"])
def test_empty_row_and_column_are_named_and_filled_as_average_ones(series):
    Y = np.add.outer(np.linspace(0, 1, 20), np.linspace(0, 5, 15))
    truth = Y.copy()
    Y[7], Y[:, 14] = np.nan, np.nan
    with pytest.warns(UserWarning, match="Nothing is observed") as caught:
        completed = completer(series=series).fit_transform(Y)
    assert "row 7" in str(caught[0].message)
    assert "column 14" in str(caught[1].message)
    assert completed.shape == Y.shape
    assert np.isfinite(completed).all()
    assert_allclose(completed[7, :14], truth[:, :14].mean(axis=0), atol=0.4)


@pytest.mark.filterwarnings("ignore:Nothing is observed")
@pytest.mark.parametrize("estimator", [AssistCompleter, AssistCompleterCV])
@pytest.mark.parametrize(
    "Y", [max_graphon(6), [[2.0, np.nan], [2.0, 2.0]], [[1.0, np.nan, 3.0]], [[1.0], [0.0]]]
)
def test_full_constant_and_tiny_matrices(estimator, Y):
    Y = np.array(Y)
    completed = estimator(random_state=0).fit_transform(Y)
    assert_array_equal(completed[~np.isnan(Y)], Y[~np.isnan(Y)])
    assert (np.nanmin(Y) <= completed).all()
    assert (completed <= np.nanmax(Y)).all()


@pytest.mark.parametrize("solver", ["native", "SCS"])
@pytest.mark.parametrize("ones", [1, 3])
def test_every_repeat_counts(solver, ones):
    values = np.array([1.0] * ones + [0.0] * (4 - ones))
    triplets = (np.zeros(4, int), np.zeros(4, int), values)
    model = completer(rank=1, ridge=0.01, resolution=10, solver=solver)
    assert model.fit_transform(triplets)[0, 0] == ones / 4
    assert model.predict(0, 0) == pytest.approx(ones / 4, abs=0.06)
    as_coo = sparse.coo_array((values, triplets[:2]))
    assert_array_equal(model.denoised(), model.fit(as_coo).denoised())


def test_uint8_is_as_the_float_run_and_within_range():
    image = np.rint(255 * DATA.truth / DATA.truth[SEEN].max()).clip(0, 255).astype(np.uint8)
    completed = completer().fit_transform(np.ma.array(image, mask=~SEEN))
    assert_array_equal(completed, completer().fit_transform(np.where(SEEN, image, np.nan)))
    assert (completed.min(), completed.max()) == (0, 255)


def test_units_do_not_matter():
    expected = completer().fit_transform(DATA.Y)
    scaled = completer().fit_transform(1000 * DATA.Y + 50)
    assert np.abs((scaled - 50) / 1000 - expected).mean() < 1e-3


def test_transform_gives_another_matrix_its_own_completion():
    model, fresh = completer(resolution=10).fit(DATA.Y), completer(resolution=10)
    before, other = model.denoised(), hide_entries(5 - max_graphon(20), 0.4, random_state=1)
    assert_array_equal(model.transform(other.Y), fresh.fit_transform(other.Y))
    assert_array_equal(model.transform(-DATA.Y), fresh.fit_transform(-DATA.Y))
    assert_array_equal(model.denoised(), before)
    with pytest.raises(ValueError, match=r"\(20, 30\).*\(30, 20\)"):
        model.transform(DATA.Y.T)


def test_dataframe_labels_are_kept():
    frame = pd.DataFrame(DATA.Y, pd.date_range("2020", periods=30), [f"c{j}" for j in range(20)])
    model = completer()
    completed = model.fit_transform(frame)
    assert completed.index.equals(frame.index)
    assert completed.columns.equals(frame.columns)
    assert list(model.denoised().columns) == list(model.get_feature_names_out()) == list(frame)
    assert model.predict(3, "c7") == model.denoised().iloc[3, 7]
    with pytest.raises(ValueError, match="no column labelled 'c99'"):
        model.predict(0, "c99")


def test_works_in_a_pipeline():
    pipeline = make_pipeline(completer(), LinearRegression())
    y = DATA.truth.sum(axis=1)
    assert pipeline.fit(DATA.Y, y).score(DATA.Y, y) > 0.95


@pytest.mark.parametrize(
    "model", [completer(series="pooled"), AssistCompleterCV([2], [0.1], [5], random_state=0)]
)
def test_models_save_load_and_pickle(model, tmp_path):
    frame = pd.DataFrame(DATA.Y, pd.MultiIndex.from_product([range(15), ["a", "b"]]))
    completed = model.fit_transform(frame)
    assist_cvx.save(model, tmp_path / "model.assist")
    for copy in (assist_cvx.load(tmp_path / "model.assist"), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(copy.transform(frame), completed)
        pd.testing.assert_frame_equal(copy.denoised(), model.denoised())


@pytest.mark.parametrize(
    ("Y", "message"),
    [
        (np.full((3, 3), np.nan), "no observed entry"),
        ([[1, 2], [np.inf, 3]], r"Entry \(1, 0\) is infinite"),
        (np.ones(4), "two axes"),
        (np.ones((3, 3)) * 1j, "real numbers"),
        (pd.DataFrame({"age": [1, 2], "town": ["a", "b"]}), "Column 'town'"),
        (([0, -1], [0, 1], [1, 2]), "no row -1"),
        (([0, 0.5], [0, 1], [1, 2]), "must be integers"),
        (([0, 1], [0, 1], [1]), "equally long"),
    ],
)
def test_bad_input_is_named(Y, message):
    with pytest.raises(ValueError, match=message):
        completer(rank=1).fit(Y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (completer(rank=21), "rank=21 exceeds"),
        (completer(ridge=0), "ridge must be a positive"),
        (completer(resolution=0), "resolution must be"),
        (completer(smoothing=1), "smoothing must be"),
        (completer(series="calibrated"), "series must be"),
        (completer(solver="nonesuch"), "unknown or not installed"),
        (AssistCompleterCV(ranks=[]), "ranks must be a list"),
        (AssistCompleterCV(cv=1), "cv must be"),
        (AssistCompleterCV(rule="worst"), "rule must be"),
    ],
)
def test_bad_settings_are_named(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(DATA.Y)


def test_predict_checks_its_positions():
    with pytest.raises(ValueError, match="no column 20"):
        completer().fit(DATA.Y).predict([0], [20])

import json
import pickle
import zipfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import clone
from sklearn.model_selection import KFold

import assist_cvx
from assist_cvx import AssistClassifier, AssistRegressor, AssistRegressorCV, Loss, load, save
from assist_cvx.files import read_dataset
from assist_cvx.losses import LOSSES

FIXTURES = Path(__file__).parent / "fixtures"
QUICK = {"resolution": 2, "solver": "auto"}
RNG = np.random.default_rng(0)
X = RNG.normal(size=(30, 3, 4))
Y = X[:, 0, 1] + 0.1 * RNG.normal(size=30)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.assist"


@pytest.fixture
def saved(path):
    save(AssistRegressor(1, 2, ridge=0.1, **QUICK).fit(X, Y), path)
    return path


def round_trip(model, path):
    save(model, path)
    loaded = load(path)
    assert type(loaded) is type(model)
    return loaded


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("AssistRegressor", {"rank": 1, "support": (2, 3), "solver_options": {"eps": 1e-6}}),
        ("AssistClassifier", {"ridge": 1.0, "starts": ("zero",)}),
        ("AssistRegressorCV", {"ranks": range(1, 3), "supports": [2, None], "cv": 2}),
        ("AssistClassifierCV", {"ranks": [1], "supports": [(1, 2)], "ridges": np.ones(1)}),
    ],
)
def test_an_estimator_comes_back_whole(name, parameters, path):
    y = Y > 0 if "Classifier" in name else Y
    model = getattr(assist_cvx, name)(**parameters, **QUICK).fit(X, y, covariates=X[:, 2, 2] ** 2)
    loaded = round_trip(model, path)
    assert_equal(vars(loaded), vars(model))
    assert_array_equal(loaded.predict(X, Y), model.predict(X, Y))
    assert isinstance(loaded.matrix_shape_, tuple)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [("AssistCompleter", {"rank": 2}), ("AssistCompleterCV", {"ranks": [1], "ridges": [0.1]})],
)
def test_a_completer_comes_back_whole(name, parameters, path):
    matrix = np.outer(np.arange(8.0), np.arange(6.0))
    matrix[::3, ::2] = np.nan
    frame = pd.DataFrame(matrix, index=list("abcdefgh"))
    model = getattr(assist_cvx, name)(**parameters, random_state=0).fit(frame)
    loaded = round_trip(model, path)
    assert_equal(vars(loaded), vars(model))
    pd.testing.assert_frame_equal(loaded.transform(frame), model.transform(frame))


@pytest.mark.parametrize(
    "labels",
    [
        np.array(["ja", "=nö"]),
        np.array(["no", "yes"], dtype=object),
        np.array([False, True]),
        np.array([3, 7], dtype=np.uint8),
        np.array([-1.0, 1.0]),
    ],
)
def test_class_labels_keep_their_type(labels, path):
    model = AssistClassifier(ridge=1.0, **QUICK).fit(X, labels[(Y > 0).astype(int)])
    assert_array_equal(round_trip(model, path).predict(X), model.predict(X), strict=True)


@pytest.mark.parametrize(
    "own",
    [
        {"loss": Loss(lambda z: cp.pos(2 - z), name="hinge")},
        {"projection": lambda matrix: np.maximum(matrix, 0)},
        {"cv": KFold(2)},
    ],
)
def test_own_code_is_needed_only_to_refit(own, path):
    model = AssistRegressorCV([None], [None], [0.1], **own, **QUICK).fit(X, Y)
    loaded = round_trip(round_trip(model, path), path)
    assert_array_equal(loaded.predict(X), model.predict(X))
    with pytest.raises(ValueError, match=f"model file.*{next(iter(own))}="):
        clone(loaded).fit(X, Y)
    assert_array_equal(loaded.set_params(**own).fit(X, Y).coef_, model.coef_)


def test_a_built_in_loss_object_is_kept_by_name(path):
    model = AssistRegressor(ridge=0.1, loss=LOSSES["logistic"], **QUICK).fit(X, Y)
    assert round_trip(model, path).loss == "logistic"


def test_node_names_last_as_long_as_the_fit(path, write):
    A = RNG.normal(size=(30, 3, 3))
    data = read_dataset(write.npz(A=A, nodes=list("abc")))
    save(AssistRegressor(ridge=0.1, **QUICK).fit(data.X, Y), path, data=data)
    loaded = round_trip(load(path), path)
    reverse = write.npz(A=A[:, ::-1, ::-1], nodes=list("cba"))
    with pytest.warns(UserWarning, match="matched by name"):
        assert_array_equal(read_dataset(reverse, model=loaded).X, A)
    assert read_dataset(reverse, model=loaded.fit(A, -Y)).row_names == list("cba")


def test_only_fitted_assist_estimators_are_saved(path):
    for model, message in [(AssistRegressor(), "not fitted"), (KFold(), "cannot save a KFold")]:
        with pytest.raises(ValueError, match=message):
            save(model, path)
    assert not path.exists()


def test_a_damaged_file_is_an_error(saved):
    whole, expected = saved.read_bytes(), load(saved).predict(X)
    for length in (0, 10, len(whole) // 2, len(whole) - 1):
        saved.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated, damaged or not an assist-cvx model"):
            load(saved)
    for position in np.random.default_rng(0).integers(len(whole), size=60):
        saved.write_bytes(whole[:position] + bytes([whole[position] ^ 16]) + whole[position + 1 :])
        try:
            model = load(saved)
        except ValueError:
            continue
        assert_array_equal(model.predict(X), expected)  # the byte was a date, or the like


def test_a_foreign_file_is_an_error(path, write):
    path.write_bytes(pickle.dumps(AssistRegressor()))
    for foreign in (path, write.npz(A=X)):
        with pytest.raises(ValueError, match="not an assist-cvx model"):
            load(foreign)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "version 2, from a newer"),
        ({"estimator": "Popen"}, "'Popen', which this release lacks"),
        ({"fitted": {"predict": 1}}, "damaged"),
    ],
)
def test_another_releases_file_is_an_error(change, message, saved):
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["model.json"] = json.dumps(json.loads(members["model.json"]) | change)
    with zipfile.ZipFile(saved, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match=message):
        load(saved)


def test_a_version_1_file_still_opens():
    """The fixtures were written by release 0.1.0 from synthetic data. Never write them again."""
    model = load(FIXTURES / "version-1.assist")
    with pytest.warns(UserWarning, match="matched by name"):
        data = read_dataset(FIXTURES / "version-1-subjects.csv", model=model)
    expected = pd.read_csv(FIXTURES / "version-1-predictions.csv")
    assert_array_equal(model.predict(data.X, data.covariates), expected["prediction"])
    assert_allclose(model.predict_proba(data.X, data.covariates)[:, 1], expected["probability"])
    assert model.best_params_ in model.cv_results_["params"]


def test_a_version_1_completer_still_opens():
    """Written by release 0.1.0 from max_graphon(12), half hidden. Never write it again."""
    estimate = load(FIXTURES / "version-1-completer.assist").denoised()
    assert_allclose(estimate, np.loadtxt(FIXTURES / "version-1-completed.csv", delimiter=","))
    index = np.arange(1, 13)
    assert np.abs(estimate - np.log1p(np.maximum.outer(index, index) / 12)).mean() < 0.03

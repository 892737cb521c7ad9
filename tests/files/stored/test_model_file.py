import json
import pickle
import zipfile
from decimal import Decimal
from pathlib import Path
from uuid import UUID

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from sklearn.base import clone
from sklearn.model_selection import KFold

import assist_cvx
from assist_cvx import AssistClassifier, AssistRegressor, AssistRegressorCV, Loss, load, save
from assist_cvx.files import limits, read_dataset
from assist_cvx.files.stored.plain import from_json, parameter_to_json
from assist_cvx.method.losses import LOSSES
from assist_cvx.method.penalties import PENALTIES, Penalty
from assist_cvx.method.targets import Target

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


def rewrite(path, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    manifest = json.loads(members["model.json"])
    change(manifest)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in (members | {"model.json": json.dumps(manifest)}).items():
            archive.writestr(name, content)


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
    plain = {"labels_": None}  # an Index is compared below, in the frames
    assert_equal(vars(loaded) | plain, vars(model) | plain)
    pd.testing.assert_frame_equal(loaded.transform(frame), model.transform(frame))
    with pytest.raises(ValueError, match="is a completer"):
        read_dataset(FIXTURES / "version-1-subjects.csv", model=loaded)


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
        {"target": Target(lambda r: cp.huber(r, 0.1))},
        {"penalty": Penalty(cp.sum_squares)},
    ],
)
def test_own_code_is_needed_only_to_refit(own, path):
    weights = {"penalty_weights": [0.01]} if "penalty" in own else {}
    model = AssistRegressorCV([None], [None], [0.1], **own, **weights, **QUICK).fit(X, Y)
    loaded = round_trip(round_trip(model, path), path)
    assert_array_equal(loaded.predict(X), model.predict(X))
    with pytest.raises(ValueError, match=f"model file.*{next(iter(own))}="):
        clone(loaded).fit(X, Y)
    assert_array_equal(loaded.set_params(**own).fit(X, Y).coef_, model.coef_)


def test_built_in_objects_are_kept_by_name(path):
    assert parameter_to_json("penalty", PENALTIES["lasso"], []) == "lasso"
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
        ({"format_version": 5}, "version 5, from a newer"),
        ({"estimator": "Popen"}, "'Popen', which this release lacks"),
        ({"fitted": {"predict": 1}}, "damaged"),
    ],
)
def test_another_releases_file_is_an_error(change, message, saved):
    rewrite(saved, lambda manifest: manifest.update(change))
    with pytest.raises(ValueError, match=message):
        load(saved)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda fitted: fitted.pop("coef_"), "lacks coef_"),
        (
            lambda fitted: fitted.update(intercept_=fitted["coef_"]),
            "intercept_ is 5 x 3 x 4, not 5",
        ),
        (lambda fitted: fitted.update(matrix_shape_={"tuple": [4, 3]}), "coef_ is 5 x 3 x 4"),
        (lambda fitted: fitted.update(levels_=list("abcde")), "levels_ holds something other"),
    ],
)
def test_contents_that_make_no_model_are_refused(change, message, saved):
    rewrite(saved, lambda manifest: change(manifest["fitted"]))
    with pytest.raises(ValueError, match=f"model.assist.*{message}"):
        load(saved)


def test_arrays_that_fit_only_one_at_a_time_are_refused(saved, monkeypatch):
    model = load(saved)
    model.history_ = [np.zeros(10**6) for _ in range(5)]
    save(model, saved)
    monkeypatch.setattr(limits, "available_memory", lambda: 2e7)
    with pytest.raises(ValueError, match=r"model\.assist needs at least 40 MB"):
        load(saved)


DAYS = pd.date_range("2024-03-29", periods=4)
INDEXES = [
    DAYS.rename("day"),
    pd.date_range("2024-03-29", periods=4, tz="Europe/Paris"),
    pd.to_datetime(["2024-01-01T10:00+05:30", None]),
    pd.bdate_range("2024-01-01", periods=4, freq="C", holidays=["2024-01-02"]),
    DAYS - DAYS[0],
    DAYS.to_period("M"),
    pd.Index([*DAYS.date, *DAYS.time, Decimal("1.10"), UUID(int=7), pd.NA, (1, "a")]),
    pd.interval_range(0, 3),
    pd.CategoricalIndex(["low", "high"], ["low", "mid", "high"], ordered=True),
    pd.MultiIndex.from_product([["a", "b"], DAYS], names=["site", "day"]),
    pd.RangeIndex(2, 9, 3),
    pd.Index([1, None], dtype="Int64"),
    pd.Index(["a", "b"]),
]


@pytest.mark.parametrize("index", INDEXES)
@pytest.mark.filterwarnings("ignore:assert_index_equal")
def test_labels_keep_their_type(index, saved):
    model = load(saved)
    model.labels_ = [index, list(index)]
    whole, singly = round_trip(model, saved).labels_
    pd.testing.assert_index_equal(whole, index, exact=True)
    assert list(map(str, singly)) == list(map(str, index))


def test_a_built_in_target_comes_back_and_a_namesake_does_not():
    def again(target):
        return from_json(json.loads(json.dumps(parameter_to_json("target", target, []))), None)

    assert_allclose(again(Target.quantile(0.9))([-1.0, 1.0]), [0.1, 0.9])
    assert "not saved" in repr(again(Target(cp.abs, name="quantile 0.9")))


def test_a_version_1_file_still_opens():
    """The fixtures were written by release 0.1.0 from synthetic data. Never write them again."""
    model = load(FIXTURES / "version-1.assist")
    with pytest.warns(UserWarning, match="matched by name"):
        data = read_dataset(FIXTURES / "version-1-subjects.csv", model=model)
    expected = pd.read_csv(FIXTURES / "version-1-predictions.csv")
    assert_array_equal(model.predict(data.X, data.covariates), expected["prediction"])
    assert_allclose(model.predict_proba(data.X, data.covariates)[:, 1], expected["probability"])
    assert model.best_params_ in model.cv_results_["params"]


@pytest.mark.parametrize(
    ("name", "method"), [("classes", "predict_proba"), ("quantile", "predict")]
)
def test_a_version_2_file_still_opens(name, method):
    """Written by release 0.2.0 from synthetic tensors. Never write them again."""
    new = np.sin(np.arange(60.0) ** 2).reshape(5, 2, 3, 2)
    expected = np.loadtxt(FIXTURES / f"version-2-{name}.csv", delimiter=",")
    assert_allclose(getattr(load(FIXTURES / f"version-2-{name}.assist"), method)(new), expected)


@pytest.mark.parametrize(("name", "method"), [("kernel", "predict_proba"), ("ties", "predict")])
def test_a_version_3_file_still_opens(name, method):
    """Written by release 0.3.0 from synthetic tensors. Never write them again."""
    new = np.sin(np.arange(60.0) ** 2).reshape(5, 2, 3, 2)
    expected = np.loadtxt(FIXTURES / f"version-3-{name}.csv", delimiter=",")
    assert_allclose(getattr(load(FIXTURES / f"version-3-{name}.assist"), method)(new), expected)


def test_version_4_files_still_open():
    """Written by release 0.4.0 from synthetic data. Never write them again."""
    new = np.sin(np.arange(60.0) ** 2).reshape(5, 2, 3, 2)
    model, authors = (load(FIXTURES / f"version-4-{k}.assist") for k in ("distribution", "authors"))
    parts = model.predict(new), model.predict_quantile(new, [0.1, 0.9]), model.predict_cdf(new, [0])
    found = {"distribution": np.c_[parts], "authors": authors.predict_proba(new.reshape(5, 4, 3))}
    for name, values in found.items():
        assert_allclose(values, np.loadtxt(FIXTURES / f"version-4-{name}.csv", delimiter=","))


def test_a_version_2_completer_still_opens():
    """Written by release 0.2.0 from columns in different units. Never write it again."""
    model = load(FIXTURES / "version-2-completer.assist")
    expected = np.loadtxt(FIXTURES / "version-2-completed.csv", delimiter=",")
    assert_allclose(model.denoised(), expected, rtol=1e-5)
    assert model.predict(pd.Timestamp("2024-01-02"), "c") == pytest.approx(expected[1, 2], 1e-5)


def test_a_version_1_completer_still_opens():
    """Written by release 0.1.0 from max_graphon(12), half hidden. Never write it again."""
    estimate = load(FIXTURES / "version-1-completer.assist").denoised()
    assert_allclose(estimate, np.loadtxt(FIXTURES / "version-1-completed.csv", delimiter=","))
    index = np.arange(1, 13)
    assert np.abs(estimate - np.log1p(np.maximum.outer(index, index) / 12)).mean() < 0.03

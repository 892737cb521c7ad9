import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import parametrize_with_checks

from assist_cvx import (
    AssistClassifier,
    AssistClassifierCV,
    AssistRegressor,
    AssistRegressorCV,
    pack,
)
from assist_cvx.design import base as design


def regressor(*limits, **options):
    return AssistRegressor(*limits, **{"solver": "native", **options})


@parametrize_with_checks(
    [
        AssistRegressor(ridge=0.01, resolution=3),
        AssistClassifier(ridge=0.01, resolution=2),
        AssistRegressor(solver="auto"),
        AssistClassifier(solver="auto"),
        AssistRegressorCV(supports=[1, None], ridges=[0.01], cv=3),
        AssistClassifierCV(supports=[1, None], ridges=[0.1], cv=3),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [int, bool, np.float32])
def test_the_coefficient_sits_where_the_signal_is(order, dtype):
    X = np.array(np.random.default_rng(0).random((60, 2, 3)) > 0.5, dtype=dtype, order=order)
    y = X[:, 0, 1].astype(float)
    for data, shape in [(X, None), (np.array(X.reshape(60, 6), order=order), (2, 3))]:
        model = regressor(1, 1, ridge=0.01, matrix_shape=shape).fit(data, y)
        assert np.argwhere(model.coef_.any(axis=0)).tolist() == [[0, 1]]


@pytest.mark.parametrize("ridge", [0.01, "auto"])
@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_units_do_not_matter(planted, factor, ridge):
    X, y = planted()
    expected = regressor(1, 2, ridge=ridge).fit(X, y).predict(X) * 1000 + 50
    model = regressor(1, 2, ridge=ridge).fit(X * factor, y * 1000 + 50)
    np.testing.assert_allclose(model.predict(X * factor), expected)


@pytest.mark.parametrize("shape", [(3, 7), (4, 3)])
def test_a_wrong_shape_at_prediction_names_both(planted, shape):
    model = regressor(ridge=0.1).fit(*planted(20, (3, 4)))
    with pytest.raises(ValueError, match=rf"\({shape[0]}, {shape[1]}\).*\(3, 4\)"):
        model.predict(np.ones((2, *shape)))


@pytest.mark.parametrize("ridge", [0.01, "auto"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_degenerate_data_give_sound_fits(planted, solver, ridge):
    X, y = planted(12, (2, 3))
    model = AssistRegressor(1, 2, ridge=ridge, resolution=2, solver=solver)
    np.testing.assert_array_equal(model.fit(X, np.full(12, 3.0)).predict(X), 3.0)
    guess = model.fit(np.full_like(X, 0.1), y).predict(X)
    assert np.abs(guess - y.mean()).max() <= np.ptp(y) / 4
    X[:, 1] = 7.0
    on_levels = np.clip(np.round(2 * X[:, 0, 0]) / 2, -1, 1)
    model.fit(np.vstack([X, X]), np.tile(on_levels, 2))
    assert np.isfinite(model.coef_).all()
    assert model.score(X, on_levels) > 0.5


def test_an_outlier_draws_a_warning_whose_remedy_works(planted):
    X, y = planted()
    clean, y[0] = y.copy(), 100
    with pytest.warns(UserWarning, match="response_range"):
        regressor(ridge=0.01).fit(X, y)
    assert regressor(1, 2, response_range=(-1.2, 1.2)).fit(X, y).score(X, clean) > 0.8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 3, "support": 2}, "rank=3 exceeds support=2"),
        ({"rank": 5}, "rank=5 exceeds the matrices' shape"),
        ({"support": (2, 6)}, r"support=\(2, 6\) exceeds"),
        ({"rank": 1.5}, "rank must be"),
        ({"support": 0}, "support must be"),
        ({"ridge": -1}, "ridge must be"),
        ({"n_jobs": "two"}, "n_jobs must be"),
        ({"standardize": "no"}, "standardize must be"),
        ({"resolution": 0}, "resolution must be"),
        ({"series": "some"}, "series must be"),
        ({"starts": ["shared"]}, "starts must be"),
        ({"symmetric": True}, "needs symmetric matrices"),
        ({"matrix_shape": (5, 4)}, r"\(4, 5\).*\(5, 4\)"),
        ({"response_range": (1, 0)}, "low < high"),
        ({"projection": np.abs, "rank": 1}, "takes the place of rank"),
        ({"projection": np.ravel}, "`projection` must give numbers of shape"),
    ],
)
def test_bad_parameters_are_named(planted, options, message):
    with pytest.raises(ValueError, match=message):
        regressor(**options).fit(*planted(20))


def test_a_classifier_needs_two_classes(planted):
    with pytest.raises(ValueError, match="only one class, 'a'"):
        AssistClassifier().fit(planted(12)[0], ["a"] * 12)


@pytest.mark.parametrize("labels", [("high", "low"), (False, True), (0.5, 2.5)])
def test_any_two_labels_serve(planted, labels):
    X, y = planted()
    y = np.array(labels)[(y > 0).astype(int)]
    model = AssistClassifier(1, 2, solver="auto").fit(X, y)
    assert (model.predict(X) == y).mean() == model.score(X, y) > 0.85


@pytest.mark.parametrize(("value", "name"), [(np.nan, "NaN"), (-np.inf, "inf")])
def test_a_missing_value_is_located(planted, value, name):
    X, y = planted(20)
    X[7, 1, 3] = value
    with pytest.raises(ValueError, match=rf"{name} in sample 7, at entry \(1, 3\)"):
        regressor().fit(X, y)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_pass_through_a_pipeline_and_a_grid_search(planted, routing):
    X, y = planted(12, (3, 4))
    weights = np.resize([3.0, 0.0, 1.0], 12)
    with sklearn.config_context(enable_metadata_routing=routing):
        model = regressor(ridge=0.1)
        if routing:
            model.set_fit_request(sample_weight=True).set_score_request(sample_weight=True)
        pipeline = make_pipeline(FunctionTransformer(), model)
        search = GridSearchCV(pipeline, {"assistregressor__rank": [1]}, cv=2, error_score="raise")
        search.fit(
            X, y, **{"sample_weight" if routing else "assistregressor__sample_weight": weights}
        )
    repeats = np.repeat(np.arange(12), weights.astype(int))
    expected = regressor(1, ridge=0.1).fit(X[repeats], y[repeats])
    np.testing.assert_allclose(search.predict(X), expected.predict(X))


def test_covariates_follow_their_samples_through_cross_validation(planted):
    X, y = planted(120)
    age = np.random.default_rng(1).normal(50, 10, size=120)
    y = y + (age - 50) / 10
    packed = regressor(1, 2, matrix_shape=(4, 5), n_covariates=1)
    scores = cross_val_score(packed, pack(X, age), y, cv=KFold(3))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(regressor(1, 2), X, y, cv=KFold(3), params={"covariates": age})
    np.testing.assert_allclose(routed, scores)
    assert scores.mean() > 0.85
    with pytest.raises(ValueError, match="takes 1 covariates, but 0"):
        regressor(ridge=1).fit(X, y, age).predict(X)


def test_named_covariates_must_keep_their_order(planted):
    X, y = planted(30)
    table = pd.DataFrame({"age": np.arange(30), "sex": np.arange(30) % 2})
    model = regressor(ridge=1).fit(X, y, table)
    np.testing.assert_array_equal(model.predict(X, table), model.predict(X, table.to_numpy()))
    with pytest.raises(ValueError, match=r"\['sex', 'age'\].*\['age', 'sex'\]"):
        model.predict(X, table[["sex", "age"]])


def test_a_lone_matrix_and_an_overflow_are_explained(planted):
    X, y = planted(20)
    with pytest.raises(ValueError, match=r"single matrix.*X\[None\]"):
        regressor(ridge=1).fit(X, y).predict(X[0])
    with pytest.raises(ValueError, match="too large"):
        regressor(ridge=1).fit(X * 1e200, y)


@pytest.mark.parametrize("limits", [(None, None), (1, 2)])
def test_data_too_large_to_copy_give_the_same_fit(planted, monkeypatch, limits):
    X, y = planted(40, (9, 10))
    expected = regressor(*limits, ridge=0.01).fit(X + 5, y)
    monkeypatch.setattr(design, "KEPT_NUMBERS", 0)
    monkeypatch.setattr(design, "BLOCK_NUMBERS", 0)
    model = regressor(*limits, ridge=0.01).fit(X + 5, y)
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-6)
    np.testing.assert_allclose(model.intercept_, expected.intercept_, atol=1e-5)


@pytest.mark.parametrize("kernel", ["linear", "auto"])
def test_data_too_large_to_copy_are_tuned_alike(planted, monkeypatch, kernel):
    X, y = planted(60, (6, 7))
    X, data = (
        X * np.arange(1, 8),
        {"sample_weight": np.resize([1, 2], 60), "groups": np.arange(60) // 2},
    )
    expected = AssistRegressorCV(kernel=kernel).fit(X, y, **data).predict(X)
    monkeypatch.setattr(design, "KEPT_NUMBERS", 0)
    monkeypatch.setattr(design, "BLOCK_NUMBERS", 0)
    found = AssistRegressorCV(kernel=kernel).fit(X, y, **data).predict(X)
    np.testing.assert_allclose(found, expected, atol=1e-3)

"""Every kind of model gives the right answer for awkward input, or names the cause."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline

from assist_cvx import (
    AssistClassifier,
    AssistRegressor,
    AssistRegressorCV,
    SignSeriesClassifier,
    SignSeriesRegressor,
    pack,
)
from assist_cvx.estimators.inputs import check_training
from assist_cvx.experiments.baselines import Ridge, RidgeLogistic

QUICK = {"ridge": 0.01, "resolution": 2, "solver": "native"}
N = 30
X = np.random.default_rng(0).normal(size=(N, 2, 3))
AGE = np.random.default_rng(1).uniform(20, 60, N)
Y = X[:, 0, 1] + AGE / 20
LABELS = np.where(X[:, 0, 1] > 0, "ill", "well")
FRAMES = [pd.DataFrame(matrix, ["a", "b"], ["x", "y", "z"]) for matrix in X]


@pytest.fixture(params=["assist", "series", "baseline"])
def family(request):
    return request.param


@pytest.fixture
def regressor(family):
    return {
        "assist": AssistRegressor(**QUICK),
        "series": SignSeriesRegressor(LogisticRegression(), resolution=2),
        "baseline": Ridge(random_state=0),
    }[family]


@pytest.fixture
def classifier(family):
    return {
        "assist": AssistClassifier(**QUICK),
        "series": SignSeriesClassifier(LogisticRegression(), resolution=2),
        "baseline": RidgeLogistic(grid_size=2, random_state=0),
    }[family]


def with_gaps(values):
    """Each way to say that sample 4 of these values is missing."""
    gap = np.arange(N) == 4
    yield np.ma.array(values, mask=gap)
    yield list(np.ma.array(values, mask=gap))
    yield pd.Series(values).convert_dtypes().mask(gap)
    yield pd.Series(values, dtype="category").mask(gap)
    for marker in (None, np.nan, pd.NA, pd.NaT):
        yield [marker if missing else v for v, missing in zip(values.tolist(), gap, strict=True)]
    for unit in ("timedelta64[D]", "datetime64[s]"):
        times = np.arange(N).astype(unit)
        times[gap] = "NaT"
        yield from (times, list(times), pd.Series(times), pd.Series(times).tolist())


def test_a_missing_response_or_covariate_is_located(regressor):
    for values in with_gaps(AGE):
        if isinstance(values, list) and isinstance(values[0], pd.Timedelta | pd.Timestamp):
            continue
        with pytest.raises(ValueError, match=r"y has a missing value.*sample 4"):
            regressor.fit(X, values)
        with pytest.raises(ValueError, match=r"covariates has a missing value.*sample 4"):
            regressor.fit(X, Y, values)
        with pytest.raises(ValueError, match=r"sample_weight has a missing value.*sample 4"):
            check_training(clone(regressor), X, Y, sample_weight=values)
    with pytest.raises(ValueError, match=r"y has a missing value.*sample 4"):
        regressor.fit(X, Y).score(X, next(with_gaps(Y)))


def test_a_missing_label_or_group_is_located(classifier):
    for labels in with_gaps(LABELS):
        with pytest.raises(ValueError, match=r"y has a missing value.*sample 4"):
            classifier.fit(X, labels)
        for tuned in (AssistRegressorCV(), Ridge()):
            with pytest.raises(ValueError, match=r"groups has a missing value.*sample 4"):
                tuned.fit(X, Y, groups=labels)


def test_a_missing_entry_is_located_in_any_container(regressor):
    masked = np.ma.masked_equal(X, X[4, 1, 2])
    nullable = [pd.DataFrame(matrix.filled(np.nan)).astype("Float64") for matrix in masked]
    regressor.fit(X, Y)
    for data in (masked, list(masked), [list(m) for m in masked], masked.tolist(), nullable):
        for job in (regressor.predict, lambda data: regressor.fit(data, Y)):
            with pytest.raises(ValueError, match=r"NaN in sample 4, at entry \(1, 2\)"):
                job(data)
    assert np.isnan(pack(masked, AGE)[4, 5])


def test_containers_and_number_types_agree(regressor):
    expected = regressor.fit(X, Y).predict(X)
    for data in (FRAMES, X.tolist(), pd.Series(list(X)), X.astype(np.longdouble), np.ma.array(X)):
        np.testing.assert_allclose(regressor.fit(data, Y.tolist()).predict(data), expected)


def test_names_must_keep_their_order(regressor):
    table = pd.DataFrame({"age": AGE, "dose": np.cos(AGE)})
    expected = regressor.fit(FRAMES, Y, table).predict(FRAMES, table)
    unnamed = [pd.DataFrame(matrix) for matrix in X]
    np.testing.assert_array_equal(regressor.predict(unnamed, table.to_numpy()), expected)
    with pytest.raises(ValueError, match=r"\['dose', 'age'\].*same order"):
        regressor.predict(FRAMES, table[["dose", "age"]])
    with pytest.raises(ValueError, match=r"\['b', 'a'\].*same order"):
        regressor.predict([frame[::-1] for frame in FRAMES], table)
    with pytest.raises(ValueError, match=r"sample 29 of X.*\['z', 'y', 'x'\]"):
        regressor.fit([*FRAMES[:-1], FRAMES[-1][["z", "y", "x"]]], Y)
    with pytest.raises(ValueError, match="same order"):
        regressor.fit(unnamed, Y).predict([frame[[2, 1, 0]] for frame in unnamed])


def test_durations_must_keep_their_unit(regressor):
    days = AGE.astype("timedelta64[D]")
    with pytest.raises(ValueError, match=r"timedelta64\[s\].*timedelta64\[D\]"):
        regressor.fit(X, Y, days).predict(X, days.astype("timedelta64[s]"))


@pytest.mark.parametrize(
    "noisy",
    [0.1 * AGE / AGE, AGE / 7 * 7 - AGE, np.float32(AGE) / 49 * 49 / np.float32(AGE)],
    ids=["a tenth", "zero", "single precision"],
)
def test_a_covariate_that_varies_by_rounding_alone_is_constant(regressor, noisy):
    assert np.ptp(noisy) > 0
    constant = np.full(N, noisy[0], dtype=float)
    expected = regressor.fit(X, Y, constant).predict(X, constant + 0.01)
    np.testing.assert_allclose(regressor.fit(X, Y, noisy).predict(X, constant + 0.01), expected)
    assert np.abs(getattr(regressor, "covariate_coef_", 0)).max() < 1e-6


@pytest.mark.parametrize("covariate", [AGE * 1e-16, AGE + 1.7e9, AGE.round() + 16e6])
def test_a_covariate_in_awkward_units_is_left_alone(covariate):
    np.testing.assert_array_equal(
        check_training(Ridge(), X, Y, covariate).covariates.T, [covariate]
    )


def test_a_covariate_that_gives_the_class_away_is_named(classifier):
    with pytest.warns(UserWarning, match="'raw' alone separates class 'well'") as caught:
        classifier.fit(X, LABELS, pd.DataFrame({"age": AGE, "raw": X[:, 0, 1]}))
    assert not any("'age'" in str(warning.message) for warning in caught)


def test_any_number_of_classes_and_axes_is_encoded():
    model, labels = AssistClassifier(matrix_shape=(1, 2, 3)), np.resize(["c", "a", "b"], N)
    with pytest.warns(UserWarning, match="Covariate 1 alone separates class 'b'"):
        data = check_training(model, X.reshape(N, 6), labels, np.c_[AGE, labels == "b"])
    assert data.shape == (1, 2, 3)
    np.testing.assert_array_equal(model.classes_[data.y], labels)


def test_an_unseen_label_counts_as_an_error(classifier):
    labels = classifier.fit(X, LABELS).predict(X).astype(object)
    labels[:6] = "unsure"
    with pytest.warns(UserWarning, match="'unsure'"):
        assert classifier.score(X, labels) == pytest.approx(0.8)


def test_covariates_are_routed_to_every_method(regressor, classifier):
    with sklearn.config_context(enable_metadata_routing=True):
        for model, y in [(regressor, Y), (classifier, LABELS)]:
            pipeline = make_pipeline(model).fit(X, y, covariates=AGE)
            for method in {"predict", "predict_proba", "decision_function"} & set(dir(model)):
                routed = getattr(pipeline, method)(X, covariates=AGE)
                np.testing.assert_array_equal(routed, getattr(model, method)(X, AGE))
            assert pipeline.score(X, y, covariates=AGE) > 0.7


def test_a_failed_fit_leaves_the_old_model_or_none(classifier, family):
    bad = {"grid_size": 0} if family == "baseline" else {"response_range": (0, 9)}
    fresh, before = clone(classifier), classifier.fit(X, LABELS).predict(X)
    for model in (classifier, fresh):
        with pytest.raises(ValueError, match=next(iter(bad))):
            model.set_params(**bad).fit(X[:, :1], np.arange(N) % 2, AGE)
    np.testing.assert_array_equal(classifier.predict(X), before)
    with pytest.raises(NotFittedError):
        fresh.predict(X)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((dict(enumerate(X)), Y), "X must be an array or a list, not a dict"),
        ((iter(X), Y), "X must be an array or a list"),
        (("scans.npy", Y), "X must be numbers, but holds 'scans.npy'"),
        ((None, Y), "X must have shape"),
        (([sparse.csr_array(matrix) for matrix in X], Y), "make X dense"),
        (([*X[:-1], X[-1].T], Y), r"Sample 29 of X has shape \(3, 2\)"),
        (([*X[:-1], None], Y), r"Sample 29 of X has shape \(\)"),
        ((X * 1j, Y), "X must hold real numbers"),
        ((X[:0], Y[:0]), "X is empty"),
        ((X, LABELS), "y must be numbers, but holds '(ill|well)'"),
        ((X, np.c_[Y, Y]), r"y must have shape \(30,\)"),
        ((X, Y, LABELS), "covariates must be numbers"),
        ((X, Y, {"age": AGE}), "covariates must be an array or a list, not a dict"),
        ((X, Y, AGE[1:]), "one row for each of 30 samples"),
    ],
)
def test_wrong_types_and_shapes_are_named(regressor, arguments, message):
    with pytest.raises(ValueError, match=message):
        regressor.fit(*arguments)


def test_a_baseline_tunes_with_its_groups_whole():
    rng = np.random.default_rng(2)
    groups = np.repeat(np.arange(20), 3)
    copies, noise = rng.normal(size=(20, 2, 4, 5))[groups], rng.normal(size=20)[groups]
    leaky, honest = (Ridge(random_state=0).fit(copies, noise, groups=g) for g in (None, groups))
    assert honest.best_params_["ridge"] > 100 * leaky.best_params_["ridge"]
    with pytest.raises(ValueError, match="group on both sides"):
        Ridge(cv=list(KFold(7).split(noise))).fit(copies, noise, groups=groups)

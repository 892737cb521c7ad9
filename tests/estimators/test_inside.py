"""A level's problem, the iterates, given starts and levels, and the resolved parameters."""

import tracemalloc

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

from assist_cvx import (
    AssistClassifier,
    AssistClassifierCV,
    AssistRegressor,
    AssistRegressorCV,
    Loss,
    SignSeriesRegressor,
    load,
    project,
    save,
)


def paper(*limits, **options):
    return AssistRegressor.paper(*limits, **{"solver": "native", "resolution": 3, **options})


@pytest.mark.parametrize(
    "options",
    [{}, {"penalty": "lasso", "penalty_weight": 0.02}, {"penalty": "nonnegative"}],
    ids=["plain", "lasso", "nonnegative"],
)
def test_a_levels_problem_solved_by_clarabel_gives_coef(planted, solver, options):
    X, y = planted(60, (3, 4))
    X, age = 3 * X + 1, np.random.default_rng(1).normal(size=60) + y
    model = paper(ridge=0.05, loss="squared_hinge", solver=solver, **options).fit(X, y, age)
    problem = model.level_problem(X, y, model.levels_[2], age)
    assert problem.solve("CLARABEL") == pytest.approx(
        model.history_[2]["final_objective"], rel=0.01
    )
    B = problem.var_dict["B"].value / np.sqrt(X.var(axis=0).mean())
    assert_allclose(B, model.coef_[2], atol=0.06 * np.abs(B).max())


def test_the_duals_of_a_levels_problem_rebuild_its_coefficient(planted):
    X, y = planted(40, (2, 3))
    problem = paper(ridge=0.1).level_problem(X, y, 0.1)
    problem.solve("CLARABEL")
    pulls = problem.constraints[0].dual_value * np.sign(y - 0.1)
    Z = (X - X.mean(axis=0)) / np.sqrt(X.var(axis=0).mean())
    assert_allclose(problem.var_dict["B"].value, np.tensordot(pulls, Z, 1) / 0.2, atol=1e-5)


def test_a_levels_problem_needs_convexity_and_a_ridge(planted):
    X, y = planted(40)
    with pytest.raises(ValueError, match="'psi' is not convex"):
        paper(loss="psi").level_problem(X, y, 0.0)
    model = AssistRegressor(solver="auto")
    with pytest.raises(ValueError, match="fit the model first"):
        model.level_problem(X, y, 0.0)
    assert model.fit(X, y).level_problem(X, y, 0.0).is_dcp()


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_the_iterates_follow_algorithm_1(planted, n_jobs):
    X, y = planted(50, (6, 6))
    seen = []
    model = paper(1, 2, callback=seen.append, n_jobs=n_jobs).fit(X, 5 * y)
    assert len(seen) == sum(level["iterations"] for level in model.history_)
    path = [record for record in seen if record.level == model.levels_[3]]
    assert [record.iteration for record in path] == list(range(len(path)))
    assert_allclose([record["objective"] for record in path], model.history_[3]["objective"])
    for before, now in zip(path, path[1:], strict=False):  # noqa: RUF007
        assert now.rho == pytest.approx(1.1 * before.rho)
        assert_allclose(now.Lambda, before.Lambda + 2 * now.rho * (now.B - now.S), atol=1e-12)
        assert_allclose(now.S, project(now.S, 1, 2), atol=1e-12)
    assert_allclose(path[-1].S / np.sqrt(X.var(axis=0).mean()), model.coef_[3])


@pytest.mark.parametrize(
    "model",
    [
        AssistRegressor(ridge=0.1, solver="auto"),
        AssistRegressor(1, 2, ridge=0.1, solver="auto"),
        AssistRegressor(penalty="lasso", solver="auto"),
        AssistRegressorCV(),
    ],
    ids=repr,
)
def test_a_callback_gets_whole_copies_and_changes_nothing(planted, model):
    X, y = planted(60)
    expected, shapes = model.fit(X, y).predict(X), set()

    def spoil(record):
        for name in ("B", "S", "Lambda"):
            shapes.add(record[name].shape)
            record[name][:] = np.nan

    assert_array_equal(model.set_params(callback=spoil).fit(X, y).predict(X), expected)
    assert shapes == {(4, 5)}


def test_a_callbacks_exception_passes_through_and_leaves_the_old_model(planted):
    X, y = planted(40)
    model = paper(1, 2).fit(X, y)
    expected = model.predict(X)
    with pytest.raises(ZeroDivisionError):
        model.set_params(callback=lambda record: 1 / 0).fit(X[:, :3], -y)
    assert_array_equal(model.predict(X), expected)


def test_a_given_start_is_in_the_users_units(planted):
    X, y = planted(60)
    start = np.zeros((4, 5))
    start[3, 4] = 0.01
    # With so large a rho, the coefficient cannot leave its start.
    model = paper(1, 1, starts=[start], rho=1e6).fit(100 * X, y)
    assert_allclose(model.coef_[3], start, atol=1e-5)
    assert model.history_[3]["start"] == "given"
    assert model.set_params(starts=[start, "zero"], rho="auto").fit(100 * X, y).coef_[3, 3, 4] == 0


def test_a_given_start_begins_dc_iteration():
    X = np.random.default_rng(0).normal(size=(200, 2, 1))
    y = np.sign(X[:, 0, 0])
    fits = [paper(loss="psi", ridge=1e-4, starts=[[[s], [0]]]).fit(X, y) for s in (1e3, -1e3)]
    assert fits[0].score(X, y) > 0.8 > 0 > fits[1].score(X, y)


@pytest.mark.parametrize("series", ["free", "pooled", "calibrated"])
def test_given_levels_are_fitted_as_the_same_even_ones_are(planted, series):
    X, y = planted(80)
    even = paper(1, 2, series=series).fit(X, 10 * y)
    inner = paper(1, 2, series=series, levels=even.levels_[1:-1]).fit(X, 10 * y)
    assert_array_equal(inner.levels_, even.levels_[1:-1])
    assert_allclose(inner.level_scores(X), even.level_scores(X)[:, 1:-1], atol=1e-6)
    assert_allclose(inner.predict(X), even.predict(X))


def test_one_level_and_levels_beyond_the_range(planted):
    X, y = planted(80)
    scores = paper(levels=[-7, 0.2, 5, 9]).fit(X, y).level_scores(X)
    assert_array_equal(np.sign(scores[:, [0, 2, 3]]), np.tile([1, -1, -1], (80, 1)))
    assert_allclose(paper(levels=[0.2]).fit(X, y).level_scores(X)[:, 0], scores[:, 1])
    assert np.mean((scores[:, 1] > 0) == (y > 0.2)) > 0.9
    wrapped = SignSeriesRegressor(LogisticRegression(), levels=[-0.5, 0, 0.5]).fit(X, y)
    assert len(wrapped.estimators_) == 3
    assert wrapped.score(X, y) > 0.8


def test_level_scores_are_those_of_the_public_coefficients(planted):
    X, y = planted(60)
    age = np.arange(60.0)
    model = paper(1, 2).fit(X, y, age)
    expected = np.einsum("nij,kij->nk", X, model.coef_) + model.intercept_
    assert_allclose(model.level_scores(X, age), expected + age[:, None] * model.covariate_coef_.T)
    classes = AssistClassifier.paper(solver="native", resolution=2).fit(X, np.arange(60) % 3)
    assert classes.level_scores(X).shape == (60, 3, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"starts": [np.ones((5, 4))]}, r"starts\[0\] has shape \(5, 4\).*\(4, 5\)"),
        ({"starts": ["zero", np.full((4, 5), np.nan)]}, r"starts\[1\] holds NaN"),
        ({"levels": [0.0, 0.5, 0.2]}, "increasing order, but 0.2 follows 0.5"),
        ({"levels": [0.0, np.nan]}, "finite numbers"),
        ({"levels": 5}, "use resolution"),
        ({"callback": "print"}, "callback must be a function"),
        ({"resolution": 10**7}, "resolution must be at most 1,000"),
    ],
)
def test_bad_input_is_named(planted, options, message):
    with pytest.raises(ValueError, match=message):
        paper(**options).fit(*planted(20))


def test_a_rank_limit_on_flat_rows_draws_a_warning(planted):
    X, y = planted(30)
    with pytest.warns(UserWarning, match="matrix_shape"):
        paper(1).fit(X.reshape(30, -1), y)


@pytest.mark.parametrize("noise", [0.05, 1.0])
@pytest.mark.parametrize("binary", [False, True])
def test_the_plain_estimator_refits_a_tuned_model_from_its_resolved_parameters(noise, binary):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(400, 5, 6))
    X, y = Z * np.geomspace(0.1, 10, 6), np.tanh(Z[:, 0].sum(axis=1) / 2) + noise * Z[::-1, 4, 4]
    y = y > 0 if binary else y
    tuned = (AssistClassifierCV if binary else AssistRegressorCV)().fit(X[:150], y[:150])
    assert not any(isinstance(v, str) and v == "auto" for v in tuned.resolved_params_.values())
    plain = (AssistClassifier if binary else AssistRegressor)(**tuned.resolved_params_)
    plain.fit(X[:150], y[:150])
    assert plain.resolved_params_ == tuned.resolved_params_
    found = [getattr(m, "decision_function", m.predict)(X[150:]) for m in (plain, tuned)]
    assert np.corrcoef(found)[0, 1] > 0.95


def test_settings_that_are_code_are_left_out_of_a_model_file(planted, tmp_path):
    X, y = planted(40)
    mine = Loss(lambda z: cp.exp(-z), name="mine")
    model = paper(1, 2, loss=mine, callback=print, starts=[np.ones((4, 5))], levels=[-0.5, 0.3])
    save(model.fit(X, y), tmp_path / "model.assist")
    loaded = load(tmp_path / "model.assist")
    assert_array_equal(loaded.predict(X), model.predict(X))
    assert "mine" in repr(loaded.resolved_params_["loss"])


def test_prediction_takes_little_more_memory_than_its_data():
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(200, 3, 4)), rng.normal(size=(60_000, 3, 4))
    model = AssistClassifier(ridge=0.01, solver="auto").fit(X, np.arange(200) % 8)
    tracemalloc.start()
    result = model.predict_proba(new)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * (new.nbytes + result.nbytes)


def test_a_class_with_no_weight_gets_no_probability():
    X = np.random.default_rng(0).normal(size=(90, 3, 4))
    y = X[:, :, 0].argmax(axis=1)
    for ridge in (0.01, "auto"):
        model = AssistClassifier(ridge=ridge, solver="auto").fit(X, y, sample_weight=1.0 * (y != 1))
        assert model.predict_proba(X)[:, 1].max() < 0.02


def test_a_series_that_rescales_is_kept_from_a_set_that_is_not_a_cone(planted):
    X, y = planted(40)
    model = AssistRegressor(projection=lambda B: B.clip(-0.1, 0.1), resolution=2, solver="auto")
    assert model.fit(X, y).series_ in ("free", "turning")
    assert np.abs(model.coef_).max() * np.sqrt(X.var(axis=0).mean()) == pytest.approx(0.1)
    with pytest.raises(ValueError, match="out of the set of the projection"):
        model.set_params(series="pooled").fit(X, y)
    assert model.set_params(projection=lambda B: B.clip(0)).fit(X, y).coef_.min() >= 0


@pytest.mark.parametrize("scaling", ["columns", "entries", "rows, whitened"])
def test_a_levels_problem_under_a_scaling_has_the_scores_of_the_fit(planted, scaling):
    X, y = planted(50)
    X = X.cumsum(axis=2) * np.geomspace(0.2, 5, 20).reshape(4, 5)
    model = AssistRegressor(ridge=0.05, standardize=scaling, resolution=2, solver="CLARABEL")
    problem = model.fit(X, y).level_problem(X, y, model.levels_[2])
    problem.solve("CLARABEL")
    scores = problem.var_dict["z"].value * np.sign(y - model.levels_[2])
    assert_allclose(scores, model.level_scores(X)[:, 2], atol=1e-3)


@pytest.mark.parametrize("estimator", [AssistClassifier, AssistClassifierCV])
def test_a_tuned_classifiers_folds_ignore_the_order_of_the_entries(planted, estimator):
    X, y = planted(50, noise=0.5)
    first, second = (
        estimator(resolution=3, solver="auto").fit(A, y > 0).predict_proba(A)
        for A in (X, X.mT[:, ::-1])
    )
    assert_allclose(first, second, atol=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_choose_among_equally_good_intercepts(planted, seed):
    X, y = planted(24, seed=seed, noise=0.5)
    model = AssistClassifier(1, 2, ridge=0.02, series="pooled", resolution=4, solver="native")
    first, second = (model.fit(A, y > 0).level_scores(A) for A in (X, 700 * X + 3))
    assert_allclose(first, second, atol=1e-6)

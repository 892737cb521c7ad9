"""A user's function for each stage, against calculations that use none of our code."""

import pickle
from types import FunctionType

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold

from assist_cvx import (
    AssistClassifier,
    AssistClassifierCV,
    AssistRegressor,
    AssistRegressorCV,
    SignSeriesRegressor,
    Target,
    load,
    plots,
    save,
)

RNG = np.random.default_rng(0)
X, AGE = RNG.normal(size=(60, 3, 4)), RNG.normal(size=60)
X = (X - X.mean(axis=0)) / np.sqrt(X.var(axis=0).mean())
Y = np.tanh(X[:, 0, 0] - X[:, 0, 1] + AGE / 2) + 0.2 * RNG.normal(size=60)
Y = 2 * (Y - Y.min()) / np.ptp(Y) - 1
ROUTES = ["native", "SCS"]


def paper(*limits, **options):
    settings = {"loss": "squared", "resolution": 2, "solver": "native"}
    return AssistRegressor.paper(*limits, **settings | options)


def least_squares(step):
    """The primal step under the squared loss, in closed form."""
    A = np.column_stack([step.X.reshape(len(step.X), -1), np.ones(len(step.X))])
    pull = np.diag([step.strength] * step.offset.size + [0])
    gram, right = A.T * step.weights @ A + pull, A.T @ (step.weights * step.labels)
    solution = np.linalg.solve(gram, right + pull @ np.append(step.offset, 0))
    return solution[:-1].reshape(step.offset.shape), solution[-1]


def plain_admm(signed, ridge, rhos):
    """Algorithm 1 at rank 1 under the squared loss, with this sequence of rho."""
    A, weights = X.reshape(60, -1), np.abs(signed) / 60
    A, labels = A - np.average(A, axis=0, weights=weights), np.sign(signed)
    S = Lambda = np.zeros(12)
    for rho in rhos:
        gram = A.T * weights @ A + (ridge + rho) * np.eye(12)
        B = np.linalg.solve(gram, A.T @ (weights * labels) + rho * S - Lambda / 2)
        U, values, Vt = np.linalg.svd((B + Lambda / (2 * rho)).reshape(3, 4))
        S = values[0] * np.outer(U[:, 0], Vt[0]).ravel()
        Lambda = Lambda + 2 * rho * (B - S)
    return S.reshape(3, 4)


def doubling(now):
    return None if now.iteration == 5 else 2 * now.rho


def soft_signs(scores, levels):
    return np.tanh(scores).mean(axis=1)


def cubed(y, level):
    return (y - level) ** 3


@pytest.mark.parametrize("solver", [*ROUTES, least_squares])
@pytest.mark.parametrize("ridge", [0, 0.02, lambda level: 0.05 * (1 + level)])
def test_every_function_at_once_is_a_plain_loop(solver, ridge):
    stages = {"target": Target.from_weights(cubed), "schedule": doubling, "aggregate": soft_signs}
    model = paper(1, ridge=ridge, rho=0.1, solver=solver, **stages).fit(X, Y)
    for level, coef in zip(model.levels_[1:-1], model.coef_[1:-1], strict=True):
        value = ridge(level) if callable(ridge) else ridge
        expected = plain_admm(cubed(Y, level), value, 0.1 * 2.0 ** np.arange(6))
        assert_allclose(coef, expected, atol=1e-8 if callable(solver) else 0.02)
    assert [level["iterations"] for level in model.history_] == [0, 6, 6, 6, 0]
    assert_allclose(model.predict(X), np.tanh(model.level_scores(X)).mean(axis=1))


@pytest.mark.parametrize("solver", ROUTES)
@pytest.mark.parametrize("series", ["free", "pooled", "turning"])
def test_the_papers_weights_give_the_papers_fit(solver, series):
    settings = {"ridge": 0.01, "resolution": 2, "solver": solver, "series": series}
    mine = AssistRegressor(1, 2, target=Target.from_weights(lambda y, t: y - t), **settings)
    theirs = AssistRegressor(1, 2, **settings).fit(X, Y, AGE)
    assert_allclose(mine.fit(X, Y, AGE).coef_, theirs.coef_, atol=1e-3)


def test_weights_get_y_as_it_was_given_and_levels_in_its_units():
    y, calls = np.column_stack([0.1 * RNG.integers(3, 8, 60), AGE]), []
    target = Target.from_weights(lambda y, level: calls.append((y, level)) or y[:, 0] - level)
    AssistRegressorCV([1], [2], target=target, resolution=2, cv=2).fit(X, y)
    assert all(np.array_equal(given, y) for given, _ in calls)
    assert {level for _, level in calls} >= {y[:, 0].min(), y[:, 0].max()}


def test_tuning_scores_by_the_weight_of_wrong_signs():
    settings = {"target": Target.from_weights(cubed), "levels": [-0.3, 0.2], "loss": "squared"}
    settings |= {"solver": least_squares, "series": "free"}
    tuned = AssistRegressorCV([None], [None], [0.05], cv=KFold(3), **settings).fit(X, Y)
    for k, (train, test) in enumerate(KFold(3).split(X)):
        scores = (
            AssistRegressor(ridge=0.05, **settings).fit(X[train], Y[train]).level_scores(X[test])
        )
        signed = cubed(Y[test, None], np.array([-0.3, 0.2]))
        wrong = (np.abs(signed) * ((scores > 0) != (signed > 0))).sum(axis=1).mean()
        assert tuned.cv_results_[f"split{k}_test_error"] == pytest.approx([wrong])


def censored(y, level):
    time, event = y[:, 0], y[:, 1] == 1
    staying = stats.ecdf(stats.CensoredData.right_censored(time, event)).sf.evaluate
    return np.where(time > level, 1, -1.0 * event) / staying(np.minimum(time, level)).clip(1e-3)


def test_weights_for_censoring_give_an_unbiased_median():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(2000, 2, 2))
    time, left = np.exp(X[:, 0, 1] / 2 + 0.4 * rng.normal(size=2000)), rng.exponential(2.5, 2000)
    y = np.column_stack([np.minimum(time, left), time <= left])
    settings = {"ridge": 1e-3, "solver": "native", "levels": "quantile", "interpolate": True}
    weighted = AssistRegressor(1, 1, target=Target.from_weights(censored), **settings).fit(X, y)
    naive = AssistRegressor(1, 1, target="median", **settings).fit(X, y[:, 0])
    ours, theirs = (np.mean(np.log(m.predict(X)) - X[:, 0, 1] / 2) for m in (weighted, naive))
    assert abs(ours) < 0.04
    assert theirs < -0.15


@pytest.mark.parametrize("options", [{}, {"penalty": "lasso", "penalty_weight": 0.01}])
def test_a_solver_that_knows_no_covariates_fits_them(options):
    mine = paper(solver=least_squares, ridge=0.01, **options).fit(X, Y, AGE)
    problem = mine.level_problem(X, Y, 0.0, AGE)
    assert mine.history_[2]["final_objective"] == pytest.approx(problem.solve("CLARABEL"), rel=2e-3)
    assert mine.covariate_coef_[2] == pytest.approx(
        problem.var_dict["c"].value / AGE.std(), abs=0.01
    )


def test_a_solver_in_cvxpy_agrees_with_ours_under_the_hinge():
    def by_hand(step):
        B, b = cp.Variable(step.offset.size), cp.Variable()
        margins = cp.multiply(step.labels, step.X.reshape(len(step.X), -1) @ B + b)
        ridge = step.strength * cp.sum_squares(B - step.offset.ravel())
        cp.Problem(cp.Minimize(step.weights @ cp.pos(1 - margins) + ridge)).solve("CLARABEL")
        return B.value.reshape(step.offset.shape), b.value

    mine, ours = (paper(1, loss="hinge", resolution=1, solver=s) for s in (by_hand, "SCS"))
    assert_allclose(mine.fit(X, Y).coef_, ours.fit(X, Y).coef_, atol=0.02)


def test_a_schedule_gets_the_callbacks_records_and_max_iter_caps_it():
    asked, seen = [], []
    options = {"schedule": lambda now: asked.append(now) or now.rho, "callback": seen.append}
    model = AssistClassifier.paper(1, 2, resolution=1, solver="native", max_iter=3, **options)
    with pytest.warns(UserWarning, match="max_iter"):
        model.fit(X, np.digitize(Y, [-0.3, 0.3]))
    np.testing.assert_equal([dict(one) for one in asked], [dict(one) for one in seen])
    assert {(one["class"], one.iteration) for one in asked} == {*np.ndindex(3, 3)}


def test_joined_levels_take_the_largest_rho_and_stop_together():
    seen = []
    options = {"schedule": lambda now: None if now.iteration > 2 + 2 * now.level else 2 + now.level}
    paper(series="turning", callback=seen.append, **options).fit(X, Y)
    assert {now.rho for now in seen if now.iteration > 0} == {2.5}
    assert [now.iteration for now in seen[-3:]] == [4, 4, 4]


@pytest.mark.filterwarnings("ignore:Every level")
@pytest.mark.parametrize("series", ["free", "calibrated"])
def test_tuning_uses_the_aggregation(series):
    model = AssistRegressorCV([1], [2], [0.01], series=series, resolution=3, cv=KFold(3))
    model.set_params(aggregate=lambda scores, levels: np.full(len(scores), len(levels))).fit(X, Y)
    assert model.cv_results_["mean_test_error"] == pytest.approx([np.mean(7 - Y)])


def test_a_sign_series_over_another_classifier_takes_a_reduction_and_an_aggregation():
    stages = {"target": Target.from_weights(cubed), "aggregate": lambda scores, _: scores[:, 0]}
    model = SignSeriesRegressor(LogisticRegression(), levels=[0.1], **stages).fit(X, Y)
    alone = LogisticRegression().fit(X.reshape(60, -1), Y > 0.1, np.abs(cubed(Y, 0.1)))
    assert_allclose(model.predict(X), alone.decision_function(X.reshape(60, -1)), atol=1e-6)


def lambdas():
    # Workers cannot import this module, so they get a copy of the function's code.
    solver = FunctionType(least_squares.__code__, {"np": np, "__name__": "copy"})
    return {
        "target": Target.from_weights(lambda y, level: y - level),
        "solver": solver,
        "schedule": lambda now: None if now.iteration == 5 else 2 * now.rho,
        "aggregate": lambda scores, levels: np.sign(scores).mean(axis=1),
        "loss": "squared",
        "resolution": 2,
    }


@pytest.mark.parametrize("kind", [AssistRegressorCV, AssistClassifierCV])
def test_lambdas_survive_clone_pickle_and_workers(kind):
    y = Y > 0 if kind is AssistClassifierCV else Y
    model = kind([1], [2, 3], [0, lambda level: 0.01], cv=2, **lambdas()).fit(X, y, AGE)
    copies = clone(model).set_params(n_jobs=2).fit(X, y, AGE), pickle.loads(pickle.dumps(model))
    for copy in copies:
        assert_allclose(copy.level_scores(X, AGE), model.level_scores(X, AGE), atol=1e-9)
    assert model.score(X, y, covariates=AGE) > 0.6


def test_a_model_file_says_what_must_be_given_again(tmp_path):
    stages = lambdas() | {"ridge": lambda level: 0.01}
    model = AssistRegressor(1, 2, **stages).fit(X, Y)
    with pytest.warns(UserWarning, match="aggregate"):
        save(model, tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert_array_equal(loaded.level_scores(X), model.level_scores(X))
    with pytest.raises(ValueError, match=r"set_params\(aggregate="):
        loaded.predict(X)
    with pytest.raises(ValueError, match="`aggregate` gives other values"):
        loaded.set_params(aggregate=soft_signs).predict(X)
    assert_array_equal(
        loaded.set_params(aggregate=stages["aggregate"]).predict(X), model.predict(X)
    )
    for name in ("target", "solver", "schedule", "ridge"):
        with pytest.raises(ValueError, match=rf"set_params\({name}="):
            clone(loaded).set_params(**{k: v for k, v in stages.items() if k != name}).fit(X, Y)


def test_a_fitted_aggregation_does_not_follow_a_variable_that_changes():
    width = 1.0
    model = paper(aggregate=lambda scores, _: np.tanh(scores / width).mean(axis=1)).fit(X, Y)
    width = 2.0
    with pytest.raises(ValueError, match="variable that has changed"):
        model.predict(X)


def weights(function):
    return {"target": Target.from_weights(function, "mine")}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (weights(lambda y, t: y[1:]), r"'mine' must give numbers of shape \(60,\).*level -1"),
        (weights(lambda y, t: y - (t or np.nan)), "'mine'.*NaN.*level 0"),
        (weights(lambda y, t: 0 * y), "'mine' gives every sample a weight of zero"),
        ({"ridge": lambda t: -t}, "`ridge` must give a number at least 0.*level 0.5"),
        ({"ridge": lambda t: [1, 2]}, "`ridge` must give one number.*level -0.5"),
        ({"solver": lambda step: step.offset}, r"`solver` must give the pair \(B, b\).*level -0.5"),
        ({"solver": lambda step: (step.offset.T, 0)}, r"`solver`.*\(3, 4\) for B.*level -0.5"),
        ({"solver": lambda step: (step.offset, np.nan)}, "`solver`.* for b.*NaN.*level -0.5"),
        ({"schedule": lambda now: -1.0}, "`schedule` must give a positive rho.*level -0.5"),
        ({"schedule": lambda now: now.rho > 0}, "`schedule` must give a positive rho"),
        ({"schedule": lambda now: np.inf}, "`schedule`.*NaN or inf.*level -0.5"),
        ({"aggregate": lambda s, t: s}, "`aggregate` must give numbers of shape"),
        ({"aggregate": lambda s, t: s[:, 2] - s[:, 2].mean()}, "`aggregate`.*each sample alone"),
        ({"rank": None, "projection": lambda B: B * np.nan}, "`projection`.*NaN.*level -0.5"),
        ({"rank": None, "ridge": 0}, "ridge must be a positive number here"),
        ({"rank": None, "ridge": abs}, "`ridge` must give a number above 0.*level 0"),
        ({"rank": None, "schedule": doubling}, "schedule has nothing to steer"),
        ({"series": "calibrated", "solver": least_squares}, "calibrated.*solver"),
        ({"series": "calibrated", "ridge": abs}, "calibrated.*ridge"),
        ({"series": "calibrated", **weights(cubed)}, "calibrated.*'mine'"),
        ({"schedule": "fast"}, "schedule must be a function"),
        ({"aggregate": 3}, "aggregate must be a function"),
    ],
)
def test_an_error_names_the_stage_and_leaves_the_model_whole(options, message):
    model = paper(1).fit(X, Y)
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(X, Y)
    assert_array_equal(model.predict(X), before)


def test_a_functions_own_exception_passes_through_with_a_note():
    with pytest.raises(ZeroDivisionError) as caught:
        paper(1, ridge=lambda level: 1 / abs(level)).fit(X, Y)
    assert caught.value.__notes__ == ["The function `ridge` raised this at the level 0."]


def test_a_classifiers_aggregation_must_give_probabilities():
    model = AssistClassifier.paper(solver="native", aggregate=lambda scores, _: scores.sum(axis=1))
    with pytest.raises(ValueError, match=r"`aggregate`.*\[-1, 1\]"):
        model.fit(X, Y > 0)


def test_one_solver_cannot_choose_among_losses():
    with pytest.raises(ValueError, match=r"solver.*losses"):
        AssistRegressorCV(solver=least_squares, losses=["hinge", "squared"]).fit(X, Y)


def test_the_curves_of_tuning_show_ridges_that_are_functions():
    model = AssistRegressorCV([1], [2], [0, abs], series="free", resolution=1, cv=2).fit(X, Y)
    assert [tick.get_text() for tick in plots.cv_curves(model).get_xticklabels()] == ["0.0", "abs"]

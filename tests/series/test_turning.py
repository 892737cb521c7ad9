"""Level sets that turn: the joint problem, the constraints, and what the default makes of them."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.stats import norm

from assist_cvx import AssistClassifier, AssistRegressor, AssistRegressorCV, Target, explain
from assist_cvx.method.losses import LOSSES
from assist_cvx.problems import turning_levels


def error(model, data):
    return np.abs(model.fit(data.X, data.y).predict(data.X_test) - data.f_test).mean()


@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_the_levels_reach_the_optimum_of_the_one_joint_problem(solver, loss):
    data = turning_levels("ratio", 60, 3, random_state=0)
    model = AssistRegressor(ridge=0.01, series="turning", resolution=3, loss=loss, solver=solver)
    reached = sum(level["final_objective"] for level in model.fit(data.X, data.y).history_[1:-1])

    Z = (data.X - data.X.mean(axis=0)).reshape(60, -1) / np.sqrt(data.X.var(axis=0).mean())
    y, powers, total = 2 * (data.y - data.y.min()) / np.ptp(data.y) - 1, cp.Variable((3, 9)), 0
    for level in np.linspace(-1, 1, 7)[1:-1]:
        B = level ** np.arange(3) @ powers
        margins = cp.multiply(np.sign(y - level), Z @ B + cp.Variable())
        total += np.abs(y - level) @ LOSSES[loss].convex(margins) / 60 + 0.01 * cp.sum_squares(B)
    assert reached == pytest.approx(cp.Problem(cp.Minimize(total)).solve("CLARABEL"), rel=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"starts": ("random", "zero")},
        {"penalty": "lasso", "penalty_weight": 1e-3},
        {"loss": "psi"},
    ],
    ids=str,
)
def test_every_level_obeys_the_rank_and_support(options):
    data = turning_levels("fan", 200, random_state=0)
    model = AssistRegressor(2, 3, ridge=1e-4, series="turning", solver="auto", random_state=0)
    assert error(model.set_params(**options), data) < 0.2
    assert np.linalg.matrix_rank(model.coef_).max() == 2
    assert (
        model.coef_.any(axis=1).sum(axis=1).max() == model.coef_.any(axis=2).sum(axis=1).max() == 3
    )


@pytest.mark.parametrize("kind", ["ratio", "fan", "share"])
def test_the_default_finds_the_turn_and_beats_free_levels_that_know_their_limits(kind):
    data, model = turning_levels(kind, 400, random_state=0), AssistRegressorCV()
    assert error(model, data) < error(AssistRegressor(2, 3, series="free", solver="auto"), data)
    assert model.series_ == "turning"
    low, high = explain.level_weights(model).to_numpy()[[4, -5]]
    assert low @ high < 0.8 * np.linalg.norm(low) * np.linalg.norm(high)


def test_more_samples_sharpen_the_turn():
    few, many = (turning_levels("fan", n, random_state=1) for n in (150, 750))
    assert error(AssistRegressorCV(), many) < 0.75 * error(AssistRegressorCV(), few)


@pytest.mark.parametrize("seed", range(4))
def test_parallel_level_sets_show_no_turn(seed):
    data = turning_levels("parallel", 300, random_state=seed)
    weights = explain.level_weights(AssistRegressorCV().fit(data.X, data.y)).to_numpy()
    assert np.linalg.matrix_rank(weights) == 1


def test_a_free_series_gets_the_rank_that_its_levels_need():
    assert (
        error(AssistRegressorCV(series="free"), turning_levels("ratio", 500, random_state=2)) < 0.12
    )


def test_classes_and_tensors_can_turn():
    X = np.random.default_rng(0).normal(size=(200, 3, 3, 2))
    model = AssistClassifier(1, 2, series="turning", solver="auto").fit(X, X[:, 0, 1, 1] > 0)
    assert model.score(X, X[:, 0, 1, 1] > 0) > 0.9


@pytest.mark.parametrize(
    "model", [AssistRegressorCV(), AssistRegressor(2, 2, solver="auto")], ids=repr
)
def test_a_quantile_follows_an_entry_that_only_sets_the_spread(model):
    rng = np.random.default_rng(7)
    X = rng.uniform(-1, 1, (2600, 7, 7))
    mean, spread = 2 * X[:, 5, 1], 1 - 0.8 * X[:, 2, 6]
    y, truth = mean + spread * rng.normal(size=2600), mean + spread * norm.ppf(0.15)
    model.set_params(target=Target.quantile(0.15)).fit(X[:600], y[:600])
    assert np.abs(model.predict(X[600:]) - truth[600:]).mean() < 0.25  # a shifted mean has 0.41

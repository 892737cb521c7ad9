"""Interpolation and quantile levels in the regressors: skew, counts, ties and strays."""

import numpy as np
import pytest
from sklearn.linear_model import LassoCV, LogisticRegression

from assist_cvx import AssistRegressor, SignSeriesRegressor
from assist_cvx.problems.indices import RESPONSES, plain_index

STEPS = {"levels": "even", "interpolate": False}


def residuals(data, **settings):
    model = AssistRegressor(1, 3, solver="auto", **settings).fit(data.X, data.y)
    return model.predict(data.X_test) - data.f_test


@pytest.mark.parametrize("response", RESPONSES)
def test_the_mean_is_estimated_without_a_lean_and_better_than_in_steps(response):
    seeds = range(12 if response == "lognormal" else 3)  # a few large values move its mean
    data = [plain_index(response, 300, 10, random_state=seed) for seed in seeds]
    ours, steps = (np.array([residuals(d, **own) for d in data]) for own in ({}, STEPS))
    assert abs(ours.mean()) < np.abs(ours).mean() / 3
    assert np.abs(ours).mean() < 0.9 * np.abs(steps).mean()


def test_a_linear_response_is_learnt_better_than_by_the_lasso():
    data = plain_index("linear", 300, 10, random_state=0)
    lasso = LassoCV().fit(data.X.reshape(300, -1), data.y).predict(data.X_test.reshape(-1, 100))
    assert np.abs(residuals(data)).mean() < np.abs(lasso - data.f_test).mean()


@pytest.mark.parametrize(
    "model",
    [
        *(AssistRegressor(1, 2, series=s, solver="auto") for s in ("free", "pooled", "calibrated")),
        AssistRegressor(1, 2, ridge=0.01, interpolate=True, solver="auto"),
        SignSeriesRegressor(LogisticRegression()),
    ],
    ids=repr,
)
def test_predictions_are_continuous_in_x(planted, model):
    X, y = planted(100)
    path = np.linspace(X[y.argmin()], X[y.argmax()], 20_000)
    steps = np.abs(np.diff(model.fit(X, y).predict(path)))
    assert 0 < steps.min() <= steps.max() < np.ptp(y) / 200


def test_a_given_ridge_predicts_in_even_steps(planted):
    X, y = planted()
    model = AssistRegressor(1, 2, ridge=0.01, resolution=3, solver="auto").fit(X, y)
    np.testing.assert_allclose(model.levels_, np.linspace(y.min(), y.max(), 7))
    assert len(np.unique(model.predict(X))) <= 8


@pytest.mark.parametrize(
    "tie", [lambda y: np.maximum(y - 0.5, 0), lambda y: np.round(2 * y)], ids=["zeros", "grades"]
)
def test_tied_responses(planted, tie):
    X, y = planted(600, noise=0.05)
    model = AssistRegressor(1, 2, solver="auto").fit(X[:200], tie(y[:200]))
    assert model.score(X[200:], tie(y[200:])) > 0.8
    assert model.predict(X[200:]).mean() == pytest.approx(tie(y[200:]).mean(), abs=0.03)


def test_one_extreme_response_costs_the_others_little(planted):
    X, y = planted(600)
    y[0] = 1e5
    model = AssistRegressor(1, 2, solver="auto").fit(X[:200], y[:200])
    assert model.score(X[200:], y[200:]) > 0.9

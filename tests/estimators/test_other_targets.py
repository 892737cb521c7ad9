"""Quantiles, expectiles and declared targets in the estimators, and intervals from them."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from sklearn.linear_model import LogisticRegression

from assist_cvx import AssistRegressor, SignSeriesRegressor, Target
from assist_cvx.problems.indices import noisy_link


def fit(target, data, **settings):
    return AssistRegressor(2, 3, target=target, solver="auto", **settings).fit(data.X, data.y)


@pytest.mark.parametrize("tau", [0.1, 0.9])
def test_a_quantile_covers_its_share(tau):
    data = [noisy_link("uneven", 400, 8, tau, random_state=seed) for seed in range(2)]
    fits = [(fit(Target.quantile(tau), d).predict(d.X_test), d) for d in data]
    assert np.mean([d.y_test <= ours for ours, d in fits]) == pytest.approx(tau, abs=0.04)
    assert np.mean([np.abs(ours - d.f_test) for ours, d in fits]) < 0.09


def test_the_median_resists_cauchy_noise():
    data = noisy_link("cauchy", 400, 8, 0.5, random_state=0)
    assert np.abs(fit("median", data).predict(data.X_test) - data.f_test).mean() < 0.08


@pytest.mark.parametrize(
    "target",
    [Target.quantile(0.8), Target.expectile(0.9), Target(lambda r: cp.huber(r, 5.0), "huber")],
    ids=repr,
)
@pytest.mark.parametrize("wrapped", [False, True])
def test_the_estimate_minimises_the_declared_loss_in_the_units_of_y(target, wrapped):
    rng = np.random.default_rng(0)
    X, noise = rng.uniform(size=(600, 2, 2)), rng.exponential(30, size=600)
    if wrapped:
        model = SignSeriesRegressor(LogisticRegression(C=1e3), target=target)
    else:
        model = AssistRegressor(target=target, ridge=1e-4, interpolate=True, solver="auto")
    shift = model.fit(X, 100 * X[:, 0, 0] + noise).predict(X) - 100 * X[:, 0, 0]
    best = minimize_scalar(lambda f: target(noise - f).sum()).x
    assert shift.mean() == pytest.approx(best, abs=0.4 * abs(best - noise.mean()))


def test_conformal_intervals_cover_and_follow_the_noise():
    regression = pytest.importorskip("mapie.regression")
    data = noisy_link("uneven", 300, 6, 0.5, random_state=0)
    models = [fit(Target.quantile(tau), data, ridge=1e-3) for tau in (0.1, 0.9, 0.5)]
    conformal = regression.ConformalizedQuantileRegressor(models, 0.8, prefit=True)
    conformal.conformalize(data.X_test[:1000], data.y_test[:1000])
    low, high = conformal.predict_interval(data.X_test[1000:])[1][:, :, 0].T
    y, noisy = data.y_test[1000:], data.f_test[1000:] > 0
    assert np.mean((low <= y) & (y <= high)) == pytest.approx(0.8, abs=0.04)
    assert (high - low)[noisy].mean() > 1.2 * (high - low)[~noisy].mean()

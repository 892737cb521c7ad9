"""One coefficient for all the levels: the routes agree, and the user's loss is what is fitted."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

from assist_cvx import AssistClassifier, AssistRegressor, Loss
from assist_cvx.method.losses import LOSSES


def direction(estimator, X, y, **settings):
    settings = {"series": "calibrated", "ridge": 0.01, "solver": "native"} | settings
    coef = estimator(**settings).fit(X, y).coef_.sum(axis=0).ravel()
    return coef / np.linalg.norm(coef)


@pytest.mark.parametrize("estimator", [AssistRegressor, AssistClassifier])
def test_cvxpy_and_the_native_solver_agree(planted, estimator):
    X, y = planted(40, (2, 3), noise=0.5)
    y = y > 0 if estimator is AssistClassifier else y
    assert direction(estimator, X, y, solver="SCS") @ direction(estimator, X, y) > 0.999


def test_the_hinge_on_small_residuals_is_least_squares(planted):
    X, y = planted(100)
    coef = LinearRegression().fit(X.reshape(100, -1), y).coef_
    assert direction(AssistRegressor, X, y, ridge=1e-5) @ coef > 0.999 * np.linalg.norm(coef)


def test_a_bounded_loss_resists_wrong_responses_better_than_the_squared_one(planted):
    X, y = planted(200)
    clean = direction(AssistRegressor, X, y)
    y[np.argsort(y)[-15:]] *= -1
    bounded, squared = (direction(AssistRegressor, X, y, loss=f) for f in ("psi", "squared"))
    assert 1 - bounded @ clean < (1 - squared @ clean) / 2


RISING_AGAIN = [Loss(lambda z: cp.abs(1 - z), name="abs"), Loss(lambda z: cp.huber(1 - z))]


@pytest.mark.parametrize("loss", [*LOSSES, *RISING_AGAIN])
@pytest.mark.parametrize("limits", [(1, 2), (None, None)])
def test_every_loss_learns_two_classes(planted, loss, limits):
    X, y = planted(400)
    model = AssistClassifier(*limits, loss=loss, solver="auto").fit(X[:150], y[:150] > 0)
    assert model.score(X[150:], y[150:] > 0) > 0.85

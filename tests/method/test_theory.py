"""Calibration and the psi-transform, against their closed forms."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import xlogy

from assist_cvx import Loss
from assist_cvx.method.losses import LOSSES

T = np.array([0, 1e-3, 0.01, 0.123, 0.5, 0.9, 0.999, 1])
function = Loss.from_function
CLOSED_FORMS = {
    "hinge": (LOSSES["hinge"], T),
    "psi": (LOSSES["psi"], 2 * T),
    "truncated hinge": (LOSSES["truncated_hinge"], T),
    "squared hinge": (LOSSES["squared_hinge"], T**2),
    "squared": (LOSSES["squared"], T**2),
    "logistic": (LOSSES["logistic"], (xlogy(1 + T, 1 + T) + xlogy(1 - T, 1 - T)) / 2),
    "savage": (LOSSES["savage"], T**2 / 4),
    "dwd": (LOSSES["dwd"], (1 + T - np.sqrt(1 - T**2)) / 2),
    "exponential": (function(lambda z: np.exp(-z)), 1 - np.sqrt(1 - T**2)),
    "sigmoid": (function(lambda z: 1 - np.tanh(3 * z)), T),
    "tangent": (function(lambda z: (2 * np.arctan(z) - 1) ** 2), T**2),
    "a kink off the grid": (Loss(lambda z: 3 * cp.pos(0.37 - z) + 5), 3 * 0.37 * T),
    "a barrier": (Loss(lambda z: cp.inv_pos(z + 1)), (1 + (T == 1) - np.sqrt(1 - T**2)) / 2),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_the_excess_risk_has_its_closed_form(name):
    loss, expected = CLOSED_FORMS[name]
    assert loss.is_calibrated()
    np.testing.assert_allclose(loss.excess_risk(T), expected, rtol=1e-4, atol=1e-12)


def test_the_excess_risk_is_the_convex_hull_of_the_cost_of_a_wrong_sign():
    def terraced(z):
        return np.interp(z, [-2, -1, 0, 1, 2], [3, 1.05, 1, 0.2, 0])

    theta, scores = np.linspace(0, 1, 201), np.arange(-2.0, 3)  # the least risk is at a corner
    risks = np.outer(1 + theta, terraced(scores)) + np.outer(1 - theta, terraced(-scores))
    costs = (risks[:, :3].min(axis=1) - risks.min(axis=1)) / 2
    hull = cp.Variable(len(theta))
    cp.Problem(cp.Maximize(cp.sum(hull)), [hull <= costs, cp.diff(hull, 2) >= 0]).solve("CLARABEL")
    assert (costs - hull.value).max() > 0.01
    np.testing.assert_allclose(function(terraced).excess_risk(theta), hull.value, atol=1e-4)


@pytest.mark.parametrize(
    "loss",
    [
        Loss(lambda z: cp.pos(-z)),
        Loss(lambda z: cp.logistic(z)),
        Loss(lambda z: cp.pos(1 - z) + 0.1 * cp.pos(-z)),
        function(lambda z: np.maximum(1 - z, 0) + np.maximum(-z, 0)),
    ],
)
def test_a_loss_that_is_not_calibrated_bounds_nothing_near_zero(loss):
    assert loss.is_calibrated() is False
    assert loss.excess_risk(0.01) == 0


def test_theta_keeps_its_shape_and_its_range():
    hinge = Loss.named("hinge")
    assert isinstance(hinge.excess_risk(0.3), float)
    assert hinge.excess_risk(np.full((2, 3), 0.5)).shape == (2, 3)
    for theta in (-0.1, 1.5, np.nan):
        with pytest.raises(ValueError, match="between 0 and 1"):
            hinge.excess_risk(theta)


@pytest.mark.parametrize("loss", [Loss(lambda z: -z), Loss.from_function(lambda z: -np.arcsinh(z))])
def test_a_loss_without_a_lower_bound_has_no_excess_risk(loss):
    with pytest.raises(ValueError, match="no lower bound"):
        loss.excess_risk(0.2)

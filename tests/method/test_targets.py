"""A target's slopes and its best constant, against formulas and a general minimiser."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize_scalar

from assist_cvx import Target
from assist_cvx.method.levels import classifications
from assist_cvx.method.targets import get_target

Y = np.random.default_rng(0).uniform(-1, 1, 101) ** 3
LEVELS = np.array([-0.3, 0.1])
HUBER = Target(lambda r: cp.huber(r, 2.0), "huber")


def test_a_declared_square_gives_the_papers_labels_and_weights():
    labels, weights = classifications(Y, LEVELS, Target(cp.square).scaled(40.0))
    assert_array_equal(labels, np.sign(Y - LEVELS[:, None]))
    assert_allclose(weights, np.abs(Y - LEVELS[:, None]), rtol=1e-5)


def test_a_quantile_weights_each_side_alike():
    labels, weights = classifications(Y, LEVELS, Target.quantile(0.8).scaled(40.0))
    assert_allclose(weights, np.where(labels > 0, 1, 0.2 / 0.8), rtol=1e-6)


@pytest.mark.parametrize(
    "target", ["mean", "median", Target.quantile(0.9), Target.expectile(0.2), HUBER], ids=repr
)
def test_the_centre_minimises_the_loss_in_the_units_of_y(target):
    target, weights = get_target(target), np.linspace(1, 2, len(Y))
    best = minimize_scalar(lambda f: target(40 * (Y - f)) @ weights).x
    assert target.scaled(40.0).centre(Y, weights) == pytest.approx(best, abs=1e-5)


SMOOTH = {
    "linex": Target(lambda r: cp.exp(r) - r - 1),
    "log-cosh": Target(lambda r: cp.logistic(2 * r) - r),
    "a constant": Target(lambda r: cp.square(r) + 1),
}


@pytest.mark.parametrize("unit", [1e-3, 1e-5])
@pytest.mark.parametrize("name", SMOOTH)
def test_in_small_units_a_smooth_target_has_the_slopes_of_the_mean(name, unit):
    assert_allclose(SMOOTH[name].scaled(unit).slope(Y), Y, atol=5e-3)


@pytest.mark.parametrize("name", SMOOTH)
def test_a_target_that_is_lost_in_rounding_is_refused(name):
    with pytest.raises(ValueError, match="rescale the residual"):
        SMOOTH[name].scaled(1e-9).slope(Y)


def test_a_target_survives_pickle():
    assert_array_equal(pickle.loads(pickle.dumps(HUBER))(Y), HUBER(Y))
    assert pickle.loads(pickle.dumps(get_target("mean"))) is get_target("mean")


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Target(lambda r: -cp.abs(r)), "convex"),
        (lambda: Target(cp.pos), "both negative and positive"),
        (lambda: Target(lambda r: cp.power(r, 1.5)), "every residual"),
        (lambda: Target.quantile(1), "strictly between"),
        (lambda: get_target("mode"), "Unknown target"),
    ],
)
def test_a_bad_target_is_refused(declare, message):
    with pytest.raises(ValueError, match=message):
        declare()

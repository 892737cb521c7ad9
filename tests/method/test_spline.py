"""Losses from NumPy functions: their stated accuracy, and their fits against a smooth solver's."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import erfc, expit

from assist_cvx import AssistClassifier, AssistCompleter, AssistRegressor, Loss


def lum(z, a=2.0, c=3.0):
    return np.where(z < c / (1 + c), 1 - z, (a / np.maximum((1 + c) * z - c + a, a)) ** a / (1 + c))


CONVEX = {
    "lum": lum,
    "exponential": lambda z: np.exp(-z),
    "overflowing logistic": lambda z: np.log(1 + np.exp(-z)),
    "matsushita": lambda z: np.hypot(1, z) - z,
    "shifted hinge": lambda z: np.maximum(0.7 - z, 0),
    "squared, in other units": lambda z: 1e-6 * (1 - z) ** 2 + 1e-4,
}
OTHERS = {
    "savage": lambda z: expit(-z) ** 2,
    "arctangent": lambda z: 1 - np.arctan(z) * 2 / np.pi,
    "sigmoid": lambda z: 1 - np.tanh(z),
    "tangent": lambda z: (2 * np.arctan(z) - 1) ** 2,
    "probit": erfc,
    "cauchy": lambda z: np.log1p(np.maximum(1 - z, 0) ** 2),
    "steep ramp": lambda z: np.clip(0.3 - 50 * z, 0, 1),
}
FUNCTIONS = CONVEX | OTHERS


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_spline_is_as_accurate_as_stated_and_compact(name):
    f, loss = FUNCTIONS[name], Loss.from_function(FUNCTIONS[name])
    z = np.sinh(np.random.default_rng(0).uniform(-12, 12, 5000))
    with np.errstate(all="ignore"):
        least = f(np.append(z, [1, np.tan(0.5), 1e5])).min()
        heights, unit = f(z) - least, f(np.zeros(1))[0] - least
    z, heights = z[heights < 1000 * unit], heights[heights < 1000 * unit]
    assert (np.abs(loss(z) - f(z)) <= 2e-3 * heights + 2e-6 * unit).all()
    assert (loss.minus is None) == (name in CONVEX)
    assert len(loss.convex.rises) <= 60
    assert loss([-1e7, 1e7]).min() > least - 1e-4 * unit  # it does not fall for ever


def excess_over_a_smooth_solver(f, solver, X, y, resolution):
    """Each level's objective, by the function itself, over L-BFGS's from the same point."""
    ridge, loss = 0.003, Loss.from_function(f)
    model = AssistRegressor(loss=loss, ridge=ridge, resolution=resolution, solver=solver).fit(X, y)
    assert not model.fallbacks_
    design, ridge = np.c_[X.reshape(len(X), -1), np.ones(len(X))], ridge * X.var(axis=0).mean()
    for k in range(1, len(model.levels_) - 1):
        residuals = 2 * (y - model.levels_[k]) / np.ptp(y)

        def objective(w, r=residuals):
            return np.mean(np.abs(r) * f(np.sign(r) * (design @ w))) + ridge * w[:-1] @ w[:-1]

        ours = np.append(model.coef_[k], model.intercept_[k])
        yield objective(ours) / minimize(objective, ours, method="L-BFGS-B", tol=1e-12).fun - 1


@pytest.mark.parametrize("name", ["lum", "exponential", "savage", "sigmoid", "tangent", "cauchy"])
def test_a_native_fit_is_a_minimum_of_the_function_itself(planted, name):
    assert max(excess_over_a_smooth_solver(FUNCTIONS[name], "native", *planted(), 3)) < 0.005


@pytest.mark.parametrize("name", ["lum", "arctangent"])
def test_every_solver_takes_the_loss(planted, solver, name):
    X, y = planted(30, (2, 3))
    assert max(excess_over_a_smooth_solver(FUNCTIONS[name], solver, X, y, 1)) < 0.005


@pytest.mark.filterwarnings("error:The loss")
@pytest.mark.parametrize("name", ["exponential", "savage", "tangent"])
def test_it_serves_tuned_fits_classes_and_completion(planted, name):
    loss, (X, y) = Loss.from_function(FUNCTIONS[name]), planted(300)
    regressor = AssistRegressor(1, 2, loss=loss, solver="auto", random_state=0)
    assert regressor.fit(X[:100], y[:100]).score(X[100:], y[100:]) > 0.9
    classifier = AssistClassifier(1, 2, loss=loss, solver="auto", random_state=0)
    assert classifier.fit(X[:100], y[:100] > 0).score(X[100:], y[100:] > 0) > 0.85

    truth = np.maximum.outer(np.linspace(0, 1, 20), np.linspace(0, 1, 20))
    hidden = np.random.default_rng(0).random(truth.shape) < 0.3
    completer = AssistCompleter(2, ridge=0.1, resolution=5, loss=loss, random_state=0)
    filled = completer.fit_transform(np.where(hidden, np.nan, truth))
    assert np.abs(filled - truth)[hidden].mean() < 0.07  # the mean is out by 0.2


def test_it_survives_pickle_and_workers(planted):
    loss, (X, y) = (
        Loss.from_function(lambda z: np.hypot(1, z) - z, name="mine"),
        planted(20, (2, 2)),
    )
    revived = pickle.loads(pickle.dumps(loss))
    assert (revived.name, revived.excess_risk(0.5)) == ("mine", loss.excess_risk(0.5))
    fits = [
        AssistRegressor(loss=own, ridge=0.1, resolution=2, n_jobs=n_jobs).fit(X, y).coef_
        for own, n_jobs in ((loss, 1), (revived, 2))
    ]
    np.testing.assert_allclose(*fits, atol=1e-9)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda z: max(1 - z, 0), "np.maximum"),
        (lambda z: np.maximum(1 - z, 0).mean(), "one real number for each margin"),
        (lambda z: np.exp(1j * z), "one real number for each margin"),
        (lambda z: None, "one real number for each margin"),
        (lambda z: np.exp(z.mean() - z), "its own margin alone"),
        (lambda z: np.exp(-z) / len(z), "their number"),
        (lambda z: -np.log(z), "inf at a margin of 0"),
        (lambda z: 1 - np.sqrt(z + 3), "nan at a margin of -3"),
        (lambda z: np.sin(z) / z, "nan at a margin of 0"),
        (lambda z: z * np.nan, "must be finite"),
        (lambda z: z <= 0, "jumps at a margin of 0"),
        (lambda z: np.where(z < 0.3, 1 - z, 0), "jumps at a margin of 0.3"),
        (lambda z: np.exp(-z) + np.sin(999 * z), "too rough"),
        (lambda z: cp.pos(1 - z), "written in CVXPY"),
        ("hinge", "must take a NumPy array"),
    ],
)
def test_a_bad_function_is_explained(f, message):
    with pytest.raises(ValueError, match=message):
        Loss.from_function(f)


def test_a_function_that_cannot_work_or_has_changed_is_noticed(planted):
    model = AssistRegressor(ridge=0.1, resolution=1, solver="auto")
    with pytest.warns(UserWarning, match="no lower bound"):
        model.set_params(loss=Loss.from_function(lambda z: 1 - z)).fit(*planted())
    rate = 1
    model.set_params(loss=Loss.from_function(lambda z: np.exp(-rate * z)))
    rate = 2
    with pytest.raises(ValueError, match="a variable that has changed"):
        model.fit(*planted())


def test_a_level_whose_best_intercept_is_infinite_gets_there(planted):
    excesses = excess_over_a_smooth_solver(FUNCTIONS["arctangent"], "native", *planted(200), 4)
    assert max(excesses) < 0.005


@pytest.mark.parametrize("name", ["lum", "savage"])
def test_a_calibrated_series_is_the_same_by_both_routes(planted, name):
    settings = {"loss": Loss.from_function(FUNCTIONS[name]), "ridge": 0.01, "series": "calibrated"}
    fits = [AssistRegressor(solver=s, **settings).fit(*planted(50)) for s in ("native", "SCS")]
    np.testing.assert_allclose(*(fit.predict(planted(50)[0]) for fit in fits), atol=0.03)


@pytest.mark.parametrize("power", [0.5, 0.1])
def test_an_infinite_slope_is_not_called_a_jump(power):
    with pytest.raises(ValueError, match="infinitely steep at a margin of 2"):
        Loss.from_function(lambda z: np.maximum(2 - z, 0) ** power)


def test_np_vectorize_may_begin_with_an_integer():
    ramp = Loss.from_function(np.vectorize(lambda z: min(2, max(0, 1 - z))))
    assert ramp([-3, -0.5, 0.25, 3]) == pytest.approx([2, 1.5, 0.75, 0], abs=0.005)

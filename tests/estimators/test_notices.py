"""An option has an effect or says that it has none, and a fit says what it could not estimate."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression

from assist_cvx import (
    AssistClassifier,
    AssistClassifierCV,
    AssistRegressor,
    AssistRegressorCV,
    Loss,
    Penalty,
    SignSeriesClassifier,
    SignSeriesRegressor,
    Target,
)

QUICK = {"resolution": 2, "solver": "native"}


def given(**options):
    return AssistRegressor(**{"ridge": 0.01} | QUICK | options)


def tuned(**options):
    return AssistRegressorCV(**{"ranks": [1], "supports": [3], "ridges": [0.01]} | QUICK | options)


def foreign(**options):
    return SignSeriesRegressor(LogisticRegression(), **{"resolution": 2} | options)


def inner(first, second):
    return np.tensordot(first, second, ([1, 2], [1, 2]))


def doubling(record):
    return 2 * record.rho if record.iteration < 5 else None


def fit_silently(model, X, y):
    with warnings.catch_warnings(action="error"):
        return model.fit(X, y)


@pytest.mark.parametrize(
    ("make", "others", "option"),
    [
        (given, {}, {"bandwidth": 3}),
        (given, {"kernel": inner}, {"bandwidth": 3}),
        (given, {"kernel": inner}, {"standardize": "entries"}),
        (given, {}, {"standardize": "neighbours"}),
        (given, {}, {"solver_options": {"eps": 0.1}}),
        (given, {}, {"rho": 2.0}),
        (given, {"support": 2}, {"rho_growth": 3.0}),
        (given, {"kernel": "rbf", "support": 2}, {"max_iter": 2}),
        (given, {"rank": 1, "schedule": doubling}, {"tol": 0.5}),
        (given, {}, {"starts": "random"}),
        (given, {"kernel": "rbf"}, {"starts": "search"}),
        (given, {}, {"starts": np.ones((4, 5))}),
        (given, {"penalty": "nonnegative"}, {"penalty_weight": 2.0}),
        (given, {"aggregate": "signs"}, {"interpolate": True}),
        (given, {"levels": [-0.5, 0.5], "resolution": None}, {"resolution": 3}),
        (tuned, {"losses": ["squared"]}, {"loss": "logistic"}),
        (tuned, {"penalty": "nonnegative"}, {"penalty_weights": [1, 2]}),
        (tuned, {}, {"rule": "one_se"}),
        (foreign, {"aggregate": "signs"}, {"interpolate": True}),
        (foreign, {"levels": [-0.5, 0.5], "resolution": None}, {"resolution": 3}),
    ],
)
def test_an_option_without_an_effect_says_so(planted, make, others, option):
    X, y = planted(40)
    expected = fit_silently(make(**others), X, y).predict(X)
    with pytest.warns(
        UserWarning, match=rf"(?s)^{next(iter(option))}=.* has no effect: "
    ) as caught:
        found = make(**others | option).fit(X, y).predict(X)
    assert found == pytest.approx(expected, abs=1e-9)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("others", "option"),
    [
        ({"kernel": "rbf"}, {"bandwidth": 3}),
        ({}, {"standardize": "adaptive"}),
        ({"rank": 1}, {"rho": 2.0}),
        ({"rank": 1}, {"tol": 100.0}),
        ({"support": 2, "starts": "zero"}, {"rho_growth": 3.0}),
        ({"rank": 1}, {"starts": "random", "random_state": 0}),
        ({"loss": "psi"}, {"starts": np.ones((4, 5))}),
    ],
)
def test_an_option_with_an_effect_is_silent(planted, others, option):
    X, y = planted(40)
    first, second = (fit_silently(given(**p), X, y) for p in (others, others | option))
    assert not np.array_equal(first.level_scores(X), second.level_scores(X))


@pytest.mark.parametrize("options", [{}, {"support": 2}, {"support": 4, "kernel": "rbf"}])
def test_presets_and_resolved_parameters_are_silent(planted, options):
    X, y = planted(30)
    fit_silently(AssistRegressor.paper(**QUICK | options), X, y)
    model = fit_silently(AssistRegressor(**QUICK | options), X, y)
    fit_silently(AssistRegressor(**model.resolved_params_), X, y)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (given(ridge=1e4), "estimate is a constant.*smaller ridge"),
        (given(penalty="lasso", penalty_weight=50), "estimate is a constant.*penalty_weight"),
        (given(levels=[-7, 0, 7], resolution=None), "responses only from.*levels within it"),
        (foreign(levels=[0, 3], resolution=None), "responses only from.*levels within it"),
        (given(response_range=(5, 6)), "all the levels lie outside.*response_range"),
        (given(projection=lambda B: B / 2), "`projection` moves its own results.*Penalty"),
    ],
)
def test_a_fit_that_misses_what_was_asked_names_the_remedy(planted, model, message):
    with pytest.warns(UserWarning, match=message):
        model.fit(*planted(40))


@pytest.mark.parametrize(
    "model",
    [
        AssistClassifier(ridge=1e4, **QUICK),
        AssistClassifierCV([1], [2], [1e4], series="free", **QUICK),
        SignSeriesClassifier(LogisticRegression(C=1e-9), resolution=3, interpolate=False),
    ],
)
def test_a_classifier_that_is_one_constant_says_so(planted, model):
    X, y = planted(40)
    with pytest.warns(UserWarning, match="estimate is a constant"):
        model.fit(X, y > 0.5)


def test_levels_too_coarse_for_a_quantile_are_named_and_the_remedy_works():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(500, 2, 2))
    y = np.exp(1.2 * X[:, 1, 0] + rng.normal(size=500) / 2)
    model = given(support=1, ridge=0.001, target=Target.quantile(0.2), response_range=(0, 40))
    with pytest.warns(UserWarning, match='not 20%.*too coarse.*levels="quantile"'):
        model.fit(X, y)
    fit_silently(model.set_params(levels="quantile", interpolate=True, resolution=15), X, y)
    assert np.mean(y < model.predict(X)) == pytest.approx(0.2, abs=0.06)


@pytest.mark.parametrize(
    ("name", "declare"),
    [
        ("loss", lambda size: Loss(lambda z: cp.pos(size() - z))),
        ("target", lambda size: Target(lambda r: cp.huber(r, size()))),
        ("penalty", lambda size: Penalty(lambda B: size() * cp.norm1(B))),
        ("penalty", lambda size: Penalty(constraints=lambda B: [size() >= B])),
    ],
)
def test_a_declaration_that_reads_a_changed_variable_says_so(planted, name, declare):
    size = 1.0
    model = fit_silently(given(**{name: declare(lambda: size)}), *planted(30))
    size = 0.5
    with pytest.warns(UserWarning, match=f"The {name} 'custom' .* a variable that has changed"):
        model.fit(*planted(30))

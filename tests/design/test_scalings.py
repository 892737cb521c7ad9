"""Each scaling's way back, the rank that it keeps, and the closed forms that screen them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict

from assist_cvx import AssistRegressor
from assist_cvx.design.least_squares import coefficients, held_out_residuals
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import SampleSet
from assist_cvx.design.scalings import MIXING, UNITS, rescaled

RNG = np.random.default_rng(0)


def design_of(shape, n=40, covariates=0):
    X = RNG.normal(size=(n, *shape)).cumsum(axis=-1).cumsum(axis=1)
    y, others = RNG.normal(size=n), RNG.normal(size=(n, covariates))
    return LinearDesign(
        SampleSet(X.reshape(n, -1), shape, np.arange(n), y, others, np.ones(n), n)
    ), y


@pytest.mark.parametrize("shape", [(4, 9), (3, 4, 6)])
@pytest.mark.parametrize("name", [*UNITS[1:], *MIXING])
def test_a_coefficient_brought_back_scores_alike(name, shape):
    whole = design_of(shape)[0]
    block = whole.restrict(tuple(np.arange(size)[size > 3 :] for size in shape))
    design = rescaled(block, name, RNG.normal(size=(1, 40)))
    coef = RNG.normal(size=(2, *design.shape))
    assert_allclose(design.scores(coef), whole.scores(design.lift(coef)))


@pytest.mark.parametrize("name", [name for name in (*UNITS, *MIXING) if "entries" not in name])
def test_the_rank_is_kept(name):
    coef = RNG.normal(size=(5, 2)) @ RNG.normal(size=(2, 9))
    assert (
        np.linalg.matrix_rank(
            rescaled(design_of((5, 9))[0], name, np.eye(1, 40)).lift(coef[None])[0]
        )
        == 2
    )


@pytest.mark.parametrize("shape", [(3, 4), (8, 9)])
def test_the_coefficient_is_scikit_learns(shape):
    design, y = design_of(shape)
    X = design.entries(np.arange(np.prod(shape))).T
    expected = Ridge(0.01 * len(y)).fit(X, y).coef_
    assert_allclose(coefficients(design, y[None], 0.01).ravel(), expected, atol=1e-8)


@pytest.mark.parametrize("shape", [(3, 4), (8, 9)])
@pytest.mark.parametrize("groups", [None, np.arange(40) % 7])
def test_held_out_residuals_are_those_of_refitting(shape, groups):
    design, y = design_of(shape, covariates=1)
    # A covariate in huge units is as good as unpenalised.
    X = np.column_stack([design.entries(np.arange(np.prod(shape))).T, 1e4 * design.nuisance[1]])
    units = np.arange(40) if groups is None else groups
    for ridge in (1e-3, 1.0):
        model = Ridge(ridge * len(y), solver="svd")
        expected = y - cross_val_predict(model, X, y, groups=units, cv=LeaveOneGroupOut())
        found = held_out_residuals(design, y[None], np.array([ridge]), groups)[0, 0]
        assert_allclose(found, expected, atol=1e-5)


def test_without_limits_a_low_rank_coefficient_is_still_favoured():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(700, 15, 15))
    y = np.tensordot(X, np.outer(*rng.normal(size=(2, 15)))) + 2 * rng.normal(size=700)
    scores = [
        AssistRegressor(standardize=scaling, solver="auto")
        .fit(X[:170], y[:170])
        .score(X[170:], y[170:])
        for scaling in (True, "plain")
    ]
    assert scores[0] > scores[1] + 0.1


def test_least_squares_is_weighted():
    design, y = design_of((3, 4))
    weights = RNG.exponential(size=40)
    design = LinearDesign(replace(design.samples, weights=weights))
    X, model = design.entries(np.arange(12)).T, Ridge(0.1 * weights.sum())
    assert_allclose(coefficients(design, y[None], 0.1).ravel(), model.fit(X, y, weights).coef_)
    left_out = y[0] - model.fit(X[1:], y[1:], weights[1:]).predict(X[:1])
    assert_allclose(held_out_residuals(design, y[None], np.array([0.1]), None)[0, 0, 0], left_out)


def test_entries_in_different_units_are_rescaled_and_coef_stays_in_those_units():
    rng = np.random.default_rng(1)
    Z, units = rng.normal(size=(400, 5, 6)), 10 ** rng.uniform(-0.7, 0.7, (5, 6))
    truth = rng.normal(size=(5, 6))
    model = AssistRegressor(solver="auto").fit(Z[:60] * units, np.tensordot(Z[:60], truth))
    assert model.score(Z[60:] * units, np.tensordot(Z[60:], truth)) > 0.98
    assert np.corrcoef((model.coef_.sum(axis=0) * units).ravel(), truth.ravel())[0, 1] > 0.99
    assert sum(model.scalings_.values()) == pytest.approx(1)

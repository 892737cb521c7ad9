"""Each scaling's way back, the rank that it keeps, and the closed forms that screen them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from assist_cvx import AssistRegressor
from assist_cvx.design.least_squares import ridge_path
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import Samples
from assist_cvx.design.scalings import ANY_RANK, KEEP_RANK, Scalings

RNG = np.random.default_rng(0)


def design_of(shape, n=40):
    X, y = RNG.normal(size=(n, *shape)).cumsum(axis=-1), RNG.normal(size=n)
    flat = X.reshape(n, -1)
    return LinearDesign(Samples(flat, shape, np.arange(n), y, np.empty((n, 0)), np.ones(n), n)), y


@pytest.mark.parametrize("shape", [(4, 9), (3, 4, 6)])
@pytest.mark.parametrize("name", sorted({*ANY_RANK, *KEEP_RANK}))
def test_a_coefficient_brought_back_scores_alike(name, shape):
    scalings, coef = Scalings(*design_of(shape)), RNG.normal(size=(2, *shape))
    assert_allclose(
        np.tensordot(coef, scalings[name].forward(scalings.block), len(shape)),
        np.tensordot(scalings[name].back(coef), scalings.block, len(shape)),
    )


@pytest.mark.parametrize("name", KEEP_RANK)
def test_the_rank_is_kept(name):
    coef = RNG.normal(size=(5, 2)) @ RNG.normal(size=(2, 9))
    assert np.linalg.matrix_rank(Scalings(*design_of((5, 9)))[name].back(coef[None])[0]) == 2


@pytest.mark.parametrize("shape", [(3, 4), (8, 9)])
def test_the_path_is_scikit_learns_ridge_regression(shape):
    design, y = design_of(shape)
    X = design.entries(np.arange(np.prod(shape))).T
    for ridge, coef in zip((0.01, 1), ridge_path(design, y, np.array([0.01, 1])), strict=True):
        assert_allclose(coef.ravel(), Ridge(ridge * len(y)).fit(X, y).coef_, atol=1e-8)


def test_entries_in_different_units_are_rescaled_and_coef_stays_in_those_units():
    rng = np.random.default_rng(1)
    Z, units = rng.normal(size=(400, 5, 6)), 10 ** rng.uniform(-0.7, 0.7, (5, 6))
    truth = rng.normal(size=(5, 6))
    model = AssistRegressor(solver="auto").fit(Z[:60] * units, np.tensordot(Z[:60], truth))
    assert model.score(Z[60:] * units, np.tensordot(Z[60:], truth)) > 0.98
    assert np.corrcoef((model.coef_.sum(axis=0) * units).ravel(), truth.ravel())[0, 1] > 0.99
    assert sum(model.scalings_.values()) == pytest.approx(1)

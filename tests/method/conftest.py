import cvxpy as cp
import numpy as np
import pytest


@pytest.fixture
def planted():
    """Make matrices whose response is a noisy, bounded function of a 2 x 2 corner."""

    def make(n=80, shape=(4, 5), seed=0, noise=0.1):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, *shape))
        index = X[:, 0, 0] + X[:, 0, 1] - X[:, 1, 0] - X[:, 1, 1]
        return X, np.tanh(index / 2) + noise * rng.normal(size=n)

    return make


@pytest.fixture(params=["SCS", "ECOS", "native"])
def solver(request):
    if request.param == "ECOS" and "ECOS" not in cp.installed_solvers():
        pytest.skip("ECOS has no wheel for this Python")
    return request.param

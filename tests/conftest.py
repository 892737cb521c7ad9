import os
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# Test workers run side by side; BLAS threads on top of that only slow them down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("ASSIST_CVX_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the paper's data: set ASSIST_CVX_DATA to the folder that holds it")
    return Path(folder)


@pytest.fixture
def planted():
    """Make matrices whose response is a noisy, bounded function of a 2 x 2 corner."""

    import numpy as np  # after the thread limits above

    def make(n=80, shape=(4, 5), seed=0, noise=0.1):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(n, *shape))
        index = X[:, 0, 0] + X[:, 0, 1] - X[:, 1, 0] - X[:, 1, 1]
        return X, np.tanh(index / 2) + noise * rng.normal(size=n)

    return make


@pytest.fixture(params=["SCS", "ECOS", "native"])
def solver(request):
    import cvxpy as cp

    if request.param == "ECOS" and "ECOS" not in cp.installed_solvers():
        pytest.skip("ECOS has no wheel for this Python")
    return request.param

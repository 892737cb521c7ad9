"""However a fit is spread over workers, it gives the serial result."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from joblib import parallel_config
from sklearn.model_selection import cross_val_predict
from threadpoolctl import threadpool_info, threadpool_limits

from assist_cvx import AssistRegressor
from assist_cvx.parallel import one_thread

SMALL = {"rank": 1, "support": 2, "ridge": 0.01, "resolution": 3, "solver": "SCS"}


@pytest.mark.parametrize("backend", ["threading", "multiprocessing", "loky"])
def test_every_back_end(planted, backend):
    X, y = planted()
    options = {**SMALL, "rank": None, "support": None, "projection": lambda B: B.clip(0)}
    serial = AssistRegressor(**options).fit(X, y)
    with parallel_config(backend=backend):
        spread = AssistRegressor(**options, n_jobs=2).fit(X, y)
    np.testing.assert_allclose(spread.coef_, serial.coef_, atol=1e-9)


def test_workers_within_workers(planted):
    X, y = planted()
    nested = cross_val_predict(AssistRegressor(**SMALL, n_jobs=2), X, y, cv=2, n_jobs=2)
    np.testing.assert_allclose(nested, cross_val_predict(AssistRegressor(**SMALL), X, y, cv=2))


def test_a_users_own_threads(planted, solver):
    def fit(seed):
        return AssistRegressor(**{**SMALL, "solver": solver}).fit(*planted(seed=seed)).coef_

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(fit, range(4)))
    np.testing.assert_allclose(together, [fit(seed) for seed in range(4)], atol=1e-9)


def test_the_blas_limit_lasts_until_the_last_fit_ends():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_thread(), one_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert 1 in threads()
        second.__exit__(None, None, None)
        assert threads() == before

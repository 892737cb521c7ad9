"""However a fit is spread over workers, it gives the serial result."""

import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import psutil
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


def test_threads_that_take_turns_each_get_the_blas_limit():
    code = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info, threadpool_limits
from assist_cvx.parallel import one_thread
threads = lambda: max(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")
with ThreadPoolExecutor(1) as other:
    other.submit(threadpool_limits, 2, "blas").result()
first, second = one_thread(), one_thread()
with ThreadPoolExecutor(1) as other:
    first.__enter__()
    other.submit(second.__enter__).result()
    first.__exit__(None, None, None)
    assert threads() == 1
    other.submit(second.__exit__, None, None, None).result()
    assert threads() == 2
    with one_thread():
        assert threads() == 1
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_workers_end_when_their_parent_is_killed():
    code = """
import time
from assist_cvx.parallel import run_jobs
run_jobs(lambda _: (print("busy", flush=True), time.sleep(100)), [0, 1], n_jobs=3)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as parent:
        parent.stdout.readline()
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()

    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 60
    while (left := list(filter(alive, children))) and time.monotonic() < deadline:
        time.sleep(0.1)
    for process in left:
        process.kill()
    assert len(children) >= 3
    assert left == []

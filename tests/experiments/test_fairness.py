"""Replications differ, methods see the same data, and each gets it in the form that it needs."""

import random
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from assist_cvx import AssistRegressor
from assist_cvx.experiments import Experiment, Method, Scenario, l1_error, reproduce
from assist_cvx.experiments.study import supervised


def sample(noise=0.0, **more):
    X = np.random.default_rng(0).normal(3, 1, size=(60, 3, 4))
    f = X[:, 0, 1] - X[:, 1, 2]
    return SimpleNamespace(X=X, y=f + noise, X_test=X + 1, f_test=f, **more)


def run(out, problem, methods=None, metric=l1_error, **options):
    methods = methods or {"one": Ridge(), "two": Ridge()}
    methods = [Method(*item) for item in methods.items()]
    study = Experiment("s", "", problem, [Scenario("a")], methods, {"m": metric}, replicates=3)
    results = reproduce(study, out, verbose=0, **options)["s"]
    assert results.failures == []
    return results, results.runs.value.to_numpy().reshape(len(methods), -1)


def test_shared_generators_give_each_replication_its_own_draws_on_any_worker(tmp_path):
    new, old, plain = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
    draws = [new.normal, old.normal, np.random.normal, stats.t(4).rvs]

    def problem(cell):
        singles = [plain.random(), random.random(), *(draw(size=1)[0] for draw in draws)]
        return sample(np.resize(singles, 60), singles=singles)

    for k in range(6):
        _, values = run(tmp_path / str(k), problem, metric=lambda _, data, k=k: data.singles[k])
        assert len(set(values[0])) == 3
        np.testing.assert_array_equal(*values)
    results, alone = run(tmp_path / "alone", problem)
    np.testing.assert_array_equal(alone, run(tmp_path / "workers", problem, n_jobs=2)[1])
    assert results.notices == []
    assert new.normal() == np.random.default_rng(1).normal()


def test_data_that_ignore_the_seed_are_noticed(tmp_path):
    [notice] = run(tmp_path / "a", lambda cell: sample())[0].notices
    assert "replications have the same data" in notice

    def unseeded(cell):
        return sample(np.random.default_rng().normal(size=60))

    results, first = run(tmp_path / "b", unseeded)
    assert "Methods saw different data" in results.notices[0]
    results, second = run(tmp_path / "b", unseeded)
    assert "cannot be compared" in results.notices[1]
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("extra", [None, threading.Lock()])
def test_a_method_that_works_in_place_harms_no_other(tmp_path, extra):
    data = sample(extra=extra)
    run(tmp_path, lambda cell: data, {"in place": LinearRegression(copy_X=False)})
    np.testing.assert_array_equal(data.X, sample().X)


OURS = AssistRegressor(1, ridge=0.001, resolution=3, solver="auto", random_state=0)
UNCHANGED = StandardScaler(with_mean=False, with_std=False)


@pytest.mark.parametrize("covariates", [None, np.arange(60.0)[:, None] % 7])
@pytest.mark.parametrize(
    "wrapper",
    [
        make_pipeline(OURS),
        make_pipeline(UNCHANGED, OURS),
        make_pipeline(FunctionTransformer(), OURS),
        TransformedTargetRegressor(OURS),
        GridSearchCV(make_pipeline(UNCHANGED, OURS), {}, cv=2),
        GridSearchCV(Pipeline([("model", Ridge())]), {"model": [OURS]}, cv=2),
    ],
)
def test_a_wrapper_that_changes_nothing_gives_the_plain_fit(wrapper, covariates):
    data = sample(covariates=covariates, covariates_test=covariates)
    plain, wrapped = (supervised.fit(clone(m), data) for m in (OURS, wrapper))
    expected = plain.predict(data.X_test, covariates)
    np.testing.assert_allclose(wrapped.predict(data.X_test, covariates), expected)
    np.testing.assert_allclose(supervised.mean_response(wrapped, data), expected)


def test_a_step_that_loses_the_shape_is_told(tmp_path):
    results, _ = run(tmp_path, lambda c: sample(c.replicate), {"pca": make_pipeline(PCA(5), OURS)})
    assert "limit on the rank has no effect" in " ".join(results.notices)


def test_a_search_gets_the_groups():
    search = GridSearchCV(Ridge(), {"alpha": [1, 2]}, cv=GroupKFold(3))
    assert supervised.fit(search, sample(groups=np.arange(60) // 6)).n_splits_ == 3


def test_a_metric_may_give_any_model_matrices_or_rows():
    data = sample()
    model, rows = supervised.fit(Ridge(), data), data.X.reshape(60, -1)
    plain = Ridge().fit(rows, data.y)
    for X in (data.X, rows):
        np.testing.assert_allclose(model.predict(X), plain.predict(rows))
        assert model.score(X, data.y) == pytest.approx(plain.score(rows, data.y))


def test_fits_that_did_not_converge_are_counted(tmp_path):
    hasty = AssistRegressor(1, 2, ridge=0.01, max_iter=1, solver="auto")
    results, _ = run(tmp_path, lambda c: sample(c.replicate), {"hasty": hasty, "ridge": Ridge()})
    assert list(results.summary.unconverged) == [3, 0]
    for text in (results.notices[0], (tmp_path / "index.html").read_text()):
        assert "3 fits (3 of hasty) did not converge" in text

"""Regression and classification on samples of order three and up."""

import numpy as np
import pytest
from joblib import parallel_config
from tensorly import cp_to_tensor
from tensorly.decomposition import parafac
from tensorly.regression import CPRegressor

from assist_cvx import AssistClassifier, AssistRegressor, AssistRegressorCV
from assist_cvx.problems.indices import tensor_link


def error(model, data):
    return np.abs(model.fit(data.X, data.y).predict(data.X_test) - data.f_test).mean()


def slices_in_use(coef):
    return [coef.swapaxes(0, a).reshape(d, -1).any(axis=1).sum() for a, d in enumerate(coef.shape)]


def test_a_planted_tensor_is_learnt_far_better_than_by_cp_regression():
    data = tensor_link(300, (8, 9, 10), 3, random_state=0)
    model = AssistRegressor(1, 3, solver="auto")
    assert error(model, data) < error(CPRegressor(1, random_state=0, verbose=0), data) / 3
    assert model.matrix_shape_ == model.coef_.shape[1:] == (8, 9, 10)


def test_cross_validation_finds_the_limits():
    data = tensor_link(150, (4, 5, 6), 2, random_state=0)
    model = AssistRegressorCV([1, None], [2, None], cv=3)
    assert error(model, data) < 0.06
    assert model.best_params_["support"] == 2


@pytest.mark.parametrize(
    ("series", "starts"),
    [("calibrated", "auto"), ("free", ("zero", "shared")), ("pooled", "random")],
)
def test_every_level_obeys_the_limits(series, starts):
    data = tensor_link(80, (4, 5, 4), 3, random_state=0)
    model = AssistRegressor(2, (3, 4, 3), ridge=0.01, resolution=2, solver="auto", random_state=0)
    coef = model.set_params(series=series, starts=starts).fit(data.X, data.y).coef_[2]
    assert slices_in_use(coef) == [3, 4, 3]
    nearest = cp_to_tensor(parafac(coef, 2, n_iter_max=2000, tol=1e-12, linesearch=True))
    assert np.linalg.norm(coef - nearest) < 1e-3 * np.linalg.norm(coef)


def test_the_solvers_agree_and_workers_change_nothing():
    data = tensor_link(60, (3, 4, 3), 2, random_state=0)
    native, scs = (
        AssistRegressor(1, ridge=0.01, resolution=2, solver=solver).fit(data.X, data.y)
        for solver in ("native", "SCS")
    )
    assert np.linalg.norm(native.coef_ - scs.coef_) < 0.05 * np.linalg.norm(scs.coef_)
    serial = scs.coef_
    with parallel_config(backend="threading"):
        np.testing.assert_allclose(scs.set_params(n_jobs=2).fit(data.X, data.y).coef_, serial)


def test_a_classifier_of_order_four_with_a_covariate():
    data = tensor_link(200, (3, 4, 3, 2), 2, random_state=0)
    age, age_test = (np.random.default_rng(0).normal(size=(n, 1)) for n in (200, 1000))
    model = AssistClassifier(1, 2, solver="auto").fit(data.X, data.y + age[:, 0] / 2 > 0, age)
    truth = data.f_test + age_test[:, 0] / 2 > 0
    assert np.mean(model.predict(data.X_test, age_test) == truth) > 0.9

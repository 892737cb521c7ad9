"""Fits with limits: feasibility, starts, sharing between levels, and accuracy."""

import numpy as np
import pytest
from sklearn.exceptions import ConvergenceWarning

from assist_cvx import AssistClassifier, AssistRegressor
from assist_cvx.problems import network, smooth_link


def error(model, data):
    predict = getattr(model, "decision_function", model.predict)
    model.fit(data.X, data.y)
    return np.abs(predict(data.X_test) - data.f_test).mean()


def objectives(model):
    return np.array([level["final_objective"] for level in model.history_])


@pytest.mark.parametrize("series", ["free", "pooled", "calibrated"])
@pytest.mark.parametrize("starts", ["auto", ("zero", "shared"), "random"])
def test_every_level_obeys_the_limits(planted, series, starts):
    model = AssistRegressor(2, (3, 4), ridge=0.01, solver="native", series=series, starts=starts)
    model.set_params(random_state=0).fit(*planted(60, (6, 9)))
    assert model.coef_.shape == (17, 6, 9)
    assert np.linalg.matrix_rank(model.coef_).max() == 2
    assert model.coef_.any(axis=2).sum(axis=1).max() == 3
    assert model.coef_.any(axis=1).sum(axis=1).max() == 4


@pytest.mark.parametrize("settings", [{"ridge": 0.01}, {"levels": "even", "interpolate": False}])
def test_a_prediction_in_steps_is_the_mean_sign_of_the_public_scores(planted, settings):
    X, y = planted()
    model = AssistRegressor(1, 2, solver="native", **settings).fit(X, 10 * y + 3)
    scores = np.einsum("nij,kij->nk", X, model.coef_) + model.intercept_
    expected = model.levels_[0] + np.ptp(model.levels_) * (scores > 0).mean(axis=1)
    np.testing.assert_allclose(model.predict(X), expected)


def test_the_first_simulation_beats_the_published_error():
    data = [smooth_link(200, 20, 2, 3, random_state=seed) for seed in range(5)]
    assert np.mean([error(AssistRegressor(2, 3, solver="native"), d) for d in data]) < 0.094


def test_the_routes_agree_with_limits(solver):
    data = smooth_link(200, 20, 2, 3, random_state=0)
    model = AssistRegressor(2, 3, ridge=1e-3, resolution=10, solver=solver)
    reference = AssistRegressor(2, 3, ridge=1e-3, resolution=10, solver="native", tol=1e-4)
    assert error(model, data) == pytest.approx(error(reference, data), abs=0.005)
    assert objectives(model).sum() == pytest.approx(objectives(reference).sum(), rel=0.02)


def test_algorithm_1_as_printed_is_reachable_and_learns_little():
    data = smooth_link(200, 20, 2, 3, random_state=0)
    printed = {"standardize": False, "response_range": (-1, 1), "starts": "random"}
    printed |= {"rho": 1.0, "rho_growth": 1.1, "ridge": 0.01, "random_state": 0}
    assert error(AssistRegressor(2, 3, solver="native", **printed), data) > 0.25


def test_psi_resists_flipped_responses():
    errors = {"hinge": [], "psi": []}
    for seed in range(8):
        data = smooth_link(200, 20, 2, 3, random_state=seed)
        data.y[::10] *= -1
        for loss, values in errors.items():
            values.append(error(AssistRegressor(2, 3, loss=loss, solver="native"), data))
    assert np.mean(errors["psi"]) <= np.mean(errors["hinge"])


def test_tuned_psi_keeps_up_with_the_hinge_on_two_classes():
    data = [smooth_link(400, 8, 2, 2, binary=True, random_state=seed) for seed in range(5)]
    hinge, psi = (
        np.mean([error(AssistClassifier(2, 2, loss=loss, solver="native"), d) for d in data])
        for loss in ("hinge", "psi")
    )
    assert psi < 1.25 * hinge


@pytest.mark.parametrize("ridge", [1e-3, "auto"])
def test_the_support_may_change_with_the_level(ridge):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 10, 10))
    # One entry moves with the lower half of the response, and another with the upper half.
    y = rng.uniform(-1, 1, size=600)
    X[:, 1, 2] = 6 * np.minimum(y, 0) + 0.2 * X[:, 1, 2]
    X[:, 7, 5] = 6 * np.maximum(y, 0) + 0.2 * X[:, 7, 5]
    model = AssistRegressor(1, 1, ridge=ridge, solver="native").fit(X[:400], y[:400])
    assert np.argwhere(model.coef_[10]).tolist() == [[1, 2]]
    assert np.argwhere(model.coef_[30]).tolist() == [[7, 5]]
    assert model.score(X[400:], y[400:]) > 0.95


def test_each_level_keeps_its_best_start(planted):
    X, y = planted(50, (7, 7), noise=0.5)
    fits = {
        starts: AssistRegressor(1, 2, ridge=0.01, solver="native", starts=starts).fit(X, y)
        for starts in ["zero", "search", ("zero", "search")]
    }
    least = np.minimum(objectives(fits["zero"]), objectives(fits["search"]))
    np.testing.assert_allclose(objectives(fits["zero", "search"]), least)


def test_the_history_says_how_each_level_ended(planted):
    X, y = planted()
    model = AssistRegressor(1, 3, ridge=0.01, resolution=2, solver="native").fit(X, y)
    assert [h["status"] for h in model.history_] == ["constant", *["converged"] * 3, "constant"]
    middle = model.history_[2]
    assert len(middle["objective"]) == len(middle["dual_residual"]) == middle["iterations"]
    assert middle["primal_residual"][-1] < middle["primal_residual"][0]
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model.set_params(max_iter=1).fit(X, y)
    assert model.history_[2]["status"] == "max_iter"


def test_default_probabilities_do_not_collapse_on_separable_networks():
    data = [network("cross", random_state=seed) for seed in range(3)]
    assert np.mean([error(AssistClassifier(solver="auto"), d) for d in data]) < 0.18
    assert error(AssistClassifier(solver="auto", ridge=1e-3), data[0]) > 0.3


@pytest.mark.parametrize("starts", ["search", "zero"])
def test_symmetric_coefficients_share_one_node_set(starts):
    X = np.random.default_rng(0).normal(size=(150, 12, 12))
    X += X.mT
    y = X[:, 2, 9] - X[:, 2, 5]
    model = AssistRegressor(2, 3, symmetric=True, solver="native", starts=starts).fit(X, y)
    np.testing.assert_array_equal(model.coef_, model.coef_.mT)
    assert np.flatnonzero(model.coef_[12].any(axis=0)).tolist() == [2, 5, 9]


def test_a_projection_of_the_users_own(planted):
    X, _ = planted()
    y = X[:, 0, 0] + X[:, 2, 3] - 0.3 * X[:, 1, 1]
    model = AssistRegressor(projection=lambda B: np.maximum(B, 0), solver="native").fit(X, y)
    assert model.coef_.min() == 0
    assert model.score(X, y) > 0.8


def test_progress_shows_when_asked(planted, capsys):
    AssistRegressor(solver="native").fit(*planted(30))
    assert capsys.readouterr().err == ""
    AssistRegressor(solver="native", verbose=1).fit(*planted(30))
    shown = capsys.readouterr().err
    assert "Cross-validating" in shown
    assert "Fitting levels" in shown

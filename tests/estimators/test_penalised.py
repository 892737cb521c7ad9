"""Penalties in the estimators: the optimum, combinations, tuning and travel."""

import pickle

import cvxpy as cp
import numpy as np
import pytest
from joblib import parallel_config
from sklearn.base import clone

from assist_cvx import (
    AssistClassifier,
    AssistRegressor,
    AssistRegressorCV,
    Penalty,
    Target,
    load,
    save,
)
from assist_cvx.method.losses import get_loss
from assist_cvx.method.penalties import get_penalty
from assist_cvx.problems.indices import shaped_link

pytestmark = pytest.mark.filterwarnings("error")

DECLARED = {
    "steps": Penalty(lambda B: cp.sum(cp.abs(cp.diff(B, axis=1))), lambda B: [B >= 0]),
    "box": Penalty(constraints=lambda B: [B >= -0.1, B <= 0.3]),
    "simplex": Penalty(constraints=lambda B: [B >= 0, cp.sum(B) == 1]),
    "rising": Penalty(constraints=lambda B: [cp.diff(B, axis=1) >= 0]),
    "spectral": Penalty(cp.sigma_max),
    "largest": Penalty(lambda B: cp.sum_largest(cp.abs(B), 3), lambda B: [cp.norm(B, "fro") <= 1]),
}


def regressor(penalty, **changes):
    settings = {"penalty_weight": 0.01, "ridge": 0.003, "resolution": 2, "solver": "auto"}
    penalty = DECLARED.get(penalty, penalty)
    if penalty is not None and get_penalty(penalty).function is None:
        settings["penalty_weight"] = 0
    return AssistRegressor(penalty=penalty, **settings | changes)


def violation(model, X):
    """Of the levels that were fitted, on the standardised scale."""
    B = cp.Variable(X.shape[1:])
    constraints, worst = get_penalty(model.penalty).declare(B)[1], 0.0
    for coef in model.coef_[model.score_scale_ > 0]:
        B.value = coef * (X - X.mean(axis=0)).std()
        worst = max([worst, *(np.max(constraint.violation()) for constraint in constraints)])
    return worst


def check_optimal(model, X, y, covariates=None):
    """Compare each level with the whole problem, written from the manual's formula."""
    model.fit(X, y, covariates)
    flat = X.reshape(len(X), -1)
    scale = (flat - flat.mean(axis=0)).std()
    free = np.column_stack([np.ones(len(y)), *([] if covariates is None else [covariates])])
    for k in (1, 2, 3):
        residual = 2 * (y - model.levels_[k]) / np.ptp(y)
        B, c = cp.Variable(X.shape[1:]), cp.Variable(free.shape[1])
        function, constraints = get_penalty(model.penalty).declare(B)
        margins = cp.multiply(np.sign(residual), flat / scale @ cp.vec(B, order="C") + free @ c)
        objective = np.abs(residual) @ get_loss(model.loss).convex(margins) / len(y)
        objective += model.ridge * cp.sum_squares(B) + model.penalty_weight * function
        problem = cp.Problem(cp.Minimize(objective), constraints)
        optimum = problem.solve("CLARABEL", canon_backend="SCIPY")
        B.value = model.coef_[k] * scale
        c.value = np.append(model.intercept_[k], model.covariate_coef_[k])
        assert objective.value == pytest.approx(optimum, rel=3e-3)
        assert model.history_[k]["final_objective"] == pytest.approx(objective.value, rel=1e-3)
    assert violation(model, X) < 1e-4


@pytest.mark.parametrize(
    "penalty", ["lasso", "row_groups", "nuclear", "total_variation", "smooth", *DECLARED]
)
def test_each_level_reaches_the_optimum(planted, penalty):
    X, y = planted(50)
    check_optimal(regressor(penalty), 5 * X + 2, y)


@pytest.mark.parametrize("penalty", ["lasso", "spectral"])
def test_each_level_reaches_the_optimum_under_scs(planted, penalty):
    check_optimal(regressor(penalty, solver="SCS"), *planted(40))


@pytest.mark.parametrize("loss", ["logistic", "squared_hinge"])
def test_with_another_loss_and_covariates(planted, loss):
    X, y = planted(50)
    age = np.random.default_rng(1).normal(40, 10, size=(50, 1))
    check_optimal(regressor("steps", loss=loss), X, y + age[:, 0] / 40, age)


@pytest.mark.parametrize("penalty", ["nuclear", "smooth_axis2", "largest"])
def test_on_tensors(planted, penalty):
    X, y = planted(40, (2, 12))
    declared = Penalty(lambda B: cp.max(cp.abs(B))) if penalty == "largest" else penalty
    check_optimal(regressor(declared), X.reshape(40, 2, 3, 4), y)


def test_a_loss_that_is_not_convex_gains_on_its_convex_start(planted):
    X, y = planted(60)
    y[:6] *= -1
    psi = regressor("lasso", loss="psi", penalty_weight=0.06).fit(X, y)
    # The hinge, doubled, bounds psi from above.
    hinge = regressor("lasso", ridge=0.0015, penalty_weight=0.03).fit(X, y)
    assert psi.history_[2]["final_objective"] < 2 * hinge.history_[2]["final_objective"]
    assert (psi.coef_[2] == 0).any()


@pytest.mark.parametrize("penalty", ["steps", "simplex", "spectral"])
@pytest.mark.parametrize(("rank", "support"), [(1, None), (None, 2), (2, (3, 4))])
def test_limits_hold_exactly(planted, penalty, rank, support):
    X, y = planted(50, (5, 6))
    model = regressor(penalty, rank=rank, support=support).fit(X, y)
    rows, columns = np.broadcast_to(support or (5, 6), 2)
    assert 0 < np.linalg.matrix_rank(model.coef_).max() <= (rank or 2)
    assert model.coef_.any(axis=2).sum(axis=1).max() <= rows
    assert model.coef_.any(axis=1).sum(axis=1).max() <= columns
    assert violation(model, X) < 1e-3


def test_a_penalty_acts_within_a_rank_limit(planted):
    X, y = planted(80, (6, 7))
    plain, sparse = (regressor("lasso", rank=1, penalty_weight=w).fit(X, y) for w in (0, 0.03))
    assert np.abs(sparse.coef_[2, 2:]).max() < 0.1 * np.abs(plain.coef_[2, 2:]).max()
    assert np.abs(sparse.coef_[2, :2, :2]).min() > 0.2


def test_symmetry_holds_under_a_penalty_that_ignores_it(planted):
    X, y = planted(50, (5, 5))
    model = regressor("row_groups", symmetric=True).fit(X + X.mT, y)
    np.testing.assert_array_equal(model.coef_, model.coef_.mT)


@pytest.mark.parametrize(
    ("constraints", "limits", "message"),
    [
        (lambda B: [B >= 0.1], {"support": 2}, "cannot be honoured"),
        (lambda B: [np.eye(4, 5) == B], {"rank": 1}, "cannot be honoured"),
        (lambda B: [B >= 1, cp.sum(B) <= 1], {}, "infeasible"),
        (lambda B: [cp.abs(B) >= 1], {}, "not convex"),
        (lambda B: [B <= 1], {"series": "pooled"}, "series"),
    ],
)
def test_what_cannot_be_honoured_is_refused(planted, constraints, limits, message):
    with pytest.raises(ValueError, match=message):
        regressor(Penalty(constraints=constraints), **limits).fit(*planted(40))


@pytest.mark.parametrize(
    ("penalty", "binary"), [("steps", True), ("box", True), ("box", False), ("rising", False)]
)
def test_constraints_survive_tuning(planted, penalty, binary):
    X, y = planted(60)
    kind = AssistClassifier if binary else AssistRegressor
    model = kind(penalty=DECLARED[penalty], resolution=3, solver="auto")
    assert violation(model.fit(X, y > 0 if binary else y), X) < 1e-3


def test_a_tuned_weight_finds_a_smooth_coefficient():
    data = shaped_link("smooth", 80, 14, random_state=0)
    plain, smooth = (
        AssistRegressor(penalty=penalty, solver="auto").fit(data.X, data.y)
        for penalty in (None, "smooth")
    )
    errors = [np.abs(model.predict(data.X_test) - data.f_test).mean() for model in (plain, smooth)]
    assert errors[1] < 0.6 * errors[0]
    assert plain.penalty_weight_ == 0 < smooth.penalty_weight_


def test_the_tuned_weight_follows_the_declarations_scale(planted):
    X, y = planted(60)
    small, large = (
        regressor(penalty, penalty_weight="auto").fit(X, y)
        for penalty in ("lasso", Penalty(lambda B: 1000 * cp.norm1(B)))
    )
    assert small.penalty_weight_ == pytest.approx(1000 * large.penalty_weight_)
    np.testing.assert_allclose(small.coef_, large.coef_, atol=1e-6)


def test_cross_validation_chooses_among_given_weights(planted):
    grid = {"ranks": [None], "supports": [None], "penalty_weights": [1e-6, 0.03, 100.0]}
    model = AssistRegressorCV(penalty="lasso", cv=3, **grid).fit(*planted(60, (7, 8)))
    assert model.best_params_["penalty_weight"] == model.penalty_weight_ == 0.03


def test_declarations_survive_clone_pickle_and_workers(planted):
    X, y = planted(40)
    model = regressor("largest", target=Target(lambda r: cp.huber(r, 0.1)), resolution=3)
    twin = pickle.loads(pickle.dumps(clone(model))).set_params(n_jobs=2)
    with parallel_config(backend="threading"):
        twin.fit(X, y)
    np.testing.assert_array_equal(twin.coef_, model.fit(X, y).coef_)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))


def test_a_saved_model_predicts_without_its_declarations(planted, tmp_path):
    X, y = planted(40)
    model = regressor("steps", target=Target(lambda r: cp.huber(r, 0.1))).fit(X, y)
    save(model, tmp_path / "model.assist")
    np.testing.assert_array_equal(load(tmp_path / "model.assist").predict(X), model.predict(X))

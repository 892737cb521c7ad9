"""Penalties with a part that is subtracted: their values, their optima, and what they gain."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

from assist_cvx import AssistRegressor, Penalty, load, save
from assist_cvx.solvers.proximal.regulariser import Regulariser

TRUTH = np.zeros((8, 10))
TRUTH[[0, 2, 5, 7], [1, 3, 5, 0]] = 1, -1, 0.7, -0.5
DIFFERENCES = {
    "scad": Penalty.scad(0.1),
    "mcp, not negative": Penalty(
        cp.norm1, lambda B: [B >= 0], minus=lambda B: cp.sum(cp.huber(B, 0.3)) / 0.6
    ),
    "l1 less l2": Penalty(cp.norm1, minus=lambda B: cp.norm(B, "fro")),
    "all but the first singular value": Penalty(cp.normNuc, minus=cp.sigma_max),
    "capped row maxima": Penalty(
        lambda B: cp.sum(cp.max(cp.abs(B), axis=1)),
        minus=lambda B: cp.sum(cp.pos(cp.max(cp.abs(B), axis=1) - 0.2)),
    ),
}


@pytest.mark.parametrize("shape", [(4, 5), (2, 3, 4)])
def test_scad_and_mcp_follow_their_formulas(shape):
    B = np.random.default_rng(0).normal(scale=0.5, size=shape)
    t, knot, a = np.abs(B), 0.2, 3.7
    middle = (2 * a * knot * t - t**2 - knot**2) / (2 * (a - 1))
    scad = np.select([t <= knot, t <= a * knot], [knot * t, middle], (a + 1) * knot**2 / 2)
    mcp = np.where(t <= 2 * knot, knot * t - t**2 / 4, knot**2)
    for penalty, values in ((Penalty.scad(knot), scad), (Penalty.mcp(knot, gamma=2), mcp)):
        regulariser = Regulariser(pickle.loads(pickle.dumps(penalty)), shape)
        assert knot * regulariser(B[None])[0] == pytest.approx(values.sum(), rel=1e-3)


@pytest.mark.parametrize("solver", ["native", "SCS"])
@pytest.mark.parametrize("name", DIFFERENCES)
def test_a_further_dc_iteration_in_plain_cvxpy_gains_nothing(planted, name, solver):
    if "singular" in name and cp.__version__.startswith("1.6."):
        pytest.skip("CVXPY 1.6 has a wrong gradient for sigma_max, so the penalty is refused")
    (X, y), penalty = planted(60, (3, 4)), DIFFERENCES[name]
    X = (X - X.mean(axis=0)) / np.sqrt(X.var(axis=0).mean())
    settings = {"penalty_weight": 0.03, "ridge": 0.01, "resolution": 1, "solver": solver}
    model = AssistRegressor(penalty=penalty, **settings).fit(X, y)

    r = 2 * (y - model.levels_[1]) / np.ptp(y)
    B, b = cp.Variable((3, 4), value=model.coef_[1]), cp.Variable(value=model.intercept_[1])
    margins = cp.multiply(np.sign(r), X.reshape(60, -1) @ cp.vec(B, order="C") + b)
    convex = np.abs(r) @ cp.pos(1 - margins) / 60 + 0.01 * cp.sum_squares(B)
    convex += 0.03 * penalty.function(B)
    minus = 0.03 * penalty.minus(B)
    reached = (convex - minus).value
    assert reached == pytest.approx(model.history_[1]["final_objective"], rel=2e-3)

    steps = 1e-6 * np.eye(12).reshape(12, 3, 4)
    rises = [penalty.minus(B + step).value - penalty.minus(B - step).value for step in steps]
    tangent = 0.03 * np.array(rises) / 2e-6 @ cp.vec(B, order="C")
    cp.Problem(cp.Minimize(convex - tangent), penalty.declare(B)[1]).solve("CLARABEL")
    assert reached < 1.01 * (convex - minus).value


@pytest.mark.parametrize(
    "settings",
    [{"penalty_weight": 0.02}, {"penalty_weight": 0.02, "rank": 4, "support": 5}, {}],
    ids=["free", "limited", "tuned"],
)
def test_scad_and_mcp_have_less_bias_and_less_error_than_the_lasso(settings):
    def bias_and_error(penalty, seed):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(600, *TRUTH.shape))
        f = np.tensordot(X, TRUTH)
        y = f + 0.7 * rng.normal(size=600)
        model = AssistRegressor(penalty=penalty, ridge=0.001, resolution=5, solver="auto")
        model.set_params(random_state=0, **settings).fit(X[:150], y[:150])
        coef = model.coef_[5]
        if "rank" in settings:
            assert np.linalg.matrix_rank(coef) <= 4
            assert coef.any(axis=0).sum() <= 5
        # The yardstick is told which entries matter, and has no penalty.
        oracle = AssistRegressor(ridge=0.001, resolution=5, solver="auto")
        sizes = np.abs(oracle.fit(X[:150, TRUTH != 0], y[:150]).coef_[5])
        bias = np.abs(coef[TRUTH != 0]).sum() / sizes.sum() - 1
        return bias, np.mean((model.predict(X[150:]) - f[150:]) ** 2)

    lasso, scad, mcp = (
        np.abs(np.mean([bias_and_error(penalty, seed) for seed in range(5)], axis=0))
        for penalty in ("lasso", "scad", "mcp")
    )
    assert (scad < lasso).all()
    assert (mcp < lasso).all()


def test_a_model_file_keeps_a_built_in_by_name(planted, tmp_path):
    settings = {"penalty_weight": 0.01, "ridge": 0.01, "resolution": 1, "solver": "auto"}
    model = AssistRegressor(loss="dwd", penalty="scad", **settings).fit(*planted())
    save(model, tmp_path / "m.assist")
    np.testing.assert_array_equal(load(tmp_path / "m.assist").fit(*planted()).coef_, model.coef_)


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Penalty(constraints=lambda B: [B >= 0], minus=cp.norm1), "to subtract it from"),
        (lambda: Penalty(cp.norm1, minus="lasso"), "minus must be a function"),
        (lambda: Penalty(cp.norm1, minus=lambda B: -cp.norm1(B)), "`minus` part.*not convex"),
        (lambda: Penalty(cp.norm1, minus=cp.abs), "`minus` part.*one CVXPY scalar"),
        (lambda: Penalty(cp.norm1, minus=lambda B: cp.sum(-cp.log(B))), "not defined for every"),
        (lambda: Penalty(lambda B: cp.norm1(B) - cp.norm(B, "fro")), "minus=other"),
        (lambda: Penalty.scad(knot=0), "knot must be a number above 0"),
        (lambda: Penalty.scad(a=1), "a must be a number above 1"),
    ],
)
def test_a_bad_difference_is_refused(declare, message):
    with pytest.raises(ValueError, match=message):
        Regulariser(declare(), (3, 4))


def test_a_difference_with_no_lower_bound_gets_a_warning():
    with pytest.warns(UserWarning, match="no lower bound"):
        Regulariser(Penalty(cp.norm1, minus=lambda B: 2 * cp.norm1(B)), (3, 4))

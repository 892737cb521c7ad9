import pickle
from functools import partial

import cvxpy as cp
import numpy as np
import pytest
from sklearn.base import clone

from assist_cvx import AssistRegressor, Loss, zero_one_risk
from assist_cvx.method import spline, summed_loss
from assist_cvx.method.losses import LOSSES, get_loss
from assist_cvx.method.table import fast_loss, tabulate
from assist_cvx.solvers.choice import choose_solver

Z = np.linspace(-4, 4, 801)
FORMULAS = {
    "hinge": np.maximum(1 - Z, 0),
    "psi": 2 * np.clip(1 - Z, 0, 1),
    "truncated_hinge": np.clip(1 - Z, 0, 2),
    "squared_hinge": np.maximum(1 - Z, 0) ** 2,
    "huberized_hinge": np.where(Z < 0, 0.5 - Z, np.maximum(1 - Z, 0) ** 2 / 2),
    "logistic": np.log1p(np.exp(-Z)),
    "squared": (1 - Z) ** 2,
}
SPLINES = {
    "dwd": np.where(Z < 0.5, 1 - Z, 0.25 / np.maximum(Z, 0.5)),
    "lum": np.where(Z < 0, 1 - Z, 1 / (1 + np.abs(Z))),
    "savage": 1 / (1 + np.exp(2 * Z)) ** 2,
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_loss_and_its_table_follow_the_formula(name):
    loss = Loss.named(name)
    if name in SPLINES:
        np.testing.assert_allclose(loss(Z), SPLINES[name], rtol=2e-3, atol=2e-6)
    else:
        np.testing.assert_allclose(loss(Z), FORMULAS[name], atol=1e-12)
    np.testing.assert_allclose(fast_loss(loss, Z), loss(Z), rtol=1e-3, atol=1e-7)
    assert pickle.loads(pickle.dumps(loss)) is loss


def test_a_table_finds_a_kink_off_its_grid_and_continues_straight():
    table = tabulate(lambda z: cp.pos(0.7 - z))
    np.testing.assert_allclose(table(np.array([0.7, -1e6, 1e6])), [0, 1e6 + 0.7, 0], atol=1e-3)
    assert table(np.array([0.7]))[0] < 1e-7


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((lambda z: cp.minimum(1, cp.pos(1 - z)),), "not convex.*minus"),
        ((cp.pos, lambda z: -cp.square(z)), "`minus` part.*not convex"),
        ((lambda z: np.maximum(1 - z, 0),), "CVXPY atoms.*Loss.from_function"),
        ((lambda z: np.exp(-z),), "Loss.from_function"),
        ((lambda z: cp.pos(cp.Parameter(value=1.0) - z),), "no Parameter"),
        ((lambda z: cp.sum(cp.pos(1 - z)),), "for each margin"),
        ((lambda z: cp.pos(1 - cp.cumsum(z)),), "each margin alone"),
        ((lambda z: cp.pos(1 - z) / z.size,), "their number"),
        ((lambda z: cp.pos(np.ones(5) - z),), "their number"),
    ],
)
def test_a_bad_declaration_is_explained(arguments, message):
    with pytest.raises(ValueError, match=message):
        Loss(*arguments)


@pytest.mark.parametrize(
    ("parts", "reason"),
    [
        ((lambda z: cp.exp(z),), "rewards wrong signs"),
        ((cp.abs,), "lowest at a margin of 0"),
        ((lambda z: cp.pos(-0.5 - z),), "lowest at a margin of 0"),
        ((lambda z: 1 - z,), "no lower bound"),
        ((lambda z: -cp.log(z + 2),), "no lower bound"),
        ((lambda z: cp.pos(1 - z), lambda z: 2 * cp.pos(-1 - z)), "no lower bound"),
        ((lambda z: cp.pos(1 - z) + cp.pos(-z),), "not calibrated"),
    ],
)
def test_a_loss_that_cannot_work_is_told_why(parts, reason):
    with pytest.warns(UserWarning, match=reason):
        get_loss(Loss(*parts))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "parts",
    [
        (lambda z: cp.pos(0.7 - z) + 1000,),
        (lambda z: 1e-9 * cp.logistic(-z),),
        (lambda z: cp.pos(0.7 - z) + 100 * z**2, lambda z: 100 * z**2),
    ],
    ids=["a large constant", "small units", "large parts that cancel"],
)
def test_a_table_is_accurate_however_the_loss_is_written(parts):
    loss, z = get_loss(Loss(*parts)), np.linspace(-2, 2, 999)
    assert np.abs(fast_loss(loss, z) - loss(z)).max() < 2e-3 * np.ptp(loss(z))


def test_a_change_far_from_the_usual_margins_is_noticed():
    cap = 10.0
    loss = Loss(lambda z: cp.pos(1 - z), lambda z: cp.pos(1 - cap - z))
    choose_solver("native", loss)
    cap = 20.0
    choose_solver("native", loss)
    assert fast_loss(loss, np.array([-50.0])) == pytest.approx(20)


def test_a_loss_takes_the_name_of_its_function():
    def power(z, p=2):
        return cp.pos(1 - z) ** p

    losses = Loss(power), Loss(partial(power, p=3)), Loss(lambda z: power(z)), Loss(power, name="")
    assert [loss.name for loss in losses] == ["power", "power(p=3)", "custom", ""]


def test_names_are_forgiving_and_unknown_ones_list_the_choices():
    assert get_loss("Huberised-hinge") is LOSSES["huberized_hinge"]
    with pytest.raises(ValueError, match="squared_hinge"):
        get_loss("hinj")
    with pytest.raises(ValueError, match="not yet a loss"):
        get_loss(np.exp)


@pytest.mark.parametrize("route", ["SCS", "native"])
def test_a_lambda_survives_clone_pickle_and_workers(planted, route):
    X, y = planted(40)
    quartic = Loss(lambda z: cp.pos(1 - z) ** 4, name="quartic")
    model = AssistRegressor(1, 2, loss=quartic, ridge=0.01, resolution=3, solver=route).fit(X, y)
    parallel = clone(model).set_params(n_jobs=2).fit(X, y)
    revived = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(revived.predict(X), model.predict(X))
    np.testing.assert_array_equal(parallel.predict(X), model.predict(X))
    np.testing.assert_allclose(revived.fit(X, y).coef_, model.coef_)


def test_a_declaration_that_reads_a_changed_variable_is_tabulated_again(planted):
    X, y = planted(30)
    margin = 1.0
    loss = Loss(lambda z: cp.pos(margin - z))
    model = AssistRegressor(loss=loss, ridge=0.1, resolution=2, solver="native").fit(X, y)
    margin = 3.0
    with pytest.warns(UserWarning, match="reads a variable that has changed"):
        reached = model.fit(X, y).history_[2]["final_objective"]
    model.set_params(solver="SCS", loss=Loss(lambda z: cp.pos(3 - z)))
    expected = model.fit(X, y).history_[2]["final_objective"]
    assert reached == pytest.approx(expected, rel=0.01)
    assert fast_loss(loss, np.zeros(1)) == 3.0


def test_a_loss_without_a_table_goes_to_cvxpy(planted):
    X, y = planted(30)
    barrier = Loss(lambda z: cp.inv_pos(z + 2), name="barrier")
    model = AssistRegressor(loss=barrier, ridge=0.1, resolution=2, solver="auto").fit(X, y)
    assert model.solver_ == "SCS"
    assert model.score(X, y) > 0.5
    with pytest.raises(ValueError, match="native solver cannot take the loss 'barrier'"):
        model.set_params(solver="native").fit(X, y)


def test_zero_one_risk_weighs_mistakes_by_their_distance_from_the_level():
    y, scores = [1.0, 0.5, -1.0, 0.75], [1.0, -1.0, 2.0, 0.0]
    assert zero_one_risk(y, scores, 0.25) == pytest.approx((0.25 + 1.25 + 0.5) / 4)
    assert zero_one_risk(y, scores, 0.25, sample_weight=[1, 0, 1, 0]) == pytest.approx(1.25 / 2)


@pytest.mark.parametrize(
    "wide",
    [
        Loss(lambda z: cp.pos(4 - z)),
        Loss(lambda z: cp.pos(64 - z)),
        Loss.from_function(lambda z: np.maximum(8 - z, 0)),
    ],
)
def test_a_calibrated_series_is_the_same_however_wide_the_hinge(planted, wide):
    X, y = planted(60)
    model = AssistRegressor(series="calibrated", ridge=0.01, interpolate=True, solver="auto")
    expected = model.fit(X, y).predict(X)
    assert model.set_params(loss=wide).fit(X, y).predict(X) == pytest.approx(expected, abs=0.02)


def test_a_sum_of_losses_that_has_no_spline_of_its_own_is_summed_term_by_term(monkeypatch):
    loss, terms = Loss.from_function(lambda z: np.exp(-z)), ((1.0, 2.0), (1.0, -1.0), (0.0, 1.5))
    monkeypatch.setattr(spline, "_MAX_BENDS", 0)
    z = np.linspace(-1, 2, 7)
    expected = np.exp(-z) + 2 * np.exp(z - 1.5) - np.exp(-1) - 2 * np.exp(-0.5)
    assert summed_loss._summed(loss, *terms)(z) == pytest.approx(expected, abs=0.01)

"""Without limits the problem is convex, so independent solvers say what a fit must reach."""

import cvxpy as cp
import numpy as np
import pytest
from sklearn.svm import SVC

from assist_cvx import AssistRegressor, Loss
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import SampleSet
from assist_cvx.method.losses import LOSSES
from assist_cvx.stages.primal import PrimalStep
from assist_cvx.stages.problem import LevelProblem

DECLARED = [
    Loss(lambda z: cp.pos(1 - z) ** 4, name="quartic"),
    Loss(lambda z: cp.exp(-z), name="exponential"),
    Loss(lambda z: cp.maximum(0.7 - z, 0.2 * (z - 0.7)), name="pinball"),
]
SPLINES = [LOSSES["dwd"], LOSSES["lum"]]
CONVEX = [loss for loss in LOSSES.values() if loss.minus is None and loss not in SPLINES] + DECLARED


def levels_of(model, X, y, covariates=None):
    """Yield each fitted level's labels, weights and objective, from the user's own numbers."""
    variance, loss = X.var(axis=0).mean(), LOSSES.get(model.loss, model.loss)
    for k in range(1, len(model.levels_) - 1):
        shifted = 2 * (y - model.levels_[k]) / np.ptp(y)
        labels, weights = np.where(shifted > 0, 1, -1), np.abs(shifted) / len(y)
        scores = np.tensordot(X, model.coef_[k]) + model.intercept_[k]
        if covariates is not None:
            scores += covariates @ model.covariate_coef_[k]
        penalty = model.ridge * variance * (model.coef_[k] ** 2).sum()
        yield labels, weights, weights @ loss(labels * scores) + penalty


def standardised(X):
    flat = (X - X.mean(axis=0)).reshape(len(X), -1)
    return flat / flat.std()


def plain_minimum(X, W, labels, weights, loss, ridge, offset=0):
    B, c = cp.Variable(X.shape[1]), cp.Variable(W.shape[1])
    risk = weights @ loss.convex(cp.multiply(labels, X @ B + W @ c))
    return cp.Problem(cp.Minimize(risk + ridge * cp.sum_squares(B - offset))).solve("CLARABEL")


@pytest.mark.parametrize(("shape", "ridge"), [((3, 4), 1e-4), ((9, 8), 1e-3), ((9, 8), 3.0)])
def test_the_hinge_reaches_libsvm(planted, solver, shape, ridge):
    X, y = planted(50, shape)
    X, y = 7 * X + 3, 40 * y - 9
    model = AssistRegressor(ridge=ridge, resolution=3, solver=solver).fit(X, y)
    flat = standardised(X)
    for k, (labels, weights, reached) in enumerate(levels_of(model, X, y), start=1):
        svm = SVC(kernel="linear", C=1 / (2 * ridge), tol=1e-7).fit(flat, labels, weights)
        hinge = np.maximum(1 - labels * svm.decision_function(flat), 0)
        assert reached == pytest.approx(weights @ hinge + ridge * (svm.coef_**2).sum(), rel=0.01)
        assert reached == pytest.approx(model.history_[k]["final_objective"], rel=1e-3)


@pytest.mark.parametrize("loss", CONVEX + SPLINES, ids=lambda loss: loss.name)
def test_every_convex_loss_reaches_the_plain_problem(planted, solver, loss):
    X, y = planted(40, (3, 4), noise=0.3)
    age = np.random.default_rng(1).normal(40, 10, size=(40, 1)) + 5 * y[:, None]
    model = AssistRegressor(loss=loss, ridge=0.02, resolution=2, solver=solver).fit(X, y, age)
    W = np.column_stack([np.ones(40), (age - 40) / 10])
    for labels, weights, reached in levels_of(model, X, y, age):
        least = plain_minimum(standardised(X), W, labels, weights, loss, 0.02)
        assert reached == pytest.approx(least, rel=0.01)


@pytest.mark.parametrize("seed", range(38))
def test_both_routes_take_the_same_step(seed):
    rng = np.random.default_rng(seed)
    loss = CONVEX[seed % len(CONVEX)] if seed < 32 else SPLINES[seed % 2]
    n = int(rng.integers(8, 60))
    shape, strength = tuple(rng.integers(1, 8, size=2)), 10 ** rng.uniform(-3, 1, size=2)
    X = rng.normal(size=(n, np.prod(shape))) * rng.uniform(0.2, 3, size=np.prod(shape))
    covariates = rng.normal(size=(n, seed % 2))
    design = LinearDesign(SampleSet(X, shape, np.arange(n), np.zeros(n), covariates, np.ones(n), n))
    labels = rng.permuted(np.tile(np.resize([-1.0, 1.0], n), (2, 1)), axis=1)
    weights = rng.exponential(size=(2, n)) * (rng.random((2, n)) > 0.1) / n
    offset, tasks = 0.3 * rng.normal(size=(2, *shape)), np.arange(2)

    level = LevelProblem(tasks, tasks, labels, weights, strength, 0 * tasks, design, loss, None)
    reached = {}
    for route in ("native", "SCS"):
        step = PrimalStep(level, route)
        B = step.solve(tasks, offset, strength, rough=False)
        reached[route] = step.risk(tasks, B) + strength * ((B - offset) ** 2).sum(axis=(1, 2))
        assert route != "native" or not any(step.notes.values())
    # An offset that already separates the samples has a minimum of zero.
    np.testing.assert_allclose(reached["native"], reached["SCS"], rtol=0.01, atol=1e-5)
    problem = (standardised(X), design.nuisance.T, labels[0], weights[0], loss, strength[0])
    assert reached["native"][0] == pytest.approx(
        plain_minimum(*problem, offset[0].ravel()), rel=0.01, abs=1e-7
    )


def test_dc_iteration_improves_on_the_convex_part(planted, solver):
    X, y = planted(60, (2, 2))
    y[::6] *= -1
    settings = {"ridge": 0.01, "resolution": 2, "solver": solver}
    psi = AssistRegressor(loss="psi", **settings).fit(X, y)
    start = AssistRegressor(loss=Loss(LOSSES["psi"].convex), **settings).fit(X, y)
    reached, started = (
        np.array([level[2] for level in levels_of(model, X, y)])
        for model in (psi, start.set_params(loss="psi"))
    )
    assert (reached <= 1.01 * started).all()
    assert reached.sum() < 0.95 * started.sum()


def test_the_researcher_gets_the_problem_itself(planted):
    X, y = planted(40)
    model = AssistRegressor(ridge=0.05, resolution=2).fit(X, y)
    problem = model.primal_problem(X, y, model.levels_[1])
    _, weights, reached = next(levels_of(model, X, y))
    assert problem.is_dpp()
    assert problem.solve("CLARABEL") * weights.mean() == pytest.approx(reached, rel=0.01)

import pickle
import sys

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from scipy.special import expit
from sklearn import linear_model
from sklearn.base import clone, is_classifier
from sklearn.cross_decomposition import PLSRegression
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import train_test_split
from tensorly import regression

from assist_cvx.experiments import baselines
from assist_cvx.experiments.baselines import (
    CNN,
    CPClassifier,
    CPMClassifier,
    CPMRegressor,
    CPRegressor,
    KernelClassifier,
    KernelRegressor,
    Lasso,
    LogisticM,
    LogisticMCV,
    LogisticV,
    PLSClassifier,
    PLSRegressor,
    Ridge,
    RidgeLogistic,
)
from assist_cvx.experiments.baselines.quantiles import QuantileForest, RidgeResiduals

LINEAR = [
    Ridge(random_state=0),
    Lasso(random_state=0),
    CPMRegressor(random_state=0),
    CPRegressor((1, 2), grid_size=2, random_state=0),
    PLSRegressor(random_state=0),
    PLSClassifier(random_state=0),
    CPClassifier((1, 2), grid_size=2, random_state=0),
    RidgeLogistic(random_state=0),
    LogisticV(random_state=0),
    LogisticMCV(random_state=0),
    CPMClassifier(random_state=0),
]


def planted(n, shape=(7, 7), *, symmetric=False, seed=0):
    """Matrices, two covariates, a continuous response and labels 0 and 1."""
    rng = np.random.default_rng(seed)
    X = rng.normal(3, 2, (n, *shape))
    if symmetric:
        X = (X + X.swapaxes(1, 2)) / np.sqrt(2)
    covariates = rng.normal([40, 0], [10, 1], (n, 2))
    signal = X[:, 0, 1] - X[:, 0, 2] + (covariates[:, 0] - 40) / 10
    return X, covariates, signal + rng.normal(0, 0.5, n), (rng.random(n) < expit(signal)) * 1


def mean_log_loss(scores, y):
    return cp.sum(cp.logistic(scores) - cp.multiply(y, scores)) / len(y)


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize("model", LINEAR, ids=lambda model: type(model).__name__)
def test_a_planted_signal_is_found(model, symmetric):
    symmetric |= isinstance(model, LogisticMCV)  # it cannot represent a directed signal
    X, covariates, y, labels = planted(600, symmetric=symmetric)
    target = np.array(["no", "yes"])[labels] if is_classifier(model) else y
    model = pickle.loads(pickle.dumps(clone(model).fit(X[:200], target[:200], covariates[:200])))
    if is_classifier(model):
        probability = model.predict_proba(X[200:], covariates[200:])[:, 1]
        assert roc_auc_score(labels[200:], probability) > 0.8
        np.testing.assert_array_equal(
            model.predict(X[200:], covariates[200:]) == "yes", probability > 0.5
        )
    else:
        assert r2_score(y[200:], model.predict(X[200:], covariates[200:])) > 0.9
    assert model.coef_[0, 1] > 0 > model.coef_[0, 2]


@pytest.mark.parametrize("model", LINEAR, ids=lambda model: type(model).__name__)
def test_units_do_not_matter(model):
    X, covariates, y, labels = planted(80, (4, 4))
    target = labels if is_classifier(model) else y
    plain = clone(model).fit(X, target, covariates)
    scaled = clone(model).fit(1e4 * X, target, np.c_[covariates, covariates, np.ones(80)])
    np.testing.assert_allclose(1e4 * scaled.coef_, plain.coef_, atol=5e-3)


@pytest.mark.parametrize(
    ("lam", "rho", "gamma"), [(0, 0, 1e-5), (0.1, 0, 0.01), (0.04, 1, 1e-5), (0.02, 0.1, 1)]
)
def test_logistic_m_solves_its_problem_as_cvxpy_does(lam, rho, gamma):
    X, covariates, _, y = planted(120, (9, 9))
    # CVXPY up to 1.9.0 drops the squares of a variable declared symmetric, so that is a constraint.
    B, c, b = cp.Variable((9, 9)), cp.Variable(2), cp.Variable()
    scores = X.reshape(120, -1) @ cp.vec(B, order="C") + covariates @ c + b
    penalty = cp.sum(cp.norm(B, axis=1)) + rho * cp.sum(cp.abs(B))
    objective = mean_log_loss(scores, y) + gamma / 2 * cp.sum_squares(B) + lam * penalty
    undirected = [cp.diag(B) == 0, cp.upper_tri(B - B.T) == 0]
    least = cp.Problem(cp.Minimize(objective), undirected).solve(solver="CLARABEL")
    active = np.linalg.norm(B.value, axis=1) > 1e-5

    model = LogisticM(lam, rho, gamma).fit(X, y, covariates)
    B.value, c.value, b.value = model.coef_, model.covariate_coef_, model.intercept_
    assert objective.value == pytest.approx(least, rel=1e-4)
    assert not model.coef_.diagonal().any()
    np.testing.assert_array_equal(model.coef_.any(axis=1), active)


def test_logistic_v_solves_its_problem_as_cvxpy_does():
    X, covariates, _, y = planted(60, (8, 10))
    model = LogisticV(random_state=0).fit(X, y, covariates)
    w, c, b = cp.Variable(80), cp.Variable(2), cp.Variable()
    objective = (
        mean_log_loss(X.reshape(60, -1) @ w + covariates @ c + b, y)
        + model.best_params_["lasso"] * cp.norm1(w)
        + model.best_params_["ridge"] / 2 * cp.sum_squares(w)
    )
    least = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    w.value, c.value, b.value = model.coef_.ravel(), model.covariate_coef_, model.intercept_
    assert objective.value == pytest.approx(least, rel=1e-5)


def test_logistic_v_at_a_fixed_penalty_is_a_lasso_on_standardised_entries():
    X, _, _, y = planted(80, (5, 6))
    X *= np.geomspace(0.01, 100, 30).reshape(5, 6)
    flat, w, b = X.reshape(80, -1), cp.Variable(30), cp.Variable()
    objective = mean_log_loss(flat / flat.std(axis=0) @ w + b, y) + 0.1 * cp.norm1(w)
    cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    model = LogisticV(lasso=0.1).fit(X, y)
    assert model.coef_.any()
    np.testing.assert_allclose(model.coef_.ravel() * flat.std(axis=0), w.value, atol=1e-3)


@pytest.mark.parametrize("n", [40, 150])
def test_ridges_and_lasso_agree_with_scikit_learn(n):
    X, _, y, labels = planted(n, (6, 10))
    for model, target, reference in [
        (Ridge, y, lambda ridge: linear_model.Ridge(n * ridge)),
        (Lasso, y, lambda lasso: linear_model.Lasso(lasso, tol=1e-9, max_iter=10**5)),
        (
            RidgeLogistic,
            labels,
            lambda ridge: linear_model.LogisticRegression(C=1 / (n * ridge), solver="newton-cg"),
        ),
    ]:
        ours = model(random_state=0).fit(X, target)
        theirs = reference(**ours.best_params_).fit(X.reshape(n, -1), target)
        np.testing.assert_allclose(ours.coef_.ravel(), theirs.coef_.ravel(), atol=5e-3)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("tied", [False, True])
def test_the_lasso_is_optimal_in_any_units_and_with_tied_entries(tied, unit):
    X, _, y, _ = planted(40, (6, 10))
    X = unit * (np.tile(X > 3, 2) if tied else X)
    model = Lasso(random_state=0).fit(X, y)
    slopes = np.tensordot(y - model.predict(X), X, 1) / len(y) / model.best_params_["lasso"]
    active = np.abs(model.coef_) > 1e-9 / unit
    assert np.abs(slopes).max() < 1.01
    np.testing.assert_allclose(slopes[active], np.sign(model.coef_[active]), atol=0.01)


def test_pls_agrees_with_scikit_learn():
    X, _, y, _ = planted(100)
    ours, flat = PLSRegressor(random_state=0).fit(X, y), X.reshape(100, -1)
    theirs = PLSRegression(ours.best_params_["components"], scale=False).fit(flat, y)
    np.testing.assert_allclose(ours.predict(X), theirs.predict(flat), atol=1e-9)


@pytest.mark.parametrize(("shape", "ridge"), [((6, 8), 0.3), ((3, 50), 0.3), ((4, 3, 5), 0.01)])
def test_cp_agrees_with_tensorly(shape, ridge):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(90, *shape))
    X = (X - X.mean(axis=0)) / (X - X.mean(axis=0)).std()
    y = X.reshape(90, -1)[:, :2].sum(axis=1) + rng.normal(0, 0.1, 90)
    y = (y - y.mean()) / y.std()
    ours = CPRegressor([2], grid_size=1, ridge_range=(ridge, ridge)).fit(X, y)
    theirs = regression.CPRegressor(2, reg_W=ridge * 90, random_state=0, verbose=0).fit(X, y)
    np.testing.assert_allclose(ours.coef_, theirs.weight_tensor_, atol=0.02)


def test_the_kernel_machine_solves_its_equations_and_learns_a_curve():
    rng = np.random.default_rng(0)
    X, age = rng.normal(size=(300, 2, 2)), rng.normal(size=(300, 1))
    f = X[:, 0, 1] * X[:, 1, 0] + age[:, 0]
    y = f + rng.normal(0, 0.3, 300)
    model = KernelRegressor(random_state=0).fit(X[:200], y[:200], age[:200])
    flat, free = X.reshape(300, 4), np.c_[np.ones(300), age]
    K = rbf_kernel(flat, flat[:200], model.best_params_["gamma"] / (2 * flat[:200].var(0).sum()))
    ridged = K[:200] + 200 * model.best_params_["ridge"] * np.eye(200)
    system = np.block([[ridged, free[:200]], [free[:200].T, np.zeros((2, 2))]])
    expected = np.c_[K, free] @ np.linalg.solve(system, np.r_[y[:200], 0, 0])
    np.testing.assert_allclose(model.predict(X, age), expected, atol=1e-5)
    assert r2_score(f[200:], expected[200:]) > 0.9

    labels = rng.random(300) < expit(3 * f)
    classifier = KernelClassifier(random_state=0).fit(X[:200], labels[:200], age[:200])
    assert np.abs(classifier.predict_proba(X, age)[:, 1] - expit(3 * f))[200:].mean() < 0.13


def test_cpm_is_a_line_through_the_sums_of_correlated_edges():
    X, _, y, _ = planted(100)
    model = CPMRegressor(random_state=0).fit(X, y)
    flat = X.reshape(100, -1)
    r, p = np.array([stats.pearsonr(edge, y) for edge in flat.T]).T
    kept = p < model.best_params_["p_value"]
    sums = np.c_[flat[:, kept & (r > 0)].sum(axis=1), flat[:, kept & (r < 0)].sum(axis=1)]
    line = linear_model.LinearRegression().fit(sums, y)
    np.testing.assert_allclose(model.predict(X), line.predict(sums))


def test_cnn_learns_a_bright_patch_and_repeats_itself():
    pytest.importorskip("torch")
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=300)
    X, covariates = rng.normal(size=(300, 12, 14)), rng.normal(size=300)
    X[:, 2:6, 3:7] += 1.5 * y[:, None, None]
    first, second = (CNN(random_state=0).fit(X[:150], y[:150], covariates[:150]) for _ in range(2))
    scores = first.decision_function(X[150:], covariates[150:])
    assert roc_auc_score(y[150:], scores) > 0.95
    np.testing.assert_allclose(second.decision_function(X[150:], covariates[150:]), scores)
    assert CNN(2).fit(X, y).epochs_ == 2


def test_cnn_without_a_refit_never_sees_a_fifth_of_the_samples():
    pytest.importorskip("torch")
    X, _, _, y = planted(40)
    kept, _ = train_test_split(np.arange(40), test_size=0.2, stratify=y, random_state=0)
    model = CNN(2, refit=False, random_state=0).fit(X, y)
    by_hand = CNN(2, random_state=0).fit(X[kept], y[kept])
    np.testing.assert_allclose(model.decision_function(X), by_hand.decision_function(X), atol=1e-6)


def test_cnn_without_pytorch_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    X, _, _, labels = planted(30)
    with pytest.raises(ImportError, match='pip install "torch'):
        CNN().fit(X, labels)


def test_bad_input_is_named():
    X, covariates, y, labels = planted(30, (3, 4))
    with pytest.raises(ValueError, match="two classes"):
        RidgeLogistic().fit(X, np.arange(30) % 3)
    with pytest.raises(ValueError, match="square"):
        LogisticM().fit(X, labels)
    with pytest.raises(ValueError, match="are the same"):
        Ridge().fit(0 * X, y)
    model = Ridge().fit(X, y, covariates)
    with pytest.raises(ValueError, match=r"\(4, 3\).*\(3, 4\)"):
        model.predict(X.swapaxes(1, 2))


@pytest.mark.parametrize("unit", [1, 1e4])
def test_either_scale_standardises_only_when_that_helps(unit):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(260, 6, 10))
    y = X[:, 0].sum(axis=1) + rng.normal(size=260)
    X[:, 1:] *= 0.1 * unit
    plain = baselines.Ridge(random_state=0)
    either = baselines.EitherScale(plain).fit(X[:60], y[:60])
    errors = [
        np.mean((m.predict(X[60:]) - y[60:]) ** 2) for m in (either, plain.fit(X[:60], y[:60]))
    ]
    assert errors[0] == errors[1] if unit == 1 else errors[0] < 0.8 * errors[1]


@pytest.mark.parametrize(
    "model",
    [
        baselines.EachClass(baselines.RidgeLogistic(grid_size=5)),
        baselines.TreesClassifier(n_trees=20),
    ],
)
def test_three_classes_in_tiny_units(model):
    y = np.arange(150) % 3
    X = 1e-20 * (np.random.default_rng(0).normal(size=(150, 1, 3)) + 4 * np.eye(3)[y, None])
    model.fit(X[:90], y[:90])
    assert np.mean(model.predict(X[90:]) == y[90:]) > 0.9
    np.testing.assert_allclose(model.predict_proba(X).sum(axis=1), 1)


@pytest.mark.parametrize("kind", [baselines.RidgeLogistic, baselines.LogisticV])
def test_logistic_fits_ignore_the_unit(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 4, 5))
    y = X[:, 0, 0] + rng.normal(size=80) > 0
    plain, tiny = (kind(random_state=0).fit(u * X, y).predict_proba(u * X) for u in (1, 1e-26))
    np.testing.assert_allclose(tiny, plain, atol=1e-3)


@pytest.mark.parametrize(
    "rival", [RidgeResiduals(random_state=0), QuantileForest(n_trees=50, random_state=0)]
)
def test_the_rivals_quantiles_are_those_of_a_planted_shift(rival):
    rng = np.random.default_rng(0)
    X, new = rng.integers(2, size=(4000, 1, 1)), np.array([[[0]], [[1]]])
    found = rival.fit(X, 3 * X[:, 0, 0] + rng.normal(size=4000)).predict_quantile(new, [0.16, 0.84])
    np.testing.assert_allclose(found, [[-1, 1], [2, 4]], atol=0.1)

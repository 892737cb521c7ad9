"""Sign series through a kernel, against libsvm, the linear fit and planted curves."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC

from assist_cvx import (
    AssistClassifier,
    AssistClassifierCV,
    AssistRegressor,
    AssistRegressorCV,
    Target,
    explain,
    load,
    save,
)
from assist_cvx.design import kernels
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import SampleSet
from assist_cvx.estimators import candidates
from assist_cvx.problems import turning_levels


def bowl(n=200, shape=(3, 4), seed=0):
    """A response with no linear trend, from two entries that share no row or column."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n + 500, *shape))
    first, second = (X[(slice(None), *[k] * len(shape))] for k in (0, 2))
    f = np.hypot(first, second)
    return X[:n], f[:n] + 0.1 * rng.normal(size=n), X[n:], f[n:]


def dot(first, second):
    return np.tensordot(first, second, ([1, 2], [1, 2]))


def test_a_level_is_libsvms_weighted_machine(solver):
    X, y, new, _ = bowl(70)
    X, new, weights = 5 * X + 2, 5 * new + 2, np.resize([1.0, 2.5], 70)
    model = AssistRegressor(ridge=0.002, kernel="rbf", resolution=2, solver=solver)
    scores = model.fit(X, y, sample_weight=weights).level_scores(new)
    variance = np.cov(X.reshape(70, -1).T, aweights=weights, ddof=0).trace()
    for k in (1, 2):
        shifted = 2 * (y - model.levels_[k]) / np.ptp(y)
        svm = SVC(C=1 / (2 * 0.002), gamma=1 / variance, tol=1e-7)
        svm.fit(X.reshape(70, -1), shifted > 0, np.abs(shifted) * weights / weights.sum())
        assert_allclose(scores[:, k], svm.decision_function(new.reshape(500, -1)), atol=0.05)


def test_the_inner_product_as_a_kernel_is_the_linear_fit(planted):
    X, y = planted(60)
    age = np.random.default_rng(1).normal(size=60) + y
    options = {"ridge": 0.05, "resolution": 3, "loss": "squared_hinge", "solver": "CLARABEL"}
    linear = AssistRegressor(standardize=False, **options).fit(X, y, age)
    through = AssistRegressor(kernel=dot, **options).fit(X, y, age)
    assert_allclose(through.level_scores(-X, age), linear.level_scores(-X, age), atol=1e-3)
    assert_array_equal(pickle.loads(pickle.dumps(through)).predict(X, age), through.predict(X, age))


@pytest.mark.parametrize("series", ["auto", "free", "pooled", "turning"])
def test_a_kernel_sees_only_its_support(series):
    X, y, new, f = bowl(300, (5, 6))
    model = AssistRegressor(support=2, kernel="rbf", series=series, solver="auto").fit(X, y)
    assert model.score(new, f) > 0.8
    found = explain.node_importance(model, new)
    assert sorted(found.index[found.importance > 0]) == [0, 0, 2, 2]


def test_corners_are_fitted_with_half_the_linear_error():
    data = turning_levels("largest", 800, random_state=0)
    linear, curved = (
        AssistRegressor(support=3, kernel=kernel, solver="auto").fit(data.X, data.y)
        for kernel in ("linear", "rbf")
    )
    errors = [np.abs(model.predict(data.X_test) - data.f_test).mean() for model in (curved, linear)]
    assert errors[0] < errors[1] / 2


def test_auto_curves_where_that_gains_and_is_linear_where_it_does_not(planted):
    X, y, new, f = bowl()
    model = AssistRegressorCV(kernel="auto").fit(X, y, groups=np.arange(200) // 2)
    assert model.best_params_["kernel"] != "linear"
    assert model.score(new, f) > 0.5
    assert AssistRegressor(**model.resolved_params_).fit(X, y).score(new, f) > 0.5
    assert model.fit(X, X[:, 0].sum(axis=1) + y / 20).coef_.shape[1:] == (3, 4)


def test_several_classes_tensors_and_quantiles():
    X, y, new, f = bowl(300, (3, 3, 3))
    grades = np.digitize(y, [0.9, 1.5])
    model = AssistClassifierCV(supports=[2], kernel="laplacian").fit(X, grades)
    assert model.score(new, np.digitize(f, [0.9, 1.5])) > 0.6
    upper = AssistRegressor(support=2, kernel="rbf", target=Target.quantile(0.9), solver="auto")
    assert np.mean(upper.fit(X, y).predict(new) > f) > 0.75


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 1}, "A rank has no meaning"),
        ({"penalty": "lasso"}, "A penalty has no meaning"),
        ({"projection": np.abs}, "A projection has no meaning"),
        ({"kernel": "poly"}, "kernel must be"),
        ({"bandwidth": 0}, "bandwidth must be"),
        ({"kernel": lambda A, B: -dot(A, B)}, "not positive semidefinite"),
        ({"kernel": lambda A, B: dot(A, B[:, ::-1, ::-1] + B[:, :1])}, "not symmetric"),
        ({"kernel": lambda A, B: np.ones(len(A))}, "gave the shape"),
    ],
)
def test_what_cannot_work_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        AssistRegressor(**{"kernel": "rbf", "solver": "auto", **options}).fit(*bowl(30)[:2])


def test_what_needs_a_coefficient_says_so():
    X, y = bowl(30)[:2]
    model = AssistRegressor(kernel="rbf", ridge=0.01, solver="auto").fit(X, y)
    with pytest.raises(AttributeError, match="no meaning under a kernel"):
        _ = model.coef_
    for job in (lambda: explain.top_edges(model), lambda: model.level_problem(X, y, 1.0)):
        with pytest.raises(ValueError, match="kernel"):
            job()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kernel", ["rbf", "auto"])
def test_constant_matrices_give_a_constant(kernel):
    X, y = bowl(30)[:2]
    assert np.ptp(AssistRegressorCV(kernel=kernel).fit(0 * X + 1, y).predict(0 * X + 1)) == 0


def test_many_samples_get_a_low_rank_approximation_and_a_warning(monkeypatch):
    for module in (kernels, candidates):
        monkeypatch.setattr(module, "MOST_SAMPLES", 100)
        monkeypatch.setattr(module, "LANDMARKS", 40)
    X, y, new, f = bowl(400)
    with pytest.warns(UserWarning, match="Nystroem approximation of rank 40"):
        model = AssistRegressor(support=2, kernel="rbf", solver="auto").fit(X, y)
    assert len(model.X_fit_) == 40
    assert model.score(new, f) > 0.8


def test_a_model_file_holds_a_named_kernel_and_says_what_else(tmp_path):
    X, y, new, _ = bowl(60)
    model = AssistClassifier(support=2, kernel="rbf", solver="auto").fit(
        X, np.digitize(y, [1, 1.6])
    )
    with pytest.warns(UserWarning, match="contains 60 training matrices"):
        save(model, tmp_path / "model.assist")
    assert_array_equal(load(tmp_path / "model.assist").predict_proba(new), model.predict_proba(new))
    with pytest.raises(ValueError, match="kernel of your own"):
        save(model.set_params(kernel=dot).fit(X, y > 1), tmp_path / "model.assist")


@dataclass
class Gaussian:
    """It can change, and so it has no hash."""

    gamma: float
    precision: type = np.float64

    def __call__(self, first, second):
        flat = (part.reshape(len(part), -1).astype(self.precision) for part in (first, second))
        return rbf_kernel(*flat, gamma=self.gamma)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_a_kernel_may_be_an_object_and_may_not_change_after_the_fit(precision):
    X, y, new, f = bowl(80, (3, 3))
    kernel = Gaussian(0.05, precision)
    model = AssistRegressorCV(kernel=kernel, resolution=3).fit(X, y)
    copy, kernel.gamma = pickle.loads(pickle.dumps(model)), 0.051
    with pytest.raises(ValueError, match="`kernel` gives other values than it did at first"):
        model.predict(new)
    assert copy.score(new, f) > 0.3


@pytest.mark.parametrize(
    "kernel",
    [
        lambda A, B: dot(A - A.mean(axis=0), B - B.mean(axis=0)),
        lambda A, B: dot(A, B) / np.abs(dot(A, B)).max(),
        lambda A, B: dot(A, B) + (np.eye(len(A)) if len(A) == len(B) else 0),
    ],
)
def test_a_kernel_that_reads_its_batch_is_refused(kernel):
    with pytest.raises(ValueError, match=r"`kernel` .* treat each sample alone"):
        AssistRegressor(kernel=kernel, ridge=0.01, solver="auto").fit(*bowl(30)[:2])


def test_a_kernel_gets_blocks_only_under_a_support_that_was_given():
    def last_entry(first, second):
        return np.exp(-(np.subtract.outer(first[:, 2, 3], second[:, 2, 3]) ** 2))

    X = bowl(60)[0]
    y = np.cos(X[:, 2, 3])
    assert AssistRegressorCV(kernel=last_entry, resolution=3).fit(X, y).score(X, y) > 0.8
    with pytest.raises(ValueError, match=r"blocks of shape \(2, 2\).*leave the support out"):
        AssistRegressor(support=2, kernel=last_entry, ridge=0.01, solver="auto").fit(X, y)


@pytest.mark.parametrize("most", [1000, 30])
def test_a_kernels_coordinates_have_its_inner_products_and_its_functions(monkeypatch, most):
    monkeypatch.setattr(kernels, "MOST_SAMPLES", most)
    monkeypatch.setattr(kernels, "LANDMARKS", 20)  # enough to span the 12 entries
    X, y = bowl(50)[:2]
    rng = np.random.default_rng(1)
    others = rng.normal(size=(50, 1)), rng.uniform(1, 3, 50), 50
    whole = LinearDesign(SampleSet(X.reshape(50, -1), (3, 4), np.arange(50), y, *others))
    design = kernels.KernelDesign(kernels.Kernels(whole), None, None, dot, 1.0)
    ours, theirs = (whole.without_nuisance(F.reshape(-1, 50)) for F in (design.whole(), X.T))
    assert_allclose(ours.T @ ours, theirs.T @ theirs, atol=1e-8)
    coef, weights = rng.normal(size=(2, *design.shape)), rng.normal(size=(2, 50))
    term, intercepts = design.function(coef)
    assert_allclose(term(X) + intercepts[:, None], design.scores(coef), atol=1e-8)
    assert_allclose(design.combine(weights)[:, :, 0], weights @ design.whole()[:, 0].T, atol=1e-8)


def test_a_decomposition_that_was_dropped_comes_back_the_same(monkeypatch):
    X, y, new, _ = bowl(60)
    model = AssistClassifier(kernel="auto", resolution=2, solver="auto")
    expected = model.fit(X, np.digitize(y, [1, 1.6])).predict_proba(new)
    monkeypatch.setattr(kernels, "_HELD", 1)
    assert_allclose(model.fit(X, np.digitize(y, [1, 1.6])).predict_proba(new), expected, atol=1e-9)


def test_a_kernel_that_cannot_fit_in_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(candidates, "available_memory", lambda: 10**8)
    with pytest.raises(ValueError, match=r"3,000 samples needs about \d+ MB .* 100 MB is free"):
        AssistRegressorCV(kernel="auto").fit(*bowl(3000)[:2])

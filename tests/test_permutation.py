"""The permutation test holds its level whatever covariates and groups explain, and has power."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin

from assist_cvx import AssistClassifier, AssistRegressor
from assist_cvx.permutation import permutation_test

KINDS = ["plain", "discrete", "linear", "curved", "interaction", "subjects", "sites"]


class LeastSquares(RegressorMixin, BaseEstimator):
    """Far quicker than scikit-learn's, which validates its input."""

    def fit(self, X, y):
        self.coef_ = np.linalg.lstsq(np.c_[X, np.ones(len(X))], y)[0]
        return self

    def predict(self, X):
        return X @ self.coef_[:-1] + self.coef_[-1]


def simulate(kind, effect, seed, n=100):
    """Every entry and the response share a term in the covariates, or in the site."""
    rng = np.random.default_rng(seed)
    X, Z, noise = rng.normal(size=(n, 2, 2)), rng.normal(size=(n, 2)), rng.normal(size=n)
    groups = {"subjects": np.arange(n) // 3, "sites": np.arange(n) % 4}.get(kind)
    if kind == "subjects":
        X, Z, noise = X[groups] + 0.3 * X[::-1], Z[groups], noise[groups]
    Z = (Z > 0) * 1.0 if kind == "discrete" else Z
    terms = {"plain": 0 * noise, "curved": Z[:, 0] ** 2, "interaction": Z.prod(axis=1)}
    shared = terms.get(kind, Z.sum(axis=1))
    if kind == "sites":
        shared = shared + 2 * rng.normal(size=4)[groups]
    given = {"covariates": None if kind == "plain" else Z, "groups": groups}
    return X + shared[:, None, None], effect * X[:, 0, 0] + shared + noise, given


def rejections(kind, effect, repeats):
    """The share of simulated studies with p <= 0.05."""

    def pvalue(seed):
        X, y, given = simulate(kind, effect, seed)
        options = {"n_permutations": 19, "cv": 3, "random_state": seed}
        return permutation_test(LeastSquares(), X, y, **given, **options).pvalue

    return np.mean([pvalue(seed) <= 0.05 for seed in range(repeats)])


@pytest.mark.parametrize("kind", KINDS)
def test_the_level_and_the_power(kind):
    assert rejections(kind, 0, 60) <= 0.14  # three standard errors above 0.05
    assert rejections(kind, 1.5, 10) >= 0.7


def test_our_classifier_with_a_covariate_that_carries_everything():
    X, y, given = simulate("linear", 0, 0)
    model = AssistClassifier(1, ridge=0.1, resolution=3, solver="auto")
    options = {"n_permutations": 19, "cv": 2, "random_state": 0}
    labels = np.where(y > 0, "high", "low")
    assert permutation_test(model, X, labels, **options).pvalue == 0.05
    assert permutation_test(model, X, labels, **given, **options).pvalue > 0.05


def test_matrices_that_never_vary_add_nothing_and_a_seed_repeats():
    X, y, given = simulate("linear", 0, 0)
    assert permutation_test(LeastSquares(), 0 * X + 1, y, **given, n_permutations=9).pvalue == 1
    a, b = (permutation_test(LeastSquares(), X, y, n_permutations=9, random_state=1) for _ in "ab")
    np.testing.assert_array_equal(a.permuted_errors, b.permuted_errors)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_permutations": 0}, "n_permutations"),
        ({"shuffle": "within"}, "with groups"),
        ({"groups": np.arange(100), "shuffle": "within"}, "cannot be exchanged"),
        ({"groups": np.zeros(100)}, "two groups"),
        ({"covariates": np.zeros(7)}, "one row for each"),
        ({"model": AssistRegressor(matrix_shape=(1, 3), n_covariates=1)}, "packed"),
    ],
)
def test_bad_input_is_named(change, message):
    X, y, _ = simulate("plain", 0, 0)
    with pytest.raises(ValueError, match=message):
        permutation_test(**{"model": LeastSquares(), "X": X, "y": y} | change)

"""The permutation test's level and power, when the matrices and the response share a cause."""

import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin

from assist_cvx.arrays import Array
from assist_cvx.explain import permutation_test
from benchmarks.measure import Row

DESIGNS = {
    "plain": "None",
    "discrete": "Linear in binary covariates",
    "linear": "Linear",
    "curved": "A square",
    "interaction": "A product",
    "wavy": "2 sin(3z)",
    "subjects": "Linear, with 34 subjects as groups",
    "sites": "Linear, and 4 sites",
}
"""Each design, and the term that the matrices and the response share in it."""


class LeastSquares(RegressorMixin, BaseEstimator):
    """Far quicker than scikit-learn's, which validates its input."""

    def fit(self, X: Array, y: Array) -> Self:
        self.coef_ = np.linalg.lstsq(np.c_[X, np.ones(len(X))], y)[0]
        return self

    def predict(self, X: Array) -> Array:
        return X @ self.coef_[:-1] + self.coef_[-1]


def simulate(design: str, effect: float, seed: int, n: int = 100) -> tuple[Array, Array, Any]:
    """Every entry and the response share a term in the covariates, or in the site."""
    rng = np.random.default_rng(seed)
    X, Z, noise = rng.normal(size=(n, 2, 2)), rng.normal(size=(n, 2)), rng.normal(size=n)
    groups = {"subjects": np.arange(n) // 3, "sites": np.arange(n) % 4}.get(design)
    if design == "subjects":
        X, Z, noise = X[groups] + 0.3 * X[::-1], Z[groups], noise[groups]
    Z = (Z > 0) * 1.0 if design == "discrete" else Z
    terms = {
        "plain": 0 * noise,
        "curved": Z[:, 0] ** 2,
        "interaction": Z.prod(axis=1),
        "wavy": 2 * np.sin(3 * Z[:, 0]),
    }
    shared = terms.get(design, Z.sum(axis=1))
    if design == "sites":
        shared = shared + 2 * rng.normal(size=4)[groups]
    given = {"covariates": None if design == "plain" else Z, "groups": groups}
    return X + shared[:, None, None], effect * X[:, 0, 0] + shared + noise, given


def rejections(design: str, effect: float, studies: int, n: int = 100) -> float:
    """The share of simulated studies with p <= 0.05."""

    def pvalue(seed: int) -> float:
        X, y, given = simulate(design, effect, seed, n)
        options: dict[str, Any] = {"n_permutations": 19, "cv": 3, "random_state": seed}
        with warnings.catch_warnings(action="ignore"):  # a study with a warning counts too
            return permutation_test(LeastSquares(), X, y, **given, **options).pvalue

    return float(np.mean([pvalue(seed) <= 0.05 for seed in range(studies)]))


def level(quick: bool) -> Iterator[Row]:
    """The share of p <= 0.05 in 500 studies with no further effect, and in 100 with one of 0.5"""
    null, planted = (20, 5) if quick else (500, 100)
    yield ["The shared term", "Level", "Power"]
    cases = [(design, name, 100) for design, name in DESIGNS.items()]
    for design, name, n in [*cases, *(("wavy", f"2 sin(3z), n = {n}", n) for n in (40, 1000))]:
        shares = rejections(design, 0, null, n), rejections(design, 0.5, planted, n)
        yield [name, f"{shares[0]:.3f}", f"{shares[1]:.2f}"]


TABLES = (level,)

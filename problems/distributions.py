"""Responses whose whole conditional distribution is known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

from assist_cvx.arrays import Array
from assist_cvx.problems.simulation import Seed, streams

RESPONSES: dict[str, Callable[[Array, Array, Array], Array]] = {
    "shift": lambda a, b, p: a + 0.5 * stats.norm.ppf(p),
    "lognormal": lambda a, b, p: np.exp(a + 0.5 * stats.norm.ppf(p)),
    "spread": lambda a, b, p: a + 0.5 * np.exp(b / 2) * stats.norm.ppf(p),
    "grades": lambda a, b, p: (
        1.0 + np.digitize(a + 0.5 * stats.norm.ppf(p), [-1.2, -0.4, 0.4, 1.2])
    ),
    "counts": lambda a, b, p: stats.poisson.ppf(p, np.exp(1 + 0.8 * a)),
    "bounded link": lambda a, b, p: np.tanh(1.5 * a) + 0.15 * stats.t.ppf(p, 3),
}
"""The quantile p of y, given two independent standard normal forms a and b of the matrix."""


@dataclass(frozen=True)
class KnownDistribution:
    """Training and test data. `quantiles(taus)` has the truth, with a row for each test sample."""

    X: Array
    y: Array
    X_test: Array
    y_test: Array
    quantiles: Callable[[Array], Array]


def known_distribution(
    response: str, n: int, d: int, *, random_state: Seed = None
) -> KnownDistribution:
    """Standard normal matrices. The two forms have rank one, and share three rows and columns."""
    truth, *generators = streams(random_state)
    forms, block = np.zeros((2, d, d)), np.ix_(*(truth.permutation(d)[:3] for _ in range(2)))
    left, right = (np.linalg.qr(truth.normal(size=(3, 2)))[0].T for _ in range(2))
    for form, u, v in zip(forms, left, right, strict=True):
        form[block] = np.outer(u, v)

    def quantile(X: Array, p: Array) -> Array:
        a, b = (np.tensordot(X, form)[:, None] for form in forms)
        return RESPONSES[response](a, b, p)

    def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        X = rng.standard_normal((size, d, d))
        return X, quantile(X, rng.random((size, 1)))[:, 0]

    (X, y), (X_test, y_test) = draw(n, generators[0]), draw(2000, generators[1])
    return KnownDistribution(X, y, X_test, y_test, lambda taus: quantile(X_test, taus))

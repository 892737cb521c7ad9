"""Our single-index simulations: coefficients with a shape, tensors, and other kinds of noise."""

from dataclasses import replace
from functools import reduce

import numpy as np
from scipy import stats

from assist_cvx.arrays import Array
from assist_cvx.problems.links import NOISE_SD, smooth_link
from assist_cvx.problems.simulation import Seed, Simulation, streams

RESPONSES = ("linear", "lognormal", "counts")


def plain_index(response: str, n: int, d: int, *, random_state: Seed = None) -> Simulation:
    """A response of a standard normal index z, of rank 1 on 3 x 3 entries.

    "linear" is z with noise of 0.1, "lognormal" is exp(z) with noise of a tenth of that, and
    "counts" are Poisson with the mean exp(0.8 z + 0.5).
    """
    if response not in RESPONSES:
        raise ValueError(f"response must be one of {RESPONSES}, not {response!r}.")
    truth, *generators = streams(random_state)
    coef = _rank_one((d, d), 3, truth)

    def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        X, noise = rng.standard_normal((size, d, d)), NOISE_SD * rng.standard_normal(size)
        z = np.tensordot(X, coef) / np.linalg.norm(coef)
        if response == "linear":
            return X, z + noise, z
        if response == "lognormal":
            return X, np.exp(z) * (1 + noise), np.exp(z)
        return X, rng.poisson(f := np.exp(0.8 * z + 0.5)).astype(float), f

    train, test = generators
    return Simulation(*draw(n, train), *draw(1000, test), coef=coef)


def shaped_link(pattern: str, n: int, d: int, *, random_state: Seed = None) -> Simulation:
    """A d x d coefficient of two patches of opposite sign: "smooth" bumps or "blocky" squares."""
    if pattern not in ("smooth", "blocky"):
        raise ValueError(f'pattern must be "smooth" or "blocky", not {pattern!r}.')
    truth, *data = streams(random_state)
    coef, positions = np.zeros((d, d)), np.linspace(0, 1, d)
    for sign, middle in ((1, 0.3), (-1, 0.7)):
        distances = np.abs(positions - middle - truth.uniform(-0.1, 0.1, (2, 1)))
        sides = np.exp(-((distances / 0.22) ** 2)) if pattern == "smooth" else distances < 0.2
        coef += sign * np.outer(*sides)
    return _tanh_link(coef, n, *data)


def tensor_link(
    n: int, shape: tuple[int, ...], support: int, *, random_state: Seed = None
) -> Simulation:
    """A coefficient of CP rank one, with standard normal factors on `support` slices an axis."""
    truth, *data = streams(random_state)
    return _tanh_link(_rank_one(shape, support, truth), n, *data)


def _rank_one(shape: tuple[int, ...], support: int, rng: np.random.Generator) -> Array:
    factors = [np.zeros(d) for d in shape]
    for factor in factors:
        factor[rng.choice(len(factor), support, replace=False)] = rng.normal(size=support)
    return reduce(np.multiply.outer, factors)


def _tanh_link(coef: Array, n: int, *generators: np.random.Generator) -> Simulation:
    """Standard normal entries, and ``f = tanh(z)`` for the standardised index z."""

    def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        X = rng.standard_normal((size, *coef.shape))
        f = np.tanh(np.tensordot(X, coef, coef.ndim) / np.linalg.norm(coef))
        return X, f + NOISE_SD * rng.standard_normal(size), f

    train, test = generators
    return Simulation(*draw(n, train), *draw(1000, test), coef=coef)


def noisy_link(
    noise: str, n: int, d: int, quantile: float, *, random_state: Seed = None
) -> Simulation:
    """The smooth link of rank 2 on 3 lines, under other noise; `f` is that quantile of y given X.

    The deviation of "uneven" normal noise rises from 0.05 to 0.35 as the link goes from -1 to 1.
    "cauchy" noise has the scale 0.1, and no mean.
    """
    if noise not in ("uneven", "cauchy"):
        raise ValueError(f'noise must be "uneven" or "cauchy", not {noise!r}.')
    design, train, test = streams(random_state)
    data = smooth_link(n, d, rank=2, support=3, random_state=design)
    seen, unseen = (
        stats.norm(f, 0.2 + 0.15 * f) if noise == "uneven" else stats.cauchy(f, 0.1)
        for f in (data.f, data.f_test)
    )
    return replace(
        data,
        y=seen.rvs(random_state=train),
        f=seen.ppf(quantile),
        y_test=unseen.rvs(random_state=test),
        f_test=unseen.ppf(quantile),
    )

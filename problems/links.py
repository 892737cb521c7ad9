"""The paper's single-index simulations: a smooth link and a step link."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from assist_cvx.checks import check_count
from assist_cvx.problems.simulation import Seed, Simulation, draw_labels, streams

NOISE_SD = 0.1


def smooth_link(
    n: int,
    d: int,
    rank: int,
    support: int,
    *,
    binary: bool = False,
    n_test: int = 2000,
    random_state: Seed = None,
) -> Simulation:
    """Simulate ``f(X) = tanh(z / 2)``, where z is ``<X, B>`` transformed to a standard normal.

    Parameters
    ----------
    n : int
        Number of training matrices. Their entries are independent and uniform on [0, 1].
    d : int
        Number of rows and of columns.
    rank, support : int
        B is a product of two standard normal ``support`` by ``rank`` factors, placed on random
        rows and columns.
    binary : bool
        Draw y from -1 and +1 with mean f, rather than add normal noise of deviation 0.1.
    n_test : int
        Number of fresh test matrices.
    random_state : int, Generator or None
        Seed. B does not depend on ``n``, nor the training data on ``n_test``.

    Returns
    -------
    Simulation
        With B as ``coef``.
    """
    return _simulate(_smooth, n, d, rank, support, binary, n_test, random_state)


def step_link(
    n: int,
    d: int,
    rank: int,
    support: int,
    *,
    binary: bool = False,
    n_test: int = 2000,
    random_state: Seed = None,
) -> Simulation:
    """Simulate ``f(X) = 0.6`` where ``<X, B>`` exceeds its median, and -0.6 elsewhere.

    The parameters and the result are those of :func:`smooth_link`.
    """
    return _simulate(_step, n, d, rank, support, binary, n_test, random_state)


def _smooth(quantile: np.ndarray) -> np.ndarray:
    return np.tanh(ndtri(quantile) / 2)


def _step(quantile: np.ndarray) -> np.ndarray:
    return np.where(quantile > 0.5, 0.6, -0.6)


def _simulate(
    link: Callable[[np.ndarray], np.ndarray],
    n: int,
    d: int,
    rank: int,
    support: int,
    binary: bool,
    n_test: int,
    random_state: Seed,
) -> Simulation:
    for name, value in {"n": n, "d": d, "rank": rank, "support": support}.items():
        check_count(name, value)
    check_count("n_test", n_test, 0)
    if not rank <= support <= d:
        raise ValueError(f"Need rank <= support <= d, but got {rank}, {support} and {d}.")

    truth, train, test = streams(random_state)
    rows, columns = (truth.choice(d, support, replace=False) for _ in range(2))
    block = truth.standard_normal((support, rank)) @ truth.standard_normal((rank, support))
    coef = np.zeros((d, d))
    coef[np.ix_(rows, columns)] = block
    cdf = uniform_sum_cdf(block.ravel())

    def draw(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        X = rng.random((size, d, d))
        f = link(cdf(np.tensordot(X[:, rows[:, None], columns], block)))
        y = draw_labels(f, rng) if binary else f + NOISE_SD * rng.standard_normal(size)
        return X, y, f

    return Simulation(*draw(n, train), *draw(n_test, test), coef=coef)


def uniform_sum_cdf(weights: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The distribution function of ``weights @ U``, for independent U uniform on [0, 1].

    The sum is symmetric and bounded, so its distribution function is a ramp plus a sine series.
    The coefficients come from the characteristic function, a product of sincs.
    """
    terms, points = 1024, 2**16
    deviation = np.sqrt(weights @ weights / 12)
    reach = min(np.abs(weights).sum() / 2, 10 * deviation)  # the mass beyond is below 1e-21
    k = np.arange(1, terms + 1)
    characteristic = np.ones(terms)
    for weight in weights:
        characteristic *= np.sinc(weight * k / (2 * reach))
    series = -np.fft.fft(np.r_[0, characteristic / (np.pi * k)], points).imag
    offsets = np.linspace(-1, 1, points, endpoint=False)
    values = np.clip((1 + offsets) / 2 + np.fft.fftshift(series), 0, 1)
    grid = weights.sum() / 2 + reach * offsets
    return lambda index: np.interp(index, grid, values)

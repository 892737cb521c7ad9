"""Regression functions whose level sets turn with the level, and two that serve as controls."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.checks import check_count
from assist_cvx.problems.simulation import Seed, Simulation, streams

TURNING = {
    "ratio": (2, 3),
    "share": (1, 2),
    "fan": (2, 3),
    "largest": (2, 3),
    "parallel": (2, 3),
}
"""Each kind of `turning_levels`, with the rank and the support that hold at every level."""

_LINKS: dict[str, Callable[[Array, Array], Array]] = {
    "ratio": np.arctan2,
    "share": lambda a, b: a / (a + b),
    "fan": np.arctan2,
    "largest": np.maximum,
    "parallel": lambda a, b: np.tanh(a + b),
}


def turning_levels(
    kind: str,
    n: int,
    d: int = 8,
    *,
    noise: float = 0.1,
    n_test: int = 2000,
    random_state: Seed = None,
) -> Simulation:
    """Simulate a function of the two scores ``a = <X, A>`` and ``b = <X, B>``.

    A and B are orthonormal matrices of rank one on the same three rows and columns, and the
    entries of X are standard normal, except as stated.

    Parameters
    ----------
    kind : str
        - ``"ratio"``: arctan(a / b), with b lognormal. The level t has the matrix A - tan(t) B.
        - ``"fan"``: the same with b half-normal, so that the matrix turns through a half circle.
        - ``"share"``: a / (a + b) for two entries of one row, with X uniform on [0.1, 1].
        - ``"largest"``: max(a, b). Its level sets are corners, outside the paper's family.
        - ``"parallel"``: tanh(a + b). Its level sets do not turn.
    n, d : int
        The number of training matrices, and of their rows and columns.
    noise : float
        The standard deviation of the normal noise. That of f is 1.
    n_test : int
        The number of fresh test matrices.
    random_state : int, Generator or None
        Seed. The function does not depend on ``n``, nor the training data on ``n_test``.

    Returns
    -------
    Simulation
        Whose ``regions`` is 1 at the entries on which f depends, and 0 elsewhere.
    """
    if kind not in TURNING:
        raise ValueError(f"There is no kind {kind!r}. Choose from {', '.join(TURNING)}.")
    check_count("n", n)
    check_count("d", d, TURNING[kind][1])
    check_count("n_test", n_test, 0)
    if not 0 <= noise < np.inf:
        raise ValueError(f"noise must be a number from 0 up, not {noise!r}.")

    truth, train, test = streams(random_state)
    forms = _two_entries(d, truth) if kind == "share" else _two_forms(d, truth)
    spread = _LINKS[kind](*_scores(kind, 100_000, truth)).std()

    def draw(size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        shape = (size, d, d)
        X = rng.uniform(0.1, 1, shape) if kind == "share" else rng.standard_normal(shape)
        scores = _scores(kind, size, rng)
        # The forms are orthonormal, so this gives X these two scores and changes nothing else.
        X += np.tensordot(scores.T - np.einsum("nij,kij->nk", X, forms), forms, 1)
        f = _LINKS[kind](*scores) / spread
        return X, f + noise * rng.standard_normal(size), f

    return Simulation(*draw(n, train), *draw(n_test, test), regions=forms.any(axis=0).astype(int))


def _scores(kind: str, size: int, rng: np.random.Generator) -> Array:
    if kind == "share":
        return rng.uniform(0.1, 1, (2, size))
    a, b = rng.standard_normal((2, size))
    return np.array([a, {"ratio": np.exp(0.7 * b), "fan": np.abs(b)}.get(kind, b)])


def _two_forms(d: int, rng: np.random.Generator) -> Array:
    left, right = np.zeros((2, d, 2))
    for factor in (left, right):
        factor[rng.choice(d, 3, replace=False)] = np.linalg.qr(rng.standard_normal((3, 2)))[0]
    return np.einsum("ik,jk->kij", left, right)


def _two_entries(d: int, rng: np.random.Generator) -> Array:
    forms = np.zeros((2, d, d))
    forms[[0, 1], rng.integers(d), rng.choice(d, 2, replace=False)] = 1
    return forms

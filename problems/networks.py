"""The paper's network simulations: cross, block, star and circle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from assist_cvx.checks import check_count
from assist_cvx.problems.simulation import Seed, Simulation, draw_labels, streams

NODES = 68

_LIBRARY: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "6 x^2": lambda x: 6 * x**2,
    "3 sqrt(x)": lambda x: 3 * np.sqrt(x),
    "5 - 5 exp(-x)": lambda x: 5 - 5 * np.exp(-x),
    "3 (exp(x) - 1)": lambda x: 3 * np.expm1(x),
    "2 log(5 x + 1)": lambda x: 2 * np.log1p(5 * x),
    "4 sin(x)": lambda x: 4 * np.sin(x),
    "3 tan(x)": lambda x: 3 * np.tan(x),
    "8 x^3": lambda x: 8 * x**3,
    "10 x^4": lambda x: 10 * x**4,
    "5 x^1.5": lambda x: 5 * x**1.5,
}


@dataclass(frozen=True)
class _Strength:
    """A subregion's mean edge strength, as a function of the success probability."""

    formula: str
    sign: int
    reflected: bool

    def __call__(self, probability: np.ndarray) -> np.ndarray:
        x = np.asarray(probability, dtype=float)
        return self.sign * _LIBRARY[self.formula](1 - x if self.reflected else x)


# Each shape labels the edges (i, j) with i <= j, for nodes counted from 1.


def _cross(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    upright = (i >= 25) & (i <= 32) & (j >= 33) & (j <= 36)
    level = (i >= 33) & (i <= 36) & (j >= 37) & (j <= 44)
    return np.select([upright, level], [1, 2])


def _block(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    blocks = [(1, 9), (10, 19), (49, 58), (59, 68)]
    return np.select([(i >= first) & (j <= last) for first, last in blocks], [1, 2, 3, 4])


def _star(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    centre, inner_radius = 33 + 33j, 7
    tips = np.array([15 + 29j, 26 + 49j, 46 + 46j, 49 + 25j, 30 + 15j]) - centre
    point = i + 1j * j - centre
    turns = np.angle(point[..., None] / tips)
    arm = np.abs(turns).argmin(axis=-1)
    tip = tips[arm]
    neighbour = tips[(arm + np.where(np.angle(point / tip) < 0, 1, -1)) % len(tips)]
    notch = inner_radius * np.exp(1j * np.angle(tip / abs(tip) + neighbour / abs(neighbour)))
    # Inside means on the centre's side of the line from the tip to the notch.
    inside = ((point - tip) / (notch - tip)).imag * (-tip / (notch - tip)).imag >= -1e-9
    return np.where(inside, np.array([1, 2, 3, 2, 1])[arm], 0)


def _circle(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    centre, radius = 33.5, 17
    return np.where(np.hypot(i - centre, j - centre) <= radius, 1 + (i > centre) + (j > centre), 0)


_SHAPES = {"cross": _cross, "block": _block, "star": _star, "circle": _circle}
PATTERNS = tuple(_SHAPES)


def pattern_regions(pattern: str) -> np.ndarray:
    """The subregions of a pattern as drawn, before its nodes are shuffled.

    Parameters
    ----------
    pattern : {"cross", "block", "star", "circle"}

    Returns
    -------
    ndarray of shape (68, 68)
        Each edge's subregion, counted from 1, or 0 if it is inactive. Networks are undirected,
        so an arm or quadrant and its mirror image across the diagonal form one subregion.
    """
    if pattern not in _SHAPES:
        raise ValueError(f"Unknown pattern {pattern!r}. Choose from {', '.join(PATTERNS)}.")
    rows, columns = np.indices((NODES, NODES)) + 1
    return _SHAPES[pattern](np.minimum(rows, columns), np.maximum(rows, columns))


def network(
    pattern: str,
    n: int = 160,
    *,
    n_test: int = 80,
    sigma: float = 1.0,
    random_state: Seed = None,
) -> Simulation:
    """Simulate undirected networks on 68 shuffled nodes, with a binary response.

    Each subject has a success probability p, uniform on [0, 1]. The response is +1 with
    probability p, so ``f = 2 p - 1``. The mean strength of an active edge is a function of p,
    drawn at random for its subregion; that of any other edge is zero.

    Parameters
    ----------
    pattern : {"cross", "block", "star", "circle"}
        Where the active edges lie; see :func:`pattern_regions`.
    n, n_test : int
        Numbers of training and test networks.
    sigma : float
        Standard deviation of the normal noise on each edge.
    random_state : int, Generator or None
        Seed. The truth does not depend on ``n``, nor the training data on ``n_test``.

    Returns
    -------
    Simulation
        With ``regions``, ``functions`` and ``permutation``.
    """
    check_count("n", n)
    check_count("n_test", n_test, 0)
    if not 0 <= sigma < np.inf:
        raise ValueError(f"sigma must be finite and not negative, but is {sigma!r}.")

    truth, train, test = streams(random_state)
    permutation = truth.permutation(NODES)
    regions = pattern_regions(pattern)[np.ix_(permutation, permutation)]
    functions = tuple(
        _Strength(str(formula), sign=int(truth.choice([-1, 1])), reflected=truth.random() < 0.5)
        for formula in truth.choice(list(_LIBRARY), regions.max())
    )

    def draw(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        probability = rng.random(size)
        strengths = np.column_stack([np.zeros(size), *(g(probability) for g in functions)])
        noise = rng.standard_normal((size, NODES, NODES))
        X = strengths[:, regions] + sigma * (np.triu(noise) + np.triu(noise, 1).swapaxes(1, 2))
        f = 2 * probability - 1
        return np.ascontiguousarray(X), draw_labels(f, rng), f

    return Simulation(
        *draw(n, train),
        *draw(n_test, test),
        regions=regions,
        functions=functions,
        permutation=permutation,
    )

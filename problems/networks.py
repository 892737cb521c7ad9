"""The paper's network simulations: cross, block, star and circle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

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


def _draft_strength(subregion: int, count: int, probability: np.ndarray) -> np.ndarray:
    """1, and ``(p - 1/2)^2`` more where p lies in this subregion's part of [0, 1]."""
    p = np.asarray(probability, dtype=float)
    picked = np.minimum(np.floor(count * p), count - 1) == subregion
    return 1 + picked * (p - 0.5) ** 2


# Each shape gives the subregion of the entries (i, j), for nodes counted from 1. The subregions
# that reach above the diagonal come first, since a symmetric network has only those.


def _cross(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    before, middle, after = range(25, 33), range(33, 37), range(37, 45)
    # Were the first and last arms mirror images, a method that symmetrises the draft's networks
    # could not tell p from 1 - p.
    arms = [(before, middle), (middle, after), (middle, before), (after, middle)]
    return np.select(
        [np.isin(i, rows) & np.isin(j, columns) for rows, columns in arms], [1, 2, 3, 4]
    )


def _blocks(ends: list[tuple[int, int]], i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """An entry that lies in two blocks belongs to the first."""
    inside = [(np.minimum(i, j) >= first) & (np.maximum(i, j) <= last) for first, last in ends]
    return np.select(inside, list(range(1, len(ends) + 1)))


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
    return np.where(inside, arm + 1, 0)


def _circle(i: np.ndarray, j: np.ndarray) -> np.ndarray:
    centre, radius = 33.5, 17
    quadrant = np.where(i < centre, 1 + (j > centre), 4 - (j > centre))
    return np.where(np.hypot(i - centre, j - centre) <= radius, quadrant, 0)


_BLOCKS = {
    "text": [(1, 9), (10, 19), (49, 58), (59, 68)],
    "draft": [(1, 10), (9, 18), (30, 39), (51, 60), (59, 68)],
}
PATTERNS = ("cross", "block", "star", "circle")


def pattern_regions(pattern: str, *, symmetric: bool = True, model: str = "text") -> np.ndarray:
    """The subregions of a pattern as drawn, before its nodes are shuffled.

    Parameters
    ----------
    pattern : {"cross", "block", "star", "circle"}
    symmetric : bool
        Whether an arm or a quadrant forms one subregion with its mirror image across the diagonal.
        In the paper's figures it does not.
    model : {"text", "draft"}
        The text has four blocks, and the authors' draft has five. The other patterns are the same.

    Returns
    -------
    ndarray of shape (68, 68)
        Each edge's subregion, counted from 1, or 0 if it is inactive.
    """
    if pattern not in PATTERNS:
        raise ValueError(f"Unknown pattern {pattern!r}. Choose from {', '.join(PATTERNS)}.")
    if model not in _BLOCKS:
        raise ValueError(f"Unknown model {model!r}. Choose from {', '.join(_BLOCKS)}.")
    shapes = _cross, partial(_blocks, _BLOCKS[model]), _star, _circle
    regions = shapes[PATTERNS.index(pattern)](*np.indices((NODES, NODES)) + 1)
    return _mirrored(regions) if symmetric else regions


def _mirrored(matrices: np.ndarray) -> np.ndarray:
    return np.triu(matrices) + np.triu(matrices, 1).swapaxes(-1, -2)


def network(
    pattern: str,
    n: int = 160,
    *,
    n_test: int = 80,
    sigma: float = 1.0,
    symmetric: bool = True,
    model: str = "text",
    functions: Sequence[Callable[[np.ndarray], np.ndarray]] = (),
    random_state: Seed = None,
) -> Simulation:
    """Simulate networks on 68 shuffled nodes, with a binary response.

    Each subject has a success probability p, uniform on [0, 1]. The response is +1 with
    probability p, so ``f = 2 p - 1``. The mean strength of an active edge is its subregion's
    function of p; that of any other edge is zero. The authors' networks have ``sigma=0.01`` and
    ``symmetric=False``, so the defaults are far noisier than theirs.

    Parameters
    ----------
    pattern : {"cross", "block", "star", "circle"}
        Where the active edges lie; see :func:`pattern_regions`.
    n, n_test : int
        Numbers of training and test networks.
    sigma : float
        Standard deviation of the normal noise on each edge.
    symmetric : bool
        Whether the networks are undirected. If not, every entry has its own noise, and every arm
        or quadrant its own function.
    model : {"text", "draft"}
        In the paper's text, each function is drawn from a library of ten. In the authors' draft,
        from which Figure 7 seems to come, every active edge has the mean 1, and the k-th of K
        subregions gets ``(p - 1/2)^2`` more when p lies in ``[(k - 1) / K, k / K)``.
    functions : sequence of callables
        The functions of the first subregions, in place of the model's.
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
    regions = pattern_regions(pattern, symmetric=symmetric, model=model)
    regions, count = regions[np.ix_(permutation, permutation)], regions.max()
    if len(functions) > count:
        raise ValueError(
            f"The {pattern} has {count} subregions, but got {len(functions)} functions."
        )
    functions = (*functions, *_functions(model, count, truth)[len(functions) :])

    def draw(size: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        probability = rng.random(size)
        strengths = np.column_stack([np.zeros(size), *(g(probability) for g in functions)])
        noise = rng.standard_normal((size, NODES, NODES))
        X = strengths[:, regions] + sigma * (_mirrored(noise) if symmetric else noise)
        f = 2 * probability - 1
        return np.ascontiguousarray(X), draw_labels(f, rng), f

    return Simulation(
        *draw(n, train),
        *draw(n_test, test),
        regions=regions,
        functions=functions,
        permutation=permutation,
    )


def _functions(
    model: str, count: int, rng: np.random.Generator
) -> list[Callable[[np.ndarray], np.ndarray]]:
    if model == "draft":
        return [partial(_draft_strength, subregion, count) for subregion in range(count)]
    return [
        _Strength(str(formula), sign=int(rng.choice([-1, 1])), reflected=rng.random() < 0.5)
        for formula in rng.choice(list(_LIBRARY), count)
    ]

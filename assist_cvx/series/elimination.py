"""One support for all the levels: by the search if it is small, and otherwise by elimination."""

from collections.abc import Callable

import numpy as np
from sklearn.metrics.pairwise import rbf_kernel

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.least_squares import pilot
from assist_cvx.method.factors import unfold
from assist_cvx.method.projection import Block, Limits
from assist_cvx.series.supports import best_support, search_applies

_SHRINK = 0.6
"""The share of its rows, or columns, that an axis keeps in one round of elimination."""

_MOST_SAMPLES, _RIDGE = 800, 0.1
"""A kernel machine that only ranks rows and columns needs neither many samples nor tuning."""


def find_support(design: Design, guides: Array, limits: Limits) -> Block:
    """The rows and columns on which a linear function predicts the rows of `guides` best."""
    if search_applies(limits, design.shape, guides.shape[1]):
        return best_support(design, guides, limits)
    return _eliminate(design, limits, lambda part: (pilot(part, guides)[0] ** 2).sum(axis=0))


def find_curved_support(design: Design, guides: Array, limits: Limits) -> Block:
    """The same for a kernel machine, which also sees the entries that have no linear effect."""
    y = design.without_nuisance(guides[0])
    curved = _eliminate(design, limits, lambda part: _kernel_machine(part, y)[0])
    blocks = find_support(design, guides, limits), curved
    return min(blocks, key=lambda block: _kernel_machine(design.restrict(block), y)[1])


def _eliminate(design: Design, limits: Limits, importance: Callable[[Design], Array]) -> Block:
    """Drop the rows and columns whose entries matter least, and refit, in rounds."""
    block: Block = tuple(np.arange(size) for size in design.shape)
    while (sizes := tuple(map(len, block))) != limits.sizes:
        values, kept = importance(design if sizes == design.shape else design.restrict(block)), []
        for axis, (positions, least) in enumerate(zip(block, limits.sizes, strict=True)):
            order = np.argsort(-unfold(values[None], axis)[0].sum(axis=1), kind="stable")
            kept.append(np.sort(positions[order[: max(least, int(_SHRINK * len(positions)))]]))
        block = (kept[0], kept[0]) if limits.symmetric else tuple(kept)
    return block


def _kernel_machine(design: Design, y: Array) -> tuple[Array, float]:
    """RBF ridge regression: each entry's mean squared derivative, and the leave-one-out error."""
    some = np.unique(np.linspace(0, len(y) - 1, _MOST_SAMPLES).astype(int))
    X = design.whole().reshape(-1, len(y))[:, some].T
    gram = rbf_kernel(X, gamma=1 / (design.variance.sum() or 1.0))
    inverse = np.linalg.inv(gram + _RIDGE * np.eye(len(X)))
    dual = inverse @ y[some]
    slopes = (gram * dual) @ X - (gram @ dual)[:, None] * X
    importance = (slopes**2).mean(axis=0) * design.variance
    return importance.reshape(design.shape), float(np.mean((dual / inverse.diagonal()) ** 2))

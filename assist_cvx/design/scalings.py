"""Linear maps of X, under each of which a ridge favours another kind of coefficient.

A fit on T(X) with coefficient C scores as a fit on X with coefficient T'(C), so the result is
still one coefficient in the user's units. A scaling's name is a choice of units, a way to mix
each axis, or both, as in "entries, coloured".
"""

from dataclasses import dataclass
from math import prod

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.least_squares import pilot
from assist_cvx.method.factors import unfold

PLAIN, ENTRIES, AXES = "plain", "entries", "axes"

UNITS = (PLAIN, "rows", "columns", AXES, ENTRIES, f"moderated {ENTRIES}")
"""Nothing, each row, each column, both (every axis of a tensor), or each entry is given variance 1.

Moderated variances have a tenth of their median added, so that entries which hardly vary are not
blown up. Units for each entry do not keep a coefficient's rank.
"""

ADAPTIVE = "adaptive"

MIXING = ("whitened", "coloured", "neighbours", ADAPTIVE)
"""They favour contrasts between correlated rows or columns, what those share, and smoothness.

The last favours the leading singular vectors of a first fit, as a soft limit on rank and support.
"""

_LONGEST_AXIS = 800
"""A longer axis is not mixed: decomposing its covariance would cost more than the fit."""

_FLOOR = 0.01
"""Added to eigenvalues that average 1, so that whitening does not blow up what hardly varies."""

_BLUR = 0.6
"""Each row's weight in its neighbour's average, which spans about four rows."""

_ALIKE = 1.5
"""A scaling whose largest and smallest factors are within this ratio changes no fit noticeably."""


@dataclass(frozen=True)
class Scaling:
    """Multiply each entry by its weight, or each axis by its symmetric matrix if it has one."""

    weights: Array | None = None
    mixers: tuple[Array | None, ...] = ()

    def __call__(self, stack: Array, first: int = 1) -> Array:
        """T, which equals its own transpose, of arrays whose axes begin at axis `first`."""
        if self.weights is not None:
            return stack * (self.weights if first else self.weights[..., None])
        for axis, mixer in enumerate(self.mixers, first):
            if mixer is not None and axis == stack.ndim - 1:
                stack = (stack.reshape(-1, len(mixer)) @ mixer).reshape(stack.shape)
            elif mixer is not None:
                slabs = stack.reshape(prod(stack.shape[:axis]), len(mixer), -1)
                stack = (mixer @ slabs).reshape(stack.shape)
        return stack


class Rescaled(Design):
    """Another design's entries under a scaling, and divided to a mean square of 1 again."""

    def __init__(self, parent: Design, scaling: Scaling) -> None:
        self._share_samples(parent)
        self.parent, self.scaling, self.shape = parent, scaling, parent.shape
        self._kept = flat = scaling(parent.whole(), first=0).reshape(-1, len(self.samples))
        squares = np.einsum("pn,pn,n->p", flat, flat, self.weights)
        self.divisor = float(np.sqrt(squares.mean())) or 1.0
        flat /= self.divisor
        self.variance = squares / self.divisor**2

    def lift(self, coef: Array) -> Array:
        return self.parent.lift(self.scaling(coef) / self.divisor)


def rescaled(design: Design, name: str, guides: Array | None = None) -> Design:
    """The design in other units, or mixed. It is the same object if that would change little.

    The adaptive scaling learns from the ridge regression of the rows of `guides`.
    """
    if name in UNITS:
        weights = unit_weights(design.variance.reshape(design.shape), name)
        return design if weights is None else Rescaled(design, Scaling(weights))
    if name == ADAPTIVE:
        assert guides is not None
        block, name = np.moveaxis(pilot(design, guides)[0], 0, -1), "coloured"
    else:
        block = design.whole() * np.sqrt(design.weights)
    mixers = tuple(_mixer(unfold(block[None], axis)[0], name) for axis in range(block.ndim - 1))
    return design if all(m is None for m in mixers) else Rescaled(design, Scaling(None, mixers))


def unit_weights(variance: Array, name: str) -> Array | None:
    """Each entry's factor, or None if the factors hardly differ. What never varies gets none."""
    weights, axes = np.ones(variance.shape), range(variance.ndim)
    if name.endswith(ENTRIES) and variance.any():
        prior = 0.0 if name == ENTRIES else np.median(variance[variance > 0]) / 10
        weights = _inverse_root(variance + prior)
    # Balancing one axis upsets the others, so they take turns.
    for axis in {"rows": [0], "columns": [1], AXES: [*axes] * 10}.get(name, []):
        others = tuple(other for other in axes if other != axis)
        weights = weights * _inverse_root((variance * weights**2).mean(others, keepdims=True))
    used = weights[(weights > 0) & (variance > 0)]
    return weights if used.size and used.max() > _ALIKE * used.min() else None


def _inverse_root(variance: Array) -> Array:
    """Zero for a variance that is only rounding error."""
    real = variance > 1e-26 * variance.max()
    return real / np.sqrt(np.where(real, variance, 1.0))


def _mixer(slices: Array, name: str) -> Array | None:
    """The matrix that mixes one axis, given a row for each of its positions."""
    if not 1 < len(slices) <= _LONGEST_AXIS or not slices.any():
        return None
    covariance = slices @ slices.T
    if name == "neighbours":  # only where they are clearly more alike than any two
        gaps = np.abs(np.subtract.outer(*[np.arange(len(slices))] * 2))
        distances = np.add.outer(*[covariance.diagonal()] * 2) - 2 * covariance
        ordered = distances[gaps > 0].mean() > np.sqrt(_ALIKE) * distances[gaps == 1].mean()
        return _BLUR**gaps if ordered else None
    values, vectors = np.linalg.eigh(covariance)
    factors = (values.clip(0) / values.mean() + _FLOOR) ** (1 / 4 if name == "coloured" else -1 / 4)
    return (
        vectors * factors @ vectors.T if factors.max() > np.sqrt(_ALIKE) * factors.min() else None
    )

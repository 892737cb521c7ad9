"""Linear maps of X, under each of which a ridge favours another kind of coefficient.

A fit on T(X) with coefficient C scores as a fit on X with coefficient T'(C), so the result is
still one coefficient in the user's units.
"""

from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.least_squares import pilot
from assist_cvx.method.factors import unfold

PLAIN = "plain"
SOFT = ("soft rank", "soft support")
"""The scalings that learn from y, and so act as limits that do not quite bind."""

_MIXING = ("whitened", "coloured", "neighbours", *SOFT)
KEEP_RANK = (PLAIN, "lines", *_MIXING)
"""The scalings under which C and T'(C) have the same rank."""

ANY_RANK = (PLAIN, "entries", "entries, coloured", *_MIXING)

_LONGEST_AXIS = 800
"""A longer axis is not mixed: decomposing its covariance would cost more than the fit."""

_BLUR = 0.6
"""Each line's weight in its neighbour's average, which spans about four lines."""

_ORDERED = 0.8
"""An axis has an order if neighbours differ by less than this share of what any two lines do."""

_FLOOR = 0.01
"""Added to variances that average 1, so that what hardly varies is not blown up."""


@dataclass(frozen=True)
class Scaling:
    """Multiply each entry by its weight, then each axis by its symmetric matrix, if it has one."""

    weights: Array | None = None
    mixers: tuple[Array | None, ...] = ()

    def forward(self, block: Array) -> Array:
        """T of each sample, with the samples on the last axis."""
        scaled = self._mix(block if self.weights is None else block * self.weights[..., None], 0)
        return block.copy() if scaled is block else scaled

    def back(self, stack: Array) -> Array:
        """T' of each coefficient of a stack."""
        stack = self._mix(stack, 1)
        return stack if self.weights is None else stack * self.weights

    def _mix(self, array: Array, first: int) -> Array:
        for axis, mixer in enumerate(self.mixers, first):
            if mixer is not None and axis == array.ndim - 1:
                array = (array.reshape(-1, len(mixer)) @ mixer).reshape(array.shape)
            elif mixer is not None:
                slabs = array.reshape(prod(array.shape[:axis]), len(mixer), -1)
                array = (mixer @ slabs).reshape(array.shape)
        return array


class Rescaled(Design):
    """Another design's entries under a scaling, and divided to a mean square of 1 again."""

    def __init__(self, parent: Design, scaling: Scaling, block: Array) -> None:
        self._share_samples(parent)
        self.parent, self.scaling, self.shape = parent, scaling, parent.shape
        self._kept = flat = scaling.forward(block).reshape(-1, len(self.samples))
        squares = np.einsum("pn,pn,n->p", flat, flat, self.weights)
        self.divisor = float(np.sqrt(squares.mean())) or 1.0
        flat /= self.divisor
        self.variance = squares / self.divisor**2

    def lift(self, coef: Array) -> Array:
        return self.parent.lift(self.scaling.back(coef) / self.divisor)


class Scalings:
    """The scalings of one design, which share what they learn from it."""

    def __init__(self, design: Design, y: Array) -> None:
        self.design, self.y = design, y

    @cached_property
    def block(self) -> Array:
        """The standardised samples, on the last axis."""
        return self.design.entries(np.arange(prod(self.design.shape)).reshape(self.design.shape))

    def design_for(self, name: str) -> Design:
        """The design under the scaling of that name."""
        return self.design if name == PLAIN else Rescaled(self.design, self[name], self.block)

    def __getitem__(self, name: str) -> Scaling:
        variance = self.design.variance.reshape(self.design.shape)
        match name:
            case "entries":  # each entry in its own units
                return Scaling(_power(variance, -1 / 2))
            case "lines":  # each row and each column in its own units
                return Scaling(_by_lines(variance, -1 / 2))
            case "whitened":  # the signal lies in contrasts between correlated lines
                return Scaling(None, _mixers(self._covariances, -1 / 4))
            case "coloured":  # the signal is shared by correlated lines
                return Scaling(None, _mixers(self._covariances, 1 / 4))
            case "entries, coloured":
                first = self["entries"]
                return Scaling(
                    first.weights, _mixers(self._spectra(first.forward(self.block)), 1 / 4)
                )
            case "soft support":  # lines on which a first fit put little weight get less still
                return Scaling(_by_lines(self._pilot**2, 1 / 2))
            case "neighbours":  # the signal is smooth along each axis that has an order
                return Scaling(None, tuple(map(_blur, self._covariances)))
            case "soft rank":  # and likewise its weak singular vectors
                return Scaling(None, _mixers(_spectra(self._pilot[..., None]), 1 / 4))
        return Scaling()

    @cached_property
    def _pilot(self) -> Array:
        return pilot(self.design, self.y)

    @cached_property
    def _covariances(self) -> list[tuple[Array, Array] | None]:
        return self._spectra(self.block)

    def _spectra(self, block: Array) -> list[tuple[Array, Array] | None]:
        weights = self.design.weights
        return _spectra(block * np.sqrt(weights) if np.ptp(weights) else block)


def _spectra(block: Array) -> list[tuple[Array, Array] | None]:
    """For each axis but the last, the eigenvalues and vectors of its lines' cross products."""
    found: list[tuple[Array, Array] | None] = []
    for axis, size in enumerate(block.shape[:-1]):
        if 1 < size <= _LONGEST_AXIS:
            lines = unfold(block[None], axis)[0]
            found.append(np.linalg.eigh(lines @ lines.T))
        else:
            found.append(None)
    return found


def _mixers(spectra: list[tuple[Array, Array] | None], power: float) -> tuple[Array | None, ...]:
    return tuple(s and (s[1] * _power(s[0].clip(0), power)) @ s[1].T for s in spectra)


def _blur(spectrum: tuple[Array, Array] | None) -> Array | None:
    """Mix nearby lines, if they are clearly more alike than others, as in an image or a signal."""
    if spectrum is None:
        return None
    covariance = (spectrum[1] * spectrum[0]) @ spectrum[1].T
    gaps = np.abs(np.subtract.outer(*[np.arange(len(covariance))] * 2))
    distances = np.add.outer(*[covariance.diagonal()] * 2) - 2 * covariance
    ordered = distances[gaps == 1].mean() < _ORDERED * distances[gaps > 0].mean()
    return _BLUR**gaps if ordered else None


def _by_lines(squares: Array, power: float) -> Array:
    """The product over the axes of each line's mean square, to that power."""
    axes = range(squares.ndim)
    means = (squares.mean(tuple(a for a in axes if a != axis), keepdims=True) for axis in axes)
    return prod((_power(mean, power) for mean in means), start=np.ones(squares.shape))


def _power(squares: Array, power: float) -> Array:
    return (squares / (squares.mean() or 1.0) + _FLOOR) ** power

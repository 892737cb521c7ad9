"""The sum of the levels' losses, to which a calibrated series fits its one coefficient.

If level l scores a sample by (s - l) / margin, for one linear s, then the sum over the levels

    G(s, y) = sum of weight(y - l) * F(label(y - l) * (s - l) / margin)

is a single loss of s, derived from the user's F. So one task of the usual ADMM fits it. A level
alone learns only from the samples near it; G learns from each sample at the levels near its own
response, which on real data cost a tenth less squared error than averaging separate fits.
"""

from contextlib import suppress
from functools import lru_cache

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method import spline
from assist_cvx.method.declarations import Declaration, evaluate
from assist_cvx.method.losses import DerivedLoss, Loss, SplineLoss
from assist_cvx.method.targets import ScaledTarget

Summed = tuple[Loss, Array, Array]
"""The loss G as a margin loss, with each sample's label and the offset of its score."""

WIDE = 1.5
"""The margin for the mean, in standard deviations of y. Within it the hinge's G is quadratic."""

NARROW = 0.15
"""Any other target needs a narrow margin, or G would smooth its loss into the mean's."""

_BINARY_MARGIN = 0.25
"""Narrow enough that the hinge's G curves on both sides of 0, as the logistic loss does."""

_RIGHT_MARGINS = np.linspace(1, 2 / _BINARY_MARGIN, 15)
"""The margins that a right score has at the other levels."""

_OFFSETS = 1.6 ** np.arange(-7, 1)
_EDGES = np.concatenate([1 - _OFFSETS[::-1], [1.0], 1 + _OFFSETS])
"""Each sample gets a level between each two of these distances, in margins, on either side of y.

They are densest at one margin, where a hinge bends when s is near y.
"""


def of_classes(loss: Loss, y: Array) -> Summed:
    """For two classes, G is a loss of the usual margin."""
    labels = np.where(y > y.min(), 1.0, -1.0)
    return _declared(loss, *_binary_terms(loss)), labels, np.zeros(len(y))


def of_number(
    loss: Loss, y: Array, clipped: Array, target: ScaledTarget, shares: Array, width: float
) -> Summed:
    """For a number, G is a loss of z = 1 + (s - y) / margin, so that a good fit has margin 1.

    The margin is `width` times the spread of the `clipped` responses. The terms' weights sum to 4,
    which gives the hinge's G the curvature of a squared error.
    """
    spread = np.sqrt(np.cov(clipped, aweights=shares, ddof=0)) or 1.0
    margin = spread * width
    distances = np.outer([-1, 1], (_EDGES[1:] + _EDGES[:-1]) / 2).ravel()
    slopes = target.slope(distances * margin) * np.tile(np.diff(_EDGES), 2)
    if not (slopes.min() < 0 < slopes.max()):  # the target is flat, or lowest, further out
        slopes = distances * np.tile(np.diff(_EDGES), 2)
    labels, weights = np.sign(slopes), 4 * np.abs(slopes) / np.abs(slopes).sum()
    offsets = 1 - (y - target.centre(y, shares)) / margin
    stretch = _stretch(loss)
    terms = weights / stretch, labels * stretch, labels * (distances - 1) * stretch
    return _declared(loss, *terms), np.ones(len(y)), offsets


def _stretch(loss: Loss) -> float:
    """The margin at which a loss bends, if that lies well beyond the levels' margins; or else 1.

    Where the loss is straight, the levels above and below y cancel, and G would be flat about y.
    """
    margins = np.append(0, 2 ** np.arange(-2, 12, 0.25))
    slopes = np.diff(loss(margins)) / np.diff(margins)
    bend = margins[np.argmax(np.abs(slopes - slopes[0]) > 0.01 * abs(slopes[0]))]
    return float(bend) if bend > 1.4 * _EDGES[-1] else 1.0


def _declared(loss: Loss, *terms: Array) -> Loss:
    """Rounding lets folds, whose terms differ in the last digits, share one table."""
    return _summed(loss, *(tuple(values.round(5)) for values in terms))


def _binary_terms(loss: Loss) -> tuple[Array, Array, Array]:
    """For y = 1; the other class is its mirror image. The hinge's G gets curvature 2 at 0.

    A loss that rises again, as the squared one does, keeps the middle level alone. The others
    would count their wide margins against s, enough to turn its sign.
    """
    values = evaluate(loss.convex, _RIGHT_MARGINS) - (
        evaluate(loss.minus, _RIGHT_MARGINS) if loss.minus else 0
    )
    if values[-1] > values.min() + 1e-9:
        return np.ones(1), np.ones(1), np.zeros(1)
    levels = np.arange(-15, 16, 2) / 16
    weights = (1 - levels) / 8 * 2 * _BINARY_MARGIN / (1 + _BINARY_MARGIN)
    return weights, np.full(len(levels), 1 / _BINARY_MARGIN), -levels / _BINARY_MARGIN


@lru_cache(maxsize=32)
def _summed(
    loss: Loss, weights: tuple[float, ...], slopes: tuple[float, ...], shifts: tuple[float, ...]
) -> Loss:
    """The declaration of z -> sum of weights * F(slopes * z + shifts), less its value at 1."""
    if isinstance(loss, SplineLoss):  # one spline of the sum is far smaller than a sum of splines

        def G(z: Array) -> Array:
            sums = loss(np.outer(np.append(z, 1), slopes) + shifts) @ np.array(weights)
            return sums[:-1] - sums[-1]

        with suppress(spline.UnusableError):
            return DerivedLoss(*spline.split(G), loss.name)

    def summed(F: Declaration) -> Declaration:
        def total(z: cp.Expression) -> cp.Expression:
            column = cp.reshape(z, (z.size, 1), order="C")
            margins = column @ np.array([slopes]) + np.tile(shifts, (z.size, 1))
            losses = F(cp.vec(margins, order="C"))
            return cp.reshape(losses, margins.shape, order="C") @ np.array(weights)

        floor = np.nan_to_num(evaluate(total, [1.0])[0], posinf=0.0)
        return lambda z: total(z) - floor

    return DerivedLoss(summed(loss.convex), loss.minus and summed(loss.minus), loss.name)

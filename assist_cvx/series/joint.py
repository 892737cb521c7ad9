"""One coefficient, fitted to the classifications of many levels at once.

If level l scores a sample by (s - l) / margin, for one linear s, then the sum over the levels

    G(s, y) = sum of weight(y - l) * F(label(y - l) * (s - l) / margin)

is a single loss of s, derived from the user's F. So one task of the usual ADMM fits it. A level
alone learns only from the samples near it; G learns from each sample at the levels near its own
response, which on real data cost a tenth less squared error than averaging separate fits.
"""

from dataclasses import replace
from functools import lru_cache

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.linear import Design
from assist_cvx.method.declarations import Declaration, evaluate
from assist_cvx.method.losses import Loss
from assist_cvx.series.classifiers import Tasks
from assist_cvx.series.multistart import fit_levels
from assist_cvx.series.pooling import unit_spread
from assist_cvx.series.response import Ladder
from assist_cvx.series.runs import Record
from assist_cvx.series.settings import Settings
from assist_cvx.solvers.choice import NATIVE, choose_solver

_MEAN_MARGIN = 1.5
"""In standard deviations of y. Within a margin of y, the hinge's G is the squared error."""

_OTHER_MARGIN = 0.15
"""Any other target needs a narrow margin, or G would smooth its loss into the mean's."""

_BINARY_MARGIN = 0.25
"""Narrow enough that the hinge's G curves on both sides of 0, as the logistic loss does."""

_WIDE = np.linspace(1, 2 / _BINARY_MARGIN, 15)
"""The margins that a right score has at the other levels."""

_OFFSETS = 1.6 ** np.arange(-7, 1)
_EDGES = np.concatenate([1 - _OFFSETS[::-1], [1.0], 1 + _OFFSETS])
"""Each sample gets a level between each two of these distances, in margins, on either side of y.

They are densest at one margin, where a hinge bends when s is near y.
"""


def fit_joint(
    design: Design, ladder: Ladder, ridges: Array, settings: Settings, rough: bool = False
) -> tuple[Array, list[Record]]:
    """The coefficient at each ridge, on the scale of `unit_spread`, and its record."""
    ones = np.ones((len(ridges), len(ladder.y)))
    if ladder.binary:
        labels, offsets = np.where(ladder.y > ladder.y.min(), ones, -ones), np.zeros(len(ladder.y))
        terms = _binary_terms(settings.loss)
    else:
        labels, (offsets, terms) = ones, _continuous_terms(ladder, design.weights)
    loss = _summed(settings.loss, *(tuple(values.round(5)) for values in terms))
    solver = choose_solver("auto", loss) if settings.solver == NATIVE else settings.solver
    constant = np.full(len(ridges), -float(np.ptp(ladder.y) == 0))
    tasks = Tasks(labels, ones * design.weights, ridges, constant, offsets)
    settings = replace(settings, loss=loss, solver=solver)
    fitted, records = fit_levels(design, ladder.guide, tasks, settings, rough)
    return unit_spread(design, fitted.coef), records


def _binary_terms(loss: Loss) -> tuple[Array, Array, Array]:
    """For y = 1; the other class is its mirror image. The hinge's G gets curvature 2 at 0.

    A loss that rises again, as the squared one does, keeps the middle level alone. The others
    would count their wide margins against s, enough to turn its sign.
    """
    values = evaluate(loss.convex, _WIDE) - (evaluate(loss.minus, _WIDE) if loss.minus else 0)
    if values[-1] > values.min() + 1e-9:
        return np.ones(1), np.ones(1), np.zeros(1)
    levels = np.arange(-15, 16, 2) / 16
    weights = (1 - levels) / 8 * 2 * _BINARY_MARGIN / (1 + _BINARY_MARGIN)
    return weights, np.full(len(levels), 1 / _BINARY_MARGIN), -levels / _BINARY_MARGIN


def _continuous_terms(ladder: Ladder, shares: Array) -> tuple[Array, tuple[Array, Array, Array]]:
    """Offsets that make z = 1 + (s - y) / margin, so that a good fit has margin 1; and the terms.

    The weights sum to 4, which gives the hinge's G the curvature of a squared error.
    """
    target = ladder.target
    spread = np.sqrt(np.cov(ladder.guide, aweights=shares, ddof=0)) or 1.0
    margin = spread * (_MEAN_MARGIN if target.is_mean else _OTHER_MARGIN)
    y = ladder.y if target.is_mean else ladder.guide
    distances = np.outer([-1, 1], (_EDGES[1:] + _EDGES[:-1]) / 2).ravel()
    slopes = target.slope(distances * margin) * np.tile(np.diff(_EDGES), 2)
    if not (slopes.min() < 0 < slopes.max()):  # the target is flat, or lowest, further out
        slopes = distances * np.tile(np.diff(_EDGES), 2)
    labels, weights = np.sign(slopes), 4 * np.abs(slopes) / np.abs(slopes).sum()
    offsets = 1 - (y - target.centre(y, shares)) / margin
    return offsets, (weights, labels, labels * (distances - 1))


@lru_cache(maxsize=32)
def _summed(
    loss: Loss, weights: tuple[float, ...], slopes: tuple[float, ...], shifts: tuple[float, ...]
) -> Loss:
    """The declaration of z -> sum of weights * F(slopes * z + shifts), less its value at 1."""

    def summed(F: Declaration) -> Declaration:
        def total(z: cp.Expression) -> cp.Expression:
            column = cp.reshape(z, (z.size, 1), order="C")
            margins = column @ np.array([slopes]) + np.tile(shifts, (z.size, 1))
            losses = F(cp.vec(margins, order="C"))
            return cp.reshape(losses, margins.shape, order="C") @ np.array(weights)

        floor = np.nan_to_num(evaluate(total, [1.0])[0], posinf=0.0)
        return lambda z: total(z) - floor

    return Loss(summed(loss.convex), loss.minus and summed(loss.minus), loss.name)

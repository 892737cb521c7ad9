"""Thresholds for the levels, from scores that were computed out of fold.

With more entries than samples, training scores fit too well to tell how sure a level should be.
Scores of held-out samples can. A regression combines the score and the covariates into one index;
a rising curve maps that index to the estimate; and each level's threshold is where it crosses.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq, isotonic_regression
from scipy.special import expit

from assist_cvx.arrays import Array
from assist_cvx.method.targets import ScaledTarget
from assist_cvx.series.curves import fit_target, probability_curve, spline_basis
from assist_cvx.series.response import Ladder

_NEWTON_STEPS = 25
_FAINT_RIDGE = 0.02
"""Keeps logistic slopes finite on separable scores: about ten for a standard deviation."""

_ALL_BUT_FLAT = 1e-3
"""The slope given to a score that points the wrong way, so that it still orders the samples."""


@dataclass(frozen=True)
class HeldOut:
    """Out-of-fold scores, a row a candidate, of responses on [-1, 1].

    `counts` are weights that sum to the number of distinct samples.
    """

    scores: Array
    covariates: Array
    y: Array
    counts: Array


@dataclass(frozen=True)
class LinearIndex:
    """For each candidate, a linear function of its score and the covariates."""

    slope: Array
    intercept: Array
    covariate_coef: Array

    def __call__(self, scores: Array, covariates: Array) -> Array:
        linear = self.slope[:, None] * scores + self.covariate_coef @ covariates.T
        return linear + self.intercept[:, None]


def fit_index(data: HeldOut, ladder: Ladder) -> LinearIndex:
    """Logistic regression for a probability (Platt scaling), and otherwise the target's own."""
    scores, counts = data.scores[:, None], data.counts
    covariates = np.broadcast_to(data.covariates.T, (len(scores), *data.covariates.T.shape))
    features = np.concatenate([scores, covariates], axis=1)
    mean = features @ counts / counts.sum()
    features -= mean[:, :, None]
    spread = np.sqrt(features**2 @ counts / counts.sum())
    spread[spread <= 1e-12 * np.abs(mean)] = np.inf
    features = np.concatenate([features / spread[:, :, None], np.ones_like(scores)], axis=1)

    def regress(features: Array) -> Array:
        if ladder.binary:
            return _logistic(features, (data.y + 1) / 2, counts)
        return fit_target(features, features.shape[1], data.y, counts, ladder.target)

    coef = regress(features)
    if (backwards := coef[:, 0] <= 0).any():
        features[backwards, 0] = 0
        coef[backwards] = regress(features[backwards])
        coef[backwards, 0] = _ALL_BUT_FLAT * data.y.std()
    slopes = coef[:, :-1] / spread
    return LinearIndex(slopes[:, 0], coef[:, -1] - np.vecdot(slopes, mean), slopes[:, 1:])


def estimate(data: HeldOut, ladder: Ladder, scores: Array, covariates: Array, bend: bool) -> Array:
    """Each candidate's estimates on [-1, 1] for new scores; with `bend`, through a smooth curve."""
    index = fit_index(data, ladder)
    new = index(scores, covariates)
    if ladder.binary:
        return np.tanh(new / 2)
    if bend:
        new = _bent(index(data.scores, data.covariates), data, ladder.target, new)
    return new.clip(-1, 1)


def calibrate(
    data: HeldOut, ladder: Ladder, rivals: int, spread: float
) -> tuple[LinearIndex, Array]:
    """One candidate's index, and each level's threshold on it; infinite if it is never crossed.

    The scores to come will be `spread` times as wide as the held-out ones.
    """
    index = fit_index(data, ladder)
    seen = index(data.scores, data.covariates)[0]
    centre = np.average(seen, weights=data.counts)
    coming = index(spread * data.scores, data.covariates)[0]
    # Rounding aside, an index that never varies still gets a curve, which is flat.
    width = max(np.ptp(np.append(seen, coming)), 1e-6)
    grid = np.linspace(seen.min() - width / 2, seen.max() + width / 2, 400)
    if ladder.binary:
        curve = probability_curve(seen - centre, data.y, data.counts, rivals, grid - centre)
    else:
        curve = _bent(seen[None], data, ladder.target, grid[None])[0]
    density = np.bincount(np.searchsorted(grid, seen), data.counts, len(grid)) + 1e-6
    curve = isotonic_regression(curve, weights=density).x + np.linspace(-1e-6, 1e-6, len(grid))

    if ladder.binary:  # wider scores would inflate a rare class, unless they are moved
        base = np.average(data.y, weights=data.counts)

        def excess(shift: float) -> float:
            return float(
                np.average(np.interp(coming + shift, grid, curve), weights=data.counts) - base
            )

        if excess(-width) < 0 < excess(width):
            shift = brentq(excess, -width, width, xtol=1e-9 * width)
            index, coming = replace(index, intercept=index.intercept + shift), coming + shift
    return index, _crossings(grid, curve, ladder.levels, np.quantile(coming, [0.02, 0.98]))


def _bent(index: Array, data: HeldOut, target: ScaledTarget, at: Array) -> Array:
    """For each row of `index`, the target's smooth regression on it, at that row of `at`."""
    basis = spline_basis(index)
    coef = fit_target(basis(index), 2, data.y, data.counts, target)
    return (coef[:, None] @ basis(at))[:, 0]


def _crossings(grid: Array, curve: Array, levels: Array, ends: Array) -> Array:
    """Where a rising curve crosses each level. The outermost two are never crossed.

    The nearest level on either side of the curve gets a threshold too, placed so that interpolating
    towards it follows the curve out to `ends`. Estimates can then be any value, however flat it is.
    """
    cuts = np.interp(levels, curve, grid, left=-np.inf, right=np.inf)
    ends = np.array([min(ends[0], grid[190]), max(ends[1], grid[210])])
    values = np.interp(ends, grid, curve)
    inside = np.flatnonzero((levels > values[0]) & (levels < values[1]))
    below, above = (
        np.searchsorted(levels, values[0], "right") - 1,
        np.searchsorted(levels, values[1]),
    )
    for side, k, nearest in ((0, below, inside[:1]), (1, above, inside[-1:])):
        if 0 <= k < len(levels) and np.isinf(cuts[k]):
            t, value = ends[1 - side], values[1 - side]
            if len(nearest):
                t, value = cuts[nearest[0]], levels[nearest[0]]
            cuts[k] = t + (ends[side] - t) * (levels[k] - value) / (values[side] - value)
    if np.isfinite(cuts[1:-1]).sum() > 1:
        cuts[0], cuts[-1] = -np.inf, np.inf
    return cuts


def _logistic(features: Array, shares: Array, counts: Array) -> Array:
    """Logistic regression on each stack of features, by Newton's method."""
    coef, ridge = np.zeros_like(features[:, :, 0]), _FAINT_RIDGE
    for _ in range(_NEWTON_STEPS):
        p = expit((coef[:, None] @ features)[:, 0])
        gradient = features @ (counts * (p - shares))[:, :, None] + ridge * coef[:, :, None]
        hessian = features * (counts * p * (1 - p))[:, None] @ features.mT
        move = np.linalg.solve(hessian + ridge * np.eye(coef.shape[1]), gradient)[:, :, 0]
        coef -= move / np.maximum(1, np.abs(move).max(axis=1, keepdims=True) / 2)
        if np.abs(move).max() < 1e-7:
            break
    return coef

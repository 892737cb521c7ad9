"""From the levels' scores to a distribution function, by calibration on held-out samples.

A score is a probability only under some losses, and then only without a ridge. So at each of some
thresholds t, a logistic regression gives P(y <= t) from

- the levels' average score, which is steady even in the tails;
- a smooth function of that average, for a link that is not straight;
- how far the score of the levels at t lies from that average.

The three slopes are quadratics in the threshold's position. Each threshold has its own intercept.
The log odds are then divided by exp(widening * the score of the spread).
A level or a threshold is known by its share: that of the responses which do not exceed it.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from assist_cvx.arrays import Array
from assist_cvx.method import curves, distribution
from assist_cvx.method.levels import ResponseRange, place_levels

_SHARES = np.linspace(0, 1, 41)
"""Folds have other levels than the final fit has, so scores are compared at these shares."""

_FAR = 3.0
"""The score of the spread counts up to so many standard deviations, since it is exponentiated."""

_FAINT_RIDGE = 0.002
"""It keeps the slopes finite where y has no noise. Ten times as much widens sharp intervals."""


def summary_matrix(shares: Array) -> Array:
    """The map from levels with these shares to their average score, and the scores at `_SHARES`.

    A summary of the scores has the score of the spread as its first row, and then these rows.
    """
    at_shares, weights = _interpolation(_SHARES, shares), _SHARES * (1 - _SHARES)
    return np.vstack([weights @ at_shares / weights.sum(), at_shares])


@dataclass(frozen=True)
class CumulativeLogit:
    """The `knots` of the distribution functions, with their `shares`.

    `limits` has the greatest response that each threshold counts, and `thresholds` its share. A fit
    adds the smooth `curve` on a `grid` of average scores, each threshold's `coef`, and the
    `widening`.
    """

    knots: Array
    shares: Array
    limits: Array
    thresholds: Array
    grid: Array
    curve: Array
    coef: Array
    widening: Array

    @classmethod
    def placed(cls, y: Array, weights: Array, resolution: int) -> "CumulativeLogit":
        """For these responses, but not yet fitted. Of an atom's two knots, the first is open."""
        span, atoms = ResponseRange.of(y), distribution.atoms(y)
        levels = place_levels(span.to_unit(y), weights, resolution, "quantile")
        smooth = np.append(span.from_unit(levels[1:-1]), span.high)
        opened = np.union1d(atoms, span.low)
        closed = atoms if len(atoms) == len(np.unique(y)) else np.union1d(atoms, smooth)
        limits = np.concatenate([np.nextafter(opened, -np.inf), closed])
        knots, limits = np.concatenate([opened, closed])[np.argsort(limits)], np.sort(limits)
        totals = np.append(0.0, np.cumsum(weights[np.argsort(y)]))
        shares = totals[np.searchsorted(np.sort(y), limits, "right")] / totals[-1]
        # The thresholds are the knots at the levels, and those on both sides of every large atom.
        large = np.flatnonzero(np.diff(shares) * len(levels) > 1)
        at = np.concatenate([np.searchsorted(limits, smooth, "right") - 1, large, large + 1])
        at = at[np.unique(shares[at], return_index=True)[1]]
        at = at[(shares[at] > 0) & (shares[at] < 1)]
        return cls(knots, shares, limits[at], shares[at], *np.empty((4, 0)))

    def fit(self, summary: Array, y: Array, guide: Array, counts: Array) -> "CumulativeLogit":
        """On held-out summaries of scores. The smooth curve is that of `guide`, a function of y."""
        grid = np.linspace(summary[1].min() - 1, summary[1].max() + 1, 64)
        guide = guide - np.average(guide, weights=counts)
        guide /= np.sqrt(np.average(guide**2, weights=counts)) or 1.0
        curve = np.maximum.accumulate(curves.spline(summary[1:2], guide, counts, grid[None])[0])
        model = replace(self, grid=grid, curve=curve)
        below = y <= self.limits[:, None]
        features, spread = model._features(summary), summary[0].clip(-_FAR, _FAR)
        coef, widening = _logistic(features, spread, below, counts, self.thresholds)
        return replace(model, coef=coef, widening=widening)

    def __call__(self, summary: Array) -> Array:
        """Each sample's probabilities at the knots.

        Sorting keeps the thresholds from crossing. Between two, y is spread as it is overall.
        """
        log_odds = np.einsum("kf,kfn->nk", self.coef, self._features(summary))
        below = np.sort(expit(log_odds * np.exp(-self.widening * summary[:1].T.clip(-_FAR, _FAR))))
        below = np.pad(below, [(0, 0), (1, 1)], constant_values=[(0, 0), (0, 1)])
        cdf = below @ _interpolation(self.shares, np.r_[0.0, self.thresholds, 1.0]).T
        return np.maximum.accumulate(cdf.clip(0, 1), axis=1)

    def _features(self, summary: Array) -> Array:
        """For each threshold: a constant and the three predictors, with a column a sample."""
        average = summary[1]
        own = _interpolation(self.thresholds, _SHARES) @ summary[2:] - average
        curved = np.interp(average, self.grid, self.curve)
        return np.stack(np.broadcast_arrays(1.0, average, curved, own), axis=1)


def _interpolation(at: Array, points: Array) -> Array:
    """The matrix that takes values at some points to those at others, constant beyond the ends."""
    columns = [np.interp(at, points, unit) for unit in np.eye(len(points))]
    return np.reshape(columns, (len(points), len(at))).T


def _logistic(
    features: Array, spread: Array, below: Array, counts: Array, shares: Array
) -> tuple[Array, Array]:
    """Each threshold's coefficients, and the widening, by Fisher scoring on all the thresholds."""
    (count, width), powers = features.shape[:2], np.vander(2 * shares - 1, 3)
    if count == 0:
        return np.zeros((0, width)), np.zeros(1)
    # The parameters are the intercepts, the quadratics' coefficients and the widening. `expand`
    # takes them to each threshold's own coefficients, followed by the widening.
    expand = np.zeros((count, width + 1, count + 3 * (width - 1) + 1))
    expand[:, 0, :count], expand[:, -1, -1] = np.eye(count), 1
    expand[:, 1:-1, count:-1] = np.kron(np.eye(width - 1), powers[:, None])
    flat = expand.reshape(-1, expand.shape[2])
    start = np.append(logit(shares), np.zeros(flat.shape[1] - count))
    ridge = np.where(np.arange(len(start)) < count, 1e-6, _FAINT_RIDGE * count)
    ridge[-1] = count  # the widening has a standard normal prior
    parameters = start.copy()
    for _ in range(40):
        scaled = features * np.exp(-parameters[-1] * spread)
        log_odds = (expand @ parameters)[:, None, :-1] @ scaled
        slopes, p = np.concatenate([scaled, -spread * log_odds], axis=1), expit(log_odds)
        gradient = flat.T @ (slopes @ (counts * (p - below[:, None])).mT).ravel()
        blocks = slopes * (counts * p * (1 - p)) @ slopes.mT
        information = flat.T @ (blocks @ expand).reshape(flat.shape) + np.diag(ridge)
        move = np.linalg.solve(information, gradient + ridge * (parameters - start))
        # A step may add half to the slopes, which can be large, and a quarter to the widening.
        excess = np.abs(move).max() / (2 + np.abs(parameters).max() / 2), 4 * abs(move[-1])
        parameters -= move / max(1, *excess)
        if np.abs(move).max() < 1e-2:
            break
    return (expand @ parameters)[:, :-1], parameters[-1:]

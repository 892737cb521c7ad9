"""Thresholds for the levels, from scores that were computed out of fold.

On separable data every level of a binary response is the same classifier, and training scores
cannot tell how sure it should be. Scores of held-out samples can. Platt scaling combines the
score and the covariates into one index; a curve then maps that index to the mean response.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from assist_cvx.arrays import Array

_NEWTON_STEPS = 25
_BINS = 64
_STEEPNESS = np.geomspace(0.1, 25, 40)
_RISES = np.linspace(0.05, 1.3, 26)
_PLATEAUS = np.array([0.0, 0.15, 0.3, 0.45, 0.6])
"""How far a curve's floor and ceiling lie from 0 and 1, as a share of the way to the base rate."""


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
class Platt:
    """For each candidate, the log-odds as a linear index of its score and the covariates."""

    slope: Array
    intercept: Array
    covariate_coef: Array

    def index(self, scores: Array, covariates: Array) -> Array:
        linear = self.slope[:, None] * scores + self.covariate_coef @ covariates.T
        return linear + self.intercept[:, None]


def fit_platt(data: HeldOut) -> Platt:
    """Logistic regression for each candidate. A score that points the wrong way gets no slope."""
    scores, counts = data.scores[:, None], data.counts
    covariates = np.broadcast_to(data.covariates.T, (len(scores), *data.covariates.T.shape))
    features = np.concatenate([scores, covariates], axis=1)
    mean = features @ counts / counts.sum()
    features -= mean[:, :, None]
    spread = np.sqrt(features**2 @ counts / counts.sum())
    spread[spread <= 1e-12 * np.abs(mean)] = np.inf
    features = np.concatenate([features / spread[:, :, None], np.ones_like(scores)], axis=1)

    target = _targets(data)
    coef = _newton(features, target, counts)
    if (backwards := coef[:, 0] < 0).any():
        features[backwards, 0] = 0
        coef[backwards] = _newton(features[backwards], target, counts)
        coef[backwards, 0] = 1e-3  # all but nothing, yet the index still orders the samples
    slopes = coef[:, :-1] / spread
    return Platt(slopes[:, 0], coef[:, -1] - np.vecdot(slopes, mean), slopes[:, 1:])


def thresholds(index: Array, data: HeldOut, levels: Array, rivals: int = 1) -> Array:
    """The index at which the mean response crosses each level; infinite if it never does.

    The curve from index to response is the posterior mean of a few families. A flat curve counts
    once for each of the `rivals` that the index was picked from, since the best of many is also
    the luckiest.
    """
    counts, target = data.counts, _targets(data)
    base, centre = np.average(target, weights=counts), np.average(index, weights=counts)
    spread = np.sqrt(np.average((index - centre) ** 2, weights=counts))
    if spread < 1e-9:
        return np.where(levels < 2 * base - 1, -np.inf, np.inf)

    order = np.argsort(index, kind="stable")
    first = np.unique(np.linspace(0, len(order), _BINS, endpoint=False).astype(int))
    n, ones, sums = (
        np.add.reduceat((counts * values)[order], first)
        for values in (1.0, target, (index - centre) / spread)
    )
    bins = sums / n
    grid = np.linspace(min(bins[0], -3) - 2, max(bins[-1], 3) + 2, 400)
    curves, prior = _curves(np.append(bins, grid), bins, n / n.sum(), base, rivals)
    on_bins, on_grid = np.split(curves, [len(bins)], axis=1)

    # A response that is not binary scatters less than a coin, so each sample says more.
    dispersion = 1 - np.average(1 - data.y**2, weights=counts) / (4 * base * (1 - base))
    likelihood = np.log(on_bins) @ ones + np.log1p(-on_bins) @ (n - ones)
    curve = 2 * softmax(np.log(prior) + likelihood / max(dispersion, 0.02)) @ on_grid - 1
    return centre + spread * np.interp(levels, curve, grid, left=-np.inf, right=np.inf)


def _curves(t: Array, bins: Array, shares: Array, base: float, rivals: int) -> tuple[Array, Array]:
    """Rising curves at the points t, each averaging about `base` over the bins, and their prior.

    They are logistic; logistic between two plateaus, since noisy labels stay noisy however large
    the score; straight in the score's quantile, which ignores its scale; and flat.
    """
    steepness, plateau = (v.reshape(-1, 1) for v in np.meshgrid(_STEEPNESS, _PLATEAUS))

    def logistic(at: Array, middle: Array) -> Array:
        return plateau * base + (1 - plateau) * expit(steepness * (at - middle))

    middle, reach = np.zeros_like(steepness), 4 + 8 / steepness
    for _ in range(14):  # bisection
        reach /= 2
        middle += reach * np.sign(logistic(bins, middle) @ shares - base)[:, None]
    quantiles = np.interp(t, bins, np.cumsum(shares) - shares / 2)
    straight = (base + _RISES[:, None] * (quantiles - 0.5)).clip(0.02 * base, 0.98 + 0.02 * base)
    prior = np.concatenate(
        [
            np.where(plateau.ravel() == 0, 1, 0.5 / (len(_PLATEAUS) - 1)) / len(_STEEPNESS),
            np.full(len(_RISES), 2 / len(_RISES)),
            [0.1 * rivals],
        ]
    )
    curves = np.vstack([logistic(t, middle), straight, np.full(len(t), base)])
    return curves.clip(1e-9, 1 - 1e-9), prior


def _targets(data: HeldOut) -> Array:
    """Platt's targets stop short of 0 and 1, which keeps slopes finite on separable scores."""
    share = (data.y + 1) / 2
    low, high = 1 / (data.counts @ (1 - share) + 2), 1 - 1 / (data.counts @ share + 2)
    return low + (high - low) * share


def _newton(features: Array, target: Array, counts: Array) -> Array:
    coef, ridge = np.zeros_like(features[:, :, 0]), 1e-3
    for _ in range(_NEWTON_STEPS):
        p = expit((coef[:, None] @ features)[:, 0])
        gradient = features @ (counts * (p - target))[:, :, None] + ridge * coef[:, :, None]
        hessian = features * (counts * p * (1 - p))[:, None] @ features.mT
        move = np.linalg.solve(hessian + ridge * np.eye(coef.shape[1]), gradient)[:, :, 0]
        coef -= move / np.maximum(1, np.abs(move).max(axis=1, keepdims=True) / 2)
        if np.abs(move).max() < 1e-7:
            break
    return coef

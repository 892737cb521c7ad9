"""Platt scaling: thresholds for the levels, from scores that were computed out of fold.

On separable data every level of a binary response is the same classifier, and training scores
cannot tell how sure it should be. Scores of held-out samples can.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from assist_cvx.arrays import Array

_NEWTON_STEPS = 25


@dataclass(frozen=True)
class Link:
    """The mean response on [-1, 1] is tanh(index / 2), for an index linear in score and covariates.

    Each array has a row for each of several links.
    """

    slope: Array
    intercept: Array
    covariate_coef: Array

    def __call__(self, scores: Array, covariates: Array) -> Array:
        index = self.slope[:, None] * scores + self.intercept[:, None]
        return np.tanh((index + self.covariate_coef @ covariates.T) / 2)

    def thresholds(self, levels: Array) -> Array:
        """The index at which the mean response crosses each level."""
        return np.clip(logit((levels + 1) / 2), -1e6, 1e6)


def fit_link(scores: Array, covariates: Array, y: Array, counts: Array) -> Link:
    """Logistic regression of y on each row of `scores` and the covariates, by Newton's method.

    `counts` are weights that sum to the number of observations. A score that points the wrong
    way gets slope 0.
    """
    features = np.concatenate(
        [scores[:, None], np.broadcast_to(covariates.T, (len(scores), *covariates.T.shape))], axis=1
    )
    mean = features @ counts / counts.sum()
    features = features - mean[:, :, None]
    spread = np.sqrt(features**2 @ counts / counts.sum())
    spread[spread <= 1e-12 * np.abs(mean)] = np.inf
    features = np.concatenate(
        [features / spread[:, :, None], np.ones_like(scores)[:, None]], axis=1
    )

    # Platt's targets stop short of 0 and 1, which keeps the slope finite on separable scores.
    share = (y + 1) / 2
    low, high = 1 / (counts @ (1 - share) + 2), 1 - 1 / (counts @ share + 2)
    target = low + (high - low) * share
    coef = _newton(features, target, counts)
    if (backwards := coef[:, 0] < 0).any():
        features[backwards, 0] = 0
        coef[backwards] = _newton(features[backwards], target, counts)
    slopes = coef[:, :-1] / spread
    return Link(slopes[:, 0], coef[:, -1] - np.vecdot(slopes, mean), slopes[:, 1:])


def _newton(features: Array, target: Array, counts: Array) -> Array:
    coef, ridge = np.zeros(features.shape[:2]), 1e-3
    for _ in range(_NEWTON_STEPS):
        p = expit((coef[:, None] @ features)[:, 0])
        gradient = (features @ (counts * (p - target))[:, :, None])[:, :, 0] + ridge * coef
        hessian = features * (counts * p * (1 - p))[:, None] @ features.mT
        move = np.linalg.solve(hessian + ridge * np.eye(coef.shape[1]), gradient[:, :, None])[
            :, :, 0
        ]
        coef -= move / np.maximum(1, np.abs(move).max(axis=1, keepdims=True) / 2)
        if np.abs(move).max() < 1e-7:
            break
    return coef

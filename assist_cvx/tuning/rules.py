"""The choices that held-out errors make: of the rank and support, of a series, and of members."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from scipy.special import softmax

from assist_cvx.arrays import Array, Index
from assist_cvx.method.projection import Limits
from assist_cvx.series.kinds import KINDS
from assist_cvx.series.units import Units
from assist_cvx.tuning.constants import CLEAR, LEAST_SHARE, TEMPERATURE


def log_likelihood(errors: Array, size: float) -> Array:
    """That of `size` normal residuals with these mean squares, but for a constant."""
    return -size / 2 * np.log(np.maximum(errors, 1e-300))


def shares(log_likelihoods: Array) -> Array:
    """Tempered posterior probabilities of some candidates."""
    return softmax(log_likelihoods / TEMPERATURE)


def size(limits: Limits) -> tuple[int, int]:
    """Orders limits from narrow to wide."""
    return sum(limits.sizes), limits.rank


def by_fold(errors: Sequence[Array] | Array, units: Units, folds: Array) -> Array:
    """Each candidate's mean error in each fold. `folds` numbers the samples' folds."""
    inside = (folds == np.unique(folds[folds >= 0])[:, None]) * units.weights
    return np.asarray(errors) @ inside.T / inside.sum(axis=1)


def summarise(errors: Array) -> tuple[Array, Array]:
    """Each row's mean over the folds, and its standard error."""
    return errors.mean(axis=1), errors.std(axis=1) / np.sqrt(max(errors.shape[1] - 1, 1))


def narrowest_tie(limits: Sequence[Limits], errors: Array) -> Limits:
    """The narrowest limits within one standard error of the least error over the folds."""
    mean, noise = summarise(errors)
    tied = np.flatnonzero(mean <= mean.min() + noise[mean.argmin()])
    return min((limits[i] for i in tied.tolist()), key=size)


def likeliest(evidence: Mapping[Limits, float]) -> Limits:
    """The widest limits, unless others clearly beat them; then the narrowest that tie the best."""
    widest, best = max(evidence, key=size), max(evidence.values())
    if best <= evidence[widest] + CLEAR:
        return widest
    return min((limits for limits in evidence if evidence[limits] >= best - CLEAR), key=size)


def clear_winner(losses: Mapping[Limits, Array], grid: Collection[Limits], units: Units) -> Limits:
    """The best limits, if they beat the widest by more than the luckiest of so many would."""
    best = min(losses, key=lambda limits: losses[limits] @ units.weights)
    widest, luck = max(grid, key=size), np.sqrt(2 * np.log(len(grid)))
    return widest if widest in losses and units.lead(losses[best], losses[widest]) <= luck else best


def steadiest_kind(losses: Mapping[str, Array], units: Units, doubt: float) -> str:
    """The kind of series that varies least, unless another clearly beats the best before it."""
    chosen, *others = (kind for kind in KINDS if kind in losses)
    for kind in others:
        if units.lead(losses[kind], losses[chosen]) > KINDS[kind].lead + doubt:
            chosen = kind
    return chosen


def weightiest(shares: Array) -> Index:
    """The positions of the shares that are worth a fit, the largest first."""
    order = np.argsort(-shares, kind="stable")
    return order[shares[order] >= LEAST_SHARE * shares.max()]

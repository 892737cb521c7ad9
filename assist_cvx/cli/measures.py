"""The measures by which `fit` scores a method, and their standard errors.

A measure gives each sample a contribution. The contributions' mean is the score, and their
deviations from it are the samples' influence on the score. A standard error then follows from the
sums within subjects or groups, whatever the measure.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.stats import rankdata

from assist_cvx.arrays import Array, Index
from assist_cvx.cli.training import Procedure
from assist_cvx.method.distribution import is_covered, pinball_loss


@dataclass(frozen=True)
class Measure:
    """`of` takes the responses, their held-out estimates, and each fold's rows.

    The measure with a `direction`, +1 if more is better, is the one that compares methods.
    """

    name: str
    of: Callable[[Array, Array, Sequence[Index]], Array]
    style: str = ".3f"
    direction: int = 0


def measures_of(training: Procedure) -> list[Measure]:
    """The two measures that suit the response and the target."""
    classes, tau = training.classes, training.quantile
    if training.classifies:
        several = int(len(classes) > 2)
        return [
            Measure("AUC", partial(_auc, classes), direction=1 - several),
            Measure("accuracy", lambda y, p, _: classes[p.argmax(axis=1)] == y, direction=several),
        ]
    if training.has_distribution:
        return [
            Measure("pinball loss", lambda y, f, _: pinball_loss(y, f[:, 1:]), ".4g", -1),
            Measure("coverage of 90% intervals", lambda y, f, _: is_covered(y, f[:, 1:])),
        ]
    absolute = partial(Measure, "mean absolute error", lambda y, f, _: np.abs(y - f), ".4g")
    if tau is None:
        return [absolute(), Measure("R2", _r2, direction=1)]
    pinball = Measure("pinball loss", lambda y, f, _: (y - f) * (tau - (y < f)), ".4g", -1)
    return [absolute(-1) if tau == 0.5 else pinball, Measure("coverage", lambda y, f, _: y <= f)]


def summary(contributions: Array, units: Index, style: str, widening: float = 1) -> str:
    """A score, and its standard error if the units are independent. NaN counts for nothing."""
    defined = ~np.isnan(contributions)
    values, (names, members) = (
        contributions[defined],
        np.unique(units[defined], return_inverse=True),
    )
    if len(names) < 2:
        return "undefined"
    sums = np.bincount(members, values - values.mean())
    error = widening * np.sqrt(np.sum(sums**2) * len(names) / (len(names) - 1)) / len(values)
    if 0 < error < 0.005:  # three decimals would hide how the score compares with its error
        style = style.replace(".3f", f".{min(1 - math.floor(math.log10(error)), 8)}f")
    return f"{values.mean():{style}} +/- {error:{style.lstrip('+')}}"


def _r2(y: Array, estimates: Array, _: Sequence[Index]) -> Array:
    """By the delta method, as both the squared error and the variance are estimated."""
    errors, spreads = (y - estimates) ** 2, (y - y.mean()) ** 2
    unexplained = errors.mean() / spreads.mean()
    return 1 - unexplained - (errors - unexplained * spreads) / spreads.mean()


def _auc(classes: Array, y: Array, probabilities: Array, folds: Sequence[Index]) -> Array:
    """Within each fold, the mean over its classes, each against the rest. NaN with one class."""
    contributions = np.full(len(y), np.nan)
    for rows in folds:
        areas = [
            _placements(y[rows] == label, column)
            for label, column in zip(classes, probabilities[rows].T, strict=True)
            if 0 < np.mean(y[rows] == label) < 1
        ]
        if areas:
            contributions[rows] = np.mean(areas, axis=0)
    return contributions


def _placements(positive: Array, scores: Array) -> Array:
    """Contributions to an AUC, from the share of the other class that each sample is ranked
    correctly against (DeLong, DeLong and Clarke-Pearson, 1988)."""
    ranks, contributions = rankdata(scores), np.empty(len(scores))
    for side, is_positive in ((positive, True), (~positive, False)):
        below = (ranks[side] - rankdata(scores[side])) / np.sum(~side)
        correct = below if is_positive else 1 - below
        contributions[side] = correct.mean() + (correct - correct.mean()) / side.mean()
    return contributions

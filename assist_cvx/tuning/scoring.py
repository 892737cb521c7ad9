"""Candidates' errors on held-out samples, and which differences between them are clear."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from assist_cvx.arrays import Array, Index
from assist_cvx.design.samples import Samples
from assist_cvx.series.calibration import HeldOut, estimate, fit_index
from assist_cvx.series.response import Response
from assist_cvx.tuning.folds import Fold, Outcome

_TEMPERATURE = 2.5
"""Divides log-likelihoods, since an error on shared folds overstates what is known.

From 2 to 4 made little difference on 19 real tasks.
"""

_GAUSSIAN_SCATTER = np.pi / 2 - 1
"""The variance of a normal residual's size, over its squared mean."""


@dataclass(frozen=True)
class Errors:
    """Each candidate's miss of each held-out sample, averaged over the series that share it.

    For the mean a miss is the absolute error, as in the paper; for a probability, where that would
    reward overconfidence, the squared one; and for any other target, its own loss.
    """

    misses: Array
    weights: Array
    folds: Index
    power: int
    absolute: bool
    distinct: int
    log_prior: Array

    @property
    def overall(self) -> Array:
        return self.misses @ self.weights

    @property
    def by_fold(self) -> Array:
        totals = np.add.reduceat(self.misses * self.weights, self.folds, axis=1)
        return totals / np.add.reduceat(self.weights, self.folds)

    def leads(self, rival: Array) -> Array:
        """By how many standard errors, sample for sample, each candidate beats these misses."""
        gains = rival - self.misses
        mean = gains @ self.weights
        noise = np.linalg.norm(self.weights * (gains - mean[:, None]), axis=1)
        repeats = max(1.0, len(self.weights) / self.distinct)  # a sample held out twice is one
        return mean / (noise * np.sqrt(repeats) + 1e-300)

    def telling(self, among: Index) -> float:
        """The share of the samples that count as evidence between some candidates.

        Where a few samples make most of the error, as on classes that nearly separate, only those
        few count.
        """
        best = self.misses[among[self.overall[among].argmin()]]
        least = best @ self.weights
        scatter = self.weights @ (best - least) ** 2 + 1e-300
        return float(min(1, self.power * _GAUSSIAN_SCATTER * least**2 / scatter))

    def shares(self, among: Index) -> Array:
        """Tempered posterior probabilities of some candidates, which sum to one."""
        errors, telling = self.overall[among], self.telling(among)
        excess = np.log1p((errors - errors.min()) / (abs(errors.min()) + 1e-300))
        deviance = telling * self.distinct / self.power * excess
        # The prior suits noisy labels. Clean ones give so little evidence that it would decide.
        trust = telling**2 if self.power == 2 else 1.0
        return softmax(trust * self.log_prior[among] - deviance / _TEMPERATURE)


class Study:
    """One series' samples, their folds, and their response's range and levels."""

    def __init__(self, samples: Samples, folds: Sequence[Fold], ladder: Response) -> None:
        self.samples, self.folds, self.ladder = samples, folds, ladder

    def misses(self, outcomes: Sequence[Outcome], kind: str, bend: bool) -> Array:
        """A row a candidate, and a column for each held-out sample of each fold."""
        predictions = np.hstack(
            [
                self._calibrated(outcomes, k, bend)
                if kind == "calibrated"
                else own.predictions[kind]
                for k, own in enumerate(outcomes)
            ]
        )
        y = np.hstack([validation.y for _, validation in self.folds])
        return self.ladder.errors(y - predictions)

    def held_out(self, scores: Sequence[Array]) -> HeldOut:
        """Each fold's scores of its held-out samples, together."""
        return _join(scores, [validation for _, validation in self.folds], self.ladder)

    def _calibrated(self, outcomes: Sequence[Outcome], k: int, bend: bool) -> Array:
        """Fold k's predictions, by a curve through its training samples' out-of-fold scores."""
        (training, validation), own = self.folds[k], outcomes[k]
        scores, parts = [], []
        for (_, other), outcome in zip(self.folds, outcomes, strict=True):
            usable = np.flatnonzero(np.isin(other.rows, training.rows))
            if len(usable):
                scores.append(outcome.scores.held_out[:, usable])
                parts.append(other.take(usable))
        if not parts:  # a single split has no other fold to learn from
            scores, parts = [own.scores.training], [training]
        known = _join(scores, parts, own.ladder)
        if bend or own.ladder.binary:
            unit = estimate(known, own.ladder, own.scores.held_out, validation.covariates)
        else:
            index = fit_index(known, own.ladder)
            unit = index(own.scores.held_out, validation.covariates).clip(-1, 1)
        return own.ladder.span.from_unit(unit)


def errors_of(
    studies: Sequence[Study], outcomes: Sequence[Sequence[Outcome]], kind: str, bend: bool = True
) -> Errors:
    """The errors of one kind of series. The studies' folds hold the same samples."""
    misses = [study.misses(own, kind, bend) for study, own in zip(studies, outcomes, strict=True)]
    held_out = [validation for _, validation in studies[0].folds]
    weights = np.hstack([part.weights for part in held_out])
    ladder = studies[0].ladder
    return Errors(
        np.mean(misses, axis=0),
        weights / weights.sum(),
        np.cumsum([0, *map(len, held_out[:-1])]),
        2 if ladder.binary else 1,
        ladder.target.is_mean and not ladder.binary,
        _distinct(held_out),
        np.zeros(len(misses[0])),
    )


def _join(scores: Sequence[Array], parts: Sequence[Samples], ladder: Response) -> HeldOut:
    weights = np.hstack([part.weights for part in parts])
    return HeldOut(
        np.hstack(scores),
        np.vstack([part.covariates for part in parts]),
        ladder.span.to_unit(np.hstack([part.y for part in parts])),
        weights * _distinct(parts) / weights.sum(),
    )


def _distinct(parts: Sequence[Samples]) -> int:
    return len(np.unique(np.hstack([part.rows for part in parts])))


def summarise(by_fold: Array) -> tuple[Array, Array]:
    """Each row's mean over the folds, and its standard error."""
    return by_fold.mean(axis=1), by_fold.std(axis=1) / np.sqrt(max(by_fold.shape[1] - 1, 1))

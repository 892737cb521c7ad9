"""Cross-validation over limits and ridges, for `ridge="auto"` and the CV estimators alike."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax

from assist_cvx.arrays import Array, Index
from assist_cvx.levels import ResponseRange
from assist_cvx.losses import Loss
from assist_cvx.parallel import run_jobs
from assist_cvx.projection import Limits
from assist_cvx.series.calibration import HeldOut, fit_platt
from assist_cvx.series.fitted import Choice, Evidence
from assist_cvx.series.settings import Settings
from assist_cvx.steps.samples import Samples
from assist_cvx.tuning.folds import Fold, Grid, run_fold

_TEMPERATURE = 2.5
"""Divides the candidates' log-likelihoods in the consensus; chosen on simulations."""

_CLEAR_LEAD = 2.0
"""The standard errors by which another kind of series must beat the preferred one."""


def default_ridges(samples: Samples, limits: Limits, loss: Loss) -> Array:
    """Higher for a binary response, and for more free entries than samples."""
    wide = _is_wide(samples, limits)
    if samples.is_binary:
        # A bounded loss gives up on the samples under a heavy ridge, and fits a constant.
        lowest = (0 if wide else -2) - (0 if loss.minus is None else 2)
        return np.array([10.0**power for power in range(lowest, lowest + 3)])
    return np.array([1e-3, 0.03, 1.0, 10.0] if wide else [1e-5, 3e-4, 0.01, 0.3])


def _is_wide(samples: Samples, limits: Limits) -> bool:
    return limits.entries > len(samples)


def _prior(samples: Samples, limits: Limits, ridges: Array) -> Array:
    """The weight in the consensus, before any data, of each ridge at these limits.

    Grids of supports are usually geometric, so weighing each by its size makes every size equally
    likely. With more entries than samples, light ridges chase the noise in binary labels. With
    far fewer, a continuous response needs little ridge, and less than the smaller folds do.
    """
    if samples.is_binary:
        shares = ridges ** (0.6 if _is_wide(samples, limits) else 0)
    else:
        shares = ridges ** (-0.8 if 4 * limits.entries <= len(samples) else 0)
    return sum(limits.sizes) * shares / shares.sum()


class Validation:
    """Every candidate's error in every fold, under the kind of series that does best.

    The error is the absolute one, as in the paper; but for two classes, where that would reward
    overconfidence, the squared one. `kinds` lists the preferred kind first.
    """

    def __init__(
        self,
        samples: Samples,
        folds: Sequence[Fold],
        grid: Grid,
        kinds: Sequence[str],
        settings: Settings,
    ) -> None:
        self.candidates = [(limits, float(ridge)) for limits, ridges in grid for ridge in ridges]
        self._prior = np.concatenate([_prior(samples, *pair) for pair in grid])
        self._folds, self._rivals = folds, len(grid)
        self._span = ResponseRange.of(samples.y, settings.response_range)
        # Folds only rank the candidates, so their ADMM may be brisker than the final fit's.
        plan = settings.schedule
        brisk = replace(plan, growth=plan.growth**2, tol=5 * plan.tol)
        job = partial(
            run_fold, grid, kinds, replace(settings, schedule=brisk, n_jobs=1, verbose=-1)
        )
        self._outcomes = run_jobs(job, folds, settings.n_jobs, settings.verbose, "Cross-validating")

        held_out = [validation for _, validation in folds]
        y, weights = np.hstack([v.y for v in held_out]), np.hstack([v.weights for v in held_out])
        first = np.cumsum([0, *map(len, held_out[:-1])])
        self._power, self._weights = 2 if samples.is_binary else 1, weights / weights.sum()
        self._distinct = len(np.unique(np.hstack([v.rows for v in held_out])))
        predictions = {kind: self._predict(kind) for kind in kinds}
        misses = {kind: np.abs(values - y) ** self._power for kind, values in predictions.items()}

        preferred, other = (
            misses[k][(misses[k] @ weights).argmin()] for k in (kinds[0], kinds[-1])
        )
        lead = (preferred - other) @ self._weights
        noise = np.linalg.norm(self._weights * (preferred - other - lead))
        self.kind = kinds[-1] if lead > _CLEAR_LEAD * noise else kinds[0]
        self._predictions = predictions[self.kind]
        totals = np.add.reduceat(misses[self.kind] * weights, first, axis=1)
        self.errors: Array = totals / np.add.reduceat(weights, first)
        self.mean: Array = self.errors.mean(axis=1)
        self.standard_error: Array = self.errors.std(axis=1) / np.sqrt(max(len(folds) - 1, 1))
        self.fallbacks = [note for outcome in self._outcomes for note in outcome.fallbacks]

    def tied(self) -> Index:
        """The candidates within one standard error of the least error."""
        least = self.mean.argmin()
        return np.flatnonzero(self.mean <= self.mean[least] + self.standard_error[least])

    def best(self) -> int:
        """Of the tied candidates, the one nearest to the consensus of all.

        Among many near-equal candidates the least error goes to an erratic one that was lucky.
        The consensus averages their held-out predictions by tempered likelihood, so a candidate
        with a clear lead is its own consensus.
        """
        log_likelihood = -self._distinct / self._power * np.log(self.mean + 1e-300)
        consensus = softmax(log_likelihood / _TEMPERATURE + np.log(self._prior)) @ self._predictions
        tied = self.tied()
        return int(tied[((self._predictions[tied] - consensus) ** 2 @ self._weights).argmin()])

    def smallest(self) -> int:
        """Of the tied candidates, that of least support, then rank, then error."""
        sizes = [(sum(limits.sizes), limits.rank) for limits, _ in self.candidates]
        return int(min(self.tied(), key=lambda i: (*sizes[i], self.mean[i])))

    def choose(self, candidate: int) -> Choice:
        """What the final fit needs to know about this candidate."""
        ridge = self.candidates[candidate][1]
        if self.kind != "calibrated":
            return Choice(ridge, self.kind, self.fallbacks)
        scores = [outcome.scores[[candidate]] for outcome in self._outcomes]
        held_out = _join(scores, [validation for _, validation in self._folds], self._span)
        directions = np.array([outcome.directions[candidate] for outcome in self._outcomes])
        return Choice(
            ridge, self.kind, self.fallbacks, Evidence(held_out, directions, self._rivals)
        )

    def _predict(self, kind: str) -> Array:
        if kind == "calibrated":
            return np.hstack([self._calibrate(k) for k in range(len(self._folds))])
        return np.hstack([outcome.predictions[kind] for outcome in self._outcomes])

    def _calibrate(self, k: int) -> Array:
        """Fold k's predictions, by Platt scaling of its training samples' out-of-fold scores."""
        (training, validation), outcome = self._folds[k], self._outcomes[k]
        scores, parts = [], []
        for (_, other), scored in zip(self._folds, self._outcomes, strict=True):
            usable = np.flatnonzero(np.isin(other.rows, training.rows))
            if len(usable):
                scores.append(scored.scores[:, usable])
                parts.append(other.take(usable))
        if not parts:  # a single split has no other fold to learn from
            scores, parts = [outcome.training_scores], [training]
        platt = fit_platt(_join(scores, parts, outcome.span))
        index = platt.index(outcome.scores, validation.covariates)
        return outcome.span.from_unit(np.tanh(index / 2))


def _join(scores: Sequence[Array], parts: Sequence[Samples], span: ResponseRange) -> HeldOut:
    weights = np.hstack([part.weights for part in parts])
    distinct = len(np.unique(np.hstack([part.rows for part in parts])))
    return HeldOut(
        np.hstack(scores),
        np.vstack([part.covariates for part in parts]),
        span.to_unit(np.hstack([part.y for part in parts])),
        weights * distinct / weights.sum(),
    )

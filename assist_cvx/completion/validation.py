"""The error of some settings on observed entries that their fit has not seen."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import norm
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.fitting import Standardised, fit_array, fit_series
from assist_cvx.completion.observed import Observed, highest_rank
from assist_cvx.completion.scaling import unit_weights
from assist_cvx.completion.series import Series
from assist_cvx.completion.settings import Method, Settings
from assist_cvx.method.targets import TARGETS
from assist_cvx.parallel import run_jobs

_FOLDS = 5
_ENOUGH_HELD_OUT = 1200
_ENOUGH_IF_NOISY = 6000
_NOISY = 0.5
"""Where a rough fit leaves this share of the error, settings differ by little beside the noise."""

_ROUGH_ITERATIONS = 300

_STARTS = 3
_COLLAPSED = 1.5
"""A fit that has seen the held-out entries has collapsed if it misses them this much more."""

_HARMLESS_BIAS = 0.1
"""The mean residual, as a share of the error, that goes uncounted.

On skewed data the absolute error alone would choose fits that lean from the mean to the median.
"""


def hold_out(
    observed: Observed, cv: int | None, seed: int, enough: int = _ENOUGH_IF_NOISY
) -> list[Index]:
    """The observations of each fold. Repeats of an entry stay together.

    With `cv=None`, only as many of five folds as hold `enough` observations between them.
    """
    entry = observed.entries
    entries = int(entry.max()) + 1
    if cv is not None and cv > entries:
        raise ValueError(f"cv={cv} exceeds the number of observed entries, {entries}.")
    count = min(_FOLDS, entries) if cv is None else cv
    fold = np.random.default_rng(seed).permutation(entries)[entry] % count
    used = count if cv else min(count, -(-enough * count // len(observed)))
    return [np.flatnonzero(fold == k) for k in range(used)]


@dataclass(frozen=True)
class Score:
    """Held-out errors in the user's units: their mean, its standard error, and each fold's mean.

    `criterion` is the mean, unless lines differ greatly in spread or the fit has a clear bias.
    """

    criterion: float
    mean: float
    sem: float
    folds: list[float]


class Validation:
    """Scores settings on some folds, and keeps every score that it took."""

    def __init__(
        self,
        observed: Observed,
        folds: list[Index],
        method: Method,
        n_jobs: int | None,
        progress: "tqdm[Any]",
    ) -> None:
        # Folds only rank the settings, so they may stop sooner than the final fit.
        max_iter = min(method.max_iter, _ROUGH_ITERATIONS)
        self.plain = method.ridge_on == "scores"
        self.method = (
            method if self.plain else replace(method, tol=3 * method.tol, max_iter=max_iter)
        )
        self.n_jobs, self.progress = n_jobs, progress
        self.train, self.test = zip(*map(observed.split, folds), strict=True)
        self.weights = unit_weights(observed)[np.concatenate(folds)]
        self.scores: dict[Settings, Score] = {}
        self._data: dict[tuple[int, ...], list[Standardised]] = {}
        rough = Settings(min(8, highest_rank(observed.shape)), 1.0, scale=(1,), levels="quantile")
        self._rough = (
            np.inf if self.plain else self._fit(replace(rough, interpolate=True)).criterion
        )

    @classmethod
    def of(
        cls,
        observed: Observed,
        cv: int | None,
        method: Method,
        n_jobs: int | None,
        progress: "tqdm[Any]",
    ) -> "Validation":
        """On `cv` folds, or on as many as the array's size and noise call for."""
        few, many = (
            hold_out(observed, cv, method.seed, n) for n in (_ENOUGH_HELD_OUT, _ENOUGH_IF_NOISY)
        )
        validation = cls(observed, few, method, n_jobs, progress)
        if len(many) > len(few) and validation.is_noisy():
            return cls(observed, many, method, n_jobs, progress)
        return validation

    def error(self, settings: Settings) -> float:
        """The criterion of these settings, which are fitted when it is first asked for."""
        if settings not in self.scores:
            self.scores[settings] = self._fit(settings)
            self.progress.update()
        return self.scores[settings].criterion

    def unexplained(self, scale: tuple[int, ...]) -> float:
        """The least error so far, as a share of that of the centres which this scale gives."""
        residuals = []
        for data, test in zip(self.standardised(scale), self.test, strict=True):
            centre, spread = data.scaling.at(test.indices)
            mean = data.span.from_unit(data.observed.values.mean())
            residuals.append(test.values - centre - spread * mean)
        least = min([self._rough, *(score.criterion for score in self.scores.values())])
        return float(np.clip(least / (self.score(residuals).criterion or 1.0), 0.01, 1.0))

    def is_noisy(self) -> bool:
        return self.unexplained((1,)) > _NOISY

    def best(self) -> Settings:
        """The best of the settings tried."""
        return min(self.scores, key=self.error)

    def refit(self, observed: Observed, settings: Settings, method: Method) -> Series:
        """Fit all the observations, and start again if that falls far short of the best folds."""
        known = self.scores.get(settings) or self.scores[self.best()]
        bound = _COLLAPSED * known.mean + 2 * known.sem + 1e-9 * np.ptp(observed.values)
        fits = []
        for seed in range(method.seed, method.seed + _STARTS):
            series = fit_array(observed, settings, replace(method, seed=seed))
            error = self.score([test.values - series.at(test.indices) for test in self.test]).mean
            if error <= bound:
                return series
            fits.append((error, series))
        error, series = min(fits, key=lambda fit: fit[0])
        warnings.warn(
            f"In {_STARTS} starts, the final fit's error on observed entries was {error:.3g} at "
            f"best, where tuning saw {known.mean:.3g}. Try a larger ridge or rank.",
            ConvergenceWarning,
            stacklevel=4,
        )
        return series

    def standardised(self, scale: tuple[int, ...]) -> list[Standardised]:
        """Each fold's training entries, scaled by what they alone tell."""
        if scale not in self._data:
            self._data[scale] = [Standardised.of(part, scale, self.method) for part in self.train]
        return self._data[scale]

    def score(self, residuals: list[Array]) -> Score:
        """The score of residuals at each fold's held-out entries."""
        folds = [self.method.errors(fold) for fold in residuals]
        errors = np.concatenate(folds)
        criterion = errors.mean() if self.plain else np.mean(errors * self.weights)
        if self.method.target is TARGETS["mean"] and not self.plain:
            # Not weighted up: a few nearly constant lines would pass for a bias of the whole fit.
            signed = np.concatenate(residuals) * np.minimum(self.weights, 1.0)
            harmless = max(_HARMLESS_BIAS * criterion, 2 * _sem(signed))
            criterion += 2 * max(abs(signed.mean()) - harmless, 0)
        return Score(criterion, errors.mean(), _sem(errors), [fold.mean() for fold in folds])

    def _fit(self, settings: Settings) -> Score:
        data = self.standardised(settings.scale)
        if settings.smoothing > 0:
            for fold in data:  # here, since a worker would not keep it for the next settings
                _ = fold.laplacian
        jobs = list(zip(data, self.test, strict=True))
        return self.score(run_jobs(partial(_residuals, settings, self.method), jobs, self.n_jobs))


def _residuals(settings: Settings, method: Method, fold: tuple[Standardised, Observed]) -> Array:
    train, test = fold
    return test.values - fit_series(train, settings, method).at(test.indices)


def _sem(values: Array) -> float:
    return float(norm(values - values.mean()) / np.sqrt(len(values) * max(len(values) - 1, 1)))

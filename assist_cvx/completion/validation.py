"""The error of some settings on observed entries that their fit has not seen."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.linalg import norm
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from assist_cvx.arrays import Array
from assist_cvx.completion import blend, weights
from assist_cvx.completion.completed import Completed
from assist_cvx.completion.fitting import Standardised, fit_array, fit_series
from assist_cvx.completion.folds import hold_out, like_the_gaps
from assist_cvx.completion.messages import warn
from assist_cvx.completion.observed import Observed, highest_rank
from assist_cvx.completion.regression import ColumnRegression, is_affordable
from assist_cvx.completion.scaling import SliceScaling, unit_weights
from assist_cvx.completion.series import Series
from assist_cvx.completion.settings import FixedSettings, Settings
from assist_cvx.completion.symmetry import in_pairs
from assist_cvx.method.levels import MAX_DEFAULT_RESOLUTION
from assist_cvx.parallel import run_jobs
from assist_cvx.solvers.choice import choose_solver
from assist_cvx.stages.aggregation import Interpolated

_ENOUGH_HELD_OUT = 1200
"""Unless the number of folds is given, no more are used than hold this many observations."""


@dataclass(frozen=True)
class Score:
    """Held-out errors. The choice is by `criterion`, whose standard error is `doubt`.

    The others are in the user's units: the mean error, its standard error, and each fold's mean.
    There, the error of an estimate of the mean is absolute, as in the paper.
    """

    criterion: float
    doubt: float
    mean: float
    sem: float
    folds: list[float]


class Validation:
    """Scores settings on some folds, and keeps every score that it took.

    Under `Target.from_weights`, all settings are scored at the same `levels`, in y's units.
    """

    def __init__(
        self,
        observed: Observed,
        cv: int | None,
        method: FixedSettings,
        n_jobs: int | None,
        progress: "tqdm[Any]",
        levels: Array | None = None,
        enough: int = _ENOUGH_HELD_OUT,
    ) -> None:
        self._arguments = observed, cv, method, n_jobs, progress, levels
        folds = hold_out(observed, cv, method.seed, enough)
        if not method.is_algorithm_1:
            folds = like_the_gaps(observed, folds, method.seed)
        if not (method.is_algorithm_1 or method.schedule):
            # Folds only rank the settings, so their fits may stop sooner than the final one.
            method = replace(method, tol=3 * method.tol, max_iter=min(method.max_iter, 300))
        if method.symmetric:
            paired = (in_pairs(observed, fold) for fold in folds)
            folds = [fold for fold in paired if 0 < len(fold) < len(observed)] or folds
        self.observed, self.method, self.n_jobs, self.progress = observed, method, n_jobs, progress
        self.train, self.test = zip(*map(observed.split, folds), strict=True)
        self.held_out = observed[np.concatenate(folds)]
        self.weights = unit_weights(observed)[np.concatenate(folds)]
        self._own: tuple[Array, Array] | None = None
        if levels is not None:
            self._own = weights.signed_weights(method.target, self.held_out, levels), levels
        self.scores: dict[Settings, Score] = {}
        self._data: dict[tuple[int, ...], list[Standardised]] = {}

    def scored(self, settings: Settings) -> Score:
        """The score of these settings, which are fitted when it is first asked for."""
        if settings not in self.scores:
            self.scores[settings] = self.score(self._estimates(settings))
            self.progress.update()
        return self.scores[settings]

    def error(self, settings: Settings) -> float:
        return self.scored(settings).criterion

    def best(self) -> Settings:
        """The best of the settings tried."""
        return min(self.scores, key=self.error)

    def chosen(self, rule: str) -> Settings:
        """The settings that a rule takes from those within a standard error of the best."""
        best = self.best()
        bound = self.error(best) + self.scores[best].doubt
        tied = [settings for settings in self.scores if self.error(settings) <= bound]
        if rule == "one_se":
            return min(
                tied, key=lambda s: (s.rank, 0 if callable(s.ridge) else -s.ridge, self.error(s))
            )
        if rule == "least":
            return best
        # On a noiseless array, a few entries that nothing predicts make most of the squared error.
        # It then hides what finer levels gain on all the others, which the mean error shows.
        clearly_less = self.scores[best].mean - self.scores[best].sem
        finer = (s for s in tied if s.resolution > best.resolution)
        gaining = (s for s in finer if self.scores[s].mean < clearly_less)
        return min(gaining, key=self.error, default=best)

    def score(self, estimates: Array) -> Score:
        """Score estimates of the held-out entries by the target's loss, or the paper's by MAE."""
        residuals, method = self.held_out.values - estimates, self.method
        if self._own:
            errors = weights.wrong_weight(*self._own, estimates)
        else:
            errors = np.abs(residuals) if method.estimates_the_mean else method.target(residuals)
        if method.is_algorithm_1 or self._own:
            criterion, doubt = errors.mean(), _sem(errors)
        else:
            criterion, doubt = target_loss(residuals, self.weights, method)
        folds = np.split(errors, np.cumsum([len(test) for test in self.test])[:-1])
        return Score(criterion, doubt, errors.mean(), _sem(errors), [f.mean() for f in folds])

    def unexplained(self, scale: tuple[int, ...]) -> float:
        """The least error so far, as a share of that of the centres which this scale gives."""
        centres = []
        for data, test in zip(self.standardised(scale), self.test, strict=True):
            centre, spread = data.scaling.at(test.indices)
            mean = data.span.from_unit(data.observed.values.mean())
            centres.append(np.broadcast_to(centre + spread * mean, len(test)))
        least = min(score.criterion for score in (self._rough, *self.scores.values()))
        baseline = self.score(np.concatenate(centres)).criterion
        return float(np.clip(least / (baseline or 1.0), 0.01, 1.0))

    def standardised(self, scale: tuple[int, ...]) -> list[Standardised]:
        """Each fold's training entries, scaled by what they alone tell."""
        if scale not in self._data:
            self._data[scale] = [Standardised.of(part, scale, self.method) for part in self.train]
        return self._data[scale]

    def with_blend(self, settings: Settings) -> Settings:
        """The settings with the blend that held-out entries favour, if there is one."""
        # Weights for each column need more held-out entries. These folds begin with our own.
        more = Validation(*self._arguments, enough=5 * _ENOUGH_HELD_OUT)
        few_levels = settings.resolution <= MAX_DEFAULT_RESOLUTION and settings not in self.scores
        series = more._estimates(self.best() if few_levels and self.scores else settings)
        others, held_out = more._other_estimates(settings.scale, self._regression), more.held_out
        # Residuals count in the units of their column, and of any axis that is scaled before it.
        axes = tuple(dict.fromkeys((*settings.scale[:1], 1)))
        spreads = SliceScaling.of(self.observed, axes).at(held_out.indices)[1]
        units = np.where(spreads > 0, spreads, np.inf)
        residuals = {
            name: (held_out.values - np.where(np.isnan(estimates), series, estimates)) / units
            for name, estimates in {"series": series, **others}.items()
        }
        if shares := blend.learn_weights(residuals, held_out):
            settings = replace(settings, blend=shares)
            estimates = blend.blended(series, others, shares, held_out.columns)
            self.scores[settings] = self.score(estimates[: len(self.held_out)])
        return settings

    def refit(self, settings: Settings, method: FixedSettings) -> Completed:
        """Fit all the observations."""
        regression = None
        if "regression" in dict(settings.blend):
            regression = self._regression or ColumnRegression.tuned(self.observed, method.seed)
        return Completed.of(
            self.observed, self._series(settings, method), settings.blend, regression
        )

    def _series(self, settings: Settings, method: FixedSettings) -> Series:
        """The series of all the observations, started again if its fit has collapsed.

        It has if it misses the held-out entries, which it saw, by half as much again as the folds.
        """
        alone = replace(settings, blend=())
        tried = [key for key in self.scores if not key.blend]
        if method.is_algorithm_1 or not tried:
            return fit_array(self.observed, settings, method)
        known = self.scores[alone if alone in tried else min(tried, key=self.error)]
        bound = 1.5 * known.mean + 2 * known.sem + 1e-9 * np.ptp(self.observed.values)
        fits = []
        for seed in range(method.seed, method.seed + 3):
            series = fit_array(self.observed, settings, replace(method, seed=seed))
            error = self.score(series.at(self.held_out.indices)).mean
            if error <= bound:
                return series
            fits.append((error, series))
        error, series = min(fits, key=lambda fit: fit[0])
        warn(
            f"In {len(fits)} starts, the final fit's error on observed entries was {error:.3g} at "
            f"best, where tuning saw {known.mean:.3g}. Try a larger ridge or rank.",
            ConvergenceWarning,
        )
        return series

    @cached_property
    def _rough(self) -> Score:
        """The score of a quick fit that suits most arrays, by which to guess at a ridge."""
        rank = min(8, highest_rank(self.observed.shape))
        rough = Settings(rank, 1.0, scale=(1,), levels="quantile")
        # It only steers the search, so it is made without the user's stages.
        solver = choose_solver("auto", self.method.loss)
        method = replace(self.method, solver=solver, step=None, schedule=None, options=None)
        if self._own:  # the weights are in y's units, and of any size
            rough = replace(rough, ridge=float(np.abs(self._own[0]).mean()) or 1.0, scale=())
        return self.score(self._estimates(rough, replace(method, aggregation=Interpolated())))

    @cached_property
    def _regression(self) -> ColumnRegression | None:
        affordable = is_affordable(self.observed)
        return ColumnRegression.tuned(self.observed, self.method.seed) if affordable else None

    def _other_estimates(
        self, scale: tuple[int, ...], tuned: ColumnRegression | None
    ) -> dict[str, Array]:
        """The held-out entries as each predictor but the series estimates them."""
        names, folds = blend.predictor_names(len(self.observed.shape)), []
        for train, test, data in zip(self.train, self.test, self.standardised(scale), strict=True):
            table, at = train.dense(), tuple(test.indices)
            regression = tuned and tuned.refit(table)
            folds.append(blend.predictions(table, at, names, regression, data.limits))
        return {name: np.concatenate([fold[name] for fold in folds]) for name in folds[0]}

    def _estimates(self, settings: Settings, method: FixedSettings | None = None) -> Array:
        """The series' estimates of the held-out entries, each from the fit to its own fold."""
        data = self.standardised(settings.scale)
        if settings.smoothing > 0:
            for fold in data:  # here, since a worker would not keep it for the next settings
                _ = fold.laplacian
        job = partial(_estimate, settings, method or self.method)
        return np.concatenate(run_jobs(job, list(zip(data, self.test, strict=True)), self.n_jobs))


def target_loss(residuals: Array, units: Array, method: FixedSettings) -> tuple[float, float]:
    """The target's mean loss and its standard error. For the mean it is the root mean square."""
    if not method.estimates_the_mean:
        losses = units * method.target(residuals)
        return float(losses.mean()), _sem(losses)
    root = float(norm(units * residuals) / np.sqrt(len(residuals)))  # `norm` cannot overflow
    return root, root * _sem((units * residuals / (root or 1.0)) ** 2) / 2


def _estimate(
    settings: Settings, method: FixedSettings, fold: tuple[Standardised, Observed]
) -> Array:
    train, test = fold
    return fit_series(train, settings, method).at(test.indices)


def _sem(values: Array) -> float:
    return float(norm(values - values.mean()) / np.sqrt(len(values) * max(len(values) - 1, 1)))

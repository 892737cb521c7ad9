"""Choosing settings by their error on observed entries that a fit has not seen."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from tqdm import tqdm

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.series import Method, Settings, fit_series
from assist_cvx.completion.similarity import similarity_laplacian
from assist_cvx.parallel import run_jobs
from assist_cvx.tuning.results import cv_results

Grid = Mapping[str, Sequence[Any]]
"""For each field of `Settings`, the values that it may take, in order."""

RANKS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32, 48, 64)
RIDGES = (1e-5, 1e-4, 1e-3, 0.01, 0.05, 0.2, 0.5, 1.5, 5.0, 15.0, 50.0)
SERIES = ("free", "pooled")
SMOOTHINGS = (0.0, 0.7, 0.95)

_FOLDS = 5
_ENOUGH_HELD_OUT = 4000
_WORTH_A_STEP = 0.99
_WORTH_FINER_LEVELS = 0.98
_CONTENDER = 1.15


def hold_out(
    observed: Observed, cv: int | None, seed: int, enough: int = _ENOUGH_HELD_OUT
) -> list[Index]:
    """The observations of each fold. Repeats of an entry stay together.

    With `cv=None`, only as many of five folds as hold `enough` observations between them.
    """
    _, entry = np.unique(observed.entries, return_inverse=True)
    entries = int(entry.max()) + 1
    if cv is not None and cv > entries:
        raise ValueError(f"cv={cv} exceeds the number of observed entries, {entries}.")
    count = min(_FOLDS, entries) if cv is None else cv
    fold = np.random.default_rng(seed).permutation(entries)[entry] % count
    used = count if cv else min(count, -(-enough * count // len(observed)))
    return [np.flatnonzero(fold == k) for k in range(used)]


@dataclass(frozen=True)
class _Fold:
    train: Observed
    test: Observed
    laplacian: sparse.csr_array | None


def _prepare(observed: Observed, smooth: bool, seed: int, held_out: Index) -> _Fold:
    train = observed[np.delete(np.arange(len(observed)), held_out)]
    return _Fold(train, observed[held_out], similarity_laplacian(train, seed) if smooth else None)


def _errors(settings: Settings, method: Method, fold: _Fold) -> Array:
    series = fit_series(fold.train, settings, method, fold.laplacian)
    return np.abs(series.at(fold.test.rows, fold.test.columns) - fold.test.values)


class Search:
    """Walks a grid downhill, one setting at a time, and keeps every score that it took."""

    def __init__(
        self,
        observed: Observed,
        folds: list[Index],
        grid: Grid,
        method: Method,
        n_jobs: int | None,
        progress: "tqdm[Any]",
    ) -> None:
        self.grid, self.method, self.n_jobs, self.progress = grid, method, n_jobs, progress
        prepare = partial(_prepare, observed, max(grid["smoothing"]) > 0, method.seed)
        self.folds = run_jobs(prepare, folds, n_jobs)
        self.scores: dict[Settings, Array] = {}  # the mean error, its standard error, each fold's

    def error(self, settings: Settings) -> float:
        if settings not in self.scores:
            folds = run_jobs(partial(_errors, settings, self.method), self.folds, self.n_jobs)
            errors = np.concatenate(folds)
            sem = errors.std(ddof=1) / np.sqrt(len(errors))
            self.scores[settings] = np.array([errors.mean(), sem, *map(np.mean, folds)])
            self.progress.update()
        return self.scores[settings][0]

    def results(self, scale: float) -> dict[str, Any]:
        table = scale * np.array(list(self.scores.values()))
        return cv_results(list(map(asdict, self.scores)), table[:, 0], table[:, 1], table[:, 2:])

    def run(self) -> Settings:
        """Tune free levels, then pooled ones if they come close, then the resolution."""
        best = first_guess(self.grid)
        if best.series == "free":
            best = self._descend(best, "ridge", "smoothing", "rank")
        if "pooled" in self.grid["series"]:
            # Pooling gains where the rank is exact and low, and needs a smaller ridge.
            ridge = _nearest(self.grid["ridge"], best.ridge / 10)
            probes = [
                replace(best, series="pooled", ridge=ridge, rank=_nearest(self.grid["rank"], rank))
                for rank in (2, 5, 12)
            ]
            pooled = min(probes, key=self.error)
            if self.error(pooled) <= _CONTENDER * self.error(best):
                pooled = self._descend(pooled, "rank", "smoothing", "ridge")
                best = min(best, pooled, key=self.error)
        finer = self._along(best, "resolution")
        if finer.series == "free" and finer.resolution > 2 * best.resolution:
            self._along(finer, "ridge")  # rounding to the levels hid what a smaller one gains
        return min(self.scores, key=self.error)

    def _descend(self, settings: Settings, *names: str) -> Settings:
        while True:
            before = settings
            for name in names:
                settings = self._along(settings, name)
            if self.error(settings) >= _WORTH_FINER_LEVELS * self.error(before):
                return settings

    def _along(self, settings: Settings, name: str) -> Settings:
        """Step along one axis for as long as that pays."""
        values = self.grid[name]
        worth = _WORTH_FINER_LEVELS if name == "resolution" else _WORTH_A_STEP
        start = values.index(getattr(settings, name))
        for path in (values[:start][::-1], values[start + 1 :]):
            for value in path:
                candidate = replace(settings, **{name: value})
                if self.error(candidate) >= worth * self.error(settings):
                    break
                settings = candidate
            if getattr(settings, name) != values[start]:
                break
        return settings


def first_guess(grid: Grid) -> Settings:
    """The settings that suit most matrices."""
    return Settings(
        rank=_nearest(grid["rank"], 16),
        ridge=_nearest(grid["ridge"], 0.5),
        series=grid["series"][0],
        smoothing=grid["smoothing"][-1],
        resolution=grid["resolution"][0],
    )


def _nearest(values: Sequence[Any], target: float) -> Any:
    return min(values, key=lambda value: abs(np.log(value / target)))

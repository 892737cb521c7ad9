"""Cross-validation over limits and ridges, for `ridge="auto"` and the CV estimators alike.

Each training fold is standardised, searched and fitted on its own. Within a fold the candidates
share the design and its SVD, all ridges advance in one batch, and a few levels stand for all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit, logit

from assist_cvx.arrays import Array, Index
from assist_cvx.fitting.calibration import Link, fit_link
from assist_cvx.fitting.classifiers import Tasks
from assist_cvx.fitting.design import Design
from assist_cvx.fitting.multistart import fit_levels
from assist_cvx.fitting.pooling import pooled
from assist_cvx.fitting.samples import Samples
from assist_cvx.fitting.series import Series, unit_direction
from assist_cvx.fitting.settings import Settings
from assist_cvx.levels import ResponseRange
from assist_cvx.parallel import run_jobs
from assist_cvx.projection import Limits

Fold = tuple[Samples, Samples]
Grid = Sequence[tuple[Limits, Array]]
"""Limits, each with the ridges to try it at. The candidates are these pairs, in order."""

FOLDS = {True: 5, False: 3}


@dataclass(frozen=True)
class Validation:
    """The series that validation favours, and each candidate's squared error in each fold."""

    series: str
    errors: Array
    link: Link | None

    def link_of(self, candidate: int) -> Link | None:
        if self.link is None:
            return None
        return Link(*(values[[candidate]] for values in vars(self.link).values()))


def is_binary(samples: Samples) -> bool:
    return len(np.unique(samples.y)) == 2


def default_ridges(samples: Samples, limits: Limits) -> Array:
    """Powers of ten: higher for a binary response, and for more free entries than samples."""
    wide = limits.rows * limits.columns > len(samples)
    if is_binary(samples):
        return 10.0 ** (np.arange(-1, 2) if wide else np.arange(-2, 1))
    return 10.0 ** (np.arange(-3, 2) if wide else np.arange(-4, 1))


def interleaved_folds(samples: Samples) -> list[Fold]:
    """Deal merged samples, which are sorted by response, to the folds in turn."""
    count = min(FOLDS[is_binary(samples)], len(samples))
    fold = np.arange(len(samples)) % count
    return [
        (samples.take(np.flatnonzero(fold != k)), samples.take(np.flatnonzero(fold == k)))
        for k in range(count)
    ]


def validate(
    folds: Sequence[Fold], grid: Grid, kinds: Sequence[str], settings: Settings, span: ResponseRange
) -> Validation:
    """Score every candidate under each kind of series, and keep the first kind unless beaten.

    `span` is the response's range in the final fit, for which the link is wanted.
    """
    job = partial(_predict_fold, grid, kinds, replace(settings, n_jobs=1, verbose=-1))
    outcomes = run_jobs(job, folds, settings.n_jobs, settings.verbose, "Cross-validating")
    held_out = [validation for _, validation in folds]
    squares, link = {}, None
    for kind in kinds:
        predictions = [outcome.values[kind] for outcome in outcomes]
        if kind == "calibrated":
            link = _fit_link(predictions, held_out, span)
            predictions = _calibrate_across(folds, outcomes)
        squares[kind] = [(p - v.y) ** 2 for p, v in zip(predictions, held_out, strict=True)]

    errors = {
        kind: np.column_stack(
            [s @ v.weights / v.weights.sum() for s, v in zip(squares[kind], held_out, strict=True)]
        )
        for kind in kinds
    }
    chosen = kinds[0]
    if len(kinds) == 2:
        first, second = (np.hstack(squares[k])[errors[k].mean(axis=1).argmin()] for k in kinds)
        weights = np.hstack([v.weights for v in held_out])
        weights /= weights.sum()
        lead = (first - second) @ weights
        if lead > 1.5 * np.linalg.norm(weights * (first - second - lead)):
            chosen = kinds[1]
    return Validation(chosen, errors[chosen], link)


@dataclass(frozen=True)
class _Outcome:
    """A fold's predictions by kind of series, a row a candidate. Calibrated ones are raw scores."""

    values: dict[str, Array]
    training_scores: Array
    span: ResponseRange


def _predict_fold(grid: Grid, kinds: Sequence[str], settings: Settings, fold: Fold) -> _Outcome:
    training, validation = fold
    design = Design(training, settings.standardize)
    span = ResponseRange.of(training.y, settings.response_range)
    y = span.to_unit(training.y)
    edges = _coarse_edges(y, design.weights, is_binary(training))
    levels, estimates = edges[1:-1], span.from_unit((edges[1:] + edges[:-1]) / 2)
    X = validation.X[validation.rows]

    values: dict[str, list[Array]] = {kind: [] for kind in kinds}
    training_scores = []
    for limits, ridges in grid:
        limited = replace(settings, limits=limits)
        all_tasks = Tasks.of(design, y, levels, ridges)
        all_fitted, _ = fit_levels(design, y, all_tasks, limited, rough=True)
        for at in np.arange(len(all_tasks.ridge)).reshape(len(ridges), -1):
            tasks, fitted = all_tasks.take(at), all_fitted.take(at)
            for kind in kinds:
                if kind == "calibrated":
                    direction = unit_direction(design, tasks, limited, fitted)
                    coef = direction.ravel() / design.scale
                    values[kind].append(X @ coef - design.mean @ coef)
                    training_scores.append(design.scores(direction[None])[0])
                else:
                    own = fitted if kind == "free" else pooled(design, tasks, limited, fitted)
                    series = Series(*design.to_user_units(own.coef, own.nuisance))
                    above = (series.scores(X, validation.covariates) > 0).sum(axis=0)
                    values[kind].append(estimates[above])
    return _Outcome(
        {kind: np.array(v) for kind, v in values.items()}, np.array(training_scores), span
    )


def _coarse_edges(y: Array, weights: Array, binary: bool) -> Array:
    """A few levels where the responses are, between a lower and an upper end."""
    if binary:
        low, high = y.min(), y.max()
        base_rate = logit(weights @ (y == high)) if low < high else 0.0
        return low + (high - low) * expit(base_rate + np.array([-np.inf, -1, 0, 1, np.inf]))
    return np.linspace(*np.quantile(y, [0.01, 0.99]), 9)


def _calibrate_across(folds: Sequence[Fold], outcomes: Sequence[_Outcome]) -> list[Array]:
    """Each fold's predictions, through a link fitted to its own training samples alone."""
    predictions = []
    for (training, validation), outcome in zip(folds, outcomes, strict=True):
        scores, parts = [], []
        for (_, other), scored in zip(folds, outcomes, strict=True):
            usable: Index = np.flatnonzero(np.isin(other.rows, training.rows))
            if len(usable):
                scores.append(scored.values["calibrated"][:, usable])
                parts.append(other.take(usable))
        if not parts:  # a single split has no other fold to learn from
            scores, parts = [outcome.training_scores], [training]
        link = _fit_link(scores, parts, outcome.span)
        estimates = link(outcome.values["calibrated"], validation.covariates)
        predictions.append(outcome.span.from_unit(estimates))
    return predictions


def _fit_link(scores: Sequence[Array], parts: Sequence[Samples], span: ResponseRange) -> Link:
    weights = np.hstack([part.weights for part in parts])
    distinct = len(np.unique(np.hstack([part.rows for part in parts])))
    covariates = np.vstack([part.covariates for part in parts])
    y = span.to_unit(np.hstack([part.y for part in parts]))
    return fit_link(np.hstack(scores), covariates, y, weights * distinct / weights.sum())

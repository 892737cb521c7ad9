"""One fold of cross-validation: fit every candidate on its training part, and predict the rest.

The training part is standardised, searched and fitted on its own. The candidates share its design
and SVD, all ridges advance in one batch, and a few levels stand for them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from assist_cvx.arrays import Array
from assist_cvx.levels import ResponseRange
from assist_cvx.projection import Limits
from assist_cvx.series.classifiers import Tasks
from assist_cvx.series.fitted import Series, traces
from assist_cvx.series.multistart import fit_levels
from assist_cvx.series.pooling import pooled, unit_direction
from assist_cvx.series.settings import Settings
from assist_cvx.steps.design import Design
from assist_cvx.steps.samples import Samples

Fold = tuple[Samples, Samples]
Grid = Sequence[tuple[Limits, Array]]
"""Limits, each with the ridges to try it at. The candidates are these pairs, in order."""


@dataclass(frozen=True)
class Outcome:
    """Each array has a row a candidate.

    `predictions` are by kind of series. A calibrated series has none before the other folds are
    known, so it leaves its unit directions and their scores on both parts of the fold.
    """

    predictions: dict[str, Array]
    directions: Array
    scores: Array
    training_scores: Array
    span: ResponseRange
    fallbacks: list[str]


def interleaved_folds(samples: Samples) -> list[Fold]:
    """Deal merged samples, which are sorted by response, to the folds in turn."""
    count = min(5 if samples.is_binary else 3, len(samples))
    fold = np.arange(len(samples)) % count
    return [
        (samples.take(np.flatnonzero(fold != k)), samples.take(np.flatnonzero(fold == k)))
        for k in range(count)
    ]


def run_fold(grid: Grid, kinds: Sequence[str], settings: Settings, fold: Fold) -> Outcome:
    training, validation = fold
    design = Design(training, settings.standardize)
    span = ResponseRange.of(training.y, settings.response_range)
    y, held_out = span.to_unit(training.y), (validation.X, validation.rows)
    edges = _coarse_edges(y, design.weights, training.is_binary)
    levels, estimates = edges[1:-1], span.from_unit((edges[1:] + edges[:-1]) / 2)

    predictions: dict[str, list[Array]] = {kind: [] for kind in kinds if kind != "calibrated"}
    units, fallbacks = [], []
    for limits, ridges in grid:
        limited = replace(settings, limits=limits)
        all_tasks = Tasks.of(design, y, levels, ridges)
        all_fitted, records = fit_levels(design, y, all_tasks, limited, rough=True)
        fallbacks += [note for record in records for note in record["fallbacks"]]
        for at in np.arange(len(all_tasks.ridge)).reshape(len(ridges), -1):
            tasks, fitted = all_tasks.take(at), all_fitted.take(at)
            if "calibrated" in kinds:
                units.append(unit_direction(design, tasks, limited, fitted))
            for kind, rows in predictions.items():
                own = fitted if kind == "free" else pooled(design, tasks, limited, fitted)
                series = Series(*design.to_user_units(own.coef, own.nuisance))
                above = series.scores(*held_out, validation.covariates) > 0
                rows.append(estimates[above.sum(axis=0)])

    directions = np.array(units).reshape(-1, *design.shape)
    coef = directions.reshape(-1, len(design.mean)) / design.scale
    return Outcome(
        {kind: np.array(rows) for kind, rows in predictions.items()},
        directions,
        traces(coef, *held_out) - coef @ design.mean[:, None],
        design.scores(directions) if units else np.empty((0, len(y))),
        span,
        fallbacks,
    )


def _coarse_edges(y: Array, weights: Array, binary: bool) -> Array:
    """A few levels where the responses are, between a lower and an upper end."""
    low, high = y.min(), y.max()
    if binary and low < high:
        log_odds = logit(weights @ (y == high)) + np.array([-np.inf, -1, 0, 1, np.inf])
        return low + (high - low) * expit(log_odds)
    return np.linspace(np.quantile(y, 0.01), np.quantile(y, 0.99), 9)

"""One fold of cross-validation: fit candidates on its training part, and score the rest.

Everything is learnt from the training part alone: the scale, the supports, the levels and the fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import logit

from assist_cvx.arrays import Array
from assist_cvx.levels import read_levels
from assist_cvx.series.fitted import Series, fit_free, traces
from assist_cvx.series.least_squares import likeliest_ridge, ridge_path
from assist_cvx.series.pooling import pooled, unit_direction, unit_spread
from assist_cvx.series.response import Ladder, Response
from assist_cvx.series.settings import Settings
from assist_cvx.series.structure import Structure, Workspaces
from assist_cvx.steps.design import Design
from assist_cvx.steps.samples import Samples

Fold = tuple[Samples, Samples]

PATH = 10.0 ** np.arange(-1.5, 2.1, 0.5)
"""The ridges that the screen tries, over the likeliest one. Related samples need heavier ones."""

_RESOLUTION = 4
"""A few levels rank the candidates much as all of them would."""

_LOG_ODDS = np.array([-np.inf, -1, 0, 1, np.inf])
"""For a probability, even fewer levels do: these, around the base rate."""


@dataclass(frozen=True)
class Outcome:
    """Each array has a row a candidate.

    `scores` and `training_scores` are those of each candidate's direction, for calibration.
    `predictions` are those of the other kinds of series, in the response's units.
    """

    ladder: Ladder
    ridges: Array
    scores: Array
    training_scores: Array
    directions: Array | None = None
    predictions: dict[str, Array] = field(default_factory=dict)
    fallbacks: Sequence[str] = ()


def screen_fold(
    structures: Sequence[Structure], response: Response, settings: Settings, fold: Fold
) -> Outcome:
    """Ridge regression in closed form, for each structure along `PATH`."""
    design, ladder = _prepare(fold[0], response, settings)
    workspaces = Workspaces(design, ladder.guide, settings)
    ridges, held_out, seen = [], [], []
    for structure in structures:
        own = workspaces.on_block(structure)
        path, limits = likeliest_ridge(own.design, ladder.guide) * PATH, structure.limits
        if limits.rank_binds:  # a projection costs more than a fit, so one stands for the path
            coef = limits(ridge_path(own.design, ladder.guide, path[PATH == 1]))
        else:
            coef = ridge_path(own.design, ladder.guide, path)
        coef, repeats = unit_spread(own.design, coef), len(PATH) // len(coef)
        ridges.append(path)
        held_out.append(_scores(design, own.lift(coef), fold[1]).repeat(repeats, axis=0))
        seen.append(own.design.scores(coef).repeat(repeats, axis=0))
    return Outcome(ladder, np.hstack(ridges), np.vstack(held_out), np.vstack(seen))


def fit_fold(
    grid: Sequence[tuple[Structure, Array]],
    kinds: Sequence[str],
    response: Response,
    settings: Settings,
    fold: Fold,
) -> Outcome:
    """Rough fits of a few levels, for each structure at its ridges, which advance in one batch."""
    (design, ladder), validation = _prepare(fold[0], response, settings), fold[1]
    workspaces, levels = (
        Workspaces(design, ladder.guide, settings),
        ladder.span.from_unit(ladder.levels),
    )
    predictions: dict[str, list[Array]] = {kind: [] for kind in kinds if kind != "calibrated"}
    directions, fallbacks = [], []
    for structure, ridges in grid:
        own = workspaces.for_fit(structure)
        all_tasks, all_fitted, records = fit_free(own.design, ladder, ridges, own.settings, True)
        fallbacks += [note for record in records for note in record["fallbacks"]]
        for at in np.arange(len(records)).reshape(len(ridges), -1):
            problem = own.design, all_tasks.take(at), own.settings, all_fitted.take(at)
            directions.append(own.lift(unit_direction(*problem)[None])[0])
            for kind, rows in predictions.items():
                fitted = pooled(*problem) if kind == "pooled" else problem[-1]
                series = Series.of(design, own.lift(fitted.coef), fitted.nuisance)
                scores = series.scores(validation.X, validation.rows, validation.covariates)
                rows.append(read_levels(scores, levels, interpolate=True))
    stack = np.array(directions)
    return Outcome(
        ladder,
        np.hstack([ridges for _, ridges in grid]),
        _scores(design, stack, validation),
        design.scores(stack),
        stack if ladder.binary else None,
        {kind: np.array(rows) for kind, rows in predictions.items()},
        fallbacks,
    )


def _prepare(training: Samples, response: Response, settings: Settings) -> tuple[Design, Ladder]:
    design = Design(training, settings.standardize)
    ladder = response.ladder(training.y, training.weights, training.size, _RESOLUTION)
    if ladder.binary:
        base = np.clip(design.weights @ (ladder.y + 1) / 2, 1e-9, 1 - 1e-9)
        ladder = replace(ladder, levels=np.tanh((logit(base) + _LOG_ODDS) / 2))
    return design, ladder


def _scores(design: Design, coef: Array, samples: Samples) -> Array:
    """The scores of other samples, standardised as the design's are."""
    flat = coef.reshape(len(coef), -1) / design.scale
    return traces(flat, samples.X, samples.rows) - flat @ design.mean[:, None]

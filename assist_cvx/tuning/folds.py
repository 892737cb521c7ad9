"""One fold of cross-validation: fit candidates on its training part, and score the rest.

Everything is learnt from the training part alone: the scale, the supports, the levels and the fits.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.least_squares import likeliest_ridge, log_likelihood, ridge_path
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import Samples
from assist_cvx.method.levels import comparable, read_levels
from assist_cvx.method.solve import Record
from assist_cvx.series.designs import Designs
from assist_cvx.series.kinds import KINDS, unit_spread
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.response import Response
from assist_cvx.series.starts import best_of_starts
from assist_cvx.tuning.structure import Structure

Fold = tuple[Samples, Samples]
Shortlist = Sequence[tuple[Structure, Array]]
"""Structures, each with the ridges to try it at. The candidates are these pairs, in order."""

PATH = 10.0 ** np.arange(-1.5, 2.1, 0.5)
"""The ridges that the screen tries, over the likeliest one. Related samples need heavier ones."""

_RESOLUTION = 4
"""A few levels rank the candidates much as all of them would."""


class Scores(NamedTuple):
    """Each candidate's scores of the held-out samples, and of those that it was fitted to."""

    held_out: Array
    training: Array


@dataclass(frozen=True)
class Outcome:
    """Each array has a row a candidate.

    A calibrated series has no predictions before the other folds are known, so it leaves `scores`.
    `predictions` are those of the other kinds, in the response's units. A screen adds each
    structure's `ridges` and `likelihoods`.
    """

    ladder: Response
    scores: Scores = Scores(np.empty(0), np.empty(0))  # noqa: RUF009  (it is a tuple)
    directions: Array | None = None
    predictions: dict[str, Array] = field(default_factory=dict)
    fallbacks: Sequence[str] = ()
    ridges: Sequence[Array] = ()
    likelihoods: Sequence[Sequence[float]] = ()


def screen_fold(structures: Sequence[Structure], settings: Recipe, fold: Fold) -> Outcome:
    """Ridge regression in closed form, for each structure along `PATH`."""
    design, ladder = _prepare(fold[0], settings)
    workspaces = Designs(design, ladder.guide)
    ridges, likelihoods, held_out, seen = [], [], [], []
    for structure in structures:
        own = workspaces.on_support(structure.limits, structure.scaling or "plain")
        path, limits = likeliest_ridge(own, ladder.guide) * PATH, structure.limits
        if limits.rank_binds:  # a projection costs more than a fit, so one stands for the path
            coef = limits(ridge_path(own, ladder.guide, path[PATH == 1]))
        else:
            coef = ridge_path(own, ladder.guide, path)
        coef, repeats = unit_spread(own, coef), len(PATH) // len(coef)
        ridges.append(path)
        likelihoods.append([log_likelihood(own, ladder.guide, power) for power in (1, 2)])
        held_out.append(_scores(design, own.lift(coef), fold[1]).repeat(repeats, axis=0))
        seen.append(own.scores(coef).repeat(repeats, axis=0))
    scores = Scores(np.vstack(held_out), np.vstack(seen))
    return Outcome(ladder, scores, ridges=ridges, likelihoods=likelihoods)


def joint_fold(grid: Shortlist, settings: Recipe, fold: Fold) -> Outcome:
    """Rough joint fits, for a calibrated series. A structure's ridges advance in one batch."""
    design, ladder = _prepare(fold[0], settings)
    workspaces, parts, records = Designs(design, ladder.guide), [], []
    for structure, ridges in grid:
        recipe = structure.within(settings)
        own = workspaces.for_recipe(recipe)
        problem = KINDS["calibrated"].pose(own, ladder, recipe).at_ridges(ridges)
        fitted, history = best_of_starts(problem, own, ladder.guide, recipe, rough=True)
        parts.append(own.lift(unit_spread(own, fitted.coef)))
        records += history
    directions = np.concatenate(parts)
    scores = Scores(_scores(design, directions, fold[1]), design.scores(directions))
    return Outcome(ladder, scores, directions if ladder.binary else None, fallbacks=_notes(records))


def levels_fold(grid: Shortlist, kinds: Sequence[str], settings: Recipe, fold: Fold) -> Outcome:
    """Rough fits of a few levels, for free and pooled series."""
    (design, ladder), validation = _prepare(fold[0], settings), fold[1]
    workspaces, records = Designs(design, ladder.guide), []
    predictions: dict[str, list[Array]] = {kind: [] for kind in kinds}
    for structure, ridges in grid:
        recipe = structure.within(settings)
        own = workspaces.for_recipe(recipe)
        problem = KINDS["free"].pose(own, ladder, recipe).at_ridges(ridges)
        all_fitted, history = best_of_starts(problem, own, ladder.guide, recipe, rough=True)
        records += history
        for at, kind in product(np.arange(len(history)).reshape(len(ridges), -1), kinds):
            fitted = KINDS[kind].finish(problem.take(at), all_fitted.take(at), ladder)
            series = design.score_functions(own.lift(fitted.coef), fitted.nuisance)
            scores = series(validation.X, validation.rows, validation.covariates)
            scores = comparable(scores, series.scale)
            unit = read_levels(scores, ladder.levels, interpolate=True)
            predictions[kind].append(ladder.span.from_unit(unit))
    stacked = {kind: np.array(rows) for kind, rows in predictions.items()}
    return Outcome(ladder, predictions=stacked, fallbacks=_notes(records))


def _prepare(training: Samples, settings: Recipe) -> tuple[LinearDesign, Response]:
    ladder = replace(settings.readout, interpolate=True).response(
        training.y, training.weights, training.size, _RESOLUTION
    )
    return LinearDesign(training, settings.standardize), ladder


def _notes(records: list[Record]) -> list[str]:
    return [note for record in records for note in record["fallbacks"]]


def _scores(design: LinearDesign, coef: Array, samples: Samples) -> Array:
    """The scores of other samples, standardised as the design's are."""
    functions = design.score_functions(coef, np.zeros((len(coef), len(design.nuisance))))
    return functions(samples.X, samples.rows, samples.covariates)

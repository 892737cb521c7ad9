"""Cross-validation of real fits, with the user's loss.

Everything is learnt from a fold's training part alone: the scale, the support, the levels and the
fit. Only the thresholds of a calibrated series use the other folds, whose scores are held out too.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import SampleSet
from assist_cvx.parallel import run_jobs
from assist_cvx.series.calibration import OutOfFold
from assist_cvx.series.designs import Designs
from assist_cvx.series.distribution import on_best_scale, with_spread
from assist_cvx.series.kinds import Kind
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.starts import best_of_starts
from assist_cvx.stages.problem import Ridge
from assist_cvx.stages.responses import Response
from assist_cvx.tuning.constants import FOLD_RESOLUTION
from assist_cvx.tuning.splits import Fold


@dataclass(frozen=True)
class Plan:
    """A recipe to try at some ridges, and as some kinds of series that pose the same problem.

    `evidence` is the log-likelihood that the screen gave it.
    """

    recipe: Recipe
    ridges: list[Ridge]
    kinds: tuple[Kind, ...]
    evidence: float = 0.0


@dataclass(frozen=True)
class Trial:
    """One candidate. `said` and `residuals` have an entry for each series."""

    recipe: Recipe
    evidence: float
    said: Sequence[OutOfFold]
    residuals: Array


def cross_validate(
    plans: Sequence[Plan], folds: Sequence[Fold], responses: Sequence[Response]
) -> tuple[list[Trial], list[str]]:
    """A trial of each candidate, and a note of each step that another solver had to take."""
    quick = [replace(plan, recipe=_for_folds(plan.recipe, responses[0])) for plan in plans]
    solver, held_out = plans[0].recipe.solver, SampleSet.joined([part for _, part in folds])
    done = run_jobs(partial(_fold, quick), folds, solver.n_jobs, solver.verbose, "Cross-validating")
    trials = []
    for position, plan in enumerate(plans):
        for kind in plan.kinds:
            by_series = (
                kind.across_folds(
                    [said[position, kind.name, k] for said, _ in done],
                    held_out,
                    quick[position].recipe,
                )
                for k in range(len(responses))
            )
            for ridge, *said in zip(plan.ridges, *by_series, strict=True):
                pairs = zip(responses, said, strict=True)
                residuals = np.array([one.residuals(s.readings, held_out) for one, s in pairs])
                recipe = replace(plan.recipe, series=kind.name, ridge=ridge)
                trials.append(Trial(recipe, plan.evidence, said, residuals))
    return trials, [note for _, notes in done for note in notes]


def _for_folds(recipe: Recipe, response: Response) -> Recipe:
    """Folds only rank the candidates, so each stage may take a quicker way to the same end."""
    fewer = recipe.aggregation.takes_any_levels and not response.scores_each_level
    return replace(
        recipe,
        resolution=FOLD_RESOLUTION if fewer else recipe.resolution,
        solver=recipe.solver.for_folds(recipe.loss),
        schedule=recipe.schedule.for_folds(),
        aggregation=recipe.aggregation.for_folds(),
        callback=None,
    )


def _fold(plans: Sequence[Plan], fold: Fold) -> tuple[dict[tuple[int, str, int], Any], list[str]]:
    """What each plan says of the held-out part, as each kind and for each series; and the notes."""
    (training, part), first = fold, plans[0].recipe
    designs, said, notes = Designs(LinearDesign(training, first.standardize)), {}, []
    bare = first.reduction.responses(training, first.resolution)
    responses = [with_spread(on_best_scale(one, designs), designs, first) for one in bare]
    for position, plan in enumerate(plans):  # the classes share each plan's decomposition
        for k, response in enumerate(responses):
            posed = plan.kinds[0].prepare(designs, response, plan.recipe, plan.ridges)
            solved = best_of_starts(posed, plan.recipe, rough=True)
            notes += [note for record in solved.records for note in record["fallbacks"]]
            for kind in plan.kinds:
                said[position, kind.name, k] = kind.in_fold(
                    solved, designs, response, plan.recipe, part
                )
    return said, notes

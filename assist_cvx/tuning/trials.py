"""Cross-validation of real fits, with the user's loss.

Everything is learnt from a fold's training part alone: the scale, the support, the levels and the
fit. Only the thresholds of a calibrated series use the other folds, whose scores are held out too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.kernels import LINEAR
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import Samples
from assist_cvx.method.levels import comparable, read_levels
from assist_cvx.parallel import run_jobs
from assist_cvx.series.calibration import HeldOut, estimate
from assist_cvx.series.designs import Designs
from assist_cvx.series.kinds import KINDS
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.response import Response
from assist_cvx.series.starts import best_of_starts
from assist_cvx.solvers.choice import NATIVE, choose_solver
from assist_cvx.solvers.solver import Solver
from assist_cvx.tuning.constants import FOLD_RESOLUTION
from assist_cvx.tuning.evidence import Units
from assist_cvx.tuning.splits import Fold

Encode = Callable[[Array], list[Array]]
"""From the samples' responses to each series' own: one series, or one for each of many classes."""


@dataclass(frozen=True)
class Plan:
    """A recipe to try at some ridges, and as some kinds of series that pose the same problem.

    `evidence` is the log-likelihood that the screen gave it.
    """

    recipe: Recipe
    ridges: Array
    kinds: tuple[str, ...]
    evidence: float = 0.0

    @property
    def candidates(self) -> list[Recipe]:
        return [
            replace(self.recipe, series=k, ridge=float(r)) for k in self.kinds for r in self.ridges
        ]


@dataclass(frozen=True)
class Trial:
    """A candidate's `residuals`, with a row for each series and a column for each held-out sample.

    A calibrated series also leaves its `scores`, likewise, and for two classes its `directions`, by
    series and fold.
    """

    recipe: Recipe
    evidence: float
    residuals: Array
    scores: Array | None = None
    directions: Array | None = None


@dataclass(frozen=True)
class _Outcome:
    """One plan on one fold, for one series. Each array has a row for each candidate.

    `held_out` has predictions; or scores, if the series is calibrated and so has `training` scores.
    """

    response: Response
    held_out: Array
    training: Array | None
    directions: Array | None
    fallbacks: list[str]


def cross_validate(
    plans: Sequence[Plan], folds: Sequence[Fold], encode: Encode
) -> tuple[list[Trial], list[str]]:
    """A trial of each candidate, and a note of each step that another solver had to take."""
    solver, quick = plans[0].recipe.solver, [replace(p, recipe=_quick(p.recipe)) for p in plans]
    jobs = [(fold, encode(fold[0].y)) for fold in folds]
    done = run_jobs(partial(_fold, quick), jobs, solver.n_jobs, solver.verbose, "Cross-validating")
    y = np.array(encode(np.hstack([held_out.y for _, held_out in folds])))
    trials: list[Trial] = []
    for position, plan in enumerate(plans):
        by_series = list(zip(*(outcomes[position] for outcomes in done), strict=True))
        values = np.stack([np.hstack([o.held_out for o in one]) for one in by_series], axis=1)
        if plan.kinds != ("calibrated",):
            trials += map(Trial, plan.candidates, repeat(plan.evidence), y - values)
            continue
        predictions = [_calibrated(one, folds, encode, k) for k, one in enumerate(by_series)]
        directions: Sequence[Array | None] | Array = [None] * len(values)
        if all(o.directions is not None for one in by_series for o in one):
            directions = np.moveaxis(
                np.array([[o.directions for o in one] for one in by_series]), 2, 0
            )
        residuals = y - np.stack(predictions, axis=1)
        trials += map(Trial, plan.candidates, repeat(plan.evidence), residuals, values, directions)
    return trials, [note for fold in done for plan in fold for o in plan for note in o.fallbacks]


def joined(scores: Array, parts: Sequence[Samples], y: Array, response: Response) -> HeldOut:
    """The scores of some held-out parts, with their responses `y`, as calibration takes them."""
    weights = np.hstack([part.weights for part in parts])
    size = float(len(np.unique(np.hstack([part.rows for part in parts]))))
    if parts[0].groups is not None:
        size = min(size, Units.of(parts).effective_size((y - y.mean())[None]))
    covariates = np.vstack([part.covariates for part in parts])
    return HeldOut(scores, covariates, response.span.to_unit(y), weights * size / weights.sum())


def _quick(recipe: Recipe) -> Recipe:
    """Folds only rank the candidates, so they take the fastest solver and a brisker ADMM."""
    plan, native = recipe.schedule, choose_solver("auto", recipe.loss) == NATIVE
    return replace(
        recipe,
        readout=replace(recipe.readout, interpolate=True),
        schedule=replace(plan, growth=plan.growth**2, tol=5 * plan.tol, rough=True),
        solver=(Solver(NATIVE) if native else recipe.solver).serial(),
        callback=None,
    )


def _fold(plans: Sequence[Plan], job: tuple[Fold, list[Array]]) -> list[list[_Outcome]]:
    (training, held_out), values = job
    recipe = plans[0].recipe
    designs = Designs(LinearDesign(training, recipe.standardize))
    responses = [
        recipe.readout.response(y, training.weights, training.size, FOLD_RESOLUTION) for y in values
    ]
    return [[_fit(plan, designs, response, held_out) for response in responses] for plan in plans]


def _fit(plan: Plan, designs: Designs, response: Response, held_out: Samples) -> _Outcome:
    recipe = replace(plan.recipe, series=plan.kinds[0])
    design, guide = designs.for_recipe(recipe, response)
    problem = KINDS[recipe.series].pose(design, response, recipe).at_ridges(plan.ridges)
    solved, records = best_of_starts(problem, design, guide, recipe, rough=True)
    notes = [note for record in records for note in record["fallbacks"]]
    new = held_out.X, held_out.rows, held_out.covariates
    if recipe.series == "calibrated":
        fitted = KINDS["calibrated"].finish(problem, solved, response)
        scores = designs.score_functions(design, fitted.coef, fitted.nuisance)(*new)
        directions = (
            design.lift(fitted.coef) if response.binary and recipe.kernel == LINEAR else None
        )
        return _Outcome(response, scores, design.scores(fitted.coef), directions, notes)
    predictions = []
    for kind in plan.kinds:
        for rows in np.arange(len(problem)).reshape(len(plan.ridges), -1):
            fitted = KINDS[kind].finish(problem.take(rows), solved.take(rows), response)
            functions = designs.score_functions(design, fitted.coef, fitted.nuisance)
            scores = comparable(functions(*new), functions.scale)
            predictions.append(response.span.from_unit(read_levels(scores, response.levels, True)))
    return _Outcome(response, np.array(predictions), None, None, notes)


def _calibrated(
    outcomes: Sequence[_Outcome], folds: Sequence[Fold], encode: Encode, series: int
) -> Array:
    """Each fold's predictions, by a curve through its training samples' held-out scores."""
    predictions = []
    for (training, held_out), outcome in zip(folds, outcomes, strict=True):
        usable = [np.flatnonzero(np.isin(other.rows, training.rows)) for _, other in folds]
        parts = [other.take(at) for (_, other), at in zip(folds, usable, strict=True) if len(at)]
        scores = np.hstack([o.held_out[:, at] for o, at in zip(outcomes, usable, strict=True)])
        if not parts:  # a single split has no other fold to learn from
            assert outcome.training is not None
            scores, parts = outcome.training, [training]
        y = encode(np.hstack([part.y for part in parts]))[series]
        known = joined(scores, parts, y, outcome.response)
        unit = estimate(known, outcome.response, outcome.held_out, held_out.covariates)
        predictions.append(outcome.response.span.from_unit(unit))
    return np.hstack(predictions)

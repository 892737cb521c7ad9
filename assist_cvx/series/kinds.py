"""The kinds of series: how the levels are related.

A kind poses the levels' problem and makes classifiers of its solution. It also owns its starts, the
ridges at which tuning tries it, and how its fits are read on held-out samples.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from assist_cvx.arrays import Array, along
from assist_cvx.design.base import Design
from assist_cvx.design.kernels import LINEAR
from assist_cvx.design.samples import SampleSet
from assist_cvx.method.admm import norms
from assist_cvx.method.levels import constant_signs
from assist_cvx.series import calibration
from assist_cvx.series.calibration import FoldScores, OutOfFold
from assist_cvx.series.designs import Designs, level_scores
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.starts import Posed, Solved, lengths, mean_direction
from assist_cvx.series.supports import search_applies
from assist_cvx.stages.problem import Classifiers, LevelProblem, Ridge
from assist_cvx.stages.responses import Response
from assist_cvx.stages.structure import DEGREE, turning

_SHARPER = 2.0
"""Lengthens interpolated levels, since a wide margin pushes a threshold towards its lighter side.

It halved the mean residual on skewed responses. At 4, the thresholds were noisier.
"""

_PENALISED_RIDGE = 1e-3
"""A penalty that suits the data needs next to no ridge. Below this, its levels converge slowly."""


class Kind:
    """The paper's series, in which each level has a classifier of its own; and the interface.

    To be chosen, a kind must beat those before it in `KINDS`, which vary less, by its `lead` in
    standard errors. The levels of a `parallel` kind share a direction, which they rescale. One that
    `turns` needs a support that suits all its levels. One that is not `by_level` is a single
    problem, and needs held-out scores to become a series.
    """

    name: ClassVar = "free"
    lead: ClassVar = 2.0
    parallel: ClassVar = False
    turns: ClassVar = False
    by_level: ClassVar = True

    def pose(self, design: Design, response: Response, recipe: Recipe) -> LevelProblem:
        """A row for each level: its labels and weights."""
        labels, weights = response.classifications()
        constant = constant_signs(labels, weights)
        return recipe.problem(design, response.values, labels, weights, constant)

    def finish(self, problem: LevelProblem, fitted: Classifiers, recipe: Recipe) -> Classifiers:
        """The classifiers of the series, from the problem's solutions."""
        return fitted

    def complete(
        self,
        design: Any,
        response: Response,
        average: tuple[Array, Array],
        project: Callable[[Array], Array],
        held_out: OutOfFold | None,
    ) -> tuple[Array, Array]:
        """Every level's coefficient and nuisance coefficients, from the average of some fits."""
        return project(average[0]), average[1]

    def starts(self, recipe: Recipe, shape: tuple[int, ...], n: int) -> tuple[str, ...]:
        """The search where it applies, and otherwise zero.

        The search and the shared start fix a support, in ignorance of a penalty's constraints.
        """
        structure = recipe.structure(shape)
        if not structure.allows_zero:
            return ("zero",)
        if self.turns or search_applies(recipe.limits, shape, n):
            return ("search", "zero") if structure.has_constraints else ("search",)
        return ("zero", "shared") if recipe.limits.support_binds(shape) else ("zero",)

    def ridges(self, centre: float, recipe: Recipe, response: Response) -> Array:
        """Those to try, given the one that suits ridge regression.

        Separate levels need lighter ones than it does, since a wide margin biases a threshold.
        """
        unit = response.typical_weight()
        if recipe.has_penalty_function:
            return np.geomspace(_PENALISED_RIDGE, max(centre, 10 * _PENALISED_RIDGE), 2) * unit
        return centre * unit * self._factors(recipe, len(response.y))

    def prepare(
        self, designs: Designs, response: Response, recipe: Recipe, ridges: list[Ridge]
    ) -> Posed:
        """The problem of each level at each ridge, on the design that the recipe calls for."""
        spread = response.depends_on_spread
        design, guide = designs.for_recipe(recipe, response.guide, self.turns, spread)
        problem = replace(self.pose(design, response, recipe), tags=response.tags).at_ridges(ridges)
        return Posed(problem, guide, self.starts(recipe, design.shape, len(response.y)))

    def in_fold(
        self, solved: Solved, designs: Designs, response: Response, recipe: Recipe, part: SampleSet
    ) -> Any:
        """What a fold's solutions say of its held-out part. Only `across_folds` reads it."""
        problem, readings = solved.problem, []
        for rows in np.arange(len(problem)).reshape(-1, len(response.levels)):
            fitted = self.finish(problem.take(rows), solved.classifiers.take(rows), recipe)
            functions = designs.score_functions(problem.design, fitted.coef, fitted.nuisance)
            scorer = partial(level_scores, functions, response)
            readings.append(response.read(scorer, recipe.aggregation, part))
        return np.array(readings)

    def across_folds(
        self, said: Sequence[Any], held_out: SampleSet, recipe: Recipe
    ) -> list[OutOfFold]:
        """For each ridge, what the folds say of all their held-out samples."""
        return [OutOfFold(held_out, readings) for readings in np.concatenate(said, axis=-1)]

    def _factors(self, recipe: Recipe, n: int) -> Array:
        return 16.0 ** np.arange(-1, 2) / 32


class Pooled(Kind):
    """The free levels, each turned to their average direction, with its intercept refitted.

    A level learns mostly from the few samples near it. Where the level sets are parallel, as under
    any single-index model, the average direction is far less noisy than each level's own.
    """

    name: ClassVar = "pooled"
    lead: ClassVar = 1.0
    parallel: ClassVar = True

    def finish(self, problem: LevelProblem, fitted: Classifiers, recipe: Recipe) -> Classifiers:
        direction, covariates = mean_direction(problem, fitted)
        sharper = _SHARPER if recipe.aggregation.interpolates else 1.0
        sizes = sharper * lengths(fitted)
        nuisance = np.column_stack([sharper * fitted.nuisance[:, 0], np.outer(sizes, covariates)])
        result = problem.evaluate(np.multiply.outer(sizes, direction), nuisance)
        constant = np.flatnonzero(problem.constant)
        result.put(constant, fitted.take(constant))
        return result


class Turning(Kind):
    """A coefficient that moves smoothly with the level, fitted to all the levels as one problem."""

    name: ClassVar = "turning"
    turns: ClassVar = True

    def pose(self, design: Design, response: Response, recipe: Recipe) -> LevelProblem:
        problem = super().pose(design, response, recipe)
        return replace(problem, structure=turning(problem.structure))

    def _factors(self, recipe: Recipe, n: int) -> Array:
        """They are lighter still, since ridge regression takes the turning for noise.

        With few parameters only the lightest is tried. Rough fits favour the others, at which the
        final fit had up to twice the error.
        """
        few = recipe.view.kernel == LINEAR and (DEGREE + 1) * recipe.limits.entries < n
        return 64.0 ** np.arange(-3, -2 if few else 0)


class Calibrated(Kind):
    """One direction, fitted to the sum of all the levels' losses.

    The result is a single score of unit variance. `calibration` then places the levels' thresholds
    on it, from its values on held-out samples.
    """

    name: ClassVar = "calibrated"
    lead: ClassVar = 0.0
    parallel: ClassVar = True
    by_level: ClassVar = False

    def pose(self, design: Design, response: Response, recipe: Recipe) -> LevelProblem:
        """One row, which stands for all the levels and so has no level of its own."""
        loss, labels, offsets = response.summed_loss(recipe.loss, design.weights)
        constant = np.array([-float(np.ptp(response.y) == 0)])
        problem = recipe.problem(
            design, np.array([np.nan]), labels[None], labels[None] ** 2, constant
        )
        return replace(problem, loss=loss, offsets=offsets)

    def finish(self, problem: LevelProblem, fitted: Classifiers, recipe: Recipe) -> Classifiers:
        coef = unit_spread(problem.design, fitted.coef)
        return Classifiers(coef, np.zeros_like(fitted.nuisance), fitted.objective)

    def complete(
        self,
        design: Any,
        response: Response,
        average: tuple[Array, Array],
        project: Callable[[Array], Array],
        held_out: OutOfFold | None,
    ) -> tuple[Array, Array]:
        assert held_out is not None
        return calibration.calibrated_levels(design, response, average[0], held_out, project)

    def ridges(self, centre: float, recipe: Recipe, response: Response) -> Array:
        """The summed loss has the curvature of a squared error, so they lie about the centre.

        For classes it flattens as they separate, and a heavy ridge costs nothing once calibrated.
        """
        if recipe.has_penalty_function:
            lowest = min(_PENALISED_RIDGE, centre)
            return np.geomspace(lowest, max(centre, 10 * lowest), 3)
        return centre * (6.0 ** np.arange(-3, 3) if response.binary else 4.0 ** np.arange(-1, 2))

    def in_fold(
        self, solved: Solved, designs: Designs, response: Response, recipe: Recipe, part: SampleSet
    ) -> FoldScores:
        design, fitted = (
            solved.problem.design,
            self.finish(solved.problem, solved.classifiers, recipe),
        )
        scores = designs.score_functions(design, fitted.coef, fitted.nuisance).on(part)
        averaged = response.binary and recipe.view.kernel == LINEAR
        directions = design.lift(fitted.coef) if averaged else None
        return FoldScores(response, part, scores, design.scores(fitted.coef), directions)

    def across_folds(
        self, said: Sequence[Any], held_out: SampleSet, recipe: Recipe
    ) -> list[OutOfFold]:
        return calibration.cross_fitted(said, held_out, recipe.aggregation)


FREE = Kind()
KINDS = {kind.name: kind for kind in (Calibrated(), Pooled(), Turning(), FREE)}


def unit_spread(design: Design, coef: Array) -> Array:
    """Scale each coefficient so that its scores have variance 1, which makes fits comparable."""
    spreads = np.sqrt(design.without_nuisance(design.scores(coef)) ** 2 @ design.weights)
    return coef / along(np.where(spreads > 1e-9 * norms(coef), spreads, np.inf), coef)

"""The kinds of series. Each poses a problem, and makes classifiers of its solution."""

from dataclasses import replace

import numpy as np

from assist_cvx.arrays import Array, along
from assist_cvx.design.base import Design
from assist_cvx.method.admm import norms
from assist_cvx.method.levels import classifications, constant_signs
from assist_cvx.method.problem import Classifiers, LevelProblem
from assist_cvx.method.turning import polynomials
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.response import Response
from assist_cvx.series.starts import lengths, mean_direction

_SHARPER = 2.0
"""Lengthens interpolated levels, since a wide margin pushes a threshold towards its lighter side.

It halved the mean residual on skewed responses. At 4, the thresholds were noisier.
"""


class Free:
    """The paper's series: each level has a classifier of its own."""

    def pose(self, design: Design, response: Response, recipe: Recipe) -> LevelProblem:
        """A row for each level: its labels and weights."""
        labels, weights = classifications(response.y, response.levels, response.target)
        levels, constant = response.span.from_unit(response.levels), constant_signs(labels, weights)
        return recipe.problem(design, levels, labels, weights, constant)

    def finish(self, problem: LevelProblem, fitted: Classifiers, response: Response) -> Classifiers:
        """The classifiers of the series, from the problem's solutions."""
        return fitted


class Pooled(Free):
    """The free levels, each turned to their average direction, with its intercept refitted.

    A level learns mostly from the few samples near it. Where the level sets are parallel, as under
    any single-index model, the average direction is far less noisy than each level's own.
    """

    def finish(self, problem: LevelProblem, fitted: Classifiers, response: Response) -> Classifiers:
        direction, covariates = mean_direction(problem, fitted)
        sharper = _SHARPER if response.interpolated else 1.0
        sizes = sharper * lengths(fitted)
        nuisance = np.column_stack([sharper * fitted.nuisance[:, 0], np.outer(sizes, covariates)])
        result = problem.evaluate(np.multiply.outer(sizes, direction), nuisance)
        constant = np.flatnonzero(problem.constant)
        result.put(constant, fitted.take(constant))
        return result


class Calibrated(Free):
    """One direction, fitted to the sum of all the levels' losses.

    The result is a single score of unit variance. `calibration` then places the levels' thresholds
    on it, from its values on held-out samples.
    """

    def pose(self, design: Design, response: Response, recipe: Recipe) -> LevelProblem:
        """One row, which stands for all the levels and so has no level of its own."""
        loss, labels, offsets = response.summed_loss(recipe.loss, design.weights)
        constant = np.array([-float(np.ptp(response.y) == 0)])
        problem = recipe.problem(
            design, np.array([np.nan]), labels[None], labels[None] ** 2, constant
        )
        return replace(problem, loss=loss, offsets=offsets)

    def finish(self, problem: LevelProblem, fitted: Classifiers, response: Response) -> Classifiers:
        coef = unit_spread(problem.design, fitted.coef)  # type: ignore[arg-type]
        return Classifiers(coef, np.zeros_like(fitted.nuisance), fitted.objective)


class Turning(Free):
    """A coefficient that moves smoothly with the level, fitted to all the levels as one problem."""

    def pose(self, design: Design, response: Response, recipe: Recipe) -> LevelProblem:
        problem = super().pose(design, response, recipe)
        return replace(problem, basis=polynomials(len(problem)))


KINDS = {"free": Free(), "pooled": Pooled(), "calibrated": Calibrated(), "turning": Turning()}


def unit_spread(design: Design, coef: Array) -> Array:
    """Scale each coefficient so that its scores have variance 1, which makes fits comparable."""
    spreads = np.sqrt(design.without_nuisance(design.scores(coef)) ** 2 @ design.weights)
    return coef / along(np.where(spreads > 1e-9 * norms(coef), spreads, np.inf), coef)

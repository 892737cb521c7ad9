"""The weights of a penalty at which candidates get real fits."""

from dataclasses import replace

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.least_squares import pilot
from assist_cvx.series.kinds import unit_spread
from assist_cvx.series.recipe import Recipe
from assist_cvx.solvers.proximal.step import ProximalStep
from assist_cvx.stages.responses import Response
from assist_cvx.tuning import constants


def penalty_weights(design: Design, response: Response, recipe: Recipe) -> Array:
    """Multiples of the weight at which a ridge fit's penalty equals a level's loss at B = 0.

    They follow the penalty's own scale, so multiplying a declaration by 100 changes no fit. If even
    the largest would hardly move that fit, a few heavy terms may make up its penalty. Those are
    then shrunk away, and the weights that the rest call for are tried too.
    """
    assert recipe.regulariser is not None
    loss, first = response.typical_weight(), np.arange(1)
    structure = replace(recipe, penalty_weight=1.0).structure(design.shape)
    coef = unit_spread(design, pilot(design, response.guide[None])[0])
    if structure.has_constraints:
        coef = structure.nearest(coef)
    rounds = []
    for _ in range(20):
        # A difference ignores any constant in the penalty, and is its value if it is a norm.
        whole, half = structure.penalty(np.concatenate([coef, coef / 2]))
        cost = 2 * abs(whole - half) if np.isfinite([whole, half]).all() else 0.0
        weights = constants.PENALTY_WEIGHTS * loss / (cost if cost > 1e-12 else 1.0)
        rounds.append(weights)
        size = np.linalg.norm(coef)
        step, rho = (
            ProximalStep(recipe.regulariser, weights[-1], 1),
            np.array([loss / (size**2 or 1)]),
        )
        shrunk = [step(first, coef, rho) for _ in range(10)][-1]  # it resumes where it stopped
        if cost <= 1e-12 or np.linalg.norm(shrunk - coef) > size / 2:
            break
        coef = shrunk
    further = rounds[-1][rounds[-1] > 2 * rounds[0][-1]]
    return rounded(np.concatenate([rounds[0], further]))


def rounded(values: Array) -> Array:
    """To two digits, so that users can read them and type them again."""
    return np.array([float(f"{value:.2g}") for value in values])

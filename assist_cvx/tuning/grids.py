"""The ridges, and the weights of a penalty, at which candidates get real fits."""

from dataclasses import replace

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.kernels import LINEAR
from assist_cvx.design.least_squares import pilot
from assist_cvx.method.turning import DEGREE
from assist_cvx.series.kinds import KINDS, unit_spread
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.response import Response
from assist_cvx.tuning import constants


def ridges_around(
    centre: float, kind: str, recipe: Recipe, response: Response, shares: Array
) -> Array:
    """Ridges for one kind of series, around the one that suits ridge regression."""
    summed = kind == "calibrated"
    unit = 1.0 if summed else _mean_weight(response, shares)
    ridges = centre * unit * constants.RIDGES["classes" if summed and response.binary else kind]
    parameters = (DEGREE + 1) * recipe.limits.entries
    if kind == "turning" and recipe.kernel == LINEAR and parameters < len(shares):
        # Rough fits favour the heavier ridges, at which the final fit had up to twice the error.
        ridges = ridges[:1]
    if recipe.regulariser is not None and recipe.regulariser.penalty.function is not None:
        lowest = min(constants.PENALISED_RIDGE * unit, centre if summed else np.inf)
        ridges = np.geomspace(lowest, max(centre * unit, 10 * lowest), 3 if summed else 2)
    return _rounded(ridges)


def penalty_weights(design: Design, response: Response, recipe: Recipe) -> Array:
    """Multiples of the weight at which a ridge fit's penalty equals a level's loss at B = 0.

    They follow the penalty's own scale, so multiplying a declaration by 100 changes no fit. If even
    the largest would hardly move that fit, a few heavy terms may make up its penalty. Those are
    then shrunk away, and the weights that the rest call for are tried too.
    """
    loss, first = _mean_weight(response, design.weights), np.arange(1)
    problem = KINDS["free"].pose(design, response, replace(recipe, penalty_weight=1.0))
    coef = unit_spread(design, pilot(design, response.guide[None])[0])
    assert problem.penalty is not None
    if problem.penalty.has_constraints:
        coef = problem.project(coef)
    rounds = []
    for _ in range(20):
        # A difference ignores any constant in the penalty, and is its value if it is a norm.
        whole, half = problem.penalty(np.concatenate([coef, coef / 2]))
        cost = 2 * abs(whole - half) if np.isfinite([whole, half]).all() else 0.0
        weights = constants.PENALTY_WEIGHTS * loss / (cost if cost > 1e-12 else 1.0)
        rounds.append(weights)
        heaviest = replace(recipe, penalty_weight=weights[-1]).penalty
        assert heaviest is not None
        size = np.linalg.norm(coef)
        step, rho = heaviest.proximal_step(1, None, None, False), np.array([loss / (size**2 or 1)])
        shrunk = [step(first, coef, rho) for _ in range(10)][-1]  # it resumes where it stopped
        if cost <= 1e-12 or np.linalg.norm(shrunk - coef) > size / 2:
            break
        coef = shrunk
    further = rounds[-1][rounds[-1] > 2 * rounds[0][-1]]
    return _rounded(np.concatenate([rounds[0], further]))


def _mean_weight(response: Response, shares: Array) -> float:
    """That of the samples at the central level."""
    residuals = response.y - response.target.centre(response.y, shares)
    return float(np.abs(response.target.slope(residuals)) @ shares) or 1.0


def _rounded(values: Array) -> Array:
    return np.array([float(f"{value:.2g}") for value in values])

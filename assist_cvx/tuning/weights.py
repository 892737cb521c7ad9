"""The weights at which tuning tries a penalty."""

from dataclasses import replace

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.least_squares import pilot
from assist_cvx.design.linear import LinearDesign
from assist_cvx.series.kinds import KINDS, unit_spread
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.response import Response

_MULTIPLES = np.array([0.02, 0.1, 0.35, 1.0, 4.0])
"""On planted signals the best multiple lay between 0.03 and 3, for norms and for squares alike."""


def default_weights(design: LinearDesign, ladder: Response, settings: Recipe) -> Array:
    """Multiples of the weight at which a ridge fit's penalty equals a level's loss at B = 0.

    They follow the penalty's own scale, so multiplying a declaration by 100 changes no fit.
    """
    if settings.regulariser is None or settings.regulariser.penalty.function is None:
        return np.zeros(1)
    settings = replace(settings, penalty_weight=1.0)
    regulariser = settings.regulariser
    assert regulariser is not None
    coef = unit_spread(design, pilot(design, ladder.guide)[None])
    if regulariser.has_constraints:
        coef = KINDS["free"].pose(design, ladder, settings).project(coef)
    # A difference ignores any constant in the penalty, and is its value if it is a norm.
    whole, half = regulariser(np.concatenate([coef, coef / 2]))
    cost = 2 * abs(whole - half) if np.isfinite([whole, half]).all() else 0.0
    residual = ladder.y - ladder.target.centre(ladder.y, design.weights)
    loss = np.abs(ladder.target.slope(residual)) @ design.weights or 1.0
    weights = _MULTIPLES * loss / (cost if cost > 1e-12 else 1.0)
    return np.array([float(f"{weight:.2g}") for weight in weights])

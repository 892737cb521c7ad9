"""What a whole distribution takes from least squares: a scale for y, and a score of its spread.

Under symmetric noise, P(y > level) is one half where the centre is at the level, whatever the
spread. So an entry that sets only the spread hardly moves the levels' boundaries. Regressing the
sizes of the residuals finds it far more surely.
"""

from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.least_squares import pilot
from assist_cvx.design.scalings import AXES
from assist_cvx.method.curves import spline
from assist_cvx.method.projection import Limits
from assist_cvx.series.designs import Designs
from assist_cvx.series.recipe import Recipe, View
from assist_cvx.stages.distribution import Distribution
from assist_cvx.stages.responses import Response


def on_best_scale(response: Response, designs: Designs) -> Response:
    """A distribution's response as it is or in normal scores: whichever ridge regression orders
    better on held-out samples. No increasing map of y changes the levels' labels.

    Normal scores suit a skewed link, and y itself suits a linear one with skewed matrices.
    """
    if not isinstance(response, Distribution):
        return response
    scales = [replace(response, in_normal_scores=choice) for choice in (True, False)]
    design = designs.on_support(Limits.of(designs.whole.shape, None, None), response.y, View(AXES))
    ranks = rankdata(
        [response.y, *(_held_out(design, one.y)[0].round(9) for one in scales)], axis=1
    )
    return scales[int(((ranks[1:] - ranks[0]) ** 2 @ design.weights).argmin())]


def with_spread(response: Response, designs: Designs, recipe: Recipe) -> Response:
    """A distribution's response, with the score of its spread.

    The score is a ridge regression, on a support of its own and within the recipe's structure.
    """
    if not isinstance(response, Distribution):
        return response
    whole, limits = designs.whole, recipe.spread_limits or recipe.limits
    sizes = residual_sizes(designs, recipe, response.guide)[None]
    design = designs.on_support(limits, sizes, View(AXES))
    structure = replace(recipe, limits=limits, view=View()).structure(whole.shape)
    coef = structure.nearest(design.lift(pilot(design, sizes)[0]))
    rest = (sizes - whole.scores(coef)) * whole.root_weights
    nuisance = np.linalg.lstsq((whole.nuisance * whole.root_weights).T, rest.T)[0].T
    return replace(response, spread=whole.score_functions(coef, nuisance))


def residual_sizes(designs: Designs, recipe: Recipe, y: Array) -> Array:
    """How far y lies from a held-out estimate, in ranks, less what that estimate explains."""
    design = designs.on_support(recipe.limits, y[None], View(AXES))
    index, counts = _held_out(design, y), design.weights * len(y)

    def rest(values: Array) -> Array:
        return values - spline(index, values, counts, index)[0]

    return rest((rankdata(np.abs(rest(y)).round(9)) / len(y)) ** 2)


def _held_out(design: Design, y: Array) -> Array:
    """Leaving a sample out moves the mean away from it, which would give y away. That is undone."""
    shares = design.weights
    return pilot(design, y[None])[1] + (y - y @ shares) * shares / np.maximum(1 - shares, 1e-12)

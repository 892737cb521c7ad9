"""The scalings and kernels that deserve real fits, on one support."""

from itertools import groupby
from operator import itemgetter

import numpy as np

from assist_cvx.design.kernels import LINEAR
from assist_cvx.design.scalings import ADAPTIVE, AXES, ENTRIES, MIXING, PLAIN, UNITS, unit_weights
from assist_cvx.method.projection import Limits
from assist_cvx.series.recipe import Recipe, View
from assist_cvx.series.supports import search_applies
from assist_cvx.tuning import constants, rules
from assist_cvx.tuning.choices import Choices
from assist_cvx.tuning.screen import Screen, Screened


def likeliest_views(
    screen: Screen, limits: Limits, recipe: Recipe, choices: Choices
) -> dict[View, Screened]:
    """Those that the screen finds best, in order.

    The axes are mixed in the given units, unless others are clearly better. Each kernel is tried at
    every bandwidth in those units too, and at its best bandwidth in others.
    """
    found: dict[View, Screened] = {}
    seen = set()

    def best_of(views: list[View]) -> View:
        for view in views:
            designs = screen.designs_for(limits, view)
            if designs[0] not in seen:  # a scaling that changes nothing gives the same design
                seen.add(designs[0])
                found[view] = screen.regress(designs)
        tried = [view for view in views if view in found]
        return max(tried, key=lambda view: found[view].evidence, default=views[0])

    large = len(screen.folds) * limits.entries > constants.LARGE
    small = small_support_scaling(screen, limits, choices)
    tried = [View(small) if small else recipe.view._replace(kernel=LINEAR, bandwidth=1.0)]
    if choices.rescale and not small:
        tried = [View(name) for name in UNITS if _keeps(name, limits)]
    first, best = tried[0], best_of(tried)
    units = (
        best if found[best].evidence > found[first].evidence + constants.CLEAR else first
    ).units
    if choices.rescale and not small and not large:
        best_of([View(units, name) for name in MIXING if _keeps(name, limits) and name != ADAPTIVE])

    if (LINEAR, 1.0) not in choices.kernels:
        found.clear()
    for kernel, pairs in groupby(choices.kernels, key=itemgetter(0)):
        if kernel == LINEAR:
            continue
        view = best_of([View(units, None, *pair) for pair in pairs])
        if choices.rescale and isinstance(kernel, str):
            best_of([view._replace(units=name) for name in (PLAIN, ENTRIES)])

    weights = rules.shares(np.array([one.evidence for one in found.values()]))
    # An average would leave the rank limit, and projecting it back can undo a fit.
    most = 1 if large or limits.rank_binds else constants.MOST_VIEWS
    views = [list(found)[k] for k in rules.weightiest(weights)[:most]]
    chosen = {view: found[view] for view in views}
    if (
        choices.rescale
        and not small
        and most > 1
        and len(choices.limits) == 1
        and View(units) in found
    ):
        # If the rank and support are fixed, also try the adaptive scaling. It has seen y, so the
        # screen cannot judge it.
        chosen[View(units, ADAPTIVE)] = found[View(units)]
    return chosen


def small_support_scaling(screen: Screen, limits: Limits, choices: Choices) -> str | None:
    """A small support needs little ridge, so its scaling has only to suit the search for it."""
    whole = screen.designs.whole
    if not choices.rescale or not search_applies(limits, whole.shape, len(whole.weights)):
        return None
    return PLAIN if unit_weights(whole.variance.reshape(whole.shape), AXES) is None else AXES


def _keeps(scaling: str, limits: Limits) -> bool:
    """Whether a scaling keeps the rank and the symmetry. A network's nodes have no order."""
    if limits.rank_binds and scaling.endswith(ENTRIES):
        return False
    return not (limits.symmetric and scaling in ("rows", "columns", "neighbours"))

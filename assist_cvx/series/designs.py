"""The design on which a recipe is fitted, and the responses that guide its search for a support."""

import numpy as np
from scipy.stats import rankdata

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.kernels import LINEAR, Combined, KernelDesign, Kernels
from assist_cvx.design.least_squares import pilot
from assist_cvx.design.linear import LinearDesign, ScoreFunctions
from assist_cvx.design.samples import SampleSet
from assist_cvx.design.scalings import ADAPTIVE, AXES, PLAIN, Rescaled, rescaled, unit_weights
from assist_cvx.method.curves import spline
from assist_cvx.method.projection import Block, Limits, cut
from assist_cvx.series.elimination import find_curved_support, find_support
from assist_cvx.series.recipe import Recipe, View
from assist_cvx.series.supports import search_applies
from assist_cvx.stages.aggregation import LevelScores
from assist_cvx.stages.responses import Response


class Designs:
    """The designs made from one set of samples. Each is made only once."""

    def __init__(self, whole: LinearDesign) -> None:
        self.whole, self.kernels = whole, Kernels(whole)
        self._made: dict[tuple[bytes, View], Design] = {}
        self._blocks: dict[tuple[bytes, Limits, bool], Block] = {}

    def for_recipe(
        self, recipe: Recipe, guide: Array, turns: bool, spread: bool
    ) -> tuple[Design, Array]:
        """The design, and the guide for `starts.best_of_starts`.

        With a kernel, a mixing, or a support too large for the search that the starts make, the
        support is chosen here, once for all the levels. Further guides join the search if the level
        sets may turn, or if the `spread` of y matters and the entries predict them.
        """
        limits, view = recipe.limits, recipe.view
        if (turns or (recipe.search and spread)) and limits.support_binds(self.whole.shape):
            first = self.on_support(limits, guide[None], View(AXES))
            guides = with_further_guides(guide, pilot(first, guide[None])[1][0], first, spread)
            if turns or self._are_predictable(limits, guides):
                guide = guides
        by_starts = not recipe.search or search_applies(limits, self.whole.shape, guide.shape[-1])
        if by_starts and view.kernel == LINEAR and view.mixing is None:
            return self._design(None, view), guide
        return self.on_support(limits, np.atleast_2d(guide), view), guide

    def on_support(self, limits: Limits, guides: Array, view: View) -> Design:
        """The rows and columns on which least squares predicts the guides best."""
        if view.mixing == ADAPTIVE:  # it depends on the guides, so it is not kept
            return rescaled(self.on_support(limits, guides, View(view.units)), ADAPTIVE, guides)
        if not limits.support_binds(self.whole.shape):
            return self._design(None, view)
        key = guides.tobytes(), limits.at_any_rank, view.kernel == LINEAR
        if key not in self._blocks:
            alike = self._design(None, View(AXES))  # in like units, no row hides the others
            search = find_support if view.kernel == LINEAR else find_curved_support
            self._blocks[key] = search(alike, guides, limits.at_any_rank)
        return self._design(self._blocks[key], view)

    def common(self, designs: list[Design]) -> LinearDesign | Combined:
        """A design that can hold the coefficients of all these, and make functions of them."""
        kernels = [design for design in dict.fromkeys(designs) if isinstance(design, KernelDesign)]
        return Combined(self.whole, kernels) if kernels else self.whole

    def score_functions(self, design: Design, coef: Array, nuisance: Array) -> ScoreFunctions:
        """Classifiers on one of these designs, as functions of new data."""
        common = self.common([design])
        return common.score_functions(common.place(design, coef), nuisance)

    @property
    def are_rescaled(self) -> bool:
        """Whether a scaling has changed any of them."""
        return any(isinstance(design, Rescaled) for design in self._made.values())

    def keep_only(self, designs: list[Design]) -> None:
        """Free the memory of the others."""
        self._made = {key: one for key, one in self._made.items() if one in designs}

    def _are_predictable(self, limits: Limits, guides: Array) -> bool:
        """Whether a further guide gains more than by luck. One of noise would mislead a search."""
        further, weights = guides[1:], self.whole.weights
        held_out = pilot(self.on_support(limits, guides, View(AXES)), further)[1]
        ratios = ((further - held_out) ** 2 @ weights + 1e-300) / (further**2 @ weights + 1e-300)
        return bool(-len(weights) / 2 * np.log(ratios.min()) > np.log(self.whole.variance.size))

    def _design(self, block: Block | None, view: View) -> Design:
        key = b"" if block is None else b"|".join(part.tobytes() for part in block), view
        if key in self._made:
            return self._made[key]
        design: Design
        if view.kernel != LINEAR:
            variance = cut(self.whole.variance.reshape(1, *self.whole.shape), block)[0]
            units = unit_weights(variance, view.units)
            if units is None and view.units != PLAIN:
                return self._design(block, view._replace(units=PLAIN))
            design = KernelDesign(self.kernels, block, units, view.kernel, view.bandwidth)
        elif view.mixing is not None:
            design = rescaled(self._design(block, View(view.units)), view.mixing)
        elif view.units != PLAIN:
            design = rescaled(self._design(block, View()), view.units)
        else:
            design = self.whole if block is None else self.whole.restrict(block)
        self._made[key] = design
        return design


def level_scores(functions: ScoreFunctions, response: Response, samples: SampleSet) -> LevelScores:
    """The scores that a fit of all a response's levels gives, at those that users see."""
    shown = functions.take(response.shown)
    predictors = samples.X, samples.rows, samples.covariates
    levels = response.shown_levels
    return LevelScores(shown(*predictors), levels, shown.scale, response.span, predictors)


def with_further_guides(y: Array, index: Array, design: Design, spread: bool) -> Array:
    """y, and responses that reveal the entries which act differently at high and at low levels.

    The first is how far y lies from its median. With `spread`, another is how far it lies from its
    estimate, which matters to any target but the mean. What a smooth function of the held-out
    `index` explains is taken out of each, so that under parallel level sets nothing predicts them.
    """
    counts = design.weights * len(y)

    def rest(values: Array) -> Array:
        curve = spline(index[None], values, counts, index[None])[0]
        return design.without_nuisance(values - curve)

    distances = [(2 * rankdata(v) / (len(y) + 1) - 1) ** 2 for v in [y, rest(y)][: 1 + spread]]
    return np.array([y, *(one * y.std() / (one.std() or 1.0) for one in map(rest, distances))])

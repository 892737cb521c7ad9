"""The design on which a recipe is fitted: the whole matrices, or one support, rescaled."""

from math import prod

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.least_squares import pilot
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.scalings import PLAIN, Scalings
from assist_cvx.method.factors import unfold
from assist_cvx.method.projection import Block, Limits
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.supports import find_supports, search_applies

_SHRINK = 0.6
"""The share of its rows, or columns, that an axis keeps in one round of elimination."""


class Designs:
    """The designs made from one set of samples. They share their supports and decompositions."""

    def __init__(self, whole: LinearDesign, guide: Array) -> None:
        self.whole, self.guide = whole, guide
        self._rounds: dict[tuple[int, ...], tuple[Block, Array]] = {}
        self._supports: dict[tuple[int, ...], Scalings] = {}

    def for_recipe(self, recipe: Recipe) -> Design:
        """Without a scaling, the fit finds each level's support by itself."""
        whole = self.whole
        searches = search_applies(recipe.limits, whole.shape, len(whole.samples))
        if recipe.scaling is None or (recipe.scaling == PLAIN and searches):
            return whole
        return self.on_support(recipe.limits, recipe.scaling)

    def on_support(self, limits: Limits, scaling: str = PLAIN) -> Design:
        """The rows and columns that least squares finds best, rescaled."""
        if limits.sizes not in self._supports:
            block = self._support(limits)
            design = self.whole if block is None else self.whole.restrict(block)
            self._supports[limits.sizes] = Scalings(design, self.guide)
        return self._supports[limits.sizes].design_for(scaling)

    def _support(self, limits: Limits) -> Block | None:
        shape = self.whole.shape
        if not limits.support_binds(shape):
            return None
        if search_applies(limits, shape, len(self.guide)):
            any_rank = Limits.of(shape, None, limits.sizes, limits.symmetric)
            return find_supports(self.whole, self.guide, any_rank)[0]
        return self._eliminate(limits)

    def _eliminate(self, limits: Limits) -> Block:
        """Drop the rows and columns that ridge regression weights least, and refit, in rounds."""
        block: Block = tuple(np.arange(size) for size in self.whole.shape)
        while (sizes := tuple(map(len, block))) != limits.sizes:
            known = self._rounds.get(sizes)
            if known is None or not all(map(np.array_equal, known[0], block)):
                everything = prod(sizes) == len(self.whole.variance)
                design = self.whole if everything else self.whole.restrict(block)
                known = self._rounds[sizes] = block, pilot(design, self.guide) ** 2
            kept = []
            for axis, (positions, least) in enumerate(zip(block, limits.sizes, strict=True)):
                order = np.argsort(-unfold(known[1][None], axis)[0].sum(axis=1), kind="stable")
                kept.append(np.sort(positions[order[: max(least, int(_SHRINK * len(positions)))]]))
            block = (kept[0], kept[0]) if limits.symmetric else tuple(kept)
        return block

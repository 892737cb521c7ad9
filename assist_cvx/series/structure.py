"""What tuning chooses besides the ridge, and the design on which a choice is fitted."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.linear import Design
from assist_cvx.method.factors import unfold
from assist_cvx.method.projection import Block, Limits, embed
from assist_cvx.series.least_squares import pilot
from assist_cvx.series.scalings import ANY_RANK, KEEP_RANK, PLAIN, Scaling, Scalings
from assist_cvx.series.settings import Settings
from assist_cvx.series.supports import find_supports, search_applies

_MOST_NUMBERS = 2**24
"""A scaling needs copies of the data, so larger data are only fitted plain."""

_SHRINK = 0.6
"""The share of its lines that an axis keeps in one round of elimination."""


@dataclass(frozen=True)
class Structure:
    """Limits, a scaling of X and the penalty's weight.

    With a scaling, a support too large for the usual search is chosen once for all the levels.
    Without one (None), each level is fitted just as the paper's estimator fits it.
    """

    limits: Limits
    scaling: str | None = None
    penalty_weight: float = 0.0

    def within(self, settings: Settings) -> Settings:
        return replace(settings, limits=self.limits, penalty_weight=self.penalty_weight)


@dataclass(frozen=True)
class Workspace:
    """A block of a design, scaled, with the settings that hold on it."""

    design: Design
    settings: Settings
    whole: tuple[int, ...]
    block: Block | None = None
    scaling: Scaling = Scaling()  # noqa: RUF009  (it is frozen)
    divisor: float = 1.0

    def lift(self, coef: Array) -> Array:
        """The coefficients that give the same scores on the whole design."""
        return embed(self.scaling.back(coef) / self.divisor, self.block, self.whole)


def is_small(limits: Limits, shape: tuple[int, ...], n: int) -> bool:
    """Whether the support has so few entries that n samples settle them under any light ridge."""
    return limits.support_binds(shape) and 2 * limits.entries <= n


def scalings_for(limits: Limits, shape: tuple[int, ...], n: int) -> tuple[str, ...]:
    """The scalings that keep these limits, and are worth trying."""
    if is_small(limits, shape, n) or n * limits.entries > _MOST_NUMBERS:
        return (PLAIN,)
    names = KEEP_RANK if limits.rank_binds else ANY_RANK
    # The nodes of a network are listed in no order that its edges need follow.
    return tuple(name for name in names if name != "neighbours" or not limits.symmetric)


class Workspaces:
    """The workspaces of one design and response, which share their blocks and scalings."""

    def __init__(self, design: Design, y: Array, settings: Settings) -> None:
        self.design, self.y, self.settings = design, y, settings
        self._rounds: dict[tuple[int, ...], tuple[Block, Array]] = {}
        self._blocks: dict[tuple[int, ...], tuple[Block | None, Scalings]] = {}

    def for_fit(self, structure: Structure) -> Workspace:
        """Where `fit_levels` fits this structure. It searches for small supports by itself."""
        plain = structure.scaling == PLAIN and search_applies(self.design, structure.limits)
        if structure.scaling is None or plain:
            return Workspace(self.design, structure.within(self.settings), self.design.shape)
        return self.on_block(structure)

    def on_block(self, structure: Structure) -> Workspace:
        """The structure's support, scaled; only its rank is left to impose."""
        limits, settings = structure.limits, structure.within(self.settings)
        if limits.sizes not in self._blocks:
            block = self._support(limits)
            design = self.design if block is None else self.design.restrict(*block)
            self._blocks[limits.sizes] = block, Scalings(design, self.y)
        block, scalings = self._blocks[limits.sizes]
        if structure.scaling in (None, PLAIN):
            return Workspace(scalings.design, settings, self.design.shape, block)
        scaling = scalings[structure.scaling]
        design, divisor = scalings.design.with_entries(scaling.forward(scalings.block))
        return Workspace(design, settings, self.design.shape, block, scaling, divisor)

    def _support(self, limits: Limits) -> Block | None:
        if not limits.support_binds(self.design.shape):
            return None
        if search_applies(self.design, limits):
            any_rank = Limits.of(self.design.shape, None, limits.sizes, limits.symmetric)
            return find_supports(self.design, self.y, any_rank)[0]
        return self._eliminate(limits)

    def _eliminate(self, limits: Limits) -> Block:
        """Drop the lines that ridge regression weights least, and refit, until few enough."""
        block: Block = tuple(np.arange(size) for size in self.design.shape)
        while (sizes := tuple(map(len, block))) != limits.sizes:
            known = self._rounds.get(sizes)
            if known is None or not all(map(np.array_equal, known[0], block)):
                whole = prod(sizes) == len(self.design.variance)
                design = self.design if whole else self.design.restrict(*block)
                coef = pilot(design, self.y)
                known = self._rounds[sizes] = block, coef**2
            kept = []
            for axis, (lines, least) in enumerate(zip(block, limits.sizes, strict=True)):
                order = np.argsort(-unfold(known[1][None], axis)[0].sum(axis=1), kind="stable")
                kept.append(np.sort(lines[order[: max(least, int(_SHRINK * len(lines)))]]))
            block = (kept[0], kept[0]) if limits.symmetric else tuple(kept)
        return block

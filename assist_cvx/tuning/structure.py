"""What tuning chooses besides the ridge."""

from dataclasses import dataclass, replace

from assist_cvx.design.scalings import ANY_RANK, KEEP_RANK, PLAIN
from assist_cvx.method.projection import Limits
from assist_cvx.series.recipe import Recipe

_MOST_NUMBERS = 2**24
"""A scaling needs copies of the data, so larger data are only fitted plain."""


@dataclass(frozen=True)
class Structure:
    """Limits, a scaling of X and the penalty's weight."""

    limits: Limits
    scaling: str | None = None
    penalty_weight: float = 0.0

    def within(self, recipe: Recipe) -> Recipe:
        return replace(recipe, **vars(self))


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

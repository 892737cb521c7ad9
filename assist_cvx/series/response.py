"""How a response becomes the levels of a series."""

from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.levels import ResponseRange, place_levels, probability_levels
from assist_cvx.method.targets import ScaledTarget, Target

_TAILS = 0.02
"""The share of responses at each end that least-squares searches see clipped."""


@dataclass(frozen=True)
class Ladder:
    """Some samples' response and its levels, both on [-1, 1].

    `guide` is the response for the least-squares searches that only steer a fit. `binary` says
    that the estimate is a probability.
    """

    span: ResponseRange
    target: ScaledTarget
    y: Array
    guide: Array
    levels: Array
    binary: bool
    interpolated: bool


@dataclass(frozen=True)
class Response:
    """The parameters that say what is estimated, where the levels go, and how they are read."""

    target: Target
    given_range: tuple[float, float] | None
    spacing: str
    interpolate: bool

    def ladder(self, y: Array, weights: Array, size: float, resolution: int) -> Ladder:
        """For responses that stand for `size` observations. Weightless ones place nothing."""
        seen, shares = y[weights > 0], weights[weights > 0] / weights.sum()
        even = self.spacing == "even"
        span = ResponseRange.of(seen, self.given_range)
        if self.given_range is None and not even:
            span = ResponseRange.without_a_stray(seen, shares * size)
        target, unit = self.target.scaled(span.unit), span.to_unit(seen)
        binary = target.is_mean and len(np.unique(seen)) == 2
        if binary and not even:
            levels = probability_levels(resolution, size)
        else:
            levels = place_levels(unit, shares, resolution, self.spacing)
        low, high = np.quantile(unit, [_TAILS, 1 - _TAILS])
        if binary or low == high or (even and target.is_mean):
            low, high = -1, 1
        every = span.to_unit(y)
        return Ladder(span, target, every, every.clip(low, high), levels, binary, self.interpolate)

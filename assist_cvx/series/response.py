"""The two kinds of response, numbers and two classes: their levels, errors and curves."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.levels import ResponseRange, place_levels, probability_levels
from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import ScaledTarget, Target
from assist_cvx.series import curves, summed_loss

_TAILS = 0.02
"""The share of responses at each end that least-squares searches see clipped."""


@dataclass(frozen=True)
class Response:
    """Some samples' numeric response `y` and its `levels`, both mapped by `span` to [-1, 1].

    `guide` is the response with its tails clipped, for the least-squares searches that only steer
    a fit. With `interpolated`, estimates are read between the levels.
    """

    span: ResponseRange
    target: ScaledTarget
    y: Array
    guide: Array
    levels: Array
    interpolated: bool

    binary: ClassVar = False

    def losses(self, residuals: Array) -> Array:
        """The target's own loss, by which tuning chooses."""
        return residuals**2 if self.target.is_mean else self.target.declared(residuals)

    def errors(self, residuals: Array) -> Array:
        """What tuning reports: the paper's absolute error, or else the target's own loss."""
        return np.abs(residuals) if self.target.is_mean else self.target.declared(residuals)

    def summed_loss(self, loss: Loss, shares: Array) -> summed_loss.Summed:
        """The sum of all the levels' losses, as a loss of one score."""
        return summed_loss.of_number(loss, self.y, self.guide, self.target, shares)

    def regress(self, features: Array, y: Array, counts: Array) -> Array:
        """The coefficients of a linear index in each stack of features."""
        return curves.fit_target(features, features.shape[1], y, counts, self.target)

    def quick_curve(self, index: Array, y: Array, counts: Array, at: Array) -> Array:
        """For each row of `index`, the estimate at that row of `at`; fast enough to tune by."""
        return curves.spline(index, y, counts, self.target, at).clip(-1, 1)

    def curve(self, index: Array, y: Array, counts: Array, at: Array, rivals: int) -> Array:
        """The estimate at some values of one index, which was the best of so many `rivals`."""
        return curves.spline(index[None], y, counts, self.target, at[None])[0]


@dataclass(frozen=True)
class TwoClasses(Response):
    """A response with two values, whose mean is a probability."""

    binary: ClassVar = True

    def errors(self, residuals: Array) -> Array:
        """The squared error, since the absolute one would reward overconfidence."""
        return residuals**2

    def summed_loss(self, loss: Loss, shares: Array) -> summed_loss.Summed:
        return summed_loss.of_classes(loss, self.y)

    def regress(self, features: Array, y: Array, counts: Array) -> Array:
        return curves.logistic(features, (y + 1) / 2, counts)

    def quick_curve(self, index: Array, y: Array, counts: Array, at: Array) -> Array:
        return np.tanh(at / 2)

    def curve(self, index: Array, y: Array, counts: Array, at: Array, rivals: int) -> Array:
        centre = np.average(index, weights=counts)
        return curves.probability_curve(index - centre, y, counts, rivals, at - centre)


@dataclass(frozen=True)
class Readout:
    """What is estimated, where the levels go, and how estimates are read from their scores.

    `levels` is "even", "quantile", or increasing numbers in the response's units.
    """

    target: Target
    given_range: tuple[float, float] | None
    levels: str | tuple[float, ...]
    interpolate: bool
    classes: bool = False

    def response(self, y: Array, weights: Array, size: float, resolution: int) -> Response:
        """For responses that stand for `size` observations. Weightless ones place no level."""
        seen, shares = y[weights > 0], weights[weights > 0] / weights.sum()
        uneven = self.levels == "quantile"
        span = ResponseRange.of(seen, (-1, 1) if self.classes else self.given_range)
        if self.given_range is None and uneven and not self.classes:
            span = ResponseRange.without_a_stray(seen, shares * size)
        target, unit = self.target.scaled(span.unit), span.to_unit(seen)
        binary = self.classes or (target.is_mean and len(np.unique(seen)) == 2)
        if not isinstance(self.levels, str):
            levels = np.union1d(span.to_unit(np.array(self.levels)), [-1.0, 1.0])
        elif binary and uneven:
            levels = probability_levels(resolution, size)
        else:
            levels = place_levels(unit, shares, resolution, self.levels)
        low, high = np.quantile(unit, [_TAILS, 1 - _TAILS])
        if binary or low == high or (not uneven and target.is_mean):
            low, high = -1, 1
        kind, every = TwoClasses if binary else Response, span.to_unit(y)
        return kind(span, target, every, every.clip(low, high), levels, self.interpolate)

    def shown_levels(self, response: Response) -> tuple[Array, Index]:
        """The levels in the response's units, and their positions among the response's levels.

        Given levels are fitted with the two ends of the range added, which are not shown.
        """
        if isinstance(self.levels, str):
            return response.span.from_unit(response.levels), np.arange(len(response.levels))
        given = np.array(self.levels)
        return given, np.searchsorted(response.levels, response.span.to_unit(given))

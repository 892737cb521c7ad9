"""The kinds of response. Each gives its levels' labels and weights, and scores held-out samples."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.samples import SampleSet
from assist_cvx.method import curves, summed_loss
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.levels import ResponseRange, classifications, place_levels, tied_values
from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import ScaledTarget, Target
from assist_cvx.stages.aggregation import Aggregation, LevelScores

_TAILS = 0.02
"""The share of responses at each end that least-squares searches see clipped."""

Scorer = Callable[[SampleSet], LevelScores]
"""One fit, as a function from samples to the scores of the levels that users see."""


@dataclass(frozen=True)
class Response:
    """The mean of a number: the paper's reduction, and the interface of every other.

    `span` maps the response to [-1, 1], where `levels` lie. Those at the positions `shown` are the
    ones that users see, as `shown_levels`. For one class against the rest, `code` is its number and
    `tags` its name. `spacing` is "even", "quantile" or "given".
    """

    samples: SampleSet
    declared: Target
    span: ResponseRange
    levels: Array
    shown: Index
    shown_levels: Array
    spacing: str
    code: int | None
    tags: Mapping[str, Any]

    binary: ClassVar = False
    depends_on_spread: ClassVar = False
    """Whether an entry that sets only the spread of y moves what is estimated."""
    has_summed_loss: ClassVar = True
    """Whether the sum of the levels' losses is a loss of one score."""
    has_residuals: ClassVar = True
    """Whether its error is a function of y less an estimate, as that of least squares is."""
    scores_each_level: ClassVar = False
    """Whether its error depends on the levels, so that folds must fit all of them."""
    doubt: ClassVar = 0.0
    """The further standard errors by which a kind of series must beat a steadier one."""
    aggregate: ClassVar[str | None] = None
    """The name of the one aggregation that it allows, if it has one. That learns from folds."""

    @classmethod
    def place(
        cls, y: Array, shares: Array, span: ResponseRange, resolution: int, spacing: str
    ) -> tuple[Array, Array]:
        """The levels on [-1, 1], and in y's units.

        A level that is a response but for rounding becomes it, so that `y > level` is right.
        """
        levels, seen = place_levels(span.to_unit(y), shares, resolution, spacing), np.unique(y)
        values = span.from_unit(levels)
        rounding = 1e-12 * span.unit + 2 * np.spacing(np.abs(values).max())
        near = seen[np.searchsorted(seen, values - rounding).clip(max=len(seen) - 1)]
        return levels, np.where(np.abs(near - values) <= rounding, near, values)

    def observed(self, y: Array) -> Array:
        """What this series regresses on X, given some samples' responses."""
        return y if self.code is None else np.where(y == self.code, 1.0, -1.0)

    @cached_property
    def y(self) -> Array:
        """The samples' responses on [-1, 1]."""
        return self.span.to_unit(self.observed(self.samples.y))

    @cached_property
    def target(self) -> ScaledTarget:
        return self.declared.scaled(self.span.unit)

    @cached_property
    def values(self) -> Array:
        """All the levels in y's units."""
        values = self.span.from_unit(self.levels)
        values[self.shown] = self.shown_levels.clip(self.span.low, self.span.high)
        return values

    @property
    def crossings(self) -> Array:
        """The levels on the scale of `to_unit`, which a calibrated curve is to cross."""
        return self.levels

    @cached_property
    def guide(self) -> Array:
        """What the least-squares search for a support regresses on X."""
        return self._clipped if self.spacing == "quantile" else self.y

    @property
    def screened(self) -> Array:
        """What the least-squares screen of the candidates regresses on X."""
        return self.y

    def classifications(self) -> tuple[Array, Array]:
        """The labels and the weights, with a row for each level."""
        return classifications(self.y, self.levels, self.target)

    def typical_weight(self) -> float:
        """The samples' mean weight at a central level, which sets the scale of a ridge."""
        shares = self.samples.weights / self.samples.weights.sum()
        residuals = self.y - self.target.centre(self.y, shares)
        return float(np.abs(self.target.slope(residuals)) @ shares) or 1.0

    def ties(self) -> Array:
        """The `tied_values` to which interpolated estimates are rounded."""
        return np.empty((0, 3))

    def complaint(self, estimates: Array) -> str | None:
        """Why the training samples' estimates cannot be what was asked for, if they cannot."""
        return None

    def read(self, scorer: Scorer, aggregation: Aggregation, part: SampleSet) -> Array:
        """What a fit on these samples says of a held-out part, with its samples on a last axis."""
        return aggregation(scorer(part))

    def residuals(self, readings: Array, held_out: SampleSet) -> Array:
        """From what all the folds said: the samples' residuals, or else their losses."""
        return self.observed(held_out.y) - readings

    def losses(self, residuals: Array) -> Array:
        """What tuning minimises."""
        return residuals**2

    def errors(self, residuals: Array) -> Array:
        """What tuning reports, which is the paper's absolute error."""
        return np.abs(residuals)

    def summed_loss(self, loss: Loss, shares: Array) -> summed_loss.Summed:
        """The sum of all the levels' losses, as a loss of one score."""
        return summed_loss.of_number(
            loss, self.y, self.guide, self.target, shares, summed_loss.WIDE
        )

    def to_unit(self, y: Array) -> Array:
        """Some samples' responses, on the scale on which an index is calibrated."""
        return self.span.to_unit(self.observed(y))

    def regress(self, features: Array, free: int, y: Array, counts: Array) -> Array:
        """The coefficients of y in each stack of features. All but the first `free` are shrunk."""
        return curves.shrunk_mean(features, free, y, counts)

    def quick_curve(self, index: Array, y: Array, counts: Array, at: Array) -> Array:
        """For each row of `index`, the estimate at that row of `at`; fast enough to tune by."""
        return curves.spline(index, y, counts, at, self.regress).clip(-1, 1)

    def curve(self, index: Array, y: Array, counts: Array, at: Array, rivals: int) -> Array:
        """The estimate at some values of one index, which was the best of so many `rivals`."""
        return curves.spline(index[None], y, counts, at[None], self.regress)[0]

    @cached_property
    def _clipped(self) -> Array:
        low, high = np.quantile(self.y[self.samples.weights > 0], [_TAILS, 1 - _TAILS])
        return self.y if low == high else self.y.clip(low, high)


class TwoClasses(Response):
    """A response with two values, whose mean is a probability."""

    binary: ClassVar = True

    @property
    def guide(self) -> Array:  # type: ignore[override]
        return self.y

    def errors(self, residuals: Array) -> Array:
        """The squared error, since the absolute one would reward overconfidence."""
        return residuals**2

    def summed_loss(self, loss: Loss, shares: Array) -> summed_loss.Summed:
        return summed_loss.of_classes(loss, self.y)

    def regress(self, features: Array, free: int, y: Array, counts: Array) -> Array:
        return curves.logistic(features, (y + 1) / 2, counts)

    def quick_curve(self, index: Array, y: Array, counts: Array, at: Array) -> Array:
        return np.tanh(at / 2)

    def curve(self, index: Array, y: Array, counts: Array, at: Array, rivals: int) -> Array:
        centre = np.average(index, weights=counts)
        return curves.probability_curve(index - centre, y, counts, rivals, at - centre)


class Minimiser(Response):
    """The minimiser of a declared loss of the residual, such as a quantile."""

    depends_on_spread: ClassVar = True

    @property
    def guide(self) -> Array:  # type: ignore[override]
        return self._clipped

    screened = guide

    def ties(self) -> Array:
        """A loss with a kink at zero, as a quantile's has, is least at an observed value."""
        return tied_values(self.samples.merged().y) if self._tau else super().ties()

    def complaint(self, estimates: Array) -> str | None:
        tau, y, weights = self._tau, self.samples.y, self.samples.weights
        below, up_to = (
            np.average(side, weights=weights) for side in (y < estimates, y <= estimates)
        )
        # The fit has seen these samples, so three standard errors are a wide allowance.
        allowed = max(0.04, 3 * np.sqrt(tau * (1 - tau) / self.samples.size))
        if not tau or below - allowed <= tau <= up_to + allowed:
            return None
        return (
            f"{below:.0%} of the responses lie below the fitted target {self.declared.name!r}, and "
            f"not {tau:.0%}. The levels may be too coarse for it, or the ridge too heavy. Try "
            'levels="quantile" with interpolate=True, a higher resolution, or a smaller ridge.'
        )

    def losses(self, residuals: Array) -> Array:
        return self.declared(residuals)

    errors = losses

    def summed_loss(self, loss: Loss, shares: Array) -> summed_loss.Summed:
        y = self.guide
        return summed_loss.of_number(loss, y, y, self.target, shares, summed_loss.NARROW)

    def regress(self, features: Array, free: int, y: Array, counts: Array) -> Array:
        return curves.fit_target(features, free, y, counts, self.target)

    @cached_property
    def _tau(self) -> float:
        """The quantile whose loss has the same slopes beside zero, or 0 if there is no kink."""
        left, right = self.target.slope(np.array([-1e-6, 1e-6]))
        return float(right / (right - left)) if right - left > 0.1 else 0.0


class ByWeights(Response):
    """The user's own labels and weights. Its error is the weight of the wrong signs."""

    has_summed_loss: ClassVar = False
    has_residuals: ClassVar = False
    scores_each_level: ClassVar = True

    @cached_property
    def guide(self) -> Array:
        """A sample's signed weights, summed over the levels, show how high it lies."""
        totals = self._signed[:, self.samples.rows].sum(axis=0)
        return ResponseRange.of(totals).to_unit(totals)

    @property
    def screened(self) -> Array:
        return self.guide

    def classifications(self) -> tuple[Array, Array]:
        signed = self._signed[:, self.samples.rows]
        return np.where(signed > 0, 1.0, -1.0), np.abs(signed)

    def typical_weight(self) -> float:
        weights = np.average(self.classifications()[1], axis=1, weights=self.samples.weights)
        return float(weights[len(weights) // 2] or weights.mean() or 1.0)

    def read(self, scorer: Scorer, aggregation: Aggregation, part: SampleSet) -> Array:
        scores, signed = scorer(part), self._signed[np.ix_(self.shown, part.rows)]
        above = scores.values > 0
        if not aggregation.finds_the_turn:
            above = aggregation(scores) > scores.levels[:, None]
        return (np.abs(signed) * (above != (signed > 0))).sum(axis=0)

    def residuals(self, readings: Array, held_out: SampleSet) -> Array:
        return readings

    def losses(self, residuals: Array) -> Array:
        return residuals

    @cached_property
    def _signed(self) -> Array:
        """The function sees every sample in the user's order, in a fold too."""
        given = function_of(self.declared)
        assert self.samples.outcomes is not None
        y = self.observed(self.samples.outcomes)
        rows = [given.evaluate((len(y),), y, level, level=level) for level in self.values.tolist()]
        if not np.any(rows) and np.ptp(y) > 0:
            raise given.error("gives every sample a weight of zero at every level")
        return np.array(rows)


def function_of(target: Target) -> UserFunction:
    """The function that was given to `Target.from_weights`, ready to be called and checked."""
    return UserFunction(f"The target {target.name!r}", target.function)

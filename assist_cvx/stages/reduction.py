"""The reduction: from a response to a weighted classification at each level, and its ridge."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from assist_cvx.design.samples import SampleSet
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.levels import ResponseRange, probability_levels
from assist_cvx.method.targets import Target
from assist_cvx.stages.distribution import Distribution
from assist_cvx.stages.responses import ByWeights, Minimiser, Response, TwoClasses

RESPONSES: dict[str, type[Response]] = {
    "mean": Response,
    "loss": Minimiser,
    "weights": ByWeights,
    "distribution": Distribution,
}
"""The kind of response for each kind of target."""


@dataclass(frozen=True)
class Reduction:
    """What is estimated, and where the levels go.

    `levels` is "even", "quantile", or increasing numbers in the response's units. A classifier has
    `classes`: two make one series, and more make a series each.
    """

    target: Target
    given_range: tuple[float, float] | None
    levels: str | tuple[float, ...]
    classes: tuple[Any, ...] = ()

    def kind(self, samples: SampleSet) -> type[Response]:
        """The kind of response that these samples have."""
        kind, values = RESPONSES[self.target.kind], np.unique(samples.y[samples.weights > 0])
        return TwoClasses if kind is Response and (self.classes or len(values) == 2) else kind

    def responses(self, samples: SampleSet, resolution: int) -> list[Response]:
        """One for each series. Samples without weight place no level."""
        if len(self.classes) > 2:
            names = [{"class": name} for name in self.classes]
            return [self._response(samples, resolution, k, name) for k, name in enumerate(names)]
        return [self._response(samples, resolution, 1 if self.classes else None, {})]

    def _response(
        self, samples: SampleSet, resolution: int, code: int | None, tags: dict[str, Any]
    ) -> Response:
        kind, counted, uneven = self.kind(samples), samples.weights > 0, self.levels == "quantile"
        y, shares = samples.y[counted], samples.weights[counted] / samples.weights.sum()
        if code is not None:
            y, span = np.where(y == code, 1.0, -1.0), ResponseRange(-1.0, 1.0)
        elif self.given_range is None and uneven:
            span = ResponseRange.without_a_stray(y, shares * samples.size)
        else:
            span = ResponseRange.of(y, self.given_range)

        if not isinstance(self.levels, str):  # the two ends are fitted too, but not shown
            values = np.array(self.levels)
            levels = np.union1d(span.to_unit(values), [-1.0, 1.0])
            shown = np.searchsorted(levels, span.to_unit(values))
        elif kind.binary and uneven:
            levels = probability_levels(resolution, samples.size)
            values, shown = span.from_unit(levels), np.arange(len(levels))
        else:
            levels, values = kind.place(y, shares, span, resolution, self.levels)
            shown = np.arange(len(levels))
        spacing = self.levels if isinstance(self.levels, str) else "given"
        return kind(samples, self.target, span, levels, shown, values, spacing, code, tags)


@dataclass(frozen=True, eq=False)
class RidgeByLevel:
    """A user's function of the level, checked. It may give zero where ADMM iterates."""

    given: UserFunction
    may_be_zero: bool

    def __call__(self, level: float) -> float:
        ridge = float(self.given.evaluate((), level, level=level))
        if ridge < 0 or (ridge == 0 and not self.may_be_zero):
            wanted = "at least 0" if self.may_be_zero else "above 0, since ADMM does not iterate"
            raise self.given.error(f"must give a number {wanted}, but gave {ridge:g}", level)
        return ridge

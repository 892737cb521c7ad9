"""What is estimated: the minimiser of a convex loss of the residual y - f(X).

That minimiser lies above a level exactly where the loss's expected slope at y - level is positive.
So a level's labels are the signs of those slopes, and its weights their sizes. The squared loss
gives the paper's sign(y - level) and |y - level|.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array
from assist_cvx.method.declarations import (
    CHECKED,
    Declaration,
    Declared,
    check_elementwise,
    defined_on,
    evaluate,
)
from assist_cvx.method.functions import Unsaved

_STEP = 1e-6
"""A slope is a difference over this share of the residual: exact to about as many digits."""

_MOST_ROUNDING = 1e-4
"""Rounding of this share of a target's range leaves its slopes accurate to about 1%."""


class Target(Declared):
    """The value f(X) that minimises the expected `function(y - f(X))`.

    Parameters
    ----------
    function : callable
        Maps a CVXPY vector of residuals, in y's units, to the vector of their losses. It must be
        convex by CVXPY's rules, act on each residual separately, and rise on both sides.
    name : str, optional
        What plots, results and model files call the target.

    Examples
    --------
    >>> huber = Target(lambda r: cp.huber(r, 0.1), name="huber")
    >>> Target.quantile(0.75)([-1.0, 2.0])
    array([0.25, 1.5 ])
    """

    kind: ClassVar = "loss"
    """How the response is reduced to classifications: a key of `stages.reduction.RESPONSES`."""

    def __init__(self, function: Declaration, name: str | None = None) -> None:
        self.function, self.name = function, "custom" if name is None else name
        subject = f"The target {self.name!r}"
        check_elementwise(function, subject, "residual", "lambda r: cp.huber(r, 0.1)")
        reach = 10.0 ** np.arange(-3, 13)
        if not defined_on(function, np.concatenate([-reach, [0.0], reach])):
            raise ValueError(
                f"{subject} must be defined for every residual, negative ones too. "
                "Take cp.abs(r) before a power."
            )
        if not all((self(side * reach) > self(0.0)).any() for side in (-1, 1)):
            raise ValueError(
                f"{subject} must rise for both negative and positive residuals; otherwise "
                "nothing minimises it."
            )
        _ = self._record

    @classmethod
    def quantile(cls, tau: float) -> Target:
        """The quantile `tau` of y given X, by the pinball loss."""
        tau = _check_tau(tau)
        return cls(lambda r: cp.maximum(tau * r, (tau - 1) * r), f"quantile {tau!r}")

    @classmethod
    def expectile(cls, tau: float) -> Target:
        """The expectile `tau`: least squares, with weights `tau` above and 1 - `tau` below."""
        tau = _check_tau(tau)
        return cls(
            lambda r: tau * cp.square(cp.pos(r)) + (1 - tau) * cp.square(cp.neg(r)),
            f"expectile {tau!r}",
        )

    @staticmethod
    def from_weights(f: Callable[[Array, float], ArrayLike], name: str | None = None) -> Target:
        """A reduction of your own: `f(y, level)` gives each sample's label times its weight.

        The weights are used as they are. `f` gets the whole of the y that `fit` was given, and a
        level in its units. That y may have further columns, such as a censoring indicator; the
        first places the levels. Tuning scores by the held-out weight of wrong signs, summed over
        the levels.

        Examples
        --------
        >>> median = Target.from_weights(lambda y, level: np.where(y > level, 1.0, -1.0))
        """
        if not callable(f):
            raise ValueError(f"from_weights takes a function of y and the level, not {f!r}.")
        return _ByWeights(f, "custom" if name is None else name)

    def __call__(self, residuals: ArrayLike) -> Array:
        """Evaluate the loss on an array of residuals."""
        return evaluate(self.function, residuals)

    def _probe(self) -> Array:
        return np.empty(0) if self.kind == "weights" else self(CHECKED)

    def __repr__(self) -> str:
        return f"Target(name={self.name!r})"

    def __reduce__(self) -> str | tuple[Any, ...]:
        return (
            (get_target, (self.name,)) if TARGETS.get(self.name) is self else super().__reduce__()
        )

    def scaled(self, unit: float) -> ScaledTarget:
        """The target for residuals in which 1 stands for `unit` of y's units."""
        return ScaledTarget(self, unit or 1.0)


class _Mean(Target):
    kind: ClassVar = "mean"

    def scaled(self, unit: float) -> ScaledTarget:
        return _ScaledMean(self, unit or 1.0)


class _Distribution(Target):
    """Every quantile at once. As a loss, it is that of the median, where the levels' signs turn."""

    kind: ClassVar = "distribution"


class _ByWeights(Target):
    """A target that is given by the levels' weights, and not as a loss of the residual."""

    kind: ClassVar = "weights"

    def __init__(self, function: Any, name: str) -> None:
        self.function, self.name = function, name

    def __call__(self, residuals: ArrayLike) -> Array:
        raise ValueError(f"The target {self.name!r} is not a loss of the residual.")


@dataclass(frozen=True)
class ScaledTarget:
    """A target as the fitting code sees it, with y on [-1, 1]."""

    declared: Target
    unit: float

    def loss(self, residuals: Array) -> Array:
        """The declared loss, in its own units."""
        return self.declared(residuals * self.unit)

    def slope(self, residuals: Array) -> Array:
        """The loss's slope from the left, over its steeper one at residuals of -1 and 1.

        That divisor makes a ridge mean much the same for every target.
        """
        points = np.append(residuals, [-1.0, 1.0])
        step = np.maximum(_STEP * np.abs(points), self._least_step)
        here, left = self.loss(points), self.loss(points - step)
        if not np.isfinite(here).all():
            raise ValueError(
                f"The target {self.declared.name!r} overflows on residuals of about "
                f"{self.unit:.3g}. It is in y's units, so rescale the residual within it."
            )
        slopes = (here - left) / step
        steeper = np.abs(slopes[-2:]).max() or np.abs(slopes).max() or 1.0
        return slopes[:-2].reshape(np.shape(residuals)) / steeper

    @cached_property
    def _least_step(self) -> float:
        """The shortest step over which a difference of the loss is more than rounding.

        A convex function never lies above a chord, so the amount by which it does is rounding.
        That is large where terms cancel, as those of exp(r) - r - 1 do for small residuals.
        """
        sizes = np.geomspace(1e-12, 2, 200)
        points = np.concatenate([-sizes[::-1], sizes])
        values = self.loss(points)
        if not np.isfinite(values).all():
            return 1e-3 * _STEP**2
        shares = (points[1:-1] - points[:-2]) / (points[2:] - points[:-2])
        above = values[1:-1] - values[:-2] - shares * (values[2:] - values[:-2])
        if above.max() >= _MOST_ROUNDING * np.ptp(values):
            raise ValueError(
                f"The target {self.declared.name!r} is flat, or lost in rounding, on residuals of "
                f"about {self.unit:.3g}. It is in y's units, so rescale the residual within it."
            )
        rounding = max(above.max() / np.ptp(values), 1e-19)
        return float(min(1e4 * rounding, np.sqrt(rounding)))

    def centre(self, y: Array, weights: Array) -> Array:
        """The best constant for each row of y: where its weighted slopes sum to zero."""
        low, high = y.min(axis=-1), y.max(axis=-1)
        for _ in range(24):  # bisection
            middle = (low + high) / 2
            above = self.slope(y - middle[..., None]) @ weights > 0
            low, high = np.where(above, middle, low), np.where(above, high, middle)
        return high


class _ScaledMean(ScaledTarget):
    """The squared loss, whose slopes and minimiser are known exactly."""

    def slope(self, residuals: Array) -> Array:
        return residuals

    def centre(self, y: Array, weights: Array) -> Array:
        return y @ weights / weights.sum()


def _check_tau(tau: Any) -> float:
    if isinstance(tau, bool) or not isinstance(tau, Real) or not 0 < float(tau) < 1:
        raise ValueError(f"tau must be a number strictly between 0 and 1, not {tau!r}.")
    return float(tau)


TARGETS = {
    "mean": _Mean(cp.square, "mean"),
    "median": Target(cp.abs, "median"),
    "distribution": _Distribution(cp.abs, "distribution"),
}
MEAN = TARGETS["mean"].scaled(1.0)


def get_target(target: str | Target) -> Target:
    """The built-in target of that name, or the `Target` itself."""
    if isinstance(target, Target):
        target._warn_of_change("target")
        return target
    if isinstance(target, str) and target.lower() in TARGETS:
        return TARGETS[target.lower()]
    if isinstance(target, Unsaved):
        target()
    raise ValueError(
        f'Unknown target {target!r}. Give "mean", "median", "distribution", '
        "Target.quantile(tau), Target.expectile(tau) or a Target(...)."
    )

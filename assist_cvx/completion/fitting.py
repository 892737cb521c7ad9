"""Fitting the levels of one array at given settings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from assist_cvx.arrays import Array
from assist_cvx.completion.convex import ConvexRoute
from assist_cvx.completion.objective import Objective, Route, Solution
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.scaling import Scaling
from assist_cvx.completion.series import BEYOND_ANY_SCORE, Series
from assist_cvx.method.levels import ResponseRange, classifications, constant_signs, place_levels
from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import TARGETS, Target
from assist_cvx.solvers.choice import NATIVE

_FIRST_RIDGE = 0.3
_STEEPER = 2.0
"""Pooled scores grow as the cube root of a falling ridge, which a solver is slow to find out."""


@dataclass(frozen=True)
class Settings:
    """The choices that held-out entries can make, by the names of `AssistCompleter`."""

    rank: int
    ridge: float
    series: str = "free"
    smoothing: float = 0.0
    resolution: int = 8
    scale: tuple[int, ...] = ()
    levels: str = "even"
    interpolate: bool = False


@dataclass(frozen=True)
class Method:
    """The choices that they do not."""

    loss: Loss
    seed: int
    solver: str = NATIVE
    options: Mapping[str, Any] | None = None
    max_iter: int = 5000
    tol: float = 2e-3
    target: Target = TARGETS["mean"]
    response_range: tuple[float, float] | None = None

    def route(self, objective: Objective) -> Route:
        if self.solver != NATIVE:
            return ConvexRoute(objective, self.solver, self.options, self.max_iter, self.tol)
        from assist_cvx.completion.native import NativeRoute

        # One pooled problem stands for all the levels, with no average to forgive its errors.
        return NativeRoute(objective, self.max_iter, self.tol / (10 if objective.pooled else 1))

    def errors(self, residuals: Array) -> Array:
        """Absolute for the mean, as in the paper, and otherwise the target's loss."""
        return np.abs(residuals) if self.target is TARGETS["mean"] else self.target(residuals)


@dataclass(frozen=True)
class Standardised:
    """Observations on [-1, 1], and the way back to their own units."""

    observed: Observed
    span: ResponseRange
    scaling: Scaling
    bounds: ResponseRange

    @classmethod
    def of(cls, observed: Observed, scale: tuple[int, ...], method: Method) -> "Standardised":
        bounds = ResponseRange.of(observed.values, method.response_range)
        observed = replace(observed, values=observed.values.clip(bounds.low, bounds.high))
        scaling = Scaling.of(observed, scale)
        standard = scaling.standardise(observed)
        span = ResponseRange.of(standard.values) if scale else bounds
        return cls(replace(standard, values=span.to_unit(standard.values)), span, scaling, bounds)

    def signed_weights(self, levels: Array, target: Target) -> Array:
        """Label times weight, one row a level. A target sees each residual in its own units."""
        values, spreads = self.observed.values, self.scaling.at(self.observed.indices)[1]
        scaled = target.scaled(self.span.unit * (spreads.mean() or 1.0))
        sizes = np.ones(()) if scaled.is_mean else np.maximum(spreads / (spreads.mean() or 1), 1e-9)
        steeper = np.maximum(scaled.slope(sizes), -scaled.slope(-sizes))
        result = np.empty((len(levels), len(values)), np.float32)
        for row, level in zip(result, levels, strict=True):
            labels, weights = classifications((values - level) * sizes, np.zeros(1), scaled)
            row[:] = labels * weights / np.where(steeper > 0, steeper, 1.0)
        return result


def fit_series(
    data: Standardised, settings: Settings, method: Method, laplacian: sparse.csr_array | None
) -> Series:
    """Fit every level. `laplacian` links similar lines, and is needed to smooth."""
    observed, pooled = data.observed, settings.series == "pooled"
    penalty = sparse.eye_array(sum(observed.shape), format="csr")
    if settings.smoothing > 0 and laplacian is not None:
        penalty = (1 - settings.smoothing) * penalty + settings.smoothing * laplacian
    objective = Objective(observed, method.loss, penalty, pooled)
    exact = method.route(objective)
    rough = replace(method, tol=10 * method.tol).route(objective) if pooled else exact
    rng, jitter = np.random.default_rng(method.seed), _jitter(len(observed.shape))

    levels = place_levels(observed.values, None, settings.resolution, settings.levels)
    signed = data.signed_weights(levels, method.target)
    constants = np.array([constant_signs(row, np.abs(row)) for row in signed])
    varying = np.flatnonzero(constants == 0)
    factors = np.zeros((1 if pooled else len(levels), penalty.shape[0], settings.rank), np.float32)
    intercepts = constants * (BEYOND_ANY_SCORE if pooled or settings.interpolate else 1)
    intercepts = intercepts.astype(np.float32)
    history = [{"objective": np.empty(0), "status": "constant", "fallbacks": []} for _ in levels]

    def solve(group: slice, start: Array, ridges: list[float]) -> None:
        """Fit some levels together, through a path of ridges."""
        solution = Solution(start, -levels[group] * pooled)
        for ridge in ridges:
            jittered = solution.factors + jitter * rng.standard_normal(start.shape, np.float32)
            on_the_way = pooled and ridge != ridges[-1]
            route = rough if on_the_way else exact
            solution = route.solve(signed[group], ridge, replace(solution, factors=jittered))
            if on_the_way:
                each = _STEEPER ** (1 / len(observed.shape))
                solution = Solution(solution.factors * each, solution.intercepts * _STEEPER)
        factors[0 if pooled else group], intercepts[group] = solution.factors, solution.intercepts
        history[group] = [dict(solution.history) for _ in history[group]]

    if len(varying) > 0 and pooled:
        solve(slice(varying[0], varying[-1] + 1), factors[0], _path_to(settings.ridge))
    elif len(varying) > 0:  # outward from the median, each level starting from its neighbour
        middle = varying[np.abs(levels[varying] - np.median(observed.values)).argmin()]
        solve(slice(middle, middle + 1), factors[middle], _path_to(settings.ridge))
        for k in sorted(varying, key=lambda k: abs(k - middle))[1:]:
            solve(slice(k, k + 1), factors[k - np.sign(k - middle)], [settings.ridge])

    sides = np.split(factors, np.cumsum(observed.shape)[:-1], axis=1)
    for side, seen in zip(sides, observed.seen(), strict=True):
        if not seen.all():
            side[:, ~seen] = side[:, seen].mean(axis=1, keepdims=True)
    return Series(
        [np.ascontiguousarray(side) for side in sides],
        intercepts,
        np.append(data.span.from_unit(levels[:-1]), data.span.high),
        settings.interpolate,
        data.scaling,
        (data.bounds.low, data.bounds.high),
        history,
    )


def _jitter(order: int) -> float:
    """The noise added to a start, which lets an empty component grow.

    For a matrix zero is a saddle, and any push will do. With more factors it is a local minimum,
    so the push must give their product some size.
    """
    return 0.03 if order == 2 else 0.03 ** (1 / order)


def _path_to(ridge: float) -> list[float]:
    """Ridges that fall tenfold to `ridge`. Large ones have fewer local minima."""
    steps = int(np.clip(np.log10(_FIRST_RIDGE / ridge) + 0.5, 0, 6))
    return [ridge * 10.0**k for k in range(steps, -1, -1)]

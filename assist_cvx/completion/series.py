"""A sign series for one matrix: fitting its levels, and reading estimates from them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.convex import ConvexRoute
from assist_cvx.completion.objective import Objective, Route, Solution
from assist_cvx.completion.observed import Observed
from assist_cvx.levels import classifications, constant_signs, level_grid, mean_sign
from assist_cvx.losses import Loss
from assist_cvx.steps.solvers import NATIVE

_JITTER = 0.03
_FIRST_RIDGE = 0.3
_CHUNK = 2**22
_BEYOND_ANY_SCORE = 1e30


@dataclass(frozen=True)
class Settings:
    """The choices that held-out entries can make."""

    rank: int
    ridge: float
    series: str
    smoothing: float
    resolution: int


@dataclass(frozen=True)
class Method:
    """The choices that they do not."""

    loss: Loss
    seed: int
    solver: str = NATIVE
    options: Mapping[str, Any] | None = None
    max_iter: int = 1000
    tol: float = 2e-3

    def route(self, objective: Objective) -> Route:
        if self.solver != NATIVE:
            return ConvexRoute(objective, self.solver, self.options, self.max_iter, self.tol)
        from assist_cvx.completion.native import NativeRoute

        # One pooled problem stands for all the levels, with no average to forgive its errors.
        return NativeRoute(objective, self.max_iter, self.tol / (10 if objective.pooled else 1))


@dataclass(frozen=True)
class Series:
    """Level k scores entry (i, j) by row_factors[k, i] @ column_factors[k, j] + intercepts[k].

    Pooled levels share one pair of factors. Estimates are on [-1, 1].
    """

    row_factors: Array
    column_factors: Array
    intercepts: Array
    history: list[dict[str, Any]] = field(default_factory=list)

    def at(self, rows: Index, columns: Index) -> Array:
        """The estimates of the entries (rows[n], columns[n])."""
        result = np.empty(len(rows))
        step = max(1, _CHUNK // (len(self.intercepts) * self.row_factors.shape[2]))
        for first in range(0, len(rows), step):
            part = slice(first, first + step)
            U = self.row_factors.take(rows[part], axis=1)
            V = self.column_factors.take(columns[part], axis=1)
            result[part] = mean_sign(np.einsum("knr,knr->kn", U, V) + self.intercepts[:, None])
        return result

    def block(
        self, rows: Index | slice = slice(None), columns: Index | slice = slice(None)
    ) -> Array:
        """The estimates of those rows in those columns."""
        U, Vt = self.row_factors[:, rows], self.column_factors[:, columns].swapaxes(1, 2)
        result = np.empty((U.shape[1], Vt.shape[2]))
        step = max(1, _CHUNK // (len(self.intercepts) * Vt.shape[2]))
        for first in range(0, len(result), step):
            part = slice(first, first + step)
            result[part] = mean_sign(U[:, part] @ Vt + self.intercepts[:, None, None])
        return result


def fit_series(
    observed: Observed, settings: Settings, method: Method, laplacian: sparse.csr_array | None
) -> Series:
    """Fit observations on [-1, 1]. `laplacian` links similar lines, and is needed to smooth."""
    (d1, d2), pooled = observed.shape, settings.series == "pooled"
    penalty = sparse.eye_array(d1 + d2, format="csr")
    if settings.smoothing > 0 and laplacian is not None:
        penalty = (1 - settings.smoothing) * penalty + settings.smoothing * laplacian
    route = method.route(Objective(observed, method.loss, penalty, pooled))
    rng = np.random.default_rng(method.seed)

    levels = level_grid(settings.resolution)
    extremes = np.array([observed.values.min(), observed.values.max()])
    constants = constant_signs(*classifications(extremes, levels))
    varying = np.flatnonzero(constants == 0)
    factors = np.zeros((1 if pooled else len(levels), d1 + d2, settings.rank), np.float32)
    intercepts = (constants * (_BEYOND_ANY_SCORE if pooled else 1)).astype(np.float32)
    history = [{"objective": np.empty(0), "status": "constant", "fallbacks": []} for _ in levels]

    def solve(group: Index, start: Array, ridges: list[float]) -> None:
        """Fit some levels together, through a path of ridges."""
        signed_weights = np.empty((len(group), len(observed)), np.float32)
        for row, k in enumerate(group):
            signed_weights[row] = np.multiply(*classifications(observed.values, levels[[k]]))
        solution = Solution(start, -levels[group] * pooled)
        for ridge in ridges:
            # A column of zeros is a stationary point, which the jitter lets it leave.
            jittered = solution.factors + _JITTER * rng.standard_normal(start.shape, np.float32)
            solution = route.solve(signed_weights, ridge, replace(solution, factors=jittered))
        factors[0 if pooled else group], intercepts[group] = solution.factors, solution.intercepts
        for k in group:
            history[k] = dict(solution.history)

    if len(varying) > 0 and pooled:
        solve(varying, factors[0], _path_to(settings.ridge))
    elif len(varying) > 0:  # outward from the median, each level starting from its neighbour
        middle = varying[np.abs(levels[varying] - np.median(observed.values)).argmin()]
        solve(np.array([middle]), factors[middle], _path_to(settings.ridge))
        for k in sorted(varying, key=lambda k: abs(k - middle))[1:]:
            solve(np.array([k]), factors[k - np.sign(k - middle)], [settings.ridge])

    row_factors, column_factors = factors[:, :d1], factors[:, d1:]
    for side, seen in zip((row_factors, column_factors), observed.seen(), strict=True):
        if not seen.all():
            side[:, ~seen] = side[:, seen].mean(axis=1, keepdims=True)
    return Series(row_factors, column_factors, intercepts, history)


def _path_to(ridge: float) -> list[float]:
    """Ridges that fall tenfold to `ridge`. Large ones have fewer local minima."""
    steps = int(np.clip(np.log10(_FIRST_RIDGE / ridge) + 0.5, 0, 6))
    return [ridge * 10.0**k for k in range(steps, -1, -1)]

"""Fitting the levels with the ridge on their factors, which is the completers' default.

`objective` states the problem. It is not convex, so this module supplies good starts: a path of
falling ridges, and for a free level the solution of its neighbour.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.convex import ConvexRoute
from assist_cvx.completion.objective import Objective, Route, Solution
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.settings import FixedSettings, Settings

_GROWTH = 2.0
"""Pooled scores about double when the ridge falls tenfold, which a solver is slow to find out."""


def fit_levels(
    observed: Observed,
    levels: Array,
    shown: Array,
    signed_weights: Array,
    varying: Index,
    settings: Settings,
    method: FixedSettings,
    laplacian: sparse.csr_array | None,
) -> Iterator[tuple[slice, Solution]]:
    """Solve the levels in `varying`. Yield each group that shares its factors, and its solution.

    `levels` are on [-1, 1], and `shown` are the same as users see them.
    """
    if len(varying) == 0:
        return
    order, pooled = len(observed.shape), settings.series == "pooled"
    penalty = sparse.eye_array(sum(observed.shape), format="csr")
    if laplacian is not None:
        penalty = (1 - settings.smoothing) * penalty + settings.smoothing * laplacian
    objective = Objective(observed, method.loss, penalty, pooled)
    exact = route(objective, method)
    rough = route(objective, replace(method, tol=10 * method.tol)) if pooled else exact
    # Noise in a start lets an empty component grow. For a matrix zero is a saddle point, and any
    # push will do. For a tensor it is a local minimum, so the factors' product needs some size.
    rng, jitter = np.random.default_rng(method.seed), 0.03 if order == 2 else 0.03 ** (1 / order)

    def solve(group: slice, start: Array | None = None) -> Solution:
        """From a neighbour's factors, or else from zero along the path of ridges."""
        level = np.nan if pooled else float(shown[group.start])
        ridges, name = [settings.ridge_at(level)], "neighbour"
        if start is None:
            start = np.zeros((sum(observed.shape), settings.rank))
            ridges, name = _path_to(ridges[0]), "zero"
        solution = Solution(start.astype(np.float32), -levels[group] * pooled)
        for ridge in ridges:
            jittered = solution.factors + jitter * rng.standard_normal(start.shape, np.float32)
            on_the_way = pooled and ridge != ridges[-1]
            solution = (rough if on_the_way else exact).solve(
                signed_weights[group], ridge, replace(solution, factors=jittered), level
            )
            if on_the_way:
                grown = solution.factors * _GROWTH ** (1 / order)
                solution = Solution(grown, solution.intercepts * _GROWTH)
        return replace(solution, history=solution.history | {"start": name})

    if pooled:
        together = slice(varying[0], varying[-1] + 1)
        yield together, solve(together)
        return
    middle = varying[np.abs(levels[varying] - np.median(observed.values)).argmin()]
    latest: dict[int, Array] = {}  # the outermost factors so far, below and above the middle
    for k in sorted(varying, key=lambda k: abs(k - middle)):
        group, side = slice(k, k + 1), np.sign(k - middle)
        if k == middle:
            solution = solve(group)
            latest = dict.fromkeys((-1, 1), solution.factors)
        else:
            solution = solve(group, latest[side])
            latest[side] = solution.factors
        yield group, solution


def route(objective: Objective, method: FixedSettings) -> Route:
    """The way in which `method` minimises this objective."""
    if method.runs_admm:
        return ConvexRoute(objective, method)
    from assist_cvx.completion.native import NativeRoute  # numba is slow to import

    # Free levels' errors average out in the estimate. The one pooled problem must be more exact.
    return NativeRoute(objective, method.max_iter, method.tol / (10 if objective.pooled else 1))


def _path_to(ridge: float) -> list[float]:
    """Ridges that fall tenfold from about 0.3 to `ridge`. Large ones leave fewer local minima."""
    steps = int(np.clip(np.log10(0.3 / ridge) + 0.5, 0, 6)) if ridge else 0
    return [ridge * 10.0**k for k in range(steps, -1, -1)]

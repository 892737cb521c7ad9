"""The primal step of Algorithm 1 for one level of an array, through CVXPY or natively.

Both minimise the level's loss plus strength * |B - offset|^2, over B and the intercept. Where
nothing is observed B equals the offset, so only the observed entries are unknowns.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.settings import FixedSettings
from assist_cvx.method.losses import Loss
from assist_cvx.method.table import fast_loss, minus_slope, tables
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers.parametric import ParametricProblem

_SCS_TOLERANCE = 1e-4


class EntryProblem:
    """The primal step as a CVXPY problem in the observed entries B and the intercepts b.

    Term k of the loss has the margin sign(signed_weights[k]) * (B[entry[k]] + b[level[k]]).
    Without `level` there are no intercepts.
    """

    def __init__(
        self,
        entry: Index,
        level: Index | None,
        signed_weights: Array,
        loss: Loss,
        solver: str,
        options: Mapping[str, Any] | None,
    ) -> None:
        self.entry, self.level, self.signed_weights = entry, level, signed_weights
        self.fallbacks: list[str] = []
        with cvxpy_lock:
            B = cp.Variable(entry.max() + 1, name="B")
            # The square is expanded, since a Parameter times a distance to another is not DPP.
            cost = cp.Parameter(name="strength", nonneg=True) * cp.sum_squares(B)
            cost -= cp.Parameter(B.size, name="pull") @ B
            scores, wanted = B[entry], [B]
            if level is not None:
                b = cp.Variable(level.max() + 1, name="b")
                cost -= cp.Parameter(b.size, name="push") @ b
                scores, wanted = scores + b[level], [B, b]
            margins = cp.multiply(np.sign(signed_weights), scores)
            cost += np.abs(signed_weights) @ loss.convex(margins)
            problem = cp.Problem(cp.Minimize(cost))
            self._parametric = ParametricProblem(problem, solver, options, wanted)

    def solve(self, offset: Array, strength: float, slopes: Array) -> list[Array]:
        """B and any b, where the loss's `minus` part is replaced by lines with these slopes."""
        tangent = self.signed_weights * slopes
        pull = 2 * strength * offset + np.bincount(self.entry, tangent)
        values = {"strength": strength, "pull": pull}
        if self.level is not None:
            values["push"] = np.bincount(self.level, tangent)
        solution, note = self._parametric.solve(
            0, values, eps_abs=_SCS_TOLERANCE, eps_rel=_SCS_TOLERANCE
        )
        self.fallbacks += [note] if note else []
        return solution


class _Step:
    """What both solvers share. A loss with a `minus` part takes one DC iteration in each step."""

    def __init__(self, observed: Observed, signed_weights: Array, method: FixedSettings) -> None:
        self.method, self.intercept = method, 0.0
        self.fallbacks: list[str] = []
        kept = signed_weights != 0
        flat = np.ravel_multi_index(tuple(observed.indices[:, kept]), observed.shape)
        self.entries, self.entry = np.unique(flat, return_inverse=True)
        self.labels = np.sign(signed_weights[kept], dtype=float)
        self.weights = np.abs(signed_weights[kept], dtype=float)
        self.slopes: Array = np.zeros(len(self.entry))

    def solve(self, tasks: Index, offset: Array, strength: Array, rough: bool) -> Array:
        scores, self.intercept = self._minimise(offset.ravel()[self.entries], float(strength[0]))
        if self.method.loss.minus is not None:
            # Margins come to rest on kinks, where rounding must not decide which slope is taken.
            self.slopes = minus_slope(self.method.loss, self.labels * scores[self.entry] + 1e-4)
        B = offset.copy()
        B.ravel()[self.entries] = scores - self.intercept
        return B

    def risk(self, tasks: Index, coef: Array) -> Array:
        scores = coef.ravel()[self.entries[self.entry]] + self.intercept
        return np.array([self.weights @ fast_loss(self.method.loss, self.labels * scores)])

    def _minimise(self, offset: Array, strength: float) -> tuple[Array, float]:
        """The scores B + b of the observed entries, and b."""
        raise NotImplementedError


class CvxpyStep(_Step):
    """The definition: one problem, compiled once and solved again at every iteration."""

    def __init__(self, observed: Observed, signed_weights: Array, method: FixedSettings) -> None:
        super().__init__(observed, signed_weights, method)
        level = np.zeros_like(self.entry)
        self.problem = EntryProblem(
            self.entry,
            level,
            self.labels * self.weights,
            method.loss,
            method.solver,
            method.options,
        )
        self.fallbacks = self.problem.fallbacks

    def _minimise(self, offset: Array, strength: float) -> tuple[Array, float]:
        B, [b] = self.problem.solve(offset, strength, self.slopes)
        return B + b, float(b)


class NativeStep(_Step):
    """Given the intercept the step separates by entry, so it is a search for one number."""

    def __init__(self, observed: Observed, signed_weights: Array, method: FixedSettings) -> None:
        super().__init__(observed, signed_weights, method)
        # An entry observed on both sides of the level pays above * F(z) + below * F(-z).
        above, below = (np.bincount(self.entry, self.weights * (self.labels == s)) for s in (1, -1))
        self.sides = above, below
        table = tables(method.loss)[0]
        knots = np.union1d(table.knots, -table.knots)
        inside = np.concatenate([knots[:1] - 1, (knots[1:] + knots[:-1]) / 2, knots[-1:] + 1])
        self.pieces = knots, table.slope(inside), -table.slope(-inside)

    def _minimise(self, offset: Array, strength: float) -> tuple[Array, float]:
        from assist_cvx.completion.entrywise import primal_step  # numba is slow to import

        tangent = np.bincount(self.entry, self.weights * self.labels * self.slopes)
        return primal_step(offset, strength, self.intercept, self.sides, tangent, self.pieces)

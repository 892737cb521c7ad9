"""The primal step of Algorithm 1 for one level of an array, through CVXPY or natively.

Both minimise the level's loss plus strength * |B - offset|^2, over B and the intercept. Where
nothing is observed B equals the offset, so only the observed entries are unknowns.
"""

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.settings import FixedSettings
from assist_cvx.method.table import fast_loss, minus_slope, tables
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers.choice import solve_checked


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
        self.tangent: Array = np.zeros(len(self.entries))

    def solve(self, tasks: Index, offset: Array, strength: Array, rough: bool) -> Array:
        scores, self.intercept = self._minimise(offset.ravel()[self.entries], float(strength[0]))
        if self.method.loss.minus is not None:
            # Margins come to rest on kinks, where rounding must not decide which slope is taken.
            slopes = minus_slope(self.method.loss, self.labels * scores[self.entry] + 1e-4)
            self.tangent = np.bincount(self.entry, self.weights * self.labels * slopes)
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
        with cvxpy_lock:
            self.B, self.b = cp.Variable(len(self.entries)), cp.Variable()
            self.strength, self.pull = cp.Parameter(nonneg=True), cp.Parameter(len(self.entries))
            self.push = cp.Parameter()
            margins = cp.multiply(self.labels, self.B[self.entry] + self.b)
            # The square is expanded, since a Parameter times a distance to another is not DPP.
            cost = self.weights @ method.loss.convex(margins) - self.push * self.b
            cost += self.strength * cp.sum_squares(self.B) - self.pull @ self.B
            self.problem = cp.Problem(cp.Minimize(cost))

    def _minimise(self, offset: Array, strength: float) -> tuple[Array, float]:
        with cvxpy_lock:
            self.strength.value, self.push.value = strength, self.tangent.sum()
            self.pull.value = 2 * strength * offset + self.tangent
            method = self.method
            note = solve_checked(self.problem, method.solver, method.options, warm_start=True)
        self.fallbacks += [note] if note else []
        return self.B.value + self.b.value, float(self.b.value)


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

        return primal_step(offset, strength, self.intercept, self.sides, self.tangent, self.pieces)

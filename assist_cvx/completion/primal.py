"""The primal step for one level of an array, through CVXPY, natively or by the user.

All minimise the level's loss plus strength * |B - offset|^2, over B and the intercept. Where
nothing is observed B equals the offset, so only the observed entries are unknowns.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from sklearn.utils import Bunch

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed, Shape
from assist_cvx.completion.settings import FixedSettings
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.losses import Loss
from assist_cvx.method.table import fast_loss, minus_slope, tables
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers.parametric import ParametricProblem
from assist_cvx.stages.primal import solver_answer

_SCS_TOLERANCE = 1e-4
"""A tenth of it gives the same estimates, in up to half as many iterations again."""

_MOST_INDICATED = 10**8
"""A user's solver gets a whole array for each observation. So many numbers take 800 MB."""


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
    """What the solvers share. A loss with a `minus` part takes one DC iteration in each step."""

    def __init__(
        self, observed: Observed, signed_weights: Array, method: FixedSettings, level: float
    ) -> None:
        self.method, self.level, self.intercept = method, level, 0.0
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

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        level, method = np.zeros_like(self.entry), self.method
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

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # An entry observed on both sides of the level pays above * F(z) + below * F(-z).
        above, below = (np.bincount(self.entry, self.weights * (self.labels == s)) for s in (1, -1))
        self.sides = above, below
        table = tables(self.method.loss)[0]
        knots = np.union1d(table.knots, -table.knots)
        inside = np.concatenate([knots[:1] - 1, (knots[1:] + knots[:-1]) / 2, knots[-1:] + 1])
        self.pieces = knots, table.slope(inside), -table.slope(-inside)

    def _minimise(self, offset: Array, strength: float) -> tuple[Array, float]:
        from assist_cvx.completion.entrywise import primal_step  # numba is slow to import

        tangent = np.bincount(self.entry, self.weights * self.labels * self.slopes)
        return primal_step(offset, strength, self.intercept, self.sides, tangent, self.pieces)


class UserEntryStep(_Step):
    """The step by a user's function, which minimises the whole loss, convex or not."""

    def solve(self, tasks: Index, offset: Array, strength: Array, rough: bool) -> Array:
        assert self.method.step is not None
        places, signed = self.entries[self.entry], self.labels * self.weights
        B, self.intercept = ask(self.method.step, self.level, places, signed, offset, strength)
        return B


def ask(
    given: UserFunction,
    level: float,
    places: Index,
    signed_weights: Array,
    offset: Array,
    strength: Array,
    intercept: bool = True,
) -> tuple[Array, float]:
    """A user's B and b, for a stack of one `offset`, and observations at these flat `places`.

    The function gets the step of a regression in which each X is the indicator of an entry. It
    always fits an intercept. To have none, each observation comes again with its X and its label
    negated: the objective is then even in b, and so least at b = 0 if the loss is convex.
    """
    signs = np.repeat([1.0] if intercept else [1.0, -1.0], len(places))
    count, signed = len(signs), np.resize(signed_weights, len(signs))
    X = np.zeros((count, offset.size))
    X[np.arange(count), np.resize(places, count)] = signs
    step = Bunch(
        X=X.reshape(count, *offset.shape[1:]),
        labels=signs * np.sign(signed),
        weights=np.abs(signed) / count,
        offset=offset[0].copy(),
        strength=float(strength[0]) / len(signed_weights),
    )
    B, b = solver_answer(given, step, level)
    return B[None], float(b)


def check_step_size(observations: int, shape: Shape, intercept: bool) -> None:
    """Refuse an array for which the X that `ask` makes would be too large."""
    size = observations * (1 if intercept else 2) * np.prod(shape, dtype=float)
    if size > _MOST_INDICATED:
        raise ValueError(
            f"A function given as solver gets a whole array of shape {shape} for each of "
            f"{observations:,} observations, which would take {8e-9 * size:,.1f} GB; the most is "
            f'{8e-9 * _MOST_INDICATED:.1f} GB. Use a smaller array, or solver="native".'
        )

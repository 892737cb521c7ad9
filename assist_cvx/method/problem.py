"""A level's problem: weighted large-margin classification under rank and support constraints.

    minimise    weights @ F(labels * (<X, B> + b)) + ridge * |B|^2 + penalty(B)
    such that   B has at most the given rank, and at most the given non-zero rows and columns.

For the mean, the labels are sign(y - level) and the weights |y - level| / n, as in the paper.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.admm import Projection, Schedule, norms
from assist_cvx.method.losses import Loss
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.projection import Block, Limits, Nearest
from assist_cvx.method.table import fast_loss
from assist_cvx.parallel import cvxpy_lock

_GOLDEN, _GOLDEN_STEPS = (5**0.5 - 1) / 2, 16
"""The search for an intercept narrows its interval to a two-thousandth."""


class Predictors(Protocol):
    """What a problem and its solvers need of the samples. `design.Design` explains each member."""

    shape: tuple[int, ...]
    weights: Array
    nuisance: Array

    @property
    def nuisance_basis(self) -> Array: ...
    @property
    def spectrum(self) -> tuple[Array, Array]: ...
    def scores(self, coef: Array) -> Array: ...
    def combine(self, weights: Array) -> Array: ...
    def without_nuisance(self, scores: Array) -> Array: ...
    def blocks(self) -> Iterator[tuple[slice, Array]]: ...
    def restrict(self, block: Block) -> "Predictors": ...
    def lift(self, coef: Array) -> Array: ...


class PenaltyTerm(Protocol):
    """A declared penalty at one weight. `solvers.WeightedPenalty` explains each member."""

    @property
    def declared(self) -> Penalty: ...
    @property
    def weight(self) -> float: ...
    @property
    def has_constraints(self) -> bool: ...
    @property
    def allows_zero(self) -> bool: ...
    @property
    def is_native(self) -> bool: ...
    def __call__(self, stack: Array) -> Array: ...
    def nearest_feasible(self, stack: Array, limits: Projection) -> Array: ...
    def is_violated(self, stack: Array) -> Array: ...
    def proximal_step(
        self, count: int, limits: Projection | None, block: Block | None, rough: bool
    ) -> Any: ...
    def convex_schedule(self, given: Schedule, step: Any, second: Any, rough: bool) -> Schedule: ...


@dataclass(frozen=True)
class Classifiers:
    """One classifier for each row of a problem, on the standardised scale, with its objective.

    `nuisance` holds the intercept b, and then the covariates' coefficients.
    """

    coef: Array
    nuisance: Array
    objective: Array

    def take(self, at: Index) -> "Classifiers":
        return Classifiers(self.coef[at], self.nuisance[at], self.objective[at])

    def put(self, at: Index, others: "Classifiers") -> None:
        self.coef[at], self.nuisance[at] = others.coef, others.nuisance
        self.objective[at] = others.objective


@dataclass(frozen=True)
class LevelProblem:
    """The problems of several levels, which share all but their rows of the first five arrays.

    `constant` is a level's sign if all its weight lies on one side, and 0 if it needs a fit.
    A user's `projection` takes the place of the `limits`. `offsets` are added to every score.
    With a `basis`, which has a row for each level too, the levels at each ridge are one problem:
    see `turning`.
    """

    levels: Array
    labels: Array
    weights: Array
    ridge: Array
    constant: Array
    design: Predictors
    loss: Loss
    limits: Limits
    projection: Callable[[Array], Array] | None = None
    penalty: PenaltyTerm | None = None
    offsets: Array | float = 0.0
    basis: Array | None = None

    def __len__(self) -> int:
        return len(self.levels)

    def take(self, at: Index) -> Self:
        """The problems in these rows."""
        rows = ["levels", "labels", "weights", "ridge", "constant"]
        rows += [] if self.basis is None else ["basis"]
        return replace(self, **{name: getattr(self, name)[at] for name in rows})

    def at_ridges(self, ridges: Array) -> Self:
        """Every row at the first ridge, then every row at the next, and so on."""
        tiled = self.take(np.tile(np.arange(len(self)), len(ridges)))
        return replace(tiled, ridge=np.repeat(ridges, len(self)))

    @property
    def is_limited(self) -> bool:
        """Whether the rank, the support or the user's projection rules out any coefficient."""
        limits, shape = self.limits, self.design.shape
        return self.projection is not None or limits.rank_binds or limits.support_binds(shape)

    def projector(self) -> Projection:
        """ADMM's second step without a penalty. It may keep warm starts, so it serves one run."""
        if self.projection is None:
            return Nearest(self.limits)
        return lambda rows, stack, rho: self._apply_projection(stack)

    def project(self, stack: Array) -> Array:
        """The nearest coefficients that obey the limits and the penalty's constraints."""
        if self.penalty is not None and self.penalty.has_constraints:
            return self.penalty.nearest_feasible(stack, self.projector())
        return self.limits(stack) if self.projection is None else self._apply_projection(stack)

    def risk(self, scores: Array) -> Array:
        """Each level's weighted loss, given its row of scores."""
        return np.vecdot(self.weights, fast_loss(self.loss, self.labels * (scores + self.offsets)))

    def evaluate(self, coef: Array, nuisance: Array, refit: bool = True) -> Classifiers:
        """These classifiers with their objectives and, with `refit`, their best intercepts."""
        scores = self.design.scores(coef) + nuisance @ self.design.nuisance
        risk = self.risk(scores)
        if refit:
            shift, shifted_risk = self._best_shift(scores)
            nuisance = nuisance.copy()
            nuisance[:, 0] += np.where(shifted_risk < risk, shift, 0.0)
            risk = np.fmin(risk, shifted_risk)
        objective = risk + self.ridge * norms(coef) ** 2
        return Classifiers(coef, nuisance, objective + (self.penalty(coef) if self.penalty else 0))

    def best_constants(self) -> Classifiers:
        """The best classifiers with B = 0: the answer for a level with weight on one side only."""
        margins = np.concatenate([np.arange(0, 4, 0.125), np.arange(4.0, 33.0)])
        margins = np.concatenate([margins[1:], -margins])
        above = np.vecdot(self.weights, self.labels > 0)[:, None]
        below = self.weights.sum(axis=1)[:, None] - above
        with np.errstate(invalid="ignore"):
            risks = above * fast_loss(self.loss, margins) + below * fast_loss(self.loss, -margins)
        wrong_side = self.constant[:, None] * np.where(margins > 0, 1, -1) < 0
        risks[np.isnan(risks) | wrong_side] = np.inf
        coef = np.zeros((len(self), *self.design.shape))
        nuisance = np.zeros((len(self), len(self.design.nuisance)))
        nuisance[:, 0] = np.where(
            np.isinf(risks).all(axis=1), self.constant, margins[risks.argmin(axis=1)]
        )
        penalty = self.penalty(coef[:1]) if self.penalty else 0.0
        return Classifiers(coef, nuisance, risks.min(axis=1) + penalty)

    def to_cvxpy(self, row: int) -> cp.Problem:
        """One level's problem in the paper's variables, without its rank and support."""
        X = np.vstack([block for _, block in self.design.blocks()]).T
        covariates = self.design.nuisance[1:].T
        with cvxpy_lock:
            B, b = cp.Variable(self.design.shape, name="B"), cp.Variable(name="b")
            z = cp.Variable(len(X), name="z")
            scores = X @ cp.vec(B, order="C") + b + self.offsets
            if covariates.size:
                scores += covariates @ cp.Variable(covariates.shape[1], name="c")
            objective = self.weights[row] @ self.loss.convex(z)
            objective += self.ridge[row] * cp.sum_squares(B)
            constraints = [z == cp.multiply(self.labels[row], scores)]
            if self.penalty is not None:
                function, declared = self.penalty.declared.declare(B)
                objective += self.penalty.weight * function
                constraints += declared
            if self.limits.symmetric:
                constraints.append(B == B.T)
            return cp.Problem(cp.Minimize(objective), constraints)

    def _best_shift(self, scores: Array) -> tuple[Array, Array]:
        """Golden-section search on all rows at once; `near` is the end closer to the best point."""
        far = 1 + scores.std(axis=1)
        near = -far
        best = far + _GOLDEN * (near - far)
        least = self.risk(scores + best[:, None])
        for _ in range(_GOLDEN_STEPS):
            trial = near + far - best
            risk = self.risk(scores + trial[:, None])
            better = risk < least
            near, far = np.where(better, best, trial), np.where(better, far, near)
            best, least = np.where(better, trial, best), np.where(better, risk, least)
        return best, least

    def _apply_projection(self, stack: Array) -> Array:
        assert self.projection is not None
        results = [np.asarray(self.projection(matrix.copy()), dtype=float) for matrix in stack]
        if any(r.shape != stack.shape[1:] or not np.isfinite(r).all() for r in results):
            raise ValueError(f"projection must return a finite matrix of shape {stack.shape[1:]}.")
        return np.array(results)

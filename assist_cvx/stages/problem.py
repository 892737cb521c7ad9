"""A level's problem: weighted large-margin classification under rank and support constraints.

    minimise    weights @ F(labels * (<X, B> + b)) + ridge * |B|^2 + penalty(B)
    such that   B has at most the given rank, and at most the given non-zero rows and columns.

For the mean, the labels are sign(y - level) and the weights |y - level| / n, as in the paper.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import cvxpy as cp
import numpy as np
from sklearn.utils import Bunch

from assist_cvx.arrays import Array, Index
from assist_cvx.design.base import Design
from assist_cvx.method.admm import Iterate, norms
from assist_cvx.method.losses import Loss
from assist_cvx.method.table import fast_loss
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.stages.structure import Structure

Ridge = float | Callable[[float], float]
"""One ridge for all the levels, or a function of the level."""

_GOLDEN, _GOLDEN_STEPS = (5**0.5 - 1) / 2, 16
"""The search for an intercept narrows its interval to a two-thousandth. Without a ridge the scores
are wider, and it takes twice the steps."""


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
    """The problems of several levels, which share all but their rows of the first six arrays.

    `positions` run evenly from -1 at the first level to 1 at the last. `constant` is a level's sign
    if all its weight lies on one side, and 0 if it needs a fit. `offsets` are added to every score.
    `tags` name the class, where each class has a series.
    """

    levels: Array
    positions: Array
    labels: Array
    weights: Array
    ridge: Array
    constant: Array
    design: Design
    loss: Loss
    structure: Structure
    offsets: Array | float = 0.0
    tags: Mapping[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.levels)

    def take(self, at: Index) -> Self:
        """The problems in these rows."""
        rows = "levels", "positions", "labels", "weights", "ridge", "constant"
        return replace(self, **{name: getattr(self, name)[at] for name in rows})

    def at_ridges(self, ridges: list[Ridge]) -> Self:
        """Every row at the first ridge, then every row at the next, and so on."""
        values = [
            (0.0 if constant else ridge(level)) if callable(ridge) else ridge
            for ridge in ridges
            for level, constant in zip(self.levels.tolist(), self.constant, strict=True)
        ]
        tiled = self if len(ridges) == 1 else self.take(np.tile(np.arange(len(self)), len(ridges)))
        return replace(tiled, ridge=np.array(values, dtype=float))

    @property
    def is_limited(self) -> bool:
        """Whether the rank, the support or the user's projection rules out any coefficient."""
        return self.structure.is_limited(self.design.shape)

    def records(self, now: Iterate) -> list[Bunch]:
        """What a user's callback and schedule see of each level's iterate."""
        levels = enumerate(self.levels[now.tasks])
        return [Bunch(**self.tags, **now.record(k, at, self.design.lift)) for k, at in levels]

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
            nuisance[:, 0] += np.where(_is_lower(shifted_risk, risk), shift, 0.0)
            risk = np.fmin(risk, shifted_risk)
        objective = risk + self.ridge * norms(coef) ** 2
        return Classifiers(coef, nuisance, objective + self.structure.penalty(coef))

    def best_constants(self) -> Classifiers:
        """The best classifiers with B = 0: the answer for a level with weight on one side only."""
        margins = np.concatenate([np.arange(0, 4, 0.125), np.arange(4.0, 33.0)])
        margins = np.concatenate([margins[1:], -margins])
        above = np.vecdot(self.weights, self.labels > 0)[:, None]
        below = np.vecdot(self.weights, self.labels < 0)[:, None]
        with np.errstate(invalid="ignore"):
            risks = above * fast_loss(self.loss, margins) + below * fast_loss(self.loss, -margins)
        wrong_side = self.constant[:, None] * np.where(margins > 0, 1, -1) < 0
        risks[np.isnan(risks) | wrong_side] = np.inf
        coef = np.zeros((len(self), *self.design.shape))
        nuisance = np.zeros((len(self), len(self.design.nuisance)))
        nuisance[:, 0] = np.where(
            np.isinf(risks).all(axis=1), self.constant, margins[risks.argmin(axis=1)]
        )
        return Classifiers(coef, nuisance, risks.min(axis=1) + self.structure.penalty(coef[:1]))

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
            penalty, constraints = self.structure.declare(B)
            margins = z == cp.multiply(self.labels[row], scores)
            return cp.Problem(cp.Minimize(objective + penalty), [margins, *constraints])

    def _best_shift(self, scores: Array) -> tuple[Array, Array]:
        """Golden-section search on all rows at once; `near` is the end closer to the best point."""
        far = 1 + scores.std(axis=1)
        near = -far
        best = far + _GOLDEN * (near - far)
        least = self.risk(scores + best[:, None])
        for _ in range(_GOLDEN_STEPS * (1 if self.ridge[self.constant == 0].all() else 2)):
            trial = near + far - best
            risk = self.risk(scores + trial[:, None])
            better = _is_lower(risk, least)
            near, far = np.where(better, best, trial), np.where(better, far, near)
            best, least = np.where(better, trial, best), np.where(better, risk, least)
        return best, least


def _is_lower(risk: Array, other: Array) -> Array:
    """By more than rounding. A hinge's best intercepts can fill an interval, and rounding, which
    changes with the units of X and the order of its entries, must not choose among them.
    """
    return risk + 1e-11 * np.abs(risk) < other

"""A stack of weighted classification problems, and the linear classifiers that answer them."""

from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.linear import Design
from assist_cvx.method.admm import norms
from assist_cvx.method.levels import classifications, constant_signs
from assist_cvx.method.losses import Loss
from assist_cvx.method.table import fast_loss
from assist_cvx.method.targets import MEAN, ScaledTarget

_GOLDEN = (5**0.5 - 1) / 2
_GOLDEN_STEPS = 16


@dataclass(frozen=True)
class Tasks:
    """Each row is a level's labels and weights, at one ridge. `constant` is 0 where both occur.

    `offsets` are added to the samples' scores in every task.
    """

    labels: Array
    weights: Array
    ridge: Array
    constant: Array
    offsets: Array | float = 0.0

    @classmethod
    def of(
        cls, design: Design, y: Array, levels: Array, ridges: Array, target: ScaledTarget = MEAN
    ) -> "Tasks":
        """Every level at the first ridge, then every level at the next, and so on."""
        labels, weights = classifications(y, np.tile(levels, len(ridges)), target)
        weights *= design.weights
        return cls(labels, weights, np.repeat(ridges, len(levels)), constant_signs(labels, weights))

    def take(self, at: Index) -> "Tasks":
        return Tasks(
            self.labels[at], self.weights[at], self.ridge[at], self.constant[at], self.offsets
        )

    def risk(self, loss: Loss, scores: Array) -> Array:
        return np.vecdot(self.weights, fast_loss(loss, self.labels * (scores + self.offsets)))


@dataclass(frozen=True)
class Classifiers:
    """One classifier a task, on the standardised scale, with the objective that it reaches."""

    coef: Array
    nuisance: Array
    objective: Array

    def take(self, at: Index) -> "Classifiers":
        return Classifiers(self.coef[at], self.nuisance[at], self.objective[at])

    def put(self, at: Index, others: "Classifiers") -> None:
        self.coef[at], self.nuisance[at] = others.coef, others.nuisance
        self.objective[at] = others.objective


def constant_classifiers(design: Design, tasks: Tasks, loss: Loss) -> Classifiers:
    """The best classifiers with B = 0: the answer for a level with weight on one side only."""
    margins = np.concatenate([np.arange(0, 4, 0.125), np.arange(4.0, 33.0)])
    margins = np.concatenate([margins[1:], -margins])
    above = np.vecdot(tasks.weights, tasks.labels > 0)[:, None]
    below = tasks.weights.sum(axis=1)[:, None] - above
    with np.errstate(invalid="ignore"):
        risks = above * fast_loss(loss, margins) + below * fast_loss(loss, -margins)
    risks[np.isnan(risks) | (tasks.constant[:, None] * np.where(margins > 0, 1, -1) < 0)] = np.inf
    nuisance = np.zeros((len(risks), len(design.nuisance)))
    nuisance[:, 0] = margins[risks.argmin(axis=1)]
    nuisance[np.isinf(risks).all(axis=1), 0] = tasks.constant[np.isinf(risks).all(axis=1)]
    return Classifiers(np.zeros((len(risks), *design.shape)), nuisance, risks.min(axis=1))


def assess(
    design: Design, tasks: Tasks, loss: Loss, coef: Array, nuisance: Array, refit: bool = True
) -> Classifiers:
    """Classifiers with these coefficients and, with `refit`, the best intercepts for them."""
    scores = design.scores(coef) + nuisance @ design.nuisance
    risk = tasks.risk(loss, scores)
    if refit:
        shift, shifted_risk = _best_shift(tasks, loss, scores)
        nuisance = nuisance.copy()
        nuisance[:, 0] += np.where(shifted_risk < risk, shift, 0.0)
        risk = np.fmin(risk, shifted_risk)
    return Classifiers(coef, nuisance, risk + tasks.ridge * norms(coef) ** 2)


def _best_shift(tasks: Tasks, loss: Loss, scores: Array) -> tuple[Array, Array]:
    """Golden-section search on all tasks at once; `near` is the end closer to the best point."""
    far = 1 + scores.std(axis=1)
    near = -far
    best = far + _GOLDEN * (near - far)
    least = tasks.risk(loss, scores + best[:, None])
    for _ in range(_GOLDEN_STEPS):
        trial = near + far - best
        risk = tasks.risk(loss, scores + trial[:, None])
        better = risk < least
        near, far = np.where(better, best, trial), np.where(better, far, near)
        best, least = np.where(better, trial, best), np.where(better, risk, least)
    return best, least

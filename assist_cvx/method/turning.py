"""Levels that are solved as one problem, because their coefficient moves smoothly with the level.

    minimise    the sum of the levels' objectives
    such that   B(level) is a polynomial in the level's position, at each level within the limits.

This is Algorithm 1 with one more projection. The primal step is still taken level by level. The
second step regresses the levels' matrices on the polynomials, and then projects each as usual.
"""

from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.admm import Iterate, Schedule

DEGREE = 2
"""A straight line of matrices turns too unevenly to follow half a circle."""


def polynomials(count: int) -> Array:
    """A row for each of `count` levels, and a column for each power of its position."""
    return np.vander(np.linspace(-1, 1, count), DEGREE + 1)


def smoothed(basis: Array, stack: Array) -> Array:
    """The least-squares fit of the levels' matrices, given their rows of `polynomials`."""
    return np.tensordot(basis @ np.linalg.pinv(basis), stack, axes=1)


@dataclass(frozen=True)
class JointSchedule(Schedule):
    """One rho and one stopping rule for all the levels.

    Without limits the problem is convex, and a rho that grew from the start would stop it short of
    its optimum. So for the first `hold` iterations, rho keeps the multiplier in proportion to S.
    """

    hold: int = 0

    @classmethod
    def of(cls, given: Schedule, rough: bool) -> "JointSchedule":
        hold = 15 if rough else 60  # 60 bring the objective within 1% of its optimum
        return cls(
            given.rho, given.growth, given.max_iter + hold, given.tol, 0.6, given.rough, hold
        )

    def review(self, now: Iterate) -> tuple[Array, Array]:
        size, rho = np.linalg.norm(now.S), now.rho[0]
        if now.number < self.hold:
            ratio = np.linalg.norm(now.Lambda) / (2 * rho * size + 1e-300)
            balanced = rho * np.clip(ratio, 0.25, 4) ** (0.5 / (1 + now.number / 10))
            return np.full_like(now.rho, max(balanced, 1e-9)), np.zeros(len(now.rho), dtype=bool)
        residual = max(np.linalg.norm(now.primal), np.linalg.norm(now.dual))
        done = residual <= self.tol * max(size, 0.01 / (1 + now.ridge[0]))
        return now.rho * self.growth, np.full(len(now.rho), done)

"""Algorithm 1 of the paper, for predictors that each pick out one entry of an array.

Each level minimises, over arrays B of rank at most r and an intercept b,

    sum over observations of  |y - level| F(sign(y - level) (B[entry] + b))  +  ridge |B|^2.

The loss is summed, as in the paper's section on completion. `docs/completion.md` lists where we
had to depart from the printed values.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import eigh

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.objective import Solution
from assist_cvx.completion.observed import Observed, Shape
from assist_cvx.completion.primal import CvxpyStep, NativeStep, UserEntryStep
from assist_cvx.completion.schedule import level_schedule
from assist_cvx.completion.settings import FixedSettings, Settings
from assist_cvx.method.admm import admm
from assist_cvx.method.factors import compose, decompose, refine
from assist_cvx.method.functions import UserFunction
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.stages.solve import record

_START_SPREAD = 0.01
"""The standard deviation of the random start's entries, which is small beside the margin of 1."""


def fit_levels(
    observed: Observed,
    levels: Array,
    signed_weights: Array,
    varying: Index,
    settings: Settings,
    method: FixedSettings,
) -> Iterator[tuple[slice, Solution]]:
    """Run ADMM for each level in `varying`, from a random start. Yield the level and its fit."""
    rng = np.random.default_rng(method.seed)
    solver = UserEntryStep if method.step else NativeStep if method.solver == NATIVE else CvxpyStep
    for k in varying:
        level, given = float(levels[k]), method.projection
        step = solver(observed, signed_weights[k], method, level)
        project = UserProjection(given, level) if given else RankProjection(settings.rank)
        schedule = level_schedule(method, level, method.rho, method.rho_growth)
        start = _START_SPREAD * rng.standard_normal((1, *observed.shape))
        ridge = np.array([settings.ridge_at(level)])
        _, (path,) = admm(step, project, np.arange(1), start, ridge, schedule)
        history = record("random", path, step.fallbacks)
        yield slice(k, k + 1), Solution(project.stacked(), np.array([step.intercept]), history)


class UserProjection:
    """A user's function of one array, as `admm` asks for it. It keeps the last result."""

    def __init__(self, given: UserFunction, level: float) -> None:
        self.given, self.level, self.scores = given, level, np.empty(0)

    def __call__(self, tasks: Index, stack: Array, rho: Array) -> Array:
        self.scores = self.given.evaluate(stack.shape[1:], stack[0], level=self.level)
        return self.scores[None]

    def stacked(self) -> Array:
        """Factors of the highest rank, which hold any scores as they are.

        The longest axis has the scores' fibres for its factors. Those of the other axes are
        indicators of where each fibre lies.
        """
        longest = int(np.argmax(self.scores.shape))
        moved = np.moveaxis(self.scores, longest, 0)
        others: Shape = moved.shape[1:]
        places = np.indices(others).reshape(len(others), -1)
        sides = [np.eye(side)[at].T for side, at in zip(others, places, strict=True)]
        sides.insert(longest, moved.reshape(len(moved), -1))
        return np.vstack(sides)


class RankProjection:
    """The nearest array of at most a given rank, as `admm` asks for it. It keeps the factors."""

    def __init__(self, rank: int) -> None:
        self.rank = rank
        self.factors: list[Array] = []

    def __call__(self, tasks: Index, stack: Array, rho: Array) -> Array:
        if stack.ndim == 3:
            self.factors = [side[None] for side in _truncated_svd(stack[0], self.rank)]
        elif self.factors:  # a tensor has no SVD, so its CP factors resume from the last ones
            self.factors, _ = refine(stack, self.factors, stack.shape[1:], sweeps=3)
        else:
            self.factors = decompose(stack, stack, self.rank, stack.shape[1:])
        return compose(self.factors)

    def stacked(self) -> Array:
        """The last factors, axis after axis. The first carries their size, as new rows need."""
        first, *others = (side[0] for side in self.factors)
        lengths = [np.linalg.norm(side, axis=0) for side in others]
        units = [side / np.where(n > 0, n, 1) for side, n in zip(others, lengths, strict=True)]
        return np.vstack([first * np.prod(lengths, axis=0), *units])


def _truncated_svd(matrix: Array, rank: int) -> list[Array]:
    """Factors of the nearest matrix of that rank, from the smaller Gram matrix's eigenvectors."""
    rows, columns = matrix.shape
    if rows < columns:
        return _truncated_svd(matrix.T, rank)[::-1]
    vectors = eigh(matrix.T @ matrix, subset_by_index=(columns - rank, columns - 1))[1]
    return [matrix @ vectors, vectors]

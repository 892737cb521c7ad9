"""The settings of one fit, and the choices that an estimator leaves to the data."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.kernels import LINEAR, Kernel
from assist_cvx.method.admm import Schedule
from assist_cvx.method.losses import Loss
from assist_cvx.method.problem import LevelProblem
from assist_cvx.method.projection import Limits
from assist_cvx.method.solve import Callback
from assist_cvx.series.response import Readout
from assist_cvx.solvers.penalty import WeightedPenalty
from assist_cvx.solvers.proximal.regulariser import Regulariser
from assist_cvx.solvers.solver import Solver


@dataclass(frozen=True, eq=False)
class Recipe:
    """Every setting of one fit of all the levels. `estimators.resolve` makes it.

    `starts` holds names and matrices in the user's units; if it is empty, `starts.default_starts`
    applies. With a `scaling`, the support is chosen once for all the levels, and X is rescaled on
    it. `callback` sees every iterate.
    """

    readout: Readout
    resolution: int
    series: str
    loss: Loss
    ridge: float
    limits: Limits
    projection: Callable[[Array], Array] | None
    regulariser: Regulariser | None
    penalty_weight: float
    standardize: bool
    scaling: str | None
    kernel: Kernel
    bandwidth: float
    starts: tuple[str | Array, ...]
    seed: int
    schedule: Schedule
    solver: Solver
    callback: Callback | None = None

    @property
    def penalty(self) -> WeightedPenalty | None:
        """The penalty's term of the objective, unless it has no effect."""
        regulariser, weight = self.regulariser, self.penalty_weight
        if regulariser is None or not (regulariser.has_constraints or weight > 0):
            return None
        return WeightedPenalty(regulariser, weight)

    def problem(
        self, design: Design, levels: Array, labels: Array, weights: Array, constant: Array
    ) -> LevelProblem:
        """The problems with these rows of labels and weights; the samples' shares multiply them."""
        return LevelProblem(
            levels,
            labels,
            weights * design.weights,
            np.full(len(levels), self.ridge),
            constant,
            design,
            self.loss,
            self.limits if self.kernel == LINEAR else Limits.of(design.shape, None, None),
            self.projection,
            self.penalty,
        )


@dataclass(frozen=True)
class Choices:
    """The values among which tuning chooses. None leaves the grid itself to the data.

    `limits` gives the `rank` and `support` that name each pair, and `kernels` pairs each kernel
    with a bandwidth. With `rescale`, the scaling of X is chosen too. An `exhaustive` grid is fitted
    in full, and not screened by least squares first. A `reported` one is cross-validated even if it
    has a single candidate. The screen may skip some of the `default_supports`. `own_folds` says
    that the user gave a splitter.
    """

    limits: Mapping[Limits, dict[str, Any]]
    ridges: Array | None
    penalty_weights: Array | None
    losses: Sequence[Loss]
    series: Sequence[str]
    kernels: Sequence[tuple[Kernel, float]]
    rescale: bool
    rule: str = "best"
    exhaustive: bool = False
    reported: bool = False
    default_supports: bool = False
    own_folds: bool = False

    def names_of(self, recipe: Recipe) -> dict[str, Any]:
        """The `rank` and `support` of a recipe, as the user would give them."""
        return self.limits[recipe.limits] | ({} if recipe.kernel == LINEAR else {"rank": None})

    @property
    def need_folds(self) -> bool:
        """Whether anything is open, or a calibrated series needs held-out scores."""
        grids = (
            self.limits,
            self.ridges,
            self.penalty_weights,
            self.losses,
            self.series,
            self.kernels,
        )
        undecided = any(grid is None or len(grid) > 1 for grid in grids)
        return undecided or "calibrated" in self.series

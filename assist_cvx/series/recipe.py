"""The settings of one fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.kernels import LINEAR, Kernel
from assist_cvx.design.scalings import MIXING, PLAIN
from assist_cvx.method.losses import Loss
from assist_cvx.method.projection import Limits
from assist_cvx.solvers.proximal.regulariser import Regulariser
from assist_cvx.stages.aggregation import Aggregation
from assist_cvx.stages.problem import LevelProblem, Ridge
from assist_cvx.stages.reduction import Reduction
from assist_cvx.stages.schedule import Geometric
from assist_cvx.stages.solve import Callback
from assist_cvx.stages.solver import Solver
from assist_cvx.stages.structure import Structure, penalised


class View(NamedTuple):
    """How a fit sees the entries of its support: in some units, mixed or not, through a kernel."""

    units: str = PLAIN
    mixing: str | None = None
    kernel: Kernel = LINEAR
    bandwidth: float = 1.0

    def __hash__(self) -> int:
        """A user's kernel may be an object that has no hash."""
        return hash((self.units, self.mixing, self.bandwidth))

    @classmethod
    def named(cls, scaling: str) -> "View":
        """That of a scaling's name, such as "rows", "coloured" or "rows, coloured"."""
        units, _, last = scaling.rpartition(", ")
        return cls(units or PLAIN, last) if last in MIXING else cls(last)

    @property
    def scaling(self) -> str:
        """The name by which users know its units and mixing."""
        if self.mixing is None:
            return self.units
        return self.mixing if self.units == PLAIN else f"{self.units}, {self.mixing}"


@dataclass(frozen=True, eq=False)
class Recipe:
    """Every setting of one fit of all the levels. `estimators.resolve` makes it.

    `starts` holds names and matrices in the user's units; if it is empty, the kind of series
    chooses. With `search`, one support is chosen for all the levels, and X may be rescaled on it.
    `first_rho` gives that rho from the samples, and `callback` sees every iterate. A
    distribution's score of the spread has the `limits` too, unless tuning gives it `spread_limits`.
    """

    reduction: Reduction
    solver: Solver
    structure_at: Callable[[Limits], Structure]
    schedule: Geometric
    aggregation: Aggregation
    resolution: int
    series: str
    loss: Loss
    ridge: Ridge
    limits: Limits
    regulariser: Regulariser | None
    penalty_weight: float
    standardize: bool
    view: View
    search: bool
    starts: tuple[str | Array, ...]
    seed: int
    first_rho: Callable[[Design], float] | None = None
    callback: Callback | None = None
    spread_limits: Limits | None = None

    @property
    def has_penalty_function(self) -> bool:
        return self.regulariser is not None and self.regulariser.penalty.function is not None

    def structure(self, shape: tuple[int, ...]) -> Structure:
        """For coefficients of this shape. A kernel's have no rank or support."""
        limits = self.limits if self.view.kernel == LINEAR else Limits.of(shape, None, None)
        structure, regulariser = self.structure_at(limits), self.regulariser
        if regulariser is None or not (regulariser.has_constraints or self.penalty_weight > 0):
            return structure
        return penalised(structure, regulariser, self.penalty_weight)

    def schedule_on(self, design: Design) -> Geometric:
        if self.first_rho is None:
            return self.schedule
        return replace(self.schedule, rho=self.first_rho(design))

    def problem(
        self, design: Design, levels: Array, labels: Array, weights: Array, constant: Array
    ) -> LevelProblem:
        """The problems with these rows of labels and weights, as yet without a ridge."""
        return LevelProblem(
            levels,
            np.linspace(-1, 1, len(levels)),
            labels,
            weights * design.weights,
            np.zeros(len(levels)),
            constant,
            design,
            self.loss,
            self.structure(design.shape),
        )

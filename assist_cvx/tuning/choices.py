"""The choices that an estimator leaves to the data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from assist_cvx.arrays import Array
from assist_cvx.design.kernels import LINEAR, Kernel
from assist_cvx.method.losses import Loss
from assist_cvx.method.projection import Limits
from assist_cvx.series.kinds import Kind
from assist_cvx.series.recipe import Recipe
from assist_cvx.stages.problem import Ridge


@dataclass(frozen=True)
class Choices:
    """The values among which tuning chooses. None leaves the grid itself to the data.

    `limits` gives the `rank` and `support` that name each pair, and `kernels` pairs each kernel
    with a bandwidth. With `rescale`, the scaling of X is chosen too. An `exhaustive` grid is fitted
    in full, and not screened by least squares first. A `reported` one is cross-validated even if it
    has a single candidate. The screen may skip some of the `default_supports`. `own_folds` says
    that the user gave a splitter, and `iterates` that ADMM has something to do for some candidate.
    """

    limits: Mapping[Limits, dict[str, Any]]
    ridges: list[Ridge] | None
    penalty_weights: Array | None
    losses: Sequence[Loss]
    series: Sequence[Kind]
    kernels: Sequence[tuple[Kernel, float]]
    rescale: bool
    rule: str = "best"
    exhaustive: bool = False
    reported: bool = False
    default_supports: bool = False
    own_folds: bool = False
    iterates: bool = True

    def names_of(self, recipe: Recipe) -> dict[str, Any]:
        """The `rank` and `support` of a recipe, as the user would give them."""
        return self.limits[recipe.limits] | ({} if recipe.view.kernel == LINEAR else {"rank": None})

    @property
    def are_open(self) -> bool:
        """Whether there is more than one candidate."""
        grids = (
            self.limits,
            self.ridges,
            self.penalty_weights,
            self.losses,
            self.series,
            self.kernels,
        )
        return any(grid is None or len(grid) > 1 for grid in grids)

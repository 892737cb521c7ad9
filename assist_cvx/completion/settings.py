"""Everything that determines a fit, with no "auto" left."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from assist_cvx.completion.observed import Observed
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import TARGETS, Target
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.stages.aggregation import AGGREGATIONS, Aggregation
from assist_cvx.stages.problem import Ridge
from assist_cvx.stages.reduction import RidgeByLevel

Weights = tuple[tuple[str, tuple[float, ...]], ...]
"""The name of each predictor in a blend, with its weight in each column. Tuples can be hashed."""


@dataclass(frozen=True)
class Settings:
    """The settings that tuning can choose, under the names that `AssistCompleter` gives them."""

    rank: int
    ridge: Ridge
    series: str = "free"
    smoothing: float = 0.0
    resolution: int = 8
    scale: tuple[int, ...] = ()
    levels: str = "even"
    blend: Weights = ()

    @property
    def given_ridge(self) -> Ridge:
        """A number, or the user's own function."""
        return self.ridge.given.function if isinstance(self.ridge, RidgeByLevel) else self.ridge

    def ridge_at(self, level: float) -> float:
        return self.ridge(level) if callable(self.ridge) else self.ridge

    def parameters(self, interpolate: bool, projected: bool) -> dict[str, Any]:
        """As `AssistCompleter` takes them."""
        return vars(self) | {
            "rank": None if projected else self.rank,
            "ridge": self.given_ridge,
            "interpolate": interpolate,
            "blend": {name: list(row) for name, row in self.blend} or False,
        }


@dataclass(frozen=True)
class FixedSettings:
    """The settings that stay fixed while the others are tuned.

    `step`, `schedule` and `projection` are the user's functions for the stages of ADMM, if any.
    """

    loss: Loss
    seed: int
    solver: str = NATIVE
    options: Mapping[str, Any] | None = None
    max_iter: int = 5000
    tol: float = 2e-3
    target: Target = TARGETS["mean"]
    response_range: tuple[float, float] | None = None
    symmetric: bool = False
    ridge_on: str = "factors"
    rho: float = 0.01
    rho_growth: float = 1.1
    step: UserFunction | None = None
    schedule: UserFunction | None = None
    projection: UserFunction | None = None
    aggregation: Aggregation = AGGREGATIONS["signs"]

    @property
    def is_algorithm_1(self) -> bool:
        return self.ridge_on == "scores"

    @property
    def runs_admm(self) -> bool:
        """Otherwise L-BFGS minimises over the factors."""
        return self.is_algorithm_1 or self.solver != NATIVE

    @property
    def own_steps(self) -> list[str]:
        """The parameters by which the user has replaced a stage of ADMM."""
        given = {"solver": self.step, "schedule": self.schedule, "projection": self.projection}
        return [name for name, function in given.items() if function is not None]

    @property
    def has_own_weights(self) -> bool:
        return self.target.kind == "weights"

    @property
    def takes_any_levels(self) -> bool:
        """Whether tuning may change their number unasked, which a user's function may rely on."""
        return self.aggregation.finds_the_turn and not self.has_own_weights

    @property
    def estimates_the_mean(self) -> bool:
        return self.target is TARGETS["mean"]

    def prepared(self, observed: Observed) -> Observed:
        """A user's weights are a function of all the values, so each fold must keep them."""
        return observed.traced() if self.has_own_weights else observed

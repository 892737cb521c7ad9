"""Everything that determines a fit, with no "auto" left."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import TARGETS, Target
from assist_cvx.solvers.choice import NATIVE

Weights = tuple[tuple[str, tuple[float, ...]], ...]
"""The name of each predictor in a blend, with its weight in each column. Tuples can be hashed."""


@dataclass(frozen=True)
class Settings:
    """The settings that tuning can choose, under the names that `AssistCompleter` gives them."""

    rank: int
    ridge: float
    series: str = "free"
    smoothing: float = 0.0
    resolution: int = 8
    scale: tuple[int, ...] = ()
    levels: str = "even"
    interpolate: bool = False
    blend: Weights = ()

    def parameters(self) -> dict[str, Any]:
        """As `AssistCompleter` takes them."""
        return asdict(self) | {"blend": {name: list(row) for name, row in self.blend} or False}


@dataclass(frozen=True)
class FixedSettings:
    """The settings that stay fixed while the others are tuned."""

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

    @property
    def is_algorithm_1(self) -> bool:
        return self.ridge_on == "scores"

    @property
    def estimates_the_mean(self) -> bool:
        return self.target is TARGETS["mean"]

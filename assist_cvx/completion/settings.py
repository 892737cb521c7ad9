"""Everything that determines a fit, with no "auto" left."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import TARGETS, Target
from assist_cvx.solvers.choice import NATIVE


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


@dataclass(frozen=True)
class Method:
    """The settings that stay fixed while the others are tuned."""

    loss: Loss
    seed: int
    solver: str = NATIVE
    options: Mapping[str, Any] | None = None
    max_iter: int = 5000
    tol: float = 2e-3
    target: Target = TARGETS["mean"]
    response_range: tuple[float, float] | None = None
    ridge_on: str = "factors"
    rho: float = 0.01
    rho_growth: float = 1.1

    def errors(self, residuals: Array) -> Array:
        """Absolute for the mean, as in the paper, and otherwise the target's loss."""
        return np.abs(residuals) if self.target is TARGETS["mean"] else self.target(residuals)

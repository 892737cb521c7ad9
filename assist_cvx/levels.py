"""The sign series: from a response to weighted classifications, and from their signs back."""

import warnings
from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array

MAX_DEFAULT_RESOLUTION = 20


def default_resolution(n: float) -> int:
    """The paper's choice of H for n samples."""
    return max(1, min(MAX_DEFAULT_RESOLUTION, round(n**0.5)))


def level_grid(resolution: int) -> Array:
    """The 2H + 1 levels -1, ..., -1/H, 0, 1/H, ..., 1."""
    return np.arange(-resolution, resolution + 1) / resolution


def classifications(y: Array, levels: Array) -> tuple[Array, Array]:
    """Labels sign(y - level) and weights |y - level|, one row a level. The sign of 0 is -1."""
    shifted = y - levels[:, None]
    shifted[np.abs(shifted) < 1e-12] = 0.0  # on the level, but for rounding
    return np.where(shifted > 0, 1.0, -1.0), np.abs(shifted)


def constant_signs(labels: Array, weights: Array) -> Array:
    """For each level, its sign if all its weight is on one side, and 0 if it needs a fit."""
    above = ((labels > 0) & (weights > 0)).any(axis=-1)
    below = ((labels < 0) & (weights > 0)).any(axis=-1)
    return np.where(above, np.where(below, 0.0, 1.0), -1.0)


def mean_sign(scores: Array, axis: int = 0) -> Array:
    """The estimate on [-1, 1]: the mean of the scores' signs over the levels."""
    return 2 * (scores > 0).mean(axis=axis) - 1


@dataclass(frozen=True)
class ResponseRange:
    """The linear map between the response's own units and [-1, 1]."""

    low: float
    high: float

    @classmethod
    def of(cls, y: Array, given: tuple[float, float] | None = None) -> "ResponseRange":
        """The `given` range, checked, or else that of `y`."""
        if given is None:
            return cls(float(y.min()), float(y.max()))
        if np.shape(given) != (2,) or not np.isfinite(given).all() or given[0] >= given[1]:
            raise ValueError(f"response_range must be (low, high) with low < high, not {given!r}.")
        return cls(float(given[0]), float(given[1]))

    def to_unit(self, y: Array) -> Array:
        """Map to [-1, 1], clipping what lies outside the range."""
        if self.high == self.low:
            return np.zeros(np.shape(y))
        return np.clip(2 * ((y - self.low) / (self.high - self.low)) - 1, -1.0, 1.0)

    def from_unit(self, values: Array) -> Array:
        """Map from [-1, 1] to the response's units."""
        return self.low + (values + 1) / 2 * (self.high - self.low)


def warn_of_outliers(y: Array) -> None:
    """Warn when a few extreme responses leave the others only a small share of the levels."""
    low = np.quantile(y, 0.05, method="higher")
    high = np.quantile(y, 0.95, method="lower")
    inner = np.unique(y)[1:-1]
    if high == low and len(inner) > 0:  # mostly ties: judge by the distinct values
        low, high = min(low, inner[0]), max(high, inner[-1])
    if 0 < high - low < 0.1 * (y.max() - y.min()):
        warnings.warn(
            f"Most responses lie between {low:.4g} and {high:.4g}, but extreme ones spread the "
            f"levels from {y.min():.4g} to {y.max():.4g}, so predictions will be coarse. Clip "
            "them with response_range=(low, high), transform the response, or raise resolution.",
            stacklevel=3,
        )

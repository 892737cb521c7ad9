"""The sign series: from a response to weighted classifications, and from their signs back."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.targets import MEAN, ScaledTarget

MAX_DEFAULT_RESOLUTION = 20

_EVEN_SHARE = 0.3
"""Pure quantiles starve a long tail of levels; on skewed responses this mixture beat both ends."""

_RAREST = 4
"""The outermost probability that gets a level is one in this many times the samples."""

_STRAY = 3
"""A lone response further than this many of the others' ranges from them is a stray."""

_TAIL = 3
"""The gaps that give the slope beyond the outermost level. One gap alone is too noisy."""


def default_resolution(n: float) -> int:
    """The paper's choice of H for n samples."""
    return max(1, min(MAX_DEFAULT_RESOLUTION, round(n**0.5)))


def default_ridge(n: float) -> float:
    """The paper's choice of the ridge for n samples."""
    return min(0.1, 1 / n)


def level_grid(resolution: int) -> Array:
    """The 2H + 1 levels -1, ..., -1/H, 0, 1/H, ..., 1."""
    return np.arange(-resolution, resolution + 1) / resolution


def place_levels(y: Array, weights: Array | None, resolution: int, spacing: str) -> Array:
    """2H + 1 increasing levels from -1 to 1, for a response on that range.

    "quantile" levels divide equally a mixture of the response's distribution and the even one.
    Each value's share is spread over the gaps on either side of it, so ties make no equal levels.
    """
    even = level_grid(resolution)
    values, at = np.unique(y, return_inverse=True)
    if spacing == "even" or len(values) < 3:
        return even
    shares = np.bincount(at, weights) / (len(y) if weights is None else weights.sum())
    # A tie needs no more levels than the few that tell it from its neighbours.
    shares = np.minimum(shares, max(1 / resolution, np.median(shares)))
    below = np.append(0.0, np.cumsum(shares[1:] + shares[:-1]))
    knots = np.union1d(values, [-1.0, 1.0])
    quantiles = np.interp(knots, values, 2 * below / below[-1] - 1)
    return np.interp(even, _EVEN_SHARE * knots + (1 - _EVEN_SHARE) * quantiles, knots)


def probability_levels(resolution: int, n: float) -> Array:
    """Levels for a probability, which close in on 0 and 1 as far as n samples can tell.

    They mix even steps in the probability with even steps in its log-odds.
    """
    reach = np.log(_RAREST * n)
    log_odds = np.linspace(-reach, reach, 1001)
    values = np.tanh(log_odds / 2)
    mixture = (values / values[-1] + log_odds / reach) / 2
    inner = np.interp(level_grid(resolution - 1) if resolution > 1 else [0.0], mixture, values)
    return np.concatenate([[-1.0], inner, [1.0]])


def classifications(y: Array, levels: Array, target: ScaledTarget = MEAN) -> tuple[Array, Array]:
    """Labels and weights, one row a level: for the mean, sign(y - level) and |y - level|.

    The sign of 0 is -1.
    """
    shifted = y - levels[:, None]
    shifted[np.abs(shifted) < 1e-12] = 0.0  # on the level, but for rounding
    slopes = target.slope(shifted)
    return np.where(slopes > 0, 1.0, -1.0), np.abs(slopes)


def constant_signs(labels: Array, weights: Array) -> Array:
    """For each level, its sign if all its weight is on one side, and 0 if it needs a fit."""
    above = ((labels > 0) & (weights > 0)).any(axis=-1)
    below = ((labels < 0) & (weights > 0)).any(axis=-1)
    return np.where(above, np.where(below, 0.0, 1.0), -1.0)


def mean_sign(scores: Array, axis: int = 0) -> Array:
    """The estimate on [-1, 1]: the mean of the scores' signs over the levels."""
    return 2 * (scores > 0).mean(axis=axis) - 1


def read_levels(scores: Array, levels: Array, interpolate: bool) -> Array:
    """The estimates, in the levels' units, from scores with the levels on the first axis.

    In steps, only the signs count: even levels give the paper's mean of signs, and uneven ones the
    middle of the gap that the count of positive signs points to. To interpolate, the scores must
    be on comparable scales, and infinite at levels that are constant.
    """
    low, high = levels[0], levels[-1]
    if interpolate:
        return _crossing(scores.reshape(len(levels), -1), levels).reshape(scores.shape[1:])
    if np.ptp(np.diff(levels)) <= 1e-9 * (high - low) + 8 * np.spacing(max(-low, high)):
        signs = mean_sign(scores)
        return signs if (low, high) == (-1, 1) else ResponseRange(low, high).from_unit(signs)
    return _middles(levels)[(scores > 0).sum(axis=0)]


def _middles(levels: Array) -> Array:
    return np.concatenate([levels[:1], (levels[1:] + levels[:-1]) / 2, levels[-1:]])


def _crossing(scores: Array, levels: Array) -> Array:
    """Where each column's scores, sorted so that levels which cross do no harm, pass zero.

    Past the outermost finite score, the line goes on at the mean slope of the last few. It eases
    towards the constant level beyond and never reaches it, so that no two estimates tie.
    """
    ordered = -np.sort(-scores, axis=0)
    first, end = (ordered == np.inf).sum(axis=0), (ordered > -np.inf).sum(axis=0)
    above, each = (ordered > 0).sum(axis=0), np.arange(scores.shape[1])
    last = len(levels) - 1
    lower = np.where(above == end, end - 1 - _TAIL, np.maximum(above - 1, first))
    upper = np.where(above == first, first + _TAIL, np.minimum(above, end - 1))
    lower, upper = np.maximum(lower, first).clip(0, last), np.minimum(upper, end - 1).clip(0, last)
    with np.errstate(all="ignore"):
        share = ordered[lower, each] / (ordered[lower, each] - ordered[upper, each])
        line = levels[lower] + share * (levels[upper] - levels[lower])
    line = np.where(np.isfinite(line) & (lower < upper), line, _middles(levels)[above])
    floor, ceiling = levels[np.maximum(above - 1, 0)], levels[np.minimum(above, last)]
    start, limit = np.where(above == end, floor, ceiling), np.where(above == end, ceiling, floor)
    beyond = ((above == end) | (above == first)) & (lower < upper) & (floor < ceiling)
    with np.errstate(all="ignore"):
        eased = start + (line - start) / np.hypot(1, (line - start) / (limit - start))
    return np.where(beyond, eased, line).clip(floor, ceiling)


def resolve_readout(interpolate: Any, levels: Any, automatic: bool) -> tuple[bool, str]:
    """Check `interpolate` and `levels`. "auto" is the paper's way unless `automatic`."""
    if not isinstance(interpolate, bool | np.bool_) and not (
        isinstance(interpolate, str) and interpolate == "auto"
    ):
        raise ValueError(f'interpolate must be True, False or "auto", not {interpolate!r}.')
    if not isinstance(levels, str) or levels not in ("even", "quantile", "auto"):
        raise ValueError(
            f'levels must be "even", "quantile" or "auto", not {levels!r}. '
            "Their number is set by resolution."
        )
    spacing = levels if levels != "auto" else "quantile" if automatic else "even"
    return automatic if isinstance(interpolate, str) else bool(interpolate), spacing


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
        pair = np.iterable(given) and len(given) == 2 and all(isinstance(v, Real) for v in given)
        if not pair or not np.isfinite(given).all() or given[0] >= given[1]:
            raise ValueError(f"response_range must be (low, high) with low < high, not {given!r}.")
        return cls(float(given[0]), float(given[1]))

    @classmethod
    def without_a_stray(cls, y: Array, counts: Array) -> "ResponseRange":
        """The range of y, but a single stray observation at either end counts as one range away.

        Its weight |y - level| would otherwise outvote all the other samples at every level.
        """
        values, at = np.unique(y, return_inverse=True)
        low, high = float(values[0]), float(values[-1])
        if counts.sum() >= 20 and len(values) >= 5:
            lone, rest = np.bincount(at, counts)[[0, -1]] < 1.5, values[-2] - values[1]
            if lone[0] and values[1] - low > _STRAY * rest:
                low = float(values[1] - rest)
            if lone[1] and high - values[-2] > _STRAY * rest:
                high = float(values[-2] + rest)
        return cls(low, high)

    @property
    def unit(self) -> float:
        """How much of the response 1 stands for."""
        return (self.high - self.low) / 2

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
            f"levels from {y.min():.4g} to {y.max():.4g}, so predictions will be coarse. Use "
            'levels="quantile", or clip them with response_range=(low, high).',
            stacklevel=3,
        )


def tied_values(y: Array) -> Array:
    """A row for each value that y repeats: the ends of the interval nearest to it, and itself."""
    values, counts = np.unique(y, return_counts=True)
    ends = np.concatenate([values[:1], values[:-1] + np.diff(values) / 2, values[-1:]])
    return np.column_stack([ends[:-1], ends[1:], values])[counts > 1]


def round_to_ties(estimates: Array, ties: Array) -> Array:
    """Move each estimate that lies in an interval of `tied_values` to that interval's value.

    A quantile of counts or grades is one of their values. An estimate just beside it would leave
    all the tied responses on its wrong side, so that an interval would not cover them.
    """
    if len(ties) == 0:
        return estimates
    low, high, value = ties[np.searchsorted(ties[:, 0], estimates, "right").clip(1) - 1].T
    return np.where((low <= estimates) & (estimates <= high), value, estimates)

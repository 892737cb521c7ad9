"""Distribution functions that are straight between some knots, and jump where a knot is doubled.

Each function here takes the `knots`, which never decrease, and `cdf`, which has a row of rising
values from 0 to 1 for each sample.
"""

import numpy as np

from assist_cvx.arrays import Array

TAUS = np.arange(1, 20) / 20
"""The 19 quantiles at which reports and experiments judge a distribution."""


def pinball_loss(y: Array, quantiles: Array) -> Array:
    """Each sample's mean loss over its quantiles at `TAUS`."""
    residuals = y[:, None] - quantiles
    return (residuals * (TAUS - (residuals < 0))).mean(axis=1)


def is_covered(y: Array, quantiles: Array) -> Array:
    """Whether each response lies in its 90% interval, given its quantiles at `TAUS`."""
    return (quantiles[:, 0] <= y) & (y <= quantiles[:, -1])


def atoms(y: Array) -> Array:
    """The values that have a probability of their own: all of counts or grades, and otherwise ties.

    The responses count as discrete if most of their values are tied, or if all lie on a lattice.
    """
    values, counts = np.unique(y, return_counts=True)
    steps = np.diff(values) / np.diff(values).min(initial=np.inf)
    on_lattice = np.abs(steps - steps.round()).max(initial=0) < 1e-6 and steps.sum() < 1e6
    return values if on_lattice or np.mean(counts > 1) > 0.5 else values[counts > 1]


def probability(knots: Array, cdf: Array, at: Array) -> Array:
    """The probability of a response that is at most each of `at`."""
    rounding = 4 * np.spacing(np.abs(knots).max())  # so that 0.1 * 3 counts as the grade 0.3
    right = np.searchsorted(knots, at + rounding, "right").clip(1, len(knots) - 1)
    low, high = knots[right - 1], knots[right]
    share = np.where(
        high > low, (at.clip(low, high) - low) / np.where(high > low, high - low, 1), 1
    )
    return _between(cdf[:, right - 1], cdf[:, right], share) * (at + rounding >= knots[0])


def quantile(knots: Array, cdf: Array, taus: Array) -> Array:
    """The least response at which the probability reaches each of `taus`."""
    right = np.column_stack([(cdf < tau).sum(axis=1) for tau in taus])
    low, high = (np.take_along_axis(cdf, at, axis=1) for at in (right - 1, right))
    return _between(knots[right - 1], knots[right], (taus - low) / (high - low))


def mean(knots: Array, cdf: Array) -> Array:
    return (np.diff(cdf) @ (knots[1:] + knots[:-1]) / 2).clip(knots[0], knots[-1])


def ranked_probability_score(knots: Array, cdf: Array, y: Array) -> Array:
    """The continuous ranked probability score: the integral over t of (F(t) - [y <= t])^2."""
    wide = np.flatnonzero(np.diff(knots) > 0)
    low, high, first, last = knots[wide], knots[wide + 1], cdf[:, wide], cdf[:, wide + 1]
    split = y[:, None].clip(low, high)
    middle = first + (last - first) * (split - low) / (high - low)

    def mean_square(a: Array, b: Array) -> Array:
        return (a * a + a * b + b * b) / 3

    inside = (split - low) * mean_square(first, middle)
    inside += (high - split) * mean_square(1 - middle, 1 - last)
    return inside.sum(axis=1) + np.abs(y - y.clip(knots[0], knots[-1]))


def _between(low: Array, high: Array, share: Array) -> Array:
    """Rounding never takes the result outside the two, so what should rise does."""
    return (low + share * (high - low)).clip(low, high)

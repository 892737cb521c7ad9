"""A NumPy function of the margin as a difference of two CVXPY declarations.

The function is replaced by a quadratic spline. Starting from its lowest point, the spline is a sum
of bends: each is zero up to some margin, a parabola for a while, and then a straight line, which is
Huber's function. The upward bends make the convex part, and the downward ones the part to subtract.

A spline needs far fewer pieces than a broken line, and stays smooth where the function is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array

RELATIVE_ERROR, ABSOLUTE_ERROR = 2e-3, 2e-6
"""With F measured from its least value, the error is within these shares of F(z) and of F(0)."""

CEILING = 1e3
"""Where F exceeds this multiple of F(0), the spline goes on in a straight line."""

MARGINS = np.union1d(np.sinh(np.arange(-980, 981) / 80), np.arange(-4, 4.1, 0.25))
"""Where the function is first sampled: up to 100,000 in size, and densest near 0."""

_FINITE_WITHIN = 30.0
"""Further out, a function may overflow merely by the way that it is written."""

_HALVINGS, _MAX_SAMPLES, _MAX_BENDS = 24, 50_000, 400


class UnusableError(ValueError):
    """The function has no spline. The message completes "The function ..."."""


@dataclass(frozen=True, eq=False)
class Bends:
    """A convex declaration. Bend k adds `rises[k]` to the slope over `widths[k]`.

    It starts at `starts[k]`, and runs to the right or the left as `sides[k]` is 1 or -1.
    """

    sides: Array
    starts: Array
    widths: Array
    rises: Array
    constant: float = 0.0

    def __call__(self, z: cp.Expression) -> cp.Expression:
        total = 0 * z + self.constant
        if (kinks := self.widths == 0).any():
            total += self._past_start(z, kinks, 1.0) @ self.rises[kinks]
        # Each parabola is scaled to a curvature near 1, which saves SCS most of its iterations.
        # Huber's function has one threshold for all its entries, so like bends share a scale.
        heights = self.rises * self.widths / 2
        scales = 0.5 * 4.0 ** np.round(np.log2(np.maximum(heights, 1e-12)) / 4)
        for scale in np.unique(scales[~kinks]):
            like = ~kinks & (scales == scale)
            past = self._past_start(z, like, self.widths[like] / scale)
            total += cp.huber(past, scale) @ (heights[like] / scale**2)
        return total

    def _past_start(self, z: cp.Expression, bends: Array, unit: Array | float) -> cp.Expression:
        """How far each margin (a row) lies past the start of each of these bends (a column)."""
        scales, column = self.sides[bends] / unit, cp.reshape(z, (z.size, 1), order="C")
        return cp.pos(column @ scales[None] - np.tile(scales * self.starts[bends], (z.size, 1)))


def split(function: Callable[[Array], Array]) -> tuple[Bends, Bends | None]:
    """The convex part of the function's spline, and the part to subtract if it is not convex."""
    margins, values, unit = _sample(function)
    lowest, bends = values.argmin(), []
    for side in (-1, 1):
        distances = side * (margins[lowest::side] - margins[lowest])
        knots, slopes = _spline(distances, (values[lowest::side] - values[lowest]) / unit)
        starts, widths, rises = knots[:-1], np.diff(knots), np.diff(slopes) * unit
        # A solver does better with a kink than with a bend that is all but one.
        sharp = (widths < 0.01) & (widths * np.abs(rises) < ABSOLUTE_ERROR * unit / 10)
        starts, widths = starts + sharp * widths / 2, np.where(sharp, 0.0, widths)
        bends.append([np.full(len(starts), side), margins[lowest] + side * starts, widths, rises])
    *places, rises = np.hstack(bends)
    if np.count_nonzero(rises) > _MAX_BENDS:
        raise UnusableError("is too rough to follow")

    def part(sign: int, constant: float) -> Bends:
        sides, starts, widths = (place[sign * rises > 0] for place in places)
        return Bends(sides, starts, widths, np.abs(rises[sign * rises > 0]), constant)

    return part(1, values[lowest]), part(-1, 0.0) if (rises < 0).any() else None


def _sample(function: Callable[[Array], Array]) -> tuple[Array, Array, float]:
    """Margins close enough for chords to follow the function, its values, and F(0) - least F."""
    values, zero = function(MARGINS), int(np.searchsorted(MARGINS, 0))
    _check_finite(MARGINS, values, MARGINS == 0)
    finite = _around(zero, np.isfinite(values))
    least = values[finite].min()
    unit = values[zero] - least or np.ptp(values[finite & (np.abs(MARGINS) <= 4)]) or 1.0
    moderate = _around(zero, finite & (values - least <= CEILING * unit))
    kept = np.convolve(moderate, [1, 1, 1], "same") > 0
    _check_finite(MARGINS, values, kept & (np.abs(MARGINS) <= _FINITE_WITHIN))
    margins, values = MARGINS[kept & finite], values[kept & finite]

    steps = []
    for _ in range(_HALVINGS):
        middles = (margins[1:] + margins[:-1]) / 2
        exact = function(middles)
        _check_finite(middles, exact)
        errors = np.abs((values[1:] + values[:-1]) / 2 - exact)
        coarse = np.flatnonzero(errors > unit * _allowed(np.abs(exact - least) / unit) / 20)
        if len(coarse) == 0:
            return margins, values, unit
        if len(margins) > _MAX_SAMPLES:
            raise UnusableError("is too rough to follow")
        steps.append(np.abs(np.diff(values))[coarse].max())
        margins = np.insert(margins, coarse + 1, middles[coarse])
        values = np.insert(values, coarse + 1, exact[coarse])
    place = f"at a margin of {round(middles[coarse[0]], 4) + 0:g}"
    if steps[-1] < 0.9 * steps[-9]:  # a jump keeps its height, however closely it is sampled
        raise UnusableError(
            f"is infinitely steep {place}, so no spline can follow it. Give it a finite slope, "
            "as np.sqrt(x + 0.01) has at 0"
        )
    raise UnusableError(
        f"jumps {place}. A loss must be continuous, so replace the jump by a steep ramp"
    )


def _around(centre: int, good: Array) -> Array:
    """The unbroken run of good positions that holds `centre`, which is one."""
    breaks = np.cumsum(~good)
    return good & (breaks == breaks[centre])  # type: ignore[no-any-return]


def _check_finite(margins: Array, values: Array, where: Array | bool = True) -> None:
    if len(bad := np.flatnonzero(~np.isfinite(values) & where)):
        first = bad[np.abs(margins[bad]).argmin()]
        raise UnusableError(
            f"gives {values[first]} at a margin of {margins[first]:.3g}. It must be finite for "
            "every margin, negative ones too"
        )


def _allowed(heights: Array) -> Array:
    return RELATIVE_ERROR * heights + ABSOLUTE_ERROR


def _spline(x: Array, y: Array) -> tuple[Array, Array]:
    """The knots of a spline that leaves (0, 0) flat and follows y, and its slopes there.

    Each stretch is about the longest that two parabolas can follow. The last slope is never
    negative, or the loss would fall for ever and the primal step would be unbounded.
    """
    knots, slopes, first = [0.0], [0.0], 0
    if len(x) > 1:
        tangents, allowed = np.gradient(y, x), 0.8 * _allowed(y)
        tangents[0], tangents[-1] = 0.0, max(tangents[-1], 0.0)
    while first < len(x) - 1:
        good, bad = first + 1, len(x)
        while bad - good > 1:  # doubling, and then bisection
            last = min(2 * good - first, (good + bad) // 2)
            stretch = slice(first, last + 1)
            errors = _stretch(x[stretch], y[stretch], *tangents[[first, last]])[2]
            good, bad = (last, bad) if (errors <= allowed[stretch]).all() else (good, last)
        stretch = slice(first, good + 1)
        knot, slope, _ = _stretch(x[stretch], y[stretch], *tangents[[first, good]])
        for place, value in ((knot, slope), (x[good], tangents[good])):
            rounding = abs(value - slopes[-1]) < 1e-7 * abs(value) + 1e-11
            knots.append(place)
            slopes.append(slopes[-1] if rounding else value)
        first = good
    slopes[-1] = max(slopes[-1], 0.0)
    return np.array(knots), np.array(slopes)


def _stretch(x: Array, y: Array, first: float, last: float) -> tuple[float, float, Array]:
    """Two parabolas with y's end values and these end slopes: their knot, its slope, the errors.

    The knot is Schumaker's (1983), which keeps the pair convex wherever the data are.
    """
    t, width = x - x[0], x[-1] - x[0]
    chord = (y[-1] - y[0]) / width
    share, slope = 0.5, 2 * chord - (first + last) / 2
    rounding = 1e-7 * abs(chord) + 1e-11
    if first != last and min(first, last) - rounding <= chord <= max(first, last) + rounding:
        share = float(np.clip((last - chord) / (last - first), 0, 1))
        slope = share * first + (1 - share) * last
    knot = share * width
    near, far = np.minimum(t, knot), np.maximum(t - knot, 0)
    fitted = near * (first + (slope - first) * near / (2 * knot or 1))
    fitted += far * (slope + (last - slope) * far / (2 * (width - knot) or 1))
    return x[0] + knot, slope, np.abs(y[0] + fitted - y)

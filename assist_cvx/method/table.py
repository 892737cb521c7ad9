"""A declared convex function as a piecewise-linear table, which compiled code can use.

The knots cover margins up to 131,072 in size, or as far as the function stays below 1e12. Beyond
them the table continues along its outermost slopes.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.declarations import CHECKED, Declaration, defined_on, evaluate
from assist_cvx.method.losses import Loss
from assist_cvx.method.spline import Bends

_REACH = 2.0 ** np.arange(-2, 18)
_LARGEST = 1e12
_RELATIVE_ERROR = 4e-4
_ABSOLUTE_ERROR = 1e-8
_ROUNDING = 1e-14
_MAX_KNOTS = 20_000


class NotTabulableError(ValueError):
    """The declaration has no faithful table, so only CVXPY can minimise it."""


@dataclass(frozen=True, eq=False)
class Table:
    """A convex function through (knots, values); `slopes[j]` holds just left of knot j.

    There is one slope more than there are knots: the last holds right of the last knot. `record`
    holds the declaration's values at fixed margins, by which a later change in it shows.
    """

    knots: Array
    values: Array
    slopes: Array
    record: Array

    def __call__(self, margins: Array) -> Array:
        left = np.minimum(margins - self.knots[0], 0) * self.slopes[0]
        right = np.maximum(margins - self.knots[-1], 0) * self.slopes[-1]
        return np.interp(margins, self.knots, self.values) + left + right

    def slope(self, margins: Array) -> Array:
        """A subgradient at each margin."""
        return self.slopes[np.searchsorted(self.knots, margins, side="right")]


@lru_cache(maxsize=64)
def tabulate(declaration: Declaration, other: Declaration | None = None) -> Table:
    """Halve every interval on which the chord strays from the function, then drop idle knots.

    The error is held to a share of the function's height above its least value, which ignores
    an added constant. If only its difference from `other` matters, it is a share of that too.
    """
    knots = np.concatenate([-_REACH[::-1], [0.0], _REACH])
    values = evaluate(declaration, knots)
    moderate = np.abs(values) < _LARGEST
    if not moderate[np.abs(knots) <= 4].all() or not defined_on(declaration, knots[moderate]):
        raise NotTabulableError("it is not defined and finite for every margin")
    knots, values = knots[moderate], values[moderate]
    floor = _ABSOLUTE_ERROR * min(np.ptp(values[np.abs(knots) <= 4]) or 1.0, 1.0)

    while True:
        middles, chords = (knots[1:] + knots[:-1]) / 2, (values[1:] + values[:-1]) / 2
        exact = evaluate(declaration, middles)
        size = np.minimum(np.abs(exact), np.abs(exact - values.min()))
        if other is not None:
            # Parts that cancel far out would need too many knots, so those have a least spacing.
            wide = (np.abs(middles) < 4) | (np.diff(knots) > np.abs(middles) / 100)
            size[wide] = np.fmin(size[wide], _size_of_difference(declaration, other, middles[wide]))
        allowed = _RELATIVE_ERROR * size + floor + _ROUNDING * np.abs(exact)
        coarse = np.flatnonzero(chords - exact > allowed)
        if len(coarse) == 0:
            break
        if len(knots) > _MAX_KNOTS:
            raise NotTabulableError(f"{_MAX_KNOTS} knots do not follow it closely enough")
        knots = np.insert(knots, coarse + 1, middles[coarse])
        values = np.insert(values, coarse + 1, exact[coarse])

    slopes = np.maximum.accumulate(np.diff(values) / np.diff(knots))
    bends = np.diff(slopes) > 1e-11 * np.abs(slopes[1:])
    bends[len(bends) // 2] |= not bends.any()  # even a straight line needs one knot
    slopes, record = np.append(slopes[:1], slopes[1:][bends]), evaluate(declaration, CHECKED)
    return Table(knots[1:-1][bends], values[1:-1][bends], slopes, record)


def _size_of_difference(first: Declaration, second: Declaration, margins: Array) -> Array:
    """How much `first - second` varies between each margin and those near 0."""
    points = np.append(margins, [-1.0, 0.0, 1.0])
    gaps = evaluate(first, points) - evaluate(second, points)
    return np.abs(gaps[:-3] - gaps[-1]) + np.ptp(gaps[-3:])


def tables(loss: Loss) -> tuple[Table, Table | None]:
    """The tables of a loss's convex part and, if it has one, of its `minus` part."""
    if loss.minus is None:
        return tabulate(loss.convex), None
    return tabulate(loss.convex, loss.minus), tabulate(loss.minus, loss.convex)


def forget_stale(loss: Loss) -> None:
    """Drop the cached tables if a declaration reads a variable that has changed since."""
    if isinstance(loss.convex, Bends):  # a spline's declarations hold numbers only
        return
    try:
        found = tables(loss)
    except NotTabulableError:
        return
    for table, part in zip(found, (loss.convex, loss.minus), strict=True):
        if table and part and not np.array_equal(table.record, evaluate(part, CHECKED), True):
            tabulate.cache_clear()


def fast_loss(loss: Loss, margins: Array) -> Array:
    """`loss(margins)`, from its tables where it has them: for searches and histories."""
    try:
        convex, minus = tables(loss)
    except NotTabulableError:
        return loss(margins)
    return (convex if minus is None else _difference(convex, minus))(margins)


@lru_cache(maxsize=64)
def _difference(first: Table, second: Table) -> Table:
    """One table for `first - second`, which saves a search. It need not be convex."""
    knots = np.union1d(first.knots, second.knots)
    starts = np.append(-np.inf, knots)
    values, slopes = first(knots) - second(knots), first.slope(starts) - second.slope(starts)
    return Table(knots, values, slopes, np.empty(0))


def minus_slope(loss: Loss, margins: Array) -> Array:
    """A subgradient of the loss's `minus` part, which DC iteration puts in its place."""
    assert loss.minus is not None
    try:
        return tabulate(loss.minus, loss.convex).slope(margins)
    except NotTabulableError:
        return (evaluate(loss.minus, margins + 1e-6) - evaluate(loss.minus, margins - 1e-6)) / 2e-6

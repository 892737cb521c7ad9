"""Margin losses. Each is declared once, as a CVXPY expression; all else is derived from that."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array
from assist_cvx.method import theory
from assist_cvx.method.declarations import (
    Declaration,
    Declared,
    check_elementwise,
    domain,
    evaluate,
)


class Loss(Declared):
    """A loss F(z) = convex(z) - minus(z) of the margin z = label * score.

    Parameters
    ----------
    convex : callable
        Maps a CVXPY vector of margins to the vector of their losses. It must be convex by
        CVXPY's rules and act on each margin separately.
    minus : callable, optional
        A second such declaration, to subtract. The difference is minimised by DC iteration.
    name : str
        What plots, results and model files call the loss.

    Examples
    --------
    >>> quartic = Loss(lambda z: cp.pos(1 - z) ** 4, name="quartic")
    >>> quartic([-1.0, 2.0])
    array([16.,  0.])
    """

    def __init__(
        self, convex: Declaration, minus: Declaration | None = None, name: str = "custom"
    ) -> None:
        self.convex = convex
        self.minus = minus
        self.name = name
        _check(convex, f"The loss {name!r}")
        if minus is not None:
            _check(minus, f"The `minus` part of the loss {name!r}")

    def __call__(self, margins: ArrayLike) -> Array:
        """Evaluate the loss on an array of margins."""
        values = evaluate(self.convex, margins)
        return values if self.minus is None else values - evaluate(self.minus, margins)

    def _where_defined(self, margins: Array) -> Array:
        """The loss, made infinite outside the domain of its atoms, as a solver sees it."""
        low, high = domain(self.convex)
        return np.where((low <= margins) & (margins <= high), self(margins), np.inf)

    def __reduce__(self) -> str | tuple[Any, ...]:
        return (get_loss, (self.name,)) if LOSSES.get(self.name) is self else super().__reduce__()


def _check(declaration: Declaration, subject: str) -> None:
    remedy = " Declare it as a difference of two convex functions: Loss(convex, minus=other)."
    check_elementwise(declaration, subject, "margin", "lambda z: cp.pos(1 - z)", remedy)


LOSSES: dict[str, Loss] = {
    loss.name: loss
    for loss in (
        Loss(lambda z: cp.pos(1 - z), name="hinge"),
        Loss(lambda z: 2 * cp.pos(1 - z), minus=lambda z: 2 * cp.pos(-z), name="psi"),
        Loss(lambda z: cp.pos(1 - z), minus=lambda z: cp.pos(-1 - z), name="truncated_hinge"),
        Loss(lambda z: cp.square(cp.pos(1 - z)), name="squared_hinge"),
        Loss(lambda z: cp.huber(cp.pos(1 - z), 1) / 2, name="huberized_hinge"),
        Loss(lambda z: cp.logistic(-z), name="logistic"),
        Loss(lambda z: cp.square(1 - z), name="squared"),
    )
}


def get_loss(loss: str | Loss) -> Loss:
    """The loss that a user wants fitted, with a warning if it cannot work."""
    found = find_loss(loss)
    if LOSSES.get(found.name) is not found and (flaw := theory.flaw(found._where_defined)):
        warnings.warn(f"The loss {found.name!r} {flaw}.", UserWarning, stacklevel=2)
    return found


def find_loss(loss: str | Loss) -> Loss:
    """The built-in loss of that name, or the `Loss` itself."""
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, str):
        name = loss.lower().replace("-", "_").replace(" ", "_").replace("huberised", "huberized")
        if name in LOSSES:
            return LOSSES[name]
    raise ValueError(f"Unknown loss {loss!r}. Give a Loss(...), or one of {', '.join(LOSSES)}.")


def zero_one_risk(
    y: ArrayLike, scores: ArrayLike, level: float, sample_weight: ArrayLike | None = None
) -> float:
    """The weighted 0-1 risk at a level: the mean of |y - level| where the score's sign is wrong.

    This is the risk that the margin losses stand in for. The sign of 0 is -1.
    """
    shifted = np.asarray(y, dtype=float) - level
    wrong = (shifted > 0) != (np.asarray(scores) > 0)
    weights = None if sample_weight is None else np.asarray(sample_weight, dtype=float)
    return float(np.average(np.abs(shifted) * wrong, weights=weights))

"""Margin losses. Each is declared once, as a CVXPY expression; all else is derived from that."""

from collections.abc import Callable
from typing import Any

import cloudpickle
import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array

Declaration = Callable[[Any], Any]


class Loss:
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

    def __repr__(self) -> str:
        return f"Loss(name={self.name!r})"

    def __deepcopy__(self, memo: dict[int, Any]) -> "Loss":
        # A loss never changes, so clones share it, and with it the table derived from it.
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        if LOSSES.get(self.name) is self:
            return get_loss, (self.name,)
        # Plain pickle stores a function by its name, which a lambda does not have.
        return _unpickle, (cloudpickle.dumps((self.convex, self.minus, self.name)),)


def _unpickle(payload: bytes) -> Loss:
    return Loss(*cloudpickle.loads(payload))


def evaluate(declaration: Declaration, margins: ArrayLike) -> Array:
    """The numeric value of a declaration, in the shape of `margins`."""
    margins = np.asarray(margins, dtype=float)
    if margins.size == 0:
        return margins
    with np.errstate(all="ignore"):
        values = declaration(cp.Constant(margins.ravel())).value
    return np.asarray(values, dtype=float).reshape(margins.shape)


def _check(declaration: Declaration, subject: str) -> None:
    example = "such as `lambda z: cp.pos(1 - z)`"
    probe = np.array([0.3, -0.7, 1.6, 0.9, -0.1])
    try:
        expression = declaration(cp.Variable(len(probe), name="z"))
    except Exception as error:
        raise ValueError(
            f"{subject} must be a function built from CVXPY atoms, {example}: {error}"
        ) from error
    if not isinstance(expression, cp.Expression) or expression.shape != probe.shape:
        raise ValueError(f"{subject} must give a CVXPY expression for each margin, {example}.")
    if expression.parameters() or len(expression.variables()) > 1:
        raise ValueError(f"{subject} may hold no Parameter or Variable of its own; use numbers.")
    if not expression.is_convex():
        raise ValueError(
            f"{subject} is not convex by CVXPY's rules: {expression}. Declare it as a difference "
            "of two convex functions: Loss(convex, minus=other_convex)."
        )
    changed = np.concatenate([probe[[4, 3]], [2.5, -2.0, 0.6]])
    together, apart = evaluate(declaration, probe)[[4, 3]], evaluate(declaration, changed)[:2]
    if not np.allclose(together, apart, equal_nan=True):
        raise ValueError(f"{subject} must depend on each margin alone, {example}.")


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

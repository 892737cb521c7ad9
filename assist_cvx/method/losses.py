"""Margin losses. Each is declared once, as a CVXPY expression; all else is derived from that."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from assist_cvx.arrays import Array
from assist_cvx.method import spline, theory
from assist_cvx.method.declarations import (
    CHECKED,
    Declaration,
    Declared,
    check_elementwise,
    domain,
    evaluate,
    is_elementwise,
)
from assist_cvx.method.functions import UserFunction


class Loss(Declared):
    """A loss F(z) = convex(z) - minus(z) of the margin z = label * score.

    For a loss written in NumPy, use `Loss.from_function`.

    Parameters
    ----------
    convex : callable
        Maps a CVXPY vector of margins to the vector of their losses. It must be convex by
        CVXPY's rules and act on each margin separately.
    minus : callable, optional
        A second such declaration, to subtract. The difference is minimised by DC iteration.
    name : str, optional
        What plots, results and model files call the loss. By default it is the function's name,
        or "custom" for a lambda.

    Examples
    --------
    >>> quartic = Loss(lambda z: cp.pos(1 - z) ** 4, name="quartic")
    >>> quartic([-1.0, 2.0])
    array([16.,  0.])
    """

    def __init__(
        self, convex: Declaration, minus: Declaration | None = None, name: str | None = None
    ) -> None:
        self.convex = convex
        self.minus = minus
        self.name = _name_of(convex) if name is None else name
        _check(convex, f"The loss {self.name!r}")
        if minus is not None:
            _check(minus, f"The `minus` part of the loss {self.name!r}")
        _ = self._record

    @staticmethod
    def from_function(f: Callable[[Array], ArrayLike], name: str | None = None) -> Loss:
        """A loss from a continuous NumPy function of the margins, convex or not.

        The loss is a quadratic spline through `f`, split into its convex and concave parts. With
        `f` measured from its least value, the spline is within 0.2% of f(z) plus 0.0002% of f(0).
        That holds for margins up to 100,000 in size, as far as f stays below 1,000 f(0). Further
        out the spline goes on in a straight line, and never falls.

        Examples
        --------
        >>> exponential = Loss.from_function(lambda z: np.exp(-z), name="exponential")
        >>> exponential([0.0, 1.0]).round(2)
        array([1.  , 0.37])
        """
        loss = SplineLoss(f, _name_of(f) if name is None else name)
        loss._flaw()  # so that a bad function is refused here, and not at the first fit
        return loss

    @staticmethod
    def named(name: str) -> Loss:
        """The built-in loss of that name, such as "hinge"."""
        if isinstance(name, str):
            key = name.lower().replace("-", "_").replace(" ", "_").replace("huberised", "huberized")
            if key in LOSSES:
                return LOSSES[key]
        if callable(name):
            raise ValueError(
                f"{name!r} is not yet a loss. Give Loss.from_function(f) for one written in "
                "NumPy, or Loss(f) for one written in CVXPY."
            )
        raise ValueError(f"Unknown loss {name!r}. Give a Loss(...), or one of {', '.join(LOSSES)}.")

    def __call__(self, margins: ArrayLike) -> Array:
        """Evaluate the loss on an array of margins."""
        values = evaluate(self.convex, margins)
        return values if self.minus is None else values - evaluate(self.minus, margins)

    def is_calibrated(self) -> bool:
        """Whether the least risk always gives the likelier label's sign (Fisher consistency).

        This is computed, for labels whose probability differs from 1/2 by 0.0015 or more.
        """
        return theory.is_calibrated(self._exact())

    def excess_risk(self, theta: ArrayLike) -> Any:
        """The least excess risk under this loss of a classifier with excess 0-1 risk `theta`.

        This is the psi-transform of Bartlett, Jordan and McAuliffe (2006), for `theta` from 0 to
        1. The paper's guarantee needs it to be at least a multiple of `theta`. The result is a
        number, or an array in the shape of `theta`.

        Examples
        --------
        >>> Loss.named("squared").excess_risk([0.1, 0.5]).round(4)
        array([0.01, 0.25])
        """
        theta = np.asarray(theta, dtype=float)
        if not ((theta >= 0) & (theta <= 1)).all():
            raise ValueError("theta is an excess 0-1 risk, so it must lie between 0 and 1.")
        if theory.is_unbounded(self._exact()):
            raise ValueError(f"The loss {self.name!r} has no lower bound, and so no least risk.")
        return theory.psi_transform(self._exact(), theta.ravel()).reshape(theta.shape)[()]

    def _exact(self) -> theory.Function:
        """The loss as the user meant it: not approximated, and infinite outside its domain."""
        low, high = domain(self.convex)
        return lambda z: np.where((low <= z) & (z <= high), self(z), np.inf)

    def _probe(self) -> Array:
        with np.errstate(invalid="ignore"):
            return self(CHECKED)

    def _flaw(self) -> str | None:
        """Why the loss, as it now stands, cannot work."""
        self._warn_of_change("loss")
        return theory.flaw(self._exact())

    def __repr__(self) -> str:
        return f"Loss(name={self.name!r})"

    def __reduce__(self) -> str | tuple[Any, ...]:
        return (get_loss, (self.name,)) if LOSSES.get(self.name) is self else super().__reduce__()


class SplineLoss(Loss):
    """What `Loss.from_function` gives. The spline is fitted when it is first needed."""

    def __init__(self, function: Callable[[Array], ArrayLike], name: str) -> None:
        self.function, self.name = function, name

    @property
    def convex(self) -> Declaration:  # type: ignore[override]
        return self._fitted[0]

    @property
    def minus(self) -> Declaration | None:  # type: ignore[override]
        return self._fitted[1]

    def _exact(self) -> theory.Function:
        return self._values

    def _flaw(self) -> str | None:
        remedy = "Call Loss.from_function again"
        self._given.check_unchanged(self._values(CHECKED), self._fitted[2], remedy)
        return self._first_flaw

    @cached_property
    def _first_flaw(self) -> str | None:
        return theory.flaw(self._values)

    @cached_property
    def _fitted(self) -> tuple[Declaration, Declaration | None, Array]:
        self._values(np.linspace(-2, 2, 5))  # an error here says more than the next would
        if not is_elementwise(self._values):
            raise self._given.error(
                "must be elementwise: each loss must depend on its own margin alone, and not on "
                "the others, on their number or on chance"
            )
        try:
            return *spline.split(self._values), self._values(CHECKED)
        except spline.UnusableError as error:
            raise self._given.error(str(error)) from None

    def _values(self, margins: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                values = self.function(margins.flatten())
        except Exception as error:
            raise self._given.error(
                "must take a NumPy array of margins and act elementwise. In place of `if` and "
                f"`max`, use np.where and np.maximum, or np.vectorize. It raised: {error}"
            ) from error
        if isinstance(values, cp.Expression):
            raise self._given.error("is written in CVXPY, so give it to Loss(...) itself")
        values = np.asarray(values)
        if values.shape != (margins.size,) or values.dtype.kind not in "biuf":
            raise self._given.error(
                "must be elementwise, and give one real number for each margin. For "
                f"{margins.size} margins it gave {values.dtype} of shape {values.shape}"
            )
        if values.dtype.kind != "f" and values.size > 1:
            # np.vectorize rounds every value if its first is an integer, so ask for each alone.
            values = np.hstack([self._values(one) for one in margins.reshape(-1, 1)])
        return values.astype(float).reshape(margins.shape)

    @property
    def _given(self) -> UserFunction:
        return UserFunction(f"The function of the loss {self.name!r}", self.function)


class DerivedLoss(Loss):
    """One that we have made from the user's. That was checked, so this is not checked again."""

    def __init__(self, convex: Declaration, minus: Declaration | None, name: str) -> None:
        self.convex, self.minus, self.name = convex, minus, name


def _name_of(function: Any) -> str:
    if isinstance(function, partial):
        given = [*map(str, function.args), *(f"{k}={v}" for k, v in function.keywords.items())]
        return f"{_name_of(function.func)}({', '.join(given)})"
    name = str(getattr(function, "__name__", ""))
    return name if name.isidentifier() else "custom"


def _check(declaration: Declaration, subject: str) -> None:
    remedy = (
        " Write it in NumPy and give it to Loss.from_function, or declare it as a difference of "
        "two convex functions: Loss(convex, minus=other)."
    )
    in_numpy = " For a function written in NumPy, use Loss.from_function."
    check_elementwise(declaration, subject, "margin", "lambda z: cp.pos(1 - z)", remedy, in_numpy)


def _lum(z: Array, c: float) -> Array:
    """The large-margin unified machine of Liu, Zhang and Wu (2011), with a = 1."""
    past_the_bend = np.maximum((1 + c) * z - c, 0)
    return np.where(past_the_bend > 0, 1 / (1 + c) / (1 + past_the_bend), 1 - z)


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
        SplineLoss(partial(_lum, c=1), "dwd"),
        SplineLoss(partial(_lum, c=0), "lum"),
        SplineLoss(lambda z: expit(-2 * z) ** 2, "savage"),
    )
}


def get_loss(loss: str | Loss) -> Loss:
    """The loss that a user wants fitted, with a warning if it cannot work."""
    found = find_loss(loss)
    if LOSSES.get(found.name) is not found and (flaw := found._flaw()):
        warnings.warn(f"The loss {found.name!r} {flaw}.", UserWarning, stacklevel=2)
    return found


def find_loss(loss: str | Loss) -> Loss:
    """The built-in loss of that name, or the `Loss` itself."""
    return loss if isinstance(loss, Loss) else Loss.named(loss)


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

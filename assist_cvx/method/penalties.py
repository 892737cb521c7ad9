"""Penalties and constraints on the coefficient, each declared once, as CVXPY expressions."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.declarations import Declaration, Declared, probes, values_at
from assist_cvx.parallel import cvxpy_lock

_KNOT = 0.05
"""On the standardised scale, about the size of an estimated entry that is only noise."""


class Penalty(Declared):
    """A convex function of the coefficient B, or a difference of two, and convex constraints.

    Each level minimises `loss + ridge * |B|^2 + penalty_weight * (function(B) - minus(B))` under
    the constraints. B has the shape of one sample, and is on the standardised scale.

    Parameters
    ----------
    function : callable, optional
        Maps the CVXPY variable B to a scalar expression that is convex by CVXPY's rules.
    constraints : callable, optional
        Maps B to a list of CVXPY constraints.
    name : str, optional
        What plots, results and model files call the penalty.
    minus : callable, optional
        A second convex function, to subtract. DC iteration reaches a local optimum.

    Examples
    --------
    >>> Penalty(lambda B: cp.norm1(cp.diff(B, axis=1)), lambda B: [B >= 0], name="steps")
    Penalty(name='steps')
    """

    minus: Declaration | None = None  # a penalty pickled by an earlier release has none

    def __init__(
        self,
        function: Declaration | None = None,
        constraints: Declaration | None = None,
        name: str | None = None,
        *,
        minus: Declaration | None = None,
    ) -> None:
        if function is None and minus is not None:
            raise ValueError("A Penalty with `minus` needs a function to subtract it from.")
        if function is None and constraints is None:
            raise ValueError("A Penalty needs a function of B, constraints on B, or both.")
        for part, given in zip(_EXAMPLES, (function, constraints, minus), strict=True):
            if given is not None and not callable(given):
                raise ValueError(
                    f"A Penalty's {part} must be a function of B, such as `{_EXAMPLES[part]}`."
                )
        self.function, self.constraints, self.minus = function, constraints, minus
        self.name = "custom" if name is None else name
        _ = self._record

    @classmethod
    def scad(cls, knot: float = _KNOT, a: float = 3.7) -> Penalty:
        """Fan and Li's SCAD: the lasso up to `knot`, and constant from `a * knot` on.

        The knots are sizes of an entry of B, and do not move with `penalty_weight`. With `knot`
        equal to that weight, this is SCAD as it is usually written.
        """
        _check_knots(knot, "a", a, 1)
        width = (a - 1) * knot
        return cls(
            _lasso,
            minus=lambda B: cp.sum(cp.huber(cp.pos(cp.abs(B) - knot), width)) / (2 * width),
            name="scad" if (knot, a) == (_KNOT, 3.7) else f"scad(knot={knot:g}, a={a:g})",
        )

    @classmethod
    def mcp(cls, knot: float = _KNOT, gamma: float = 3.0) -> Penalty:
        """Zhang's MCP: the lasso's slope at 0, which falls evenly to none at `gamma * knot`.

        `knot` is as in `Penalty.scad`.
        """
        _check_knots(knot, "gamma", gamma, 0)
        width = gamma * knot
        return cls(
            _lasso,
            minus=lambda B: cp.sum(cp.huber(B, width)) / (2 * width),
            name="mcp" if (knot, gamma) == (_KNOT, 3) else f"mcp(knot={knot:g}, gamma={gamma:g})",
        )

    def declare(self, B: cp.Variable) -> tuple[cp.Expression, list[cp.Constraint]]:
        """The checked convex part and constraints of this variable. Hold `cvxpy_lock`."""
        expression = cp.Constant(0.0) if self.function is None else self._apply("function", B)
        if not isinstance(expression, cp.Expression) or expression.size != 1:
            raise self._error(f"must give one CVXPY scalar, such as `{_EXAMPLES['function']}`")
        constraints = [] if self.constraints is None else _listed(self._apply("constraints", B))
        if not all(isinstance(constraint, cp.Constraint) for constraint in constraints):
            raise self._error(f"must give CVXPY constraints, such as `{_EXAMPLES['constraints']}`")

        for part in (expression, *constraints):
            if part.parameters() or any(variable is not B for variable in part.variables()):
                raise self._error("may hold no Parameter or Variable of its own; use numbers")
            if not all(_is_number(constant.value) for constant in part.constants()):
                raise self._error(f"holds NaN or a complex number: {part}")
            if _is_made_infinite(part, B):
                raise self._error(
                    "is infinite, or infeasible, at almost every B. Infinity may stand only for a "
                    "missing bound; to fix an entry at 0, give a constraint such as B[0, 0] == 0"
                )
        if not expression.is_convex():
            raise self._error(
                f"is not convex by CVXPY's rules: {expression}. Declare it as a difference of two "
                "convex functions: Penalty(function, minus=other)"
            )
        for constraint in constraints:
            if not constraint.is_dcp():
                raise self._error(f"has a constraint that is not convex: {constraint}")
        # An atom such as log is finite on its domain alone, which is thus a constraint too.
        implied = [limit for limit in expression.domain if limit.variables() and limit.is_dcp()]
        return cp.sum(expression), constraints + implied

    def declare_minus(self, B: cp.Variable) -> cp.Expression:
        """The checked function that is subtracted, of this variable. Hold `cvxpy_lock`."""
        try:
            minus, domain = Penalty(self.minus, name=self.name).declare(B)
        except ValueError as error:
            complaint = str(error).removeprefix("The ").partition(". Declare it")[0].rstrip(".")
            raise ValueError(f"The `minus` part of the {complaint}.") from error
        if not values_at(lambda: all(limit.value() for limit in domain), B, probes(B.shape)).all():
            raise self._error("has a `minus` part that is not defined for every B")
        return minus

    def is_cone(self, shape: tuple[int, ...]) -> bool:
        """Whether a feasible coefficient surely stays feasible when it is rescaled.

        That holds when both sides of every constraint scale with B, as in `B >= 0` but not in
        `B <= 1`. Only then may levels share a direction, each at its own length.
        """
        probe = np.random.default_rng(0).uniform(0.5, 1.5, shape)
        with cvxpy_lock, np.errstate(all="ignore"):
            B = cp.Variable(shape, name="B")
            sides = [side for constraint in self.declare(B)[1] for side in constraint.args]

            def over_scale(scale: float) -> Any:
                B.value = scale * probe
                return np.hstack([0.0, *(np.ravel(side.value) / abs(scale) for side in sides)])

            return all(np.allclose(over_scale(s), over_scale(1e-6 * s)) for s in (10.0, -10.0))

    def _probe(self) -> Array:
        """On a small matrix, as B has no shape yet. A penalty for another shape gives nothing."""
        with cvxpy_lock, warnings.catch_warnings(action="ignore"), suppress(Exception):
            B = cp.Variable((3, 3), value=abs(probes((3, 3))[0]))
            parts = [part(B) for part in (self.function, self.minus) if part is not None]
            rules = [] if self.constraints is None else _listed(self.constraints(B))
            sides = [side for rule in rules for side in rule.args]
            return np.hstack([np.ravel(part.value) for part in parts + sides]).astype(float)
        return np.empty(0)

    def _apply(self, part: str, B: cp.Variable) -> Any:
        try:
            return getattr(self, part)(B)
        except Exception as error:
            raise self._error(
                f"must be built from CVXPY atoms that suit a B of shape {B.shape}, such as "
                f"`{_EXAMPLES[part]}`: {error}"
            ) from error

    def _error(self, complaint: str) -> ValueError:
        return ValueError(f"The penalty {self.name!r} {complaint.rstrip('.')}.")


_EXAMPLES = {
    "function": "lambda B: cp.sum(cp.abs(B))",
    "constraints": "lambda B: [B >= 0]",
    "minus": "lambda B: cp.sum(cp.pos(cp.abs(B) - 0.1))",
}


def _check_knots(knot: Any, name: str, ratio: Any, least: float) -> None:
    for what, value, bound in (("knot", knot, 0), (name, ratio, least)):
        if not isinstance(value, Real) or not bound < float(value) < np.inf:
            raise ValueError(f"{what} must be a number above {bound}, not {value!r}.")


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]


def _is_number(value: Any) -> bool:
    return not np.iscomplexobj(value) and not np.isnan(abs(value).max())


def _is_made_infinite(part: cp.Expression | cp.Constraint, B: cp.Variable) -> bool:
    if all(np.isfinite(abs(constant.value).max()) for constant in part.constants()):
        return False
    read = part.violation if isinstance(part, cp.Constraint) else lambda: part.value
    return not np.isfinite(values_at(read, B, abs(probes(B.shape)[:1]))).all()


def _slices(B: cp.Expression, axis: int) -> cp.Expression:
    """B as a matrix with a row for each slice of the axis."""
    if axis >= B.ndim:
        raise ValueError(f"B has no axis {axis}")
    positions = np.moveaxis(np.arange(B.size).reshape(B.shape), axis, 0)
    return cp.vec(B, order="C")[positions.reshape(B.shape[axis], -1)]


def _lasso(B: cp.Expression) -> cp.Expression:
    return cp.sum(cp.abs(B))


def _groups(B: cp.Expression, axis: int) -> cp.Expression:
    return cp.sum(cp.norm(_slices(B, axis), 2, axis=1))


def _nuclear(B: cp.Expression) -> cp.Expression:
    """For a tensor, the mean over its unfoldings."""
    if B.ndim == 2:
        return cp.normNuc(B)
    return sum(cp.normNuc(_slices(B, axis)) for axis in range(B.ndim)) / B.ndim


def _roughness(
    size: Callable[[Any], Any], order: int, B: cp.Expression, axis: int | None = None
) -> cp.Expression:
    """The size of B's differences of that order, along one axis or along all."""
    unfoldings = [_slices(B, a) for a in (range(B.ndim) if axis is None else [axis])]
    sizes = [size(cp.diff(rows, order)) for rows in unfoldings if rows.shape[0] > order]
    if not sizes:
        raise ValueError(f"differences of order {order} need an axis longer than {order}")
    return sum(sizes)


_ALONG_AN_AXIS: dict[str, Callable[..., Any]] = {
    "groups": _groups,
    "total_variation": partial(_roughness, cp.norm1, 1),
    "smooth": partial(_roughness, cp.sum_squares, 2),
}

PENALTIES: dict[str, Penalty] = {
    penalty.name: penalty
    for penalty in (
        Penalty(_lasso, name="lasso"),
        Penalty.scad(),
        Penalty.mcp(),
        Penalty(partial(_groups, axis=0), name="row_groups"),
        Penalty(partial(_groups, axis=1), name="column_groups"),
        Penalty(_nuclear, name="nuclear"),
        Penalty(_ALONG_AN_AXIS["total_variation"], name="total_variation"),
        Penalty(_ALONG_AN_AXIS["smooth"], name="smooth"),
        Penalty(constraints=lambda B: [B >= 0], name="nonnegative"),
    )
}


def get_penalty(penalty: str | Penalty | None) -> Penalty | None:
    """The built-in penalty of that name, or the `Penalty` itself, or None for none."""
    if penalty is None:
        return None
    if isinstance(penalty, Penalty):
        penalty._warn_of_change("penalty")
        return penalty
    if isinstance(penalty, str):
        name = re.sub("[- ]", "_", penalty.lower()).replace("non_negative", "nonnegative")
        if name in PENALTIES:
            return PENALTIES[name]
        if match := re.fullmatch(rf"({'|'.join(_ALONG_AN_AXIS)})_axis_?(\d+)", name):
            return Penalty(partial(_ALONG_AN_AXIS[match[1]], axis=int(match[2])), name=name)
    raise ValueError(
        f"Unknown penalty {penalty!r}. Give a Penalty(...), or one of {', '.join(PENALTIES)}; or, "
        f"for axis K of a sample alone, {', '.join(f'{kind}_axisK' for kind in _ALONG_AN_AXIS)}."
    )

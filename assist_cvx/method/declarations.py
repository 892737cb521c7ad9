"""What a user's one-line declarations share: a function from CVXPY expression to expression."""

from collections.abc import Callable
from typing import Any, Self

import cloudpickle
import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array
from assist_cvx.parallel import cvxpy_lock

Declaration = Callable[[Any], Any]


class Declared:
    """A named declaration that never changes, and that pickles although it holds lambdas."""

    name: str

    def __repr__(self) -> str:
        return f"{type(self).__name__}(name={self.name!r})"

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        # Clones share the declaration, and with it whatever was derived from it and cached.
        return self

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))  # type: ignore[no-any-return]

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))


def evaluate(declaration: Declaration, points: ArrayLike) -> Array:
    """The numeric value of an elementwise declaration, in the shape of `points`."""
    points = np.asarray(points, dtype=float)
    if points.size == 0:
        return points
    with cvxpy_lock, np.errstate(all="ignore"):
        values = declaration(cp.Constant(points.ravel())).value
    return np.asarray(values, dtype=float).reshape(points.shape)


def defined_on(declaration: Declaration, points: Array) -> bool:
    """Outside its domain an atom such as inv_pos still evaluates, to something not convex."""
    with cvxpy_lock, np.errstate(all="ignore"):
        z = cp.Variable(len(points), value=points)
        return all(np.all(limit.violation() <= 1e-9) for limit in declaration(z).domain)


def check_elementwise(
    declaration: Declaration, subject: str, argument: str, example: str, remedy: str = ""
) -> None:
    """Refuse all but a convex function of each `argument` alone. `remedy` is for one not convex."""
    example, probe = f"such as `{example}`", np.array([0.3, -0.7, 1.6, 0.9, -0.1])
    with cvxpy_lock:
        try:
            expression = declaration(cp.Variable(len(probe), name=argument))
        except Exception as error:
            raise ValueError(
                f"{subject} must be a function built from CVXPY atoms, {example}: {error}"
            ) from error
        if not isinstance(expression, cp.Expression) or expression.shape != probe.shape:
            raise ValueError(
                f"{subject} must give a CVXPY expression for each {argument}, {example}."
            )
        if expression.parameters() or len(expression.variables()) > 1:
            raise ValueError(
                f"{subject} may hold no Parameter or Variable of its own; use numbers."
            )
        if not expression.is_convex():
            raise ValueError(f"{subject} is not convex by CVXPY's rules: {expression}.{remedy}")
    changed = np.concatenate([probe[[4, 3]], [2.5, -2.0, 0.6]])
    together, apart = evaluate(declaration, probe)[[4, 3]], evaluate(declaration, changed)[:2]
    if not np.allclose(together, apart, equal_nan=True):
        raise ValueError(f"{subject} must depend on each {argument} alone, {example}.")

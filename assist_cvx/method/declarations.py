"""What a user's one-line declarations share: a function from CVXPY expression to expression."""

import warnings
from collections.abc import Callable
from functools import cached_property, partial, reduce
from typing import Any, Self

import cloudpickle
import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import issparse

from assist_cvx.arrays import Array
from assist_cvx.method.functions import change, treats_each_alone
from assist_cvx.parallel import cvxpy_lock

Declaration = Callable[[Any], Any]

CHECKED = np.sinh(np.linspace(-9, 9, 145))
"""Where a loss's values are recorded, so that a change in a variable that it reads will show."""

_FEW = np.array([0.3, -0.7, 1.6, 0.9, -0.1])


class Declared:
    """A named declaration that should never change, and that pickles although it holds lambdas."""

    name: str

    def _probe(self) -> Array:
        """Its values at fixed arguments, if it has any such."""
        return np.empty(0)

    @cached_property
    def _record(self) -> Array:
        """Subclasses ask for it as they are declared."""
        return self._probe()

    def _warn_of_change(self, noun: str) -> None:
        """Lambdas that are made in a loop would otherwise all read its last value, unseen."""
        remedy = "The fit takes it as it now stands. Declare it again"
        if complaint := change(self._probe(), self._record, remedy):
            warnings.warn(f"The {noun} {self.name!r} {complaint}.", stacklevel=2)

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


def probes(shape: tuple[int, ...]) -> Array:
    """A stack of arrays at which to compare a declaration with what we derived from it.

    They range from small to large. The slices of each axis differ in size, so that an atom that
    reads the wrong axis gives a clearly different value.
    """
    random = np.random.default_rng(0)
    sizes = reduce(np.multiply.outer, [random.uniform(0.1, 1.5, side) for side in shape])
    return np.array([scale * sizes * random.normal(size=shape) for scale in (1, -1, 0.01, 100)])


def values_at(read: Callable[[], Any], x: cp.Variable, points: Array) -> Array:
    """What `read()` gives with the variable at each of the points. Hold `cvxpy_lock`."""
    found, before = [], x.value
    with np.errstate(all="ignore"):
        for x.value in points:
            found.append(read())
    x.value = before
    return np.array([v.toarray() if issparse(v) else v for v in found], dtype=float)


def defined_on(declaration: Declaration, points: Array) -> bool:
    """Outside its domain an atom such as inv_pos still evaluates, to something not convex."""
    with cvxpy_lock, np.errstate(all="ignore"):
        z = cp.Variable(len(points), value=points)
        return all(np.all(limit.violation() <= 1e-9) for limit in declaration(z).domain)


def domain(declaration: Declaration) -> tuple[float, float]:
    """The ends of the interval on which an elementwise declaration is defined."""
    points = np.sinh(np.linspace(-10, 10, 81))
    if defined_on(declaration, points):
        return -np.inf, np.inf
    inside = [point for point in points if defined_on(declaration, np.array([point]))] or [0.0]
    ends = []
    for good, bad in ((inside[0], points[0]), (inside[-1], points[-1])):
        for _ in range(40):  # bisection
            middle = (good + bad) / 2
            defined = defined_on(declaration, np.array([middle]))
            good, bad = (middle, bad) if defined else (good, middle)
        ends.append(good if abs(good) < points[-1] else good * np.inf)
    return ends[0], ends[1]


def is_elementwise(function: Callable[[Array], Array]) -> bool:
    """Whether each value ignores the other arguments and their number, which solvers vary."""
    try:
        return treats_each_alone(function, _FEW, ([2.5], np.linspace(-3, 3, 300)))
    except Exception:
        return False


def check_elementwise(
    declaration: Declaration,
    subject: str,
    argument: str,
    example: str,
    if_not_convex: str = "",
    if_not_cvxpy: str = "",
) -> None:
    """Refuse all but a convex function of each `argument` alone. The last two give advice."""
    example = f"such as `{example}`"
    with cvxpy_lock:
        try:
            expression = declaration(cp.Variable(len(_FEW), name=argument))
        except Exception as error:
            raise ValueError(
                f"{subject} must be a function built from CVXPY atoms, {example}.{if_not_cvxpy} "
                f"It raised: {' '.join(str(error).split())}"
            ) from error
        if not isinstance(expression, cp.Expression) or expression.shape != _FEW.shape:
            raise ValueError(
                f"{subject} must give a CVXPY expression for each {argument}, {example}."
                f"{if_not_cvxpy}"
            )
        if expression.parameters() or len(expression.variables()) > 1:
            raise ValueError(
                f"{subject} may hold no Parameter or Variable of its own; use numbers."
            )
        if not expression.is_convex():
            raise ValueError(
                f"{subject} is not convex by CVXPY's rules: {expression}.{if_not_convex}"
            )
    if not is_elementwise(partial(evaluate, declaration)):
        raise ValueError(
            f"{subject} must depend on each {argument} alone, and not on the others or on their "
            f"number, {example}."
        )

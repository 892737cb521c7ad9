"""The part of a penalty that is subtracted, and the tangent that DC iteration puts in its place."""

from collections.abc import Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise.elementwise import Elementwise
from scipy import sparse

from assist_cvx.arrays import Array
from assist_cvx.method.declarations import probes, values_at
from assist_cvx.method.functions import agree
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.table import NotTabulableError, Table, tabulate
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.solvers.proximal.recognition import affine_map, reproduces, weighted_parts


@dataclass(frozen=True)
class _Entrywise:
    """The function `weights @ table(A b + offset)` of the flattened coefficient b."""

    table: Table
    weights: Array
    A: sparse.csr_array
    offset: Array

    def __call__(self, flat: Array) -> Array:
        return self.table(self._inside(flat)) @ self.weights

    def slope(self, flat: Array) -> Array:
        # At a kink this is the mean of both sides, so an entry at 0 is pushed neither way.
        z = self._inside(flat)
        slopes = (self.table.slope(z) + self.table.slope(np.nextafter(z, -np.inf))) / 2
        return (self.A.T @ (self.weights * slopes).T).T

    def _inside(self, flat: Array) -> Array:
        return (self.A @ flat.T).T + self.offset


class Subtracted:
    """A penalty's `minus`, for stacks of coefficients. It holds plain data, so jobs may share it.

    A sum of elementwise functions, as in SCAD, is read from tables. CVXPY evaluates any other.
    """

    def __init__(self, penalty: Penalty, shape: tuple[int, ...]) -> None:
        self.penalty, self.shape = penalty, shape
        with cvxpy_lock:
            B = cp.Variable(shape, name="B")
            self._terms = _entrywise_terms(penalty.declare_minus(B), B)
        # A convex function's slope lies between those of the chords on either side.
        point, direction = probes(shape)[:2]
        before, here, after = self(np.array([point + t * direction for t in (-1e-4, 0, 1e-4)]))
        slope = np.vdot(self.slope(point[None]), direction) * 1e-4
        if not agree(slope, np.clip(slope, here - before, after - here), 1e-3):
            raise ValueError(
                f"The penalty {penalty.name!r} has a `minus` part whose gradient CVXPY does not "
                "give correctly. Write it in another way, for instance slice by slice."
            )

    def __call__(self, stack: Array) -> Array:
        if self._terms is not None:
            flat = stack.reshape(len(stack), -1)
            return sum((term(flat) for term in self._terms), np.zeros(len(stack)))
        with cvxpy_lock:
            B = cp.Variable(self.shape, name="B")
            minus = self.penalty.declare_minus(B)
            return values_at(lambda: minus.value, B, stack)

    def slope(self, stack: Array) -> Array:
        """A subgradient at each array of the stack, flattened."""
        flat = stack.reshape(len(stack), -1)
        if self._terms is not None:
            return sum((term.slope(flat) for term in self._terms), np.zeros(flat.shape))
        with cvxpy_lock:
            return np.array(list(self._gradients(stack)))

    def _gradients(self, stack: Array) -> Iterator[Array]:
        B = cp.Variable(self.shape, name="B")
        minus = self.penalty.declare_minus(B)
        for B.value in stack:
            try:
                gradient = minus.grad.get(B)
            except Exception:  # CVXPY lacks some gradients; the check above then refuses
                gradient = None
            dense = gradient.toarray() if sparse.issparse(gradient) else gradient
            by_columns = np.zeros(B.size) if dense is None else np.nan_to_num(dense)
            yield np.reshape(by_columns, self.shape, order="F").ravel()


def _entrywise_terms(minus: cp.Expression, B: cp.Variable) -> list[_Entrywise] | None:
    if (weighted := weighted_parts(minus)) is None:
        return None
    terms = [_entrywise(part, weights, B) for part, weights in weighted[0]]
    known = [term for term in terms if term is not None]
    right = reproduces(lambda b: sum((t(b) for t in known), np.zeros(len(b))), minus, B, 1e-3)
    return known if right and len(known) == len(terms) else None


def _entrywise(part: cp.Expression, weights: Array, B: cp.Variable) -> _Entrywise | None:
    """The term, if `part` applies one function of a number to each entry of an affine array."""
    inner = part
    while not inner.is_affine():
        varying = [arg for arg in inner.args if not arg.is_constant()]
        numbers = all(np.ptp(arg.value) == 0 for arg in inner.args if arg.is_constant())
        if len(varying) != 1 or varying[0].shape != part.shape or not numbers:
            return None
        inner = varying[0]
    if not isinstance(part, Elementwise) or (found := affine_map(inner, B)) is None:
        return None

    def of_a_vector(z: cp.Expression, node: cp.Expression = part) -> cp.Expression:
        if node is inner or node.is_constant():
            return z if node is inner else cp.Constant(np.ravel(node.value)[0])
        return node.copy([of_a_vector(z, arg) for arg in node.args])

    try:
        return _Entrywise(tabulate.__wrapped__(of_a_vector), weights, *found)
    except (NotTabulableError, ValueError, TypeError):
        return None

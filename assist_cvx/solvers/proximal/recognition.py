"""Read a CVXPY expression or constraint as terms whose proximal maps are known.

An expression is an affine function of its outermost non-affine parts. It is recognised when that
function is a weighted sum, and every part is a known atom of an affine function of B. Callers hold
`cvxpy_lock`.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.pnorm import Pnorm
from scipy import sparse

from assist_cvx.arrays import Array
from assist_cvx.solvers.choice import quietly
from assist_cvx.solvers.proximal.atoms import Absolute, Atom, Interval, Lengths, Nuclear, Squares
from assist_cvx.solvers.proximal.terms import Term

_POWER = type(cp.square(1.0))  # the class has different names in different releases

MAX_TERMS = 8
"""Terms are taken in turn, so many that overlap converge slowly. CVXPY takes them at once."""


def function_terms(expression: cp.Expression, B: cp.Variable) -> list[Term] | None:
    """Terms that sum to the scalar expression, or None if it has an unknown part."""
    parts = _outermost(expression)
    if len(parts) > MAX_TERMS or any(part.is_affine() for part in parts):
        return None
    if not parts:
        return [] if expression.value == 0 else None
    ends = np.cumsum([part.size for part in parts])
    stand_in = cp.Variable(ends[-1])
    pieces = {
        id(part): cp.reshape(stand_in[end - part.size : end], part.shape, order="C")
        for part, end in zip(parts, ends, strict=True)
    }
    weights, _ = _affine_map(_replace(expression, pieces), stand_in)
    split = np.split(weights.toarray()[0], ends[:-1])
    terms = [_term(part, own, B) for part, own in zip(parts, split, strict=True)]
    known = [term for term in terms if term is not None]
    return known if len(known) == len(terms) and _agree(known, expression, B) else None


def constraint_term(constraint: cp.Constraint, B: cp.Variable) -> Term | None:
    """The constraint as an interval for an affine function of B, if it is one."""
    if isinstance(constraint, cp.constraints.Inequality):
        inner, bound = constraint.args
        if isinstance(inner, cp.abs | cp.norm_inf) and bound.is_constant() and bound.size == 1:
            reach = float(np.ravel(bound.value)[0])
            return _of(Interval(-reach, reach), inner.args[0], B) if reach >= 0 else None
        return _of(Interval(-np.inf, 0.0), constraint.expr, B)
    if isinstance(constraint, cp.constraints.NonNeg):
        return _of(Interval(0.0, np.inf), constraint.expr, B)
    if isinstance(constraint, cp.constraints.Equality | cp.constraints.Zero):
        return _of(Interval(0.0, 0.0), constraint.expr, B)
    return None


def _agree(terms: list[Term], expression: cp.Expression, B: cp.Variable) -> bool:
    """Whether the terms give the expression's value at an arbitrary point, so none was misread."""
    B.value = np.random.default_rng(0).normal(size=B.shape)
    total = sum(term(B.value.reshape(1, -1))[0] for term in terms)
    return bool(np.isclose(total, expression.value, rtol=1e-9, atol=0))


def _term(part: cp.Expression, weights: Array, B: cp.Variable) -> Term | None:
    """The term `weights @ part`, where `part` is one atom."""
    inner = part.args[0]
    if (weights < 0).any() or not all(arg.is_constant() for arg in part.args[1:]):
        return None
    if isinstance(part, cp.abs):
        return _of(Absolute(weights), inner, B)
    if isinstance(part, _POWER) and part.p.value == 2:
        return _of(Squares(weights), inner, B)
    if isinstance(part, cp.normNuc):
        return _of(Nuclear(weights[0], inner.shape), inner, B)
    if isinstance(part, Pnorm) and part.p == 2 and (part.size == 1 or inner.ndim == 2):
        return _of(Lengths(weights), inner.T if part.axis in (0, -2) else inner, B)
    if part.size != 1:
        return None
    spread = np.repeat(weights, inner.size)
    if isinstance(part, cp.quad_over_lin) and part.args[1].value > 0:
        return _of(Squares(spread / part.args[1].value), inner, B)
    if isinstance(part, cp.norm1):
        # Of a convex function, the norm is convex only as the sum of its non-negative values.
        return _of(Absolute(spread), inner, B) if inner.is_affine() else _term(inner, spread, B)
    return None


def _of(atom: Atom, inner: cp.Expression, B: cp.Variable) -> Term | None:
    if not inner.is_affine() or inner.is_constant():
        return None
    if not all(np.isfinite(abs(constant.value).max()) for constant in inner.constants()):
        return None
    return Term(atom, *_affine_map(inner, B))


def _outermost(expression: cp.Expression) -> list[cp.Expression]:
    """The largest parts that are neither constants nor affine functions of other parts."""
    if expression.is_constant():
        return []
    if not isinstance(expression, AffAtom):
        return [expression]
    parts = {id(part): part for arg in expression.args for part in _outermost(arg)}
    return list(parts.values())


def _replace(expression: cp.Expression, pieces: dict[int, Any]) -> cp.Expression:
    if id(expression) in pieces or expression.is_constant():
        return pieces.get(id(expression), expression)
    return expression.copy([_replace(arg, pieces) for arg in expression.args])


def _affine_map(expression: cp.Expression, x: cp.Variable) -> tuple[sparse.csr_array, Array]:
    """A and b such that the expression is A x + b, both being flattened row by row."""
    if expression is x:
        return sparse.eye_array(x.size, format="csr"), np.zeros(x.size)
    problem = cp.Problem(cp.Minimize(0), [cp.NonNeg(cp.vec(expression, order="C"))])
    with quietly():
        data = problem.get_problem_data(cp.SCS)[0]
    by_columns = np.arange(x.size).reshape(x.shape, order="F").ravel()
    return -sparse.csr_array(data["A"])[:, by_columns], data["b"]

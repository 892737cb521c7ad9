"""Read a CVXPY expression or constraint as terms whose proximal maps are known.

An expression is an affine function of its outermost non-affine parts. It is recognised when that
function is a weighted sum, and every part is a known atom of an affine function of B. Nothing that
is read is trusted: it must have the declaration's own values at some probes, or it counts as
unknown. Callers hold `cvxpy_lock`.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.pnorm import Pnorm
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.method.declarations import probes, values_at
from assist_cvx.method.functions import agree
from assist_cvx.solvers.choice import quietly
from assist_cvx.solvers.proximal.atoms import (
    Absolute,
    Affine,
    Atom,
    Interval,
    Lengths,
    Nuclear,
    Squares,
)
from assist_cvx.solvers.proximal.terms import Term

_POWER = type(cp.square(1.0))  # the class has different names in different releases

MAX_TERMS = 8
"""Terms are taken in turn, so many that overlap converge slowly. CVXPY takes them at once."""


def function_terms(expression: cp.Expression, B: cp.Variable) -> list[Term] | None:
    """Terms that sum to the scalar expression, or None if it has an unknown part."""
    if (weighted := weighted_parts(expression)) is None:
        return None
    parts, constant = weighted
    terms = [_term(part, weights, B) for part, weights in parts]
    if constant != 0:
        terms.append(_of(Affine(np.zeros(B.size), constant), B, B))
    known = [term for term in terms if term is not None]
    if len(known) < len(terms):
        return None
    right = reproduces(lambda b: sum((t(b) for t in known), np.zeros(len(b))), expression, B)
    return known if right else None


def constraint_term(constraint: cp.Constraint, B: cp.Variable) -> Term | None:
    """The constraint as an interval for an affine function of B, if it is one."""
    term = None
    if isinstance(constraint, cp.constraints.Inequality):
        inner, bound = constraint.args
        if isinstance(inner, cp.abs | cp.norm_inf) and bound.is_constant() and bound.size == 1:
            reach = float(np.ravel(bound.value)[0])
            term = _of(Interval(-reach, reach), inner.args[0], B) if reach >= 0 else None
        else:
            term = _of(Interval(-np.inf, 0.0), constraint.expr, B)
    elif isinstance(constraint, cp.constraints.NonNeg):
        term = _of(Interval(0.0, np.inf), constraint.expr, B)
    elif isinstance(constraint, cp.constraints.Equality | cp.constraints.Zero):
        term = _of(Interval(0.0, 0.0), constraint.expr, B)
    if term is None:
        return None
    points = probes(B.shape)
    declared = values_at(lambda: np.max(constraint.residual), B, points)
    return term if agree(term.violation(points.reshape(len(points), -1)), declared) else None


def reproduces(
    derived: Callable[[Array], Array], declared: cp.Expression, x: cp.Variable, tol: float = 1e-9
) -> bool:
    """Whether a function of flat arrays has the expression's values at the probes."""
    points = probes(x.shape)
    ours = derived(points.reshape(len(points), -1))
    theirs = values_at(lambda: declared.value, x, points)
    return all(agree(np.ravel(a), np.ravel(b), tol) for a, b in zip(ours, theirs, strict=True))


def weighted_parts(
    expression: cp.Expression,
) -> tuple[list[tuple[cp.Expression, Array]], float] | None:
    """A scalar as a constant plus weighted parts, each of which is B or a non-affine atom."""
    parts = _outermost(expression)
    if not parts:
        return [], float(expression.value)
    ends = np.cumsum([part.size for part in parts])
    stand_in = cp.Variable(ends[-1])
    pieces = {
        id(part): cp.reshape(stand_in[end - part.size : end], part.shape, order="C")
        for part, end in zip(parts, ends, strict=True)
    }
    found = None if len(parts) > MAX_TERMS else affine_map(_replace(expression, pieces), stand_in)
    if found is None:
        return None
    weights = np.split(found[0].toarray()[0], ends[:-1])
    return list(zip(parts, weights, strict=True)), float(found[1][0])


def affine_map(expression: cp.Expression, x: cp.Variable) -> tuple[sparse.csr_array, Array] | None:
    """A and b such that the expression is A x + b, both being flattened row by row."""
    if expression is x:
        return sparse.eye_array(x.size, format="csr"), np.zeros(x.size)
    if not expression.is_affine() or expression.is_constant():
        return None
    problem = cp.Problem(cp.Minimize(0), [cp.NonNeg(cp.vec(expression, order="C"))])
    try:
        with quietly():
            data = problem.get_problem_data(cp.SCS)[0]
    except Exception:  # CVXPY's own route will meet this too, and explain it
        return None
    by_columns = np.arange(x.size).reshape(x.shape, order="F").ravel()
    A, b = -sparse.csr_array(data["A"])[:, by_columns], data["b"]
    return (A, b) if reproduces(lambda flat: (A @ flat.T).T + b, expression, x) else None


def _replace(expression: cp.Expression, pieces: dict[int, Any]) -> cp.Expression:
    """A copy of the expression, with the parts that have these ids exchanged."""
    if id(expression) in pieces or expression.is_constant():
        return pieces.get(id(expression), expression)
    return expression.copy([_replace(arg, pieces) for arg in expression.args])


def _term(part: cp.Expression, weights: Array, B: cp.Variable) -> Term | None:
    """The term `weights @ part`, where `part` is B or one atom."""
    if part is B:
        return _of(Affine(weights), B, B)
    inner = part.args[0]
    if (weights < 0).any() or not all(arg.is_constant() for arg in part.args[1:]):
        return None
    if isinstance(part, cp.abs):
        return _of(Absolute(weights), inner, B)
    if isinstance(part, _POWER) and part.p.value == 2:
        return _of(Squares(weights), inner, B)
    if isinstance(part, cp.normNuc):
        return _of(Nuclear(weights[0], inner.shape), inner, B)
    if not isinstance(part, Pnorm | cp.quad_over_lin | cp.norm1):
        return None
    groups, spread = _groups(part), np.empty(inner.size)
    spread[groups] = weights[:, None]
    if isinstance(part, Pnorm):
        term = _of(Lengths(weights), inner, B) if part.p == 2 else None
        return term and Term(term.atom, term.A[groups.ravel()], term.offset[groups.ravel()])
    if isinstance(part, cp.quad_over_lin):
        divisor = part.args[1].value
        return _of(Squares(spread / divisor), inner, B) if divisor > 0 else None
    # Of a convex function, the norm is convex only as the sum of its non-negative values.
    return _of(Absolute(spread), inner, B) if inner.is_affine() else _term(inner, spread, B)


def _groups(part: cp.Expression) -> Index:
    """For each value of an atom that reduces some axes, a row of the entries that it reads."""
    inner, axis = part.args[0], getattr(part, "axis", None)
    positions = np.arange(inner.size).reshape(inner.shape)
    if axis is not None:
        positions = np.moveaxis(positions, axis, range(-np.size(axis), 0))
    return positions.reshape(part.size, -1)


def _of(atom: Atom, inner: cp.Expression, B: cp.Variable) -> Term | None:
    if (found := affine_map(inner, B)) is None:
        return None
    A, offset = found
    if isinstance(atom, Interval):  # an infinite bound is none, so its row becomes 0 <= 0
        idle = np.isinf(offset) & ((offset == atom.low) | (offset == atom.high))
        A, offset = sparse.diags_array(1.0 - idle) @ A, np.where(idle, 0.0, offset)
    return Term(atom, sparse.csr_array(A), offset) if np.isfinite(offset).all() else None


def _outermost(expression: cp.Expression) -> list[cp.Expression]:
    """The largest parts that are neither constants nor affine functions of other parts."""
    if expression.is_constant():
        return []
    if not isinstance(expression, AffAtom):
        return [expression]
    parts = {id(part): part for arg in expression.args for part in _outermost(arg)}
    return list(parts.values())

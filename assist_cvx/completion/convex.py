"""The CVXPY route: Algorithm 1 on the whole matrix of scores. It is the native route's check."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from assist_cvx.admm import Schedule, admm
from assist_cvx.arrays import Array, Index
from assist_cvx.completion.objective import Objective, Solution, balance
from assist_cvx.steps.solvers import solve_checked
from assist_cvx.steps.table import minus_slope

_RHO_GROWTH = 1.05
_SWEEPS = 8


class ConvexRoute:
    """The primal step and the projection, as `admm` takes them, of one problem at a time.

    The primal step separates by entry and leaves unobserved entries alone. The ridge acts on the
    factors, so it goes with the rank limit into the projection.
    """

    def __init__(
        self,
        objective: Objective,
        solver: str,
        options: Mapping[str, Any] | None,
        max_iter: int,
        tol: float,
    ) -> None:
        self.objective, self.solver, self.options = objective, solver, options
        self.max_iter, self.tol = max_iter, tol
        d1, penalty = objective.observed.shape[0], objective.penalty
        self.spectra = [
            np.linalg.eigh(part.toarray()) for part in (penalty[:d1, :d1], penalty[d1:, d1:])
        ]
        self.smoothed = any(np.ptp(values) > 0 for values, _ in self.spectra)

    def solve(self, signed_weights: Array, ridge: float, start: Solution) -> Solution:
        split = _Split(self, signed_weights.astype(float), ridge, start)
        U, V = np.split(start.factors.astype(float), [self.objective.observed.shape[0]])
        # The projection first shrinks singular values by ridge / (2 rho), a few times sqrt(d).
        rho = 0.3 * ridge / (len(U) * len(V)) ** 0.25
        schedule = Schedule(rho, _RHO_GROWTH, self.max_iter, self.tol)
        _, (path,) = admm(
            split, split.project, np.arange(1), (U @ V.T)[None], np.zeros(1), schedule
        )
        history = {
            "objective": np.array(path.objective),
            "status": path.status,
            "fallbacks": split.fallbacks,
        }
        return Solution(split.factors, split.intercepts, history)

    def shrink(self, matrix: Array, rank: int, amount: float) -> Array:
        """The factors W of that rank that minimise |U V' - matrix|^2 + amount * trace(W' P W).

        Without smoothing that is the soft-thresholded SVD. With it, alternating least squares
        goes on from there, in the eigenvectors of P, where the rows separate.
        """
        (p, row_basis), (q, column_basis) = self.spectra
        matrix = row_basis.T @ matrix @ column_basis
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        roots = np.sqrt(np.maximum(values[:rank] - amount * np.sqrt(p[0] * q[0]), 0))
        U, V = left[:, :rank] * roots, right[:rank].T * roots
        row_scale, column_scale = np.sqrt(p)[:, None], np.sqrt(q)[:, None]
        for _ in range(_SWEEPS if self.smoothed else 0):
            U = _ridge_rows(matrix, V, amount * p)
            V = _ridge_rows(matrix.T, U, amount * q)
            U, V = balance(U * row_scale, V * column_scale)
            U, V = U / row_scale, V / column_scale
        return np.vstack([row_basis @ U, column_basis @ V])


class _Split:
    """One run of ADMM. The projection takes rho from the primal step before it."""

    def __init__(
        self, route: ConvexRoute, signed_weights: Array, ridge: float, start: Solution
    ) -> None:
        self.route, self.signed_weights, self.ridge = route, signed_weights, ridge
        self.factors, self.intercepts, self.rho = start.factors, start.intercepts, 0.0
        self.fallbacks: list[str] = []

        observed, loss = route.objective.observed, route.objective.loss
        self.entries, entry = np.unique(observed.entries, return_inverse=True)
        level, observation = np.nonzero(signed_weights)
        terms = signed_weights[level, observation] / len(signed_weights)
        self.weights = np.abs(terms)

        self.scores, self.shifts = cp.Variable(len(self.entries)), cp.Variable(len(signed_weights))
        shifted = self.scores[entry[observation]]
        if route.objective.pooled:
            shifted = shifted + self.shifts[level]
        self.margins = cp.multiply(np.sign(terms), shifted)
        self.root, self.target = cp.Parameter(nonneg=True), cp.Parameter(len(self.entries))
        cost = self.weights @ loss.convex(self.margins)
        cost += cp.sum_squares(self.root * self.scores - self.target)
        self.tangent = cp.Parameter(len(terms), value=np.zeros(len(terms)))
        if loss.minus is not None:
            cost -= self.tangent @ self.margins
        self.problem = cp.Problem(cp.Minimize(cost))

    def solve(self, tasks: Index, offset: Array, strength: Array, rough: bool) -> Array:
        route, self.rho = self.route, float(strength[0])
        self.root.value = np.sqrt(self.rho)
        self.target.value = np.sqrt(self.rho) * offset.flat[self.entries]
        note = solve_checked(self.problem, route.solver, route.options, warm_start=True)
        self.fallbacks += [note] if note else []
        if route.objective.pooled:
            self.intercepts = self.shifts.value
        if (loss := route.objective.loss).minus is not None:  # one DC iteration a step
            self.tangent.value = self.weights * minus_slope(loss, self.margins.value)
        result = offset.copy()
        result.flat[self.entries] = self.scores.value
        return result

    def project(self, tasks: Index, stack: Array, rho: Array) -> Array:
        rank = self.factors.shape[1]
        self.factors = self.route.shrink(stack[0], rank, self.ridge / (2 * self.rho))
        U, V = np.split(self.factors, [stack.shape[1]])
        return (U @ V.T)[None]

    def risk(self, tasks: Index, coef: Array) -> Array:
        latest = Solution(self.factors, self.intercepts)
        return np.array([self.route.objective(self.signed_weights, self.ridge, latest)])


def _ridge_rows(matrix: Array, V: Array, ridges: Array) -> Array:
    """Regress each row of `matrix` on V, with a ridge of its own."""
    values, vectors = np.linalg.eigh(V.T @ V)
    return (matrix @ V @ vectors / (values + ridges[:, None])) @ vectors.T

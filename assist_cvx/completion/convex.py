"""The CVXPY route to the minimum of `objective`: ADMM on the whole array of scores."""

from functools import cached_property

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.objective import Objective, Solution, balance
from assist_cvx.completion.primal import EntryProblem, ask
from assist_cvx.completion.schedule import level_schedule
from assist_cvx.completion.settings import FixedSettings
from assist_cvx.method.admm import admm
from assist_cvx.method.factors import compose, contract
from assist_cvx.method.table import minus_slope
from assist_cvx.stages.solve import record


class ConvexRoute:
    """The primal step and the projection, as `admm` takes them, of one problem at a time.

    The primal step separates by entry and leaves unobserved entries alone. The ridge acts on the
    factors, so it goes with the rank limit into the projection.
    """

    def __init__(self, objective: Objective, method: FixedSettings) -> None:
        self.objective, self.method = objective, method
        self.cuts = np.cumsum(objective.observed.shape)[:-1]
        self.spectra = [
            np.linalg.eigh(objective.penalty[slices][:, slices].toarray())
            for slices in np.split(np.arange(objective.penalty.shape[0]), self.cuts)
        ]
        self.smoothed = any(np.ptp(values) > 0 for values, _ in self.spectra)

    def solve(
        self, signed_weights: Array, ridge: float, start: Solution, level: float = np.nan
    ) -> Solution:
        scores = self.scores(start.factors.astype(float))
        # The first projection shrinks singular values by ridge / (2 rho). For a matrix that can be
        # a few times sqrt(d), but a tensor's components would not recover from so much.
        rho = 0.3 * ridge / scores.size**0.25 if len(self.spectra) == 2 else 0.2 * ridge
        schedule = level_schedule(self.method, level, rho or self.method.rho, growth=1.05)
        steps = _AdmmSteps(self, signed_weights.astype(float), ridge, start, level)
        _, (path,) = admm(steps, steps.project, np.arange(1), scores, np.zeros(1), schedule)
        history = record("given", path, [] if self.method.step else steps.problem.fallbacks)
        return Solution(steps.factors, steps.intercepts, history)

    def scores(self, factors: Array) -> Array:
        """The array that stacked factors stand for, as a stack of one."""
        return compose([side[None] for side in np.split(factors, self.cuts)])

    def shrink(self, target: Array, factors: Array, amount: float) -> Array:
        """Factors W like these that minimise |their scores - target|^2 + amount * trace(W' P W).

        For a matrix without smoothing that is the soft-thresholded SVD. Otherwise alternating
        least squares goes on from there, or for a tensor from `factors`. It works in the
        eigenvectors of P, where the slices separate.
        """
        values, bases = zip(*self.spectra, strict=True)
        for basis in bases:  # each product moves its axis to the end
            target = np.tensordot(target, basis, (0, 0))
        if is_matrix := target.ndim == 2:
            left, sizes, right = np.linalg.svd(target, full_matrices=False)
            rank, least = factors.shape[1], np.sqrt(values[0][0] * values[1][0])
            roots = np.sqrt(np.maximum(sizes[:rank] - amount * least, 0))
            sides = [left[:, :rank] * roots, right[:rank].T * roots]
        else:
            sides = [
                b.T @ side for b, side in zip(bases, np.split(factors, self.cuts), strict=True)
            ]
        for _ in range(8 if self.smoothed or not is_matrix else 0):
            for axis, spectrum in enumerate(values):
                sides[axis] = _ridge_slices(target, sides, axis, amount * spectrum)
            if is_matrix:
                p, q = (np.sqrt(spectrum)[:, None] for spectrum in values)
                U, V = balance(sides[0] * p, sides[1] * q)
                sides = [U / p, V / q]
        return np.vstack([basis @ side for basis, side in zip(bases, sides, strict=True)])


class _AdmmSteps:
    """The two steps of one run of ADMM. The projection takes rho from the primal step."""

    def __init__(
        self, route: ConvexRoute, signed_weights: Array, ridge: float, start: Solution, at: float
    ) -> None:
        self.route, self.signed_weights, self.ridge, self.at = route, signed_weights, ridge, at
        self.factors, self.intercepts, self.rho = start.factors, start.intercepts, 0.0

        objective = route.objective
        self.level, observation = np.nonzero(signed_weights)
        self.terms = signed_weights[self.level, observation] / len(signed_weights)
        indices = objective.observed.indices[:, observation]
        flat = np.ravel_multi_index(tuple(indices), objective.observed.shape)
        self.entries, self.entry = np.unique(flat, return_inverse=True)
        self.slopes: Array = np.zeros(len(self.terms))

    @cached_property
    def problem(self) -> EntryProblem:
        method, level = self.route.method, self.level if self.route.objective.pooled else None
        return EntryProblem(
            self.entry, level, self.terms, self.route.objective.loss, method.solver, method.options
        )

    def solve(self, tasks: Index, offset: Array, strength: Array, rough: bool) -> Array:
        objective, self.rho = self.route.objective, float(strength[0])
        if given := self.route.method.step:
            places = self.entries[self.entry]
            return ask(given, self.at, places, self.terms, offset, strength, intercept=False)[0]
        found, *shifts = self.problem.solve(offset.flat[self.entries], self.rho, self.slopes)
        scores = found[self.entry]
        if objective.pooled:
            [self.intercepts] = shifts
            scores += self.intercepts[self.level]
        if objective.loss.minus is not None:  # one DC iteration a step
            self.slopes = minus_slope(objective.loss, np.sign(self.terms) * scores)
        result = offset.copy()
        result.flat[self.entries] = found
        return result

    def project(self, tasks: Index, stack: Array, rho: Array) -> Array:
        self.factors = self.route.shrink(stack[0], self.factors, self.ridge / (2 * self.rho))
        return self.route.scores(self.factors)

    def risk(self, tasks: Index, coef: Array) -> Array:
        latest = Solution(self.factors, self.intercepts)
        return np.array([self.route.objective(self.signed_weights, self.ridge, latest)])


def _ridge_slices(target: Array, sides: list[Array], axis: int, ridges: Array) -> Array:
    """Regress each slice of `axis` on the other axes' factors, with a ridge of its own."""
    gram = np.prod([side.T @ side for k, side in enumerate(sides) if k != axis], axis=0)
    values, vectors = np.linalg.eigh(gram)
    pulls = contract(target[None], [side[None] for side in sides], axis)[0]
    # Without a ridge, an empty component would be divided by zero.
    return (pulls @ vectors / np.maximum(values + ridges[:, None], 1e-12)) @ vectors.T

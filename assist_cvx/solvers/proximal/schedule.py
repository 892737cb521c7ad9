"""ADMM's schedule for a convex problem, which has one optimum to reach.

The paper's ever-growing rho forces B and S together wherever they are, which on a convex problem
stops them short. So rho is first held where B and the multiplier move in proportion, until they
have all but settled. Only then does it grow, to close the gap between B and S: a hinge pays for
that gap in the first order.
"""

from dataclasses import dataclass, field

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.admm import Iterate, Schedule, norms
from assist_cvx.solvers.primal import PrimalStep
from assist_cvx.solvers.proximal.step import ProximalStep

_OVERSHOOT = 0.6
"""Over-relaxation, at the usual value. It saves about a third of the iterations."""

_PATIENCE = 10
"""Times `max_iter`. With a light ridge a level is nearly a linear programme, and takes hundreds."""

_ROUGH_ITERATIONS = 25
"""Enough to rank candidates by."""

_DC_ITERATIONS = 40
"""A problem that is not convex can cycle between tangents, so its rho grows from here on."""

_LEAST_RHO = 1e-5
"""Where no constraint binds, the multiplier vanishes, and rho would follow it."""

_SETTLED, _CLOSED, _VIOLATION = 0.5, 0.03, 0.01
"""Times `tol`: the slack at which rho starts to grow and the gap at which a task is done, both as
shares of the objective, and the violation that it may then have. The objective typically ends
0.03% above the optimum at the default `tol`."""

_EASING = 20
"""A level's tolerance doubles over this many iterations, since slow levels decide a fit's time."""


@dataclass(frozen=True, kw_only=True)
class ConvexSchedule(Schedule):
    """For one run of ADMM, as it remembers which tasks are closing."""

    step: PrimalStep
    second: ProximalStep
    closing: set[int] = field(default_factory=set)

    @classmethod
    def of(
        cls, given: Schedule, step: PrimalStep, second: ProximalStep, rough: bool
    ) -> "ConvexSchedule":
        most = min(given.max_iter, _ROUGH_ITERATIONS) if rough else _PATIENCE * given.max_iter
        fields = given.rho, given.growth, most, given.tol, _OVERSHOOT, rough
        return cls(*fields, step=step, second=second)

    def review(self, now: Iterate) -> tuple[Array, Array]:
        size = np.maximum(norms(now.S), norms(now.B))
        # By the multiplier, the penalty's size leaves out any constant, and a heavy term that S
        # has yet to satisfy. Either would loosen the tolerance.
        S, Lambda = (v.reshape(len(v), -1) for v in (now.S, now.Lambda))
        by_multiplier = np.abs(np.vecdot(S, Lambda)) + now.ridge * np.vecdot(S, S)
        scale = np.abs(now.risk) + np.minimum(np.abs(now.objective - now.risk), by_multiplier)
        allowed = self.tol * min(1 + now.number / _EASING, 2) * scale
        # The slope that is left, over a distance like the coefficient's own length.
        slack = 2 * (now.rho + now.ridge) * np.maximum(now.primal, now.dual) * size
        convex = self.step.loss.minus is None and self.second.regulariser.minus is None
        overdue = not convex and now.number >= _DC_ITERATIONS
        self.closing.update(now.tasks[(slack <= _SETTLED * allowed) | overdue])
        closing = np.array([task in self.closing for task in now.tasks])

        done = closing & now.within(self.tol)
        if done.any():
            feasible = self.second.violation(now.S[done]) <= _VIOLATION * self.tol
            done[done] = feasible & (self._gap(now, done) <= _CLOSED * allowed[done])
        # Moving ever more gently towards the balance keeps ADMM convergent.
        ratio = (norms(now.Lambda) / (2 * now.rho * size + 1e-300)).clip(0.25, 4)
        balanced = now.rho * ratio ** (0.5 / (1 + now.number / 10))
        return np.where(closing, now.rho * self.growth, np.maximum(balanced, _LEAST_RHO)), done

    def _gap(self, now: Iterate, rows: Array) -> Array:
        """How far the objective at S lies from the Lagrangian, which is far nearer the optimum."""
        B, S, Lambda = (v[rows].reshape(rows.sum(), -1) for v in (now.B, now.S, now.Lambda))
        rise = now.risk[rows] - self.step.risk(now.tasks[rows], now.B[rows])
        return np.abs(rise + np.vecdot(S - B, Lambda + now.ridge[rows, None] * (S + B)))

"""ADMM's schedule for a convex problem, which has one optimum to reach.

The paper's ever-growing rho forces B and S together wherever they are, which on a convex problem
stops them short. So rho is first held where B and the multiplier move in proportion, until they
have all but settled. Only then does it grow, to close the gap between B and S: a hinge pays for
that gap in the first order.
"""

from dataclasses import dataclass, field

import numpy as np

from assist_cvx.admm import Iterate, Schedule, Step, norms
from assist_cvx.arrays import Array

_OVERSHOOT = 0.6
"""Over-relaxation, at the usual value. It saves about a third of the iterations."""

_PATIENCE = 10
"""Times `max_iter`. With a light ridge a level is nearly a linear programme, and takes hundreds."""

_ROUGH_ITERATIONS = 25
"""Enough to rank candidates by."""

_BALANCE = 1.5
"""rho seeks this multiple of |Lambda| / (2 |S|), ever more gently, so that ADMM still converges."""

_LEAST_RHO = 1e-5
"""Where no constraint binds, the multiplier vanishes, and rho would follow it."""

_SETTLED, _CLOSED = 0.5, 0.03
"""Times `tol`, as shares of the objective: the slack at which rho starts to grow, and the gap at
which a task is done. At the default `tol` the objective ends about 0.03% above the optimum."""


@dataclass(frozen=True, kw_only=True)
class ConvexSchedule(Schedule):
    """For one run of ADMM, as it remembers which tasks are closing."""

    step: Step
    closing: set[int] = field(default_factory=set)

    @classmethod
    def of(cls, given: Schedule, step: Step, rough: bool) -> "ConvexSchedule":
        most = min(given.max_iter, _ROUGH_ITERATIONS) if rough else _PATIENCE * given.max_iter
        return cls(given.rho, given.growth, most, given.tol, _OVERSHOOT, rough, step=step)

    def review(self, now: Iterate) -> tuple[Array, Array]:
        size = np.maximum(norms(now.S), norms(now.B))
        scale = now.risk + np.abs(now.objective - now.risk)
        # The slope that is left, over a distance like the coefficient's own length.
        slack = 2 * (now.rho + now.ridge) * np.maximum(now.primal, now.dual) * size
        self.closing.update(now.tasks[slack <= _SETTLED * self.tol * scale])
        closing = np.array([task in self.closing for task in now.tasks])

        done = closing & now.within(self.tol)
        if done.any():
            done[done] = self._gap(now, done) <= _CLOSED * self.tol * scale[done]
        ratio = _BALANCE * norms(now.Lambda) / (2 * now.rho * size + 1e-300)
        balanced = now.rho * np.sqrt(ratio.clip(0.25, 4)) ** (1 / (1 + now.number / 10))
        return np.where(closing, now.rho * self.growth, np.maximum(balanced, _LEAST_RHO)), done

    def _gap(self, now: Iterate, rows: Array) -> Array:
        """How far the objective at S lies from the Lagrangian, which is far nearer the optimum."""
        B, S, Lambda = (v[rows].reshape(rows.sum(), -1) for v in (now.B, now.S, now.Lambda))
        rise = now.risk[rows] - self.step.risk(now.tasks[rows], now.B[rows])
        return np.abs(rise + np.vecdot(S - B, Lambda + now.ridge[rows, None] * (S + B)))

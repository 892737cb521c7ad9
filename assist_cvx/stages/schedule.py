"""The schedule: each iteration's rho, and when to stop.

`admm.Schedule` is the interface, and the paper's geometric growth. That growth forces B and S
together wherever they are, which would stop a convex problem short of its optimum. So where a
problem is convex, or nearly so, rho is first held where B and the multiplier are in proportion.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method import authors
from assist_cvx.method.admm import Iterate, Schedule, Step, norms
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.projection import Limits
from assist_cvx.stages.problem import LevelProblem
from assist_cvx.stages.structure import SecondStep

_OVERSHOOT = 0.6
"""Over-relaxation, at the usual value. It saves about a third of the iterations."""

_HOLD = {True: 15, False: 60}
"""The iterations for which joint levels hold rho, in a rough fit and otherwise. Sixty bring the
objective within 1% of its optimum."""

_PATIENCE = 10
"""Times `max_iter`. With a light ridge a level is nearly a linear programme, and takes hundreds."""

_ROUGH_ITERATIONS = 25
"""These are enough to rank candidates by."""

_DC_ITERATIONS = 40
"""A problem that is not convex can cycle between tangents, so its rho grows from here on."""

_LEAST_RHO = 1e-5
"""Where no constraint binds, the multiplier vanishes, and rho would follow it."""

_SETTLED, _CLOSED, _VIOLATION = 0.5, 0.03, 0.01
"""Times `tol`: the slack at which rho starts to grow and the gap at which a level is done, both as
shares of the objective, and the violation that it may then have. The objective typically ends
0.03% above the optimum at the default `tol`."""

_EASING = 20
"""A level's tolerance doubles over this many iterations, since slow levels decide a fit's time."""


@dataclass(frozen=True)
class Geometric(Schedule):
    """The paper's schedule, which hands over to the next two where the problem calls for them."""

    always_iterates: ClassVar = False
    """Whether ADMM must run even where one primal step would be the whole answer."""

    def begin(self, problem: LevelProblem, step: Step, second: SecondStep, rough: bool) -> Schedule:
        """The schedule of one run of ADMM."""
        structure, settings = problem.structure, self.settings()
        settings["overshoot"] = _OVERSHOOT
        if structure.is_joint:
            settings["max_iter"] += _HOLD[rough]
            return Joint(**settings, hold=_HOLD[rough])
        if structure.is_penalised and not problem.is_limited:
            most = min(self.max_iter, _ROUGH_ITERATIONS) if rough else _PATIENCE * self.max_iter
            convex = problem.loss.minus is None and not structure.has_concave_part
            settings |= {"max_iter": most, "rough": rough}
            return Balanced(**settings, step=step, violation=second.violation, convex=convex)
        return self

    def for_folds(self) -> "Geometric":
        """Folds only rank the candidates, so a brisker schedule will do."""
        return replace(self, growth=self.growth**2, tol=5 * self.tol, rough=True)

    def settings(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(Schedule)}


@dataclass(frozen=True, kw_only=True)
class Joint(Schedule):
    """One rho and one stopping rule for all the levels. Rho grows after `hold` iterations."""

    hold: int

    def first(self, ridge: Array) -> Array:
        return np.full(len(ridge), super().first(ridge).max())

    def review(self, now: Iterate) -> tuple[Array, Array]:
        size, rho = np.linalg.norm(now.S), now.rho[0]
        if now.number < self.hold:
            balanced = _towards_balance(rho, np.linalg.norm(now.Lambda), size, now.number)
            return np.full_like(now.rho, max(balanced, 1e-9)), np.zeros(len(now.rho), dtype=bool)
        residual = max(np.linalg.norm(now.primal), np.linalg.norm(now.dual))
        done = residual <= self.tol * max(size, 0.01 / (1 + now.ridge[0]))
        return now.rho * self.growth, np.full(len(now.rho), done)


@dataclass(frozen=True, kw_only=True)
class Balanced(Schedule):
    """For a penalty with no rank or support. It remembers the levels whose rho has begun to grow.

    Rho grows once the iterates have all but settled, to close the gap between B and S: a hinge pays
    for that gap in the first order.
    """

    step: Step
    violation: Callable[[Array], Array]
    convex: bool
    closing: set[int] = field(default_factory=set)

    def review(self, now: Iterate) -> tuple[Array, Array]:
        size = np.maximum(norms(now.S), norms(now.B))
        # By the multiplier, the penalty's size leaves out any constant, and a heavy term that S
        # has yet to satisfy. Either would loosen the tolerance.
        S, Lambda = (v.reshape(len(v), -1) for v in (now.S, now.Lambda))
        by_multiplier = np.abs(np.vecdot(S, Lambda)) + now.ridge * np.vecdot(S, S)
        scale = np.abs(now.risk) + np.minimum(np.abs(now.objective - now.risk), by_multiplier)
        allowed = self.tol * min(1 + now.number / _EASING, 2) * scale
        # The slack is the slope that is left, over a distance like the coefficient's own length.
        slack = 2 * (now.rho + now.ridge) * np.maximum(now.primal, now.dual) * size
        overdue = not self.convex and now.number >= _DC_ITERATIONS
        self.closing.update(now.tasks[(slack <= _SETTLED * allowed) | overdue])
        closing = np.array([task in self.closing for task in now.tasks])

        done = closing & now.within(self.tol)
        if done.any():
            feasible = self.violation(now.S[done]) <= _VIOLATION * self.tol
            done[done] = feasible & (self._gap(now, done) <= _CLOSED * allowed[done])
        balanced = _towards_balance(now.rho, norms(now.Lambda), size, now.number)
        return np.where(closing, now.rho * self.growth, np.maximum(balanced, _LEAST_RHO)), done

    def _gap(self, now: Iterate, rows: Array) -> Array:
        """How far the objective at S lies from the Lagrangian, which is far nearer the optimum."""
        B, S, Lambda = (v[rows].reshape(rows.sum(), -1) for v in (now.B, now.S, now.Lambda))
        rise = now.risk[rows] - self.step.risk(now.tasks[rows], now.B[rows])
        return np.abs(rise + np.vecdot(S - B, Lambda + now.ridge[rows, None] * (S + B)))


def _towards_balance(rho: Any, multiplier: Any, size: Any, iteration: int) -> Any:
    """Moving ever more gently towards the balance keeps ADMM convergent."""
    ratio = np.clip(multiplier / (2 * rho * size + 1e-300), 0.25, 4)
    return rho * ratio ** (0.5 / (1 + iteration / 10))


@dataclass(frozen=True, kw_only=True)
class Asking(Schedule):
    """Asks a function about each level's record. `joint` levels take the largest rho asked for."""

    given: UserFunction
    records: Callable[[Iterate], list[Any]]
    joint: bool = False

    def first(self, ridge: Array) -> Array:
        rho = super().first(ridge)
        return np.full_like(rho, rho.max()) if self.joint else rho

    def review(self, now: Iterate) -> tuple[Array, Array]:
        rho = np.array([self._next_rho(record) for record in self.records(now)])
        rho = np.full_like(rho, rho.max()) if self.joint else rho
        return rho, rho == 0

    def _next_rho(self, record: Any) -> float:
        """Zero stands for the answer None."""
        level = record.level
        if (answer := self.given.call(record, level=level)) is None:
            return 0.0
        if isinstance(answer, bool | np.bool_) or not self.given.numbers(answer, (), level) > 0:
            raise self.given.error(
                f"must give a positive rho, or None to stop; not {answer}", level
            )
        return float(np.ravel(answer)[0])


@dataclass(frozen=True, kw_only=True)
class ByRecords(Geometric):
    """The schedule of a function of the callback's record, made for the rank and support."""

    function_for: Callable[[Limits], Callable[[Any], float | None]]

    always_iterates: ClassVar = True

    def begin(self, problem: LevelProblem, step: Step, second: SecondStep, rough: bool) -> Schedule:
        given = UserFunction.of("schedule", self.function_for(problem.structure.limits))
        joint = problem.structure.is_joint
        return Asking(**self.settings(), given=given, records=problem.records, joint=joint)

    def for_folds(self) -> Geometric:
        return self


SCHEDULES = {"authors": authors.schedule}
"""Each makes a function of the record from the rank and the support."""


def get_schedule(schedule: Any, **settings: Any) -> Geometric:
    """The schedule that an estimator's `schedule` stands for, with these settings of `Schedule`."""
    if schedule is None:
        return Geometric(**settings)
    if callable(schedule):
        return ByRecords(**settings, function_for=lambda limits: schedule)
    if not isinstance(schedule, str) or schedule not in SCHEDULES:
        raise ValueError(
            f"schedule must be a function, None or {', '.join(map(repr, SCHEDULES))}; "
            f"not {schedule!r}."
        )
    named = SCHEDULES[schedule]
    return ByRecords(**settings, function_for=lambda limits: named(limits.rank, limits.sizes))

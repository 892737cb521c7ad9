"""The second step: the proximal map of a penalty's terms, its constraints and the limits.

Dykstra's algorithm finds the map of a sum from the maps of its parts. It applies them in turn,
each after giving back what it took the last time. Those amounts carry over between ADMM's
iterations, so a sweep or two keeps up. The limits come last, and so hold exactly.

A part of the penalty that is subtracted is replaced by its tangent at the last S, which shifts the
point. So each of ADMM's iterations is also one of DC iteration, which starts from the convex part.
"""

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.method.admm import Projection
from assist_cvx.method.projection import Block, cut, embed
from assist_cvx.solvers.proximal.cvxpy_map import CvxpyMap
from assist_cvx.solvers.proximal.regulariser import Regulariser
from assist_cvx.solvers.proximal.terms import Map

_SWEEPS = 2
"""With one, the parts' disagreement costs up to 1% of the objective. Only a rough fit accepts that,
and CVXPY's map, which holds all but the limits, needs only one."""


class ProximalStep:
    """An `admm.Projection` for tasks numbered below `count`.

    With a `block`, ADMM's arrays and `limits` cover that block alone, and the rest is zero.
    """

    def __init__(
        self,
        regulariser: Regulariser,
        weight: float,
        count: int,
        limits: Projection | None = None,
        block: Block | None = None,
        rough: bool = False,
    ) -> None:
        self.regulariser, self.weight, self.limits, self.block = regulariser, weight, limits, block
        self.maps: list[tuple[Map, float]] = []
        self._by_cvxpy: CvxpyMap | None = None
        if regulariser.is_native:
            terms = [(term, weight) for term in regulariser.terms or [] if weight > 0]
            terms += [(term, 1.0) for term in regulariser.intervals]
        else:
            self._by_cvxpy = CvxpyMap(regulariser.penalty, regulariser.shape)
            self.maps.append((self._by_cvxpy, weight))
            terms = [(term, 1.0) for term in regulariser.bounds]
        # What comes last holds exactly, and that matters most for zeros and bounds.
        terms.sort(key=lambda pair: (pair[0].squares is not None, pair[0].picks_entries))
        self.maps += [(term.proximal_map(count), scale) for term, scale in terms]
        if limits is not None:
            self.maps.append((self._limit, 1.0))
        self._sweeps = _SWEEPS if regulariser.is_native and not rough else 1
        self._taken = np.zeros((len(self.maps), count, np.prod(regulariser.shape)))
        self._tangent = None if regulariser.minus is None else np.zeros(self._taken.shape[1:])

    def __call__(self, tasks: Index, stack: Array, rho: Array) -> Array:
        flat, step = self._whole(stack).reshape(len(stack), -1), 1 / (2 * rho[:, None])
        if self.regulariser.minus is None or self._tangent is None:
            return self._convex_step(tasks, flat, step)
        S = self._convex_step(tasks, flat + self.weight * step * self._tangent[tasks], step)
        self._tangent[tasks] = self.regulariser.minus.slope(self._whole(S))
        return S

    def _convex_step(self, tasks: Index, flat: Array, step: Array) -> Array:
        if len(self.maps) == 1:
            ((only, scale),) = self.maps
            return self._part(only(tasks, flat, scale * step))
        taken = self._taken[:, tasks] * step
        flat = flat - taken.sum(axis=0)
        for _ in range(self._sweeps):
            for j, (proximal_map, scale) in enumerate(self.maps):
                point = flat + taken[j]
                flat = proximal_map(tasks, point, scale * step)
                taken[j] = point - flat
        self._taken[:, tasks] = taken / step
        return self._part(flat)

    def penalty(self, stack: Array) -> Array:
        return self.weight * self.regulariser(self._whole(stack))

    def violation(self, stack: Array) -> Array:
        return self.regulariser.violation(self._whole(stack))

    def release(self, task: int) -> list[str]:
        """Free what a finished task holds, and return a note of each step that SCS failed."""
        return self._by_cvxpy.release(task) if self._by_cvxpy else []

    def _limit(self, tasks: Index, flat: Array, step: Array) -> Array:
        assert self.limits is not None
        limited = self.limits(tasks, self._part(flat), 1 / (2 * step[:, 0]))
        return self._whole(limited).reshape(flat.shape)

    def _whole(self, stack: Array) -> Array:
        return embed(stack, self.block, self.regulariser.shape)

    def _part(self, flat: Array) -> Array:
        return cut(flat.reshape(-1, *self.regulariser.shape), self.block)

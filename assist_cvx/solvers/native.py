"""The primal step in compiled code, for any loss that has a table.

An inner splitting keeps two copies of the scores. One lies in the span of the design and pays
the ridge: with the design's SVD, which all levels share, its update is two matrix products. The
other pays the loss: its update is the table's proximal map, one sample at a time.
"""

from collections.abc import Callable

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.base import Design
from assist_cvx.method.losses import Loss
from assist_cvx.method.table import tables
from assist_cvx.solvers import compiled
from assist_cvx.solvers.cvxpy_solver import CvxpySolver

_SWEEPS = 8
"""Inner steps between two looks at the duality gap, and in one warm, rough solve."""

_COLD_ROUNDS, _MAX_ROUNDS = 8, 1500
_GAP = {True: 2e-2, False: 4e-3}
"""The duality gap that ends a rough solve, and an exact one: well within 1% of the optimum."""

_PRECISE_GAP = 1e-5
"""That of an exact solve without a ridge, where nothing damps an error and the path is the fit."""

_LARGE, _SINGLE_ROUNDS = 2**22, 100
"""A basis of more numbers outgrows the processor's cache, and single precision halves the time of
its products. That is ample where the samples far outnumber the entries. If a solve still needs
more than so many rounds, rounding may be the reason, and the fit goes on in double precision."""


class NativeSolver:
    """Its tasks advance together and resume where they last stopped."""

    def __init__(
        self,
        design: Design,
        labels: Array,
        weights: Array,
        loss: Loss,
        backup: Callable[[], CvxpySolver],
        precise: bool = False,
    ) -> None:
        self.labels, self.weights, self.backup = labels, weights, backup
        self._gap = _GAP | ({False: _PRECISE_GAP} if precise else {})
        self.table = tables(loss)[0]
        self.values, vectors = design.spectrum
        self._rows = vectors, design.nuisance_basis
        is_tall = vectors.size > _LARGE and labels.shape[1] > 10 * len(vectors)
        self.basis = self._basis(np.float32 if is_tall and not precise else np.float64)
        self._scores, self._multipliers = np.zeros(labels.shape), np.zeros(labels.shape)
        self._pieces = np.zeros(labels.shape, dtype=np.int32)
        self._penalty = np.zeros(len(labels))

    def solve(
        self, tasks: Index, base: Array, strength: Array, tilt: Array, rough: bool
    ) -> tuple[Array, Array, dict[int, str]]:
        cold = tasks[self._penalty[tasks] == 0]
        self._penalty[cold] = 0.3 * self.weights[cold].mean(axis=1)
        is_single = self.basis.dtype == np.float32
        most = _SINGLE_ROUNDS if is_single else _MAX_ROUNDS
        rounds = (_COLD_ROUNDS if len(cold) else 1) if rough else most
        solution, solved = compiled.split(
            (self.basis, self.values),
            (self.table.knots, self.table.values, self.table.slopes),
            (self.labels, self.weights),
            (self._scores, self._multipliers, self._pieces, self._penalty),
            tasks, base, strength, tilt, rounds, _SWEEPS, self._gap[rough],
        )  # fmt: skip
        m = len(self.values)
        v, c = solution[:, :m] / self.values, solution[:, m:]
        stuck = ~np.isfinite(solution).all(axis=1) if rough else ~solved
        if stuck.any() and is_single:
            self.basis = self._basis(np.float64)
            return self.solve(tasks, base, strength, tilt, rough)
        if stuck.any():
            v[stuck], c[stuck], _ = self.backup().solve(
                tasks[stuck], base[stuck], strength[stuck], tilt[stuck], rough
            )
        return v, c, dict.fromkeys(tasks[stuck], "native: not converged; CVXPY took the step")

    def _basis(self, precision: type) -> Array:
        return np.ascontiguousarray(np.vstack(self._rows, dtype=precision))

"""The proximal map of one term, atom(A b + offset), of the flattened coefficient b.

Where the rows of A are orthogonal, as when it picks or rearranges entries, the atom's own map
gives it exactly. Otherwise, as for differences, an inner splitting closes in on it from where the
task's last call stopped.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from assist_cvx.arrays import Array, Index
from assist_cvx.solvers.proximal.atoms import Atom

Map = Callable[[Index, Array, Array], Array]
"""From tasks, their flat points v and a column of steps, to argmin step * f(b) + |b - v|^2 / 2."""

_SWEEPS = 3
"""Inner steps in one call. More would be wasted on a point that ADMM is about to move."""

_OVER_RELAXATION = 1.6

_RUNGS = 4.0 ** np.arange(0, 9)
"""The inner splitting's penalties. Few values mean few factorisations, which all tasks share."""

_LEAST_PULL = 1 / _RUNGS[-1]


@dataclass(frozen=True, eq=False)
class Term:
    atom: Atom
    A: sparse.csr_array
    offset: Array

    def __call__(self, flat: Array) -> Array:
        return self.atom(self.inside(flat))

    def violation(self, flat: Array) -> Array:
        """For a constraint, how far each row of `flat` breaks it."""
        z = self.inside(flat)
        return np.abs(self.atom.shrink(z, z) - z).max(axis=1)

    @cached_property
    def picks_entries(self) -> bool:
        """Whether each entry of the atom's argument reads a different entry of b, or none."""
        used = self.A != 0
        return bool(used.sum(axis=0).max() <= 1 and used.sum(axis=1).max() <= 1)

    def inside(self, flat: Array) -> Array:
        """The atom's argument, for each row of `flat`."""
        return np.add((self.A @ flat.T).T, self.offset, order="C")

    @cached_property
    def squares(self) -> Array | None:
        """The diagonal of A A', if that is all of it and the atom's own map can allow for it."""
        squares = self.A.power(2).sum(axis=1)
        probe = np.cos(np.arange(len(squares)) ** 1.5)
        if not np.allclose(self.A @ (self.A.T @ probe), squares * probe, rtol=1e-10, atol=0):
            return None
        squares = np.where(squares > 0, squares, squares.max() or 1.0)
        return squares[:1] if np.ptp(squares) == 0 else squares if self.atom.entrywise else None

    @cached_property
    def balance(self) -> Array:
        """For each row of A, its share of the inner splitting's penalty.

        If the atom allows it, all rows get the same pull. One heavy row would stall the rest.
        """
        squares = self.A.power(2).sum(axis=1)
        if not self.atom.entrywise:
            return 1 / squares.max(keepdims=True)
        return 1 / np.where(squares > 0, squares, squares.max())

    @property
    def is_well_scaled(self) -> bool:
        """Whether the inner splitting, if it is needed, will converge at a useful rate."""
        pulls = self.balance * self.A.power(2).sum(axis=1)
        return self.squares is not None or pulls[pulls > 0].min() >= _LEAST_PULL

    def proximal_map(self, count: int) -> "DirectMap | SplitMap":
        """The map for tasks numbered below `count`."""
        return SplitMap(self, count) if self.squares is None else DirectMap(self, self.squares)


class DirectMap:
    """For A A' = diag(squares)."""

    def __init__(self, term: Term, squares: Array) -> None:
        self.term, self.squares, self.back = term, squares, term.A.T.tocsr()

    def __call__(self, tasks: Index, flat: Array, step: Array) -> Array:
        z = self.term.inside(flat)
        move = (self.term.atom.shrink(z, step * self.squares) - z) / self.squares
        return flat + (self.back @ move.T).T


class SplitMap:
    """For any A: ADMM on z = A b + offset, with the multiplier y."""

    def __init__(self, term: Term, count: int) -> None:
        self.term, self.back = term, term.A.T.tocsr()
        self._z, self._y = np.zeros((2, count, len(term.offset)))
        self._rung = np.full(count, -1)

    def __call__(self, tasks: Index, flat: Array, step: Array) -> Array:
        term, cold = self.term, self._rung[tasks] < 0
        if cold.any():
            self._z[tasks[cold]], self._rung[tasks[cold]] = term.inside(flat[cold]), 1
        rung = self._rung[tasks]
        sigma = _RUNGS[rung, None] * term.balance
        systems = [(rung == k, _factorised(term, _RUNGS[k])) for k in set(rung)]
        z, u = self._z[tasks], self._y[tasks] * step / sigma
        for _ in range(_SWEEPS):
            b = flat + (self.back @ (sigma * (z - u - term.offset)).T).T
            for rows, system in systems:
                b[rows] = system.solve(b[rows].T).T
            point = z + _OVER_RELAXATION * (term.inside(b) - z) + u
            z = term.atom.shrink(point, step / sigma)
            u = point - z
        self._z[tasks], self._y[tasks] = z, u * sigma / step
        # The splitting is quickest when z and the scaled multiplier are within a few times.
        size, pull = np.vecdot(z, sigma * z), np.vecdot(u, sigma * u)
        self._rung[tasks] = (rung + (pull > 9 * size) - (9 * pull < size)).clip(0, len(_RUNGS) - 1)
        return b


@lru_cache(maxsize=8 * len(_RUNGS))
def _factorised(term: Term, sigma: float) -> SuperLU:
    """I + sigma A' diag(balance) A, which every fold and weight of a search shares."""
    pulls = sparse.diags_array(np.broadcast_to(sigma * term.balance, len(term.offset)))
    system = sparse.eye_array(term.A.shape[1]) + term.A.T @ pulls @ term.A
    return splu(system.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)

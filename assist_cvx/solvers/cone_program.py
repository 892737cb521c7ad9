"""The data that CVXPY compiles for SCS, as a function of a problem's Parameters.

SCS minimises x' P x / 2 + c' x such that b - A x lies in a cone. For a DPP problem these data are
affine in the Parameters. In our problems each number in them follows at most one entry of each
Parameter. Two trial values then show which entry and how, and after that CVXPY need not be asked.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.solvers.choice import quietly

Values = Mapping[str, Any]
"""The value of each Parameter, by its name."""


class ConeProgram:
    """A DPP problem as SCS takes it. `names` are those of the Parameters that will change."""

    def __init__(self, problem: cp.Problem, names: list[str]) -> None:
        self.problem = problem
        self.parameters = {name: problem.param_dict[name] for name in names}
        random = np.random.default_rng(0)
        trial = {name: random.uniform(1, 2, p.shape) for name, p in self.parameters.items()}
        # At random values, the matrices have every non-zero entry that they can have.
        P, A, b, c = self._compile(trial)
        self._patterns, self._cuts = (P, A), np.cumsum([P.nnz, A.nnz, len(b)])
        self._origin = self._flatten(*self._compile({}))
        self._effects = {name: self._effect(name, trial[name]) for name in names}
        # Where two entries of a Parameter move the same number, the effects miss this trial.
        wanted = self._flatten(P, A, b, c)
        self._is_learnt = np.allclose(self._predict(trial), wanted, rtol=1e-10, atol=0)

    def data(self, values: Values) -> list[Array]:
        """The entries of P and of A, and then b and c, at these values."""
        flat = self._predict(values) if self._is_learnt else self._flatten(*self._compile(values))
        return np.split(flat, self._cuts)

    def matrices(self, *entries: Array) -> list[sparse.csc_matrix]:
        """P and A, from their entries."""
        pairs = zip(entries, self._patterns, strict=True)
        return [sparse.csc_matrix((x, M.indices, M.indptr), M.shape) for x, M in pairs]

    def places(self, variables: list[cp.Variable], result: dict[str, Any]) -> list[Index]:
        """Where the entries of each Variable lie in the x of a result of SCS."""
        numbered = result | {"x": np.arange(len(result["x"]), dtype=float)}
        with quietly():
            solution = self._chain.invert(numbered, self._inverse)
        return [np.reshape(solution.primal_vars[x.id], x.shape).astype(int) for x in variables]

    def _compile(self, values: Values) -> tuple[sparse.csc_matrix, sparse.csc_matrix, Array, Array]:
        """Ask CVXPY for the data at these values, with the other Parameters at zero."""
        with quietly():
            for name, parameter in self.parameters.items():
                parameter.value = values.get(name, np.zeros(parameter.shape))
            data, self._chain, self._inverse = self.problem.get_problem_data(
                cp.SCS, enforce_dpp=True
            )
        A, b, c, dims = data["A"], data["b"], data["c"], data["dims"]
        self.cones = {"z": dims.zero, "l": dims.nonneg, "q": dims.soc, "s": dims.psd}
        self.cones |= {"ep": dims.exp, "p": dims.p3d}
        if len(b) == 0:  # SCS needs a row, and takes no infinite bound; 0 <= 1 serves for both
            A, b, self.cones = sparse.csc_matrix((1, len(c))), np.ones(1), {"l": 1}
        if (unbounded := b == np.inf).any():
            A, b = sparse.diags_array(1.0 - unbounded) @ A, np.where(unbounded, 1.0, b)
        P = sparse.triu(data["P"]) if "P" in data else (len(c), len(c))
        P, A = (sparse.csc_matrix(M, dtype=float, copy=True) for M in (P, A))
        for M in (P, A):
            M.sum_duplicates()
            M.eliminate_zeros()
        return P, A, b, c

    def _flatten(self, P: sparse.csc_matrix, A: sparse.csc_matrix, b: Array, c: Array) -> Array:
        """All the data in one vector, with a place for each entry that a matrix can have."""
        parts = [np.zeros(pattern.nnz) for pattern in self._patterns]
        for part, pattern, M in zip(parts, self._patterns, (P, A), strict=True):
            part[np.searchsorted(_positions(pattern), _positions(M))] = M.data
        return np.concatenate([*parts, b, c])

    def _effect(self, name: str, trial: Array) -> tuple[Index, Index, Array]:
        """The numbers that a Parameter moves, which of its entries each follows, and how fast."""
        slopes = self._flatten(*self._compile({name: np.ones(trial.shape)})) - self._origin
        moved = np.flatnonzero(slopes)
        if trial.size == 1:
            return moved, np.zeros_like(moved), slopes[moved]
        changes = self._flatten(*self._compile({name: trial})) - self._origin
        order, ascending = np.argsort(trial, axis=None), np.sort(trial, axis=None)
        midpoints = (ascending[1:] + ascending[:-1]) / 2
        nearest = np.searchsorted(midpoints, changes[moved] / slopes[moved])
        return moved, order[nearest], slopes[moved]

    def _predict(self, values: Values) -> Array:
        flat = self._origin.copy()
        for name, (moved, sources, slopes) in self._effects.items():
            flat[moved] += slopes * np.ravel(values[name])[sources]
        return flat


def _positions(M: sparse.csc_matrix) -> Index:
    """The increasing positions of a matrix's stored entries, counted down each column in turn."""
    return np.repeat(np.arange(M.shape[1]) * M.shape[0], np.diff(M.indptr)) + M.indices

"""The data that CVXPY compiles for SCS, as a function of a problem's Parameters.

SCS minimises x' P x / 2 + c' x such that b - A x lies in a cone. For a DPP problem these data are
affine in the Parameters. Most of our Parameters only move entries of b, of c and of P's diagonal.
Two trial values show how, and after that CVXPY need not be asked.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.solvers.choice import quietly

Values = Mapping[str, Any]
"""The value of each Parameter, by its name."""


@dataclass(frozen=True)
class Data:
    """The matrix A, P without its diagonal, and b, c and that diagonal in one vector."""

    A: sparse.csc_matrix
    off_diagonal: sparse.csc_matrix
    vectors: Array

    def has_matrices_of(self, other: "Data") -> bool:
        return (self.A != other.A).nnz == (self.off_diagonal != other.off_diagonal).nnz == 0


class ConeProgram:
    """A DPP problem as SCS takes it. `names` are those of the Parameters that will change."""

    def __init__(self, problem: cp.Problem, names: list[str]) -> None:
        self.problem = problem
        self.parameters = {name: problem.param_dict[name] for name in names}
        self._effects: dict[str, tuple[Index, Index, Array]] = {}
        origin = self.compile({})
        for name in names:
            if (effect := self._effect(name, origin)) is not None:
                self._effects[name] = effect

    def structure(self, values: Values) -> Values:
        """The values that only `compile` can apply, such as those that change the matrix A."""
        return {name: np.copy(values[name]) for name in self.parameters.keys() - self._effects}

    def compile(self, values: Values) -> Data:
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
        P = sparse.csc_matrix(data.get("P", (len(c), len(c))), dtype=float)
        vectors = np.concatenate([b, c, P.diagonal()])
        return Data(sparse.csc_matrix(A), sparse.triu(P, 1, format="csc"), vectors)

    def vectors(self, data: Data, values: Values) -> tuple[Array, Array, Array]:
        """b, c and P's diagonal at these values, given the `data` compiled for their structure."""
        vectors, (rows, columns) = data.vectors.copy(), data.A.shape
        for name, (moved, sources, slopes) in self._effects.items():
            vectors[moved] += slopes * np.ravel(values[name])[sources]
        return vectors[:rows], vectors[rows : rows + columns], vectors[rows + columns :]

    def places(self, variables: list[cp.Variable], result: dict[str, Any]) -> list[Index]:
        """Where the entries of each Variable lie in the x of a result of SCS."""
        numbered = result | {"x": np.arange(len(result["x"]), dtype=float)}
        with quietly():
            solution = self._chain.invert(numbered, self._inverse)
        return [np.reshape(solution.primal_vars[x.id], x.shape).astype(int) for x in variables]

    def _effect(self, name: str, origin: Data) -> tuple[Index, Index, Array] | None:
        """The vectors' entries that a Parameter moves, which of its own moves each, and how fast.

        It is None if the Parameter changes a matrix, or if two of its entries move the same one.
        """
        parameter = self.parameters[name]
        marks = np.sort(np.random.default_rng(0).uniform(1, 2, parameter.size))
        marked = self.compile({name: marks.reshape(parameter.shape)})
        if not marked.has_matrices_of(origin):
            return None
        slopes = self.compile({name: np.ones(parameter.shape)}).vectors - origin.vectors
        changes = marked.vectors - origin.vectors
        moved = np.flatnonzero(slopes)
        sources = np.searchsorted((marks[1:] + marks[:-1]) / 2, changes[moved] / slopes[moved])
        expected = np.zeros(len(changes))
        expected[moved] = slopes[moved] * marks[sources]
        agrees = np.allclose(changes, expected, rtol=1e-12, atol=0)
        return (moved, sources, slopes[moved]) if agrees else None

"""Solvers for penalised logistic regression: Newton's method, and accelerated proximal steps."""

from typing import Protocol

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import expit

from assist_cvx.experiments.baselines.base import FlatDesign, log_loss


def newton(
    features: np.ndarray, y: np.ndarray, ridges: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Minimise the mean log loss plus ``ridges @ weights**2 / 2``, by damped Newton steps."""

    def objective(weights: np.ndarray) -> float:
        return log_loss(features @ weights, y).mean() + ridges @ weights**2 / 2

    weights, floor = start, 1e-30 * np.mean(features**2, axis=0) + np.finfo(float).tiny
    for _ in range(100):
        probability = expit(features @ weights)
        gradient = (probability - y) @ features / len(y) + ridges * weights
        root = features * np.sqrt(probability * (1 - probability) / len(y))[:, None]
        hessian = root.T @ root + np.diag(ridges)
        hessian += np.diag(1e-12 * hessian.diagonal() + floor)  # free columns may be collinear
        step = cho_solve(cho_factor(hessian), gradient)
        value, length = objective(weights), 1.0
        while objective(weights - length * step) > value and length > 1e-8:
            length /= 2
        weights = weights - length * step
        if gradient @ step < 1e-7 * value + 1e-14:
            break
    return weights


class RidgePath:
    """Ridge logistic fits in the entries' principal coordinates, of which there are at most n."""

    def __init__(self, design: FlatDesign, y: np.ndarray):
        left, values, right = np.linalg.svd(design.entries, full_matrices=False)
        spanning = values > 1e-10 * values[0]
        self.axes = right[spanning]
        self.features = np.c_[(left * values)[:, spanning], design.free]
        self.y = y

    def __call__(self, rows: np.ndarray, ridges: list[float]) -> np.ndarray:
        """One solution for each ridge, each started from the last."""
        penalised = np.arange(self.features.shape[1]) < len(self.axes)
        path = [np.zeros(len(penalised))]
        for ridge in ridges:
            path.append(newton(self.features[rows], self.y[rows], ridge * penalised, path[-1]))
        solutions = np.array(path[1:])
        return np.c_[solutions[:, penalised] @ self.axes, solutions[:, ~penalised]]


class ProximalPenalty(Protocol):
    def __call__(self, weights: np.ndarray, step: float) -> np.ndarray:
        """The proximal map of ``step`` times the penalty, applied to each row."""


class ProximalSolver:
    """FISTA with restarts. Several sets of samples advance together, as matrix products."""

    def __init__(
        self, design: FlatDesign, y: np.ndarray, samples: list[np.ndarray], dtype: type = np.float64
    ):
        self.size = design.entries.shape[1]
        # Stretching the free columns to the entries' norm lets one step length suit both.
        stretch = float(np.sqrt(_squared_norm(design.entries) / len(y)))
        self.units = np.r_[np.ones(self.size), np.full(design.free.shape[1], stretch)]
        features = np.c_[design.entries, stretch * design.free]
        self.step = min(4 * len(rows) / _squared_norm(features[rows]) for rows in samples)
        self.features: np.ndarray = features.astype(dtype)
        self.y: np.ndarray = y.astype(dtype)
        shares = [np.bincount(rows, minlength=len(y)) / len(rows) for rows in samples]
        self.shares: np.ndarray = np.array(shares, dtype=dtype)

    def solve(
        self, penalty: ProximalPenalty, start: np.ndarray, tol: float, max_iter: int
    ) -> tuple[np.ndarray, bool]:
        """One solution for each set of samples, and whether all converged.

        That is when the penalty balances all but a fraction ``tol`` of the loss's gradient.
        """
        current = ahead = (start / self.units).astype(self.features.dtype)
        age = np.zeros((len(current), 1), dtype=current.dtype)
        for _ in range(max_iter):
            scores = (self.features @ ahead.T).T
            descent = (self.step * self.shares * (self.y - expit(scores))) @ self.features
            new = ahead + descent
            new[:, : self.size] = penalty(new[:, : self.size], self.step)
            move, change = new - ahead, new - current
            if (_dots(move, move) <= tol**2 * _dots(descent, descent)).all():
                return new * self.units, True
            age = (age + 1) * (_dots(move, change) > 0)[:, None]
            current, ahead = new, new + age / (age + 3) * change
        return current * self.units, False


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", a, b)


def _squared_norm(matrix: np.ndarray) -> float:
    wide = matrix if len(matrix) < matrix.shape[1] else matrix.T
    return float(np.linalg.eigvalsh(wide @ wide.T)[-1])


class ElasticNet:
    """``lasso * sum(abs(w)) + ridge / 2 * sum(w**2)``."""

    def __init__(self, lasso: float, ridge: float):
        self.lasso, self.ridge = float(lasso), float(ridge)

    def __call__(self, weights: np.ndarray, step: float) -> np.ndarray:
        threshold = step * self.lasso
        return (weights - weights.clip(-threshold, threshold)) / (1 + step * self.ridge)


class NodePenalty:
    """LogisticM's penalty, on the weights ``w = 2 B[i, j]`` of the edges with i < j.

    Each edge lies in two rows, so the row norms have no closed proximal map. Its dual, one
    vector in the unit ball for each node, takes a projected gradient step on every call, and so
    converges along with the solver.
    """

    def __init__(self, nodes: int, lam: float, rho: float, gamma: float):
        self.lam, self.edges = float(lam), ElasticNet(lam * rho, gamma / 2)
        rows, columns = np.triu_indices(nodes, 1)
        self.upper, self.lower = rows * nodes + columns, columns * nodes + rows
        self.edge_of = np.zeros((nodes, nodes), dtype=int)
        self.edge_of[rows, columns] = self.edge_of[columns, rows] = np.arange(len(rows))
        self.ends = rows, columns
        self.dual: np.ndarray | None = None

    def __call__(self, weights: np.ndarray, step: float) -> np.ndarray:
        target = self.edges(weights, step)
        radius = step * self.lam / 2 / (1 + step * self.edges.ridge)
        if self.dual is None:
            self.dual = np.zeros((len(target), *self.edge_of.shape), dtype=target.dtype)
        dual = self.dual.reshape(len(target), -1)  # a view

        def primal() -> np.ndarray:
            return target - radius * (dual.take(self.upper, axis=1) + dual.take(self.lower, axis=1))

        self.dual += (primal() / (2 * radius)).take(self.edge_of, axis=1)
        dual[:, :: len(self.edge_of) + 1] = 0
        norms = np.sqrt(np.einsum("kij,kij->ki", self.dual, self.dual))
        self.dual /= np.maximum(norms, 1)[..., None]
        active = norms >= 1
        kept = active.take(self.ends[0], axis=1) & active.take(self.ends[1], axis=1)
        return primal() * (kept & (target != 0))

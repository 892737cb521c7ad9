"""ASSIST in one file: Algorithm 1 of Lee, Li, Zhang and Wang (arXiv:2105.01783).

This file imports nothing from the rest of the package, so you can copy it and change anything. It
is the estimator that `AssistRegressor.paper` fits, and the tests hold that preset to it. Comments
that begin with "Repair" mark where both depart from the printed algorithm.

>>> X = np.random.default_rng(0).normal(size=(60, 4, 4))
>>> y = np.tanh(X[:, 0, 1])
>>> fitted = fit(X, y, rank=1, support=1, resolution=3)
>>> np.argwhere(fitted.B[3]).tolist()  # the middle level has found the one entry that matters
[[0, 1]]
>>> bool(np.corrcoef(predict(fitted, X), y)[0, 1] > 0.9)
True
"""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

__all__ = ["Fitted", "fit", "predict"]

Loss = Callable[[cp.Expression], cp.Expression]


@dataclass
class Fitted:
    """The classifier of level k is the sign of <X, B[k]> + b[k], in the units of the data."""

    levels: np.ndarray
    B: np.ndarray
    b: np.ndarray


def hinge(z: cp.Expression) -> cp.Expression:
    """The large-margin loss F(z) = (1 - z)+."""
    return cp.pos(1 - z)


def fit(
    X: np.ndarray,
    y: np.ndarray,
    rank: int | None = None,
    support: int | tuple[int, int] | None = None,
    resolution: int | None = None,
    ridge: float | None = None,
    loss: Loss = hinge,
    solver: str = "SCS",
) -> Fitted:
    """Fit a classifier at each of 2H + 1 levels, to matrices X of shape (n, d1, d2).

    `rank` is r, `support` is (s1, s2), `resolution` is H and `ridge` is lambda. The last two
    default to the paper's min(20, sqrt(n)) and min(0.1, 1 / n). `loss` must be convex.
    """
    X, y = np.asarray(X, dtype=float), np.asarray(y, dtype=float)
    if X.ndim != 3 or y.shape != X.shape[:1]:
        raise ValueError(f"X must be (n, d1, d2) and y (n,), not {X.shape} and {y.shape}.")
    if not (np.isfinite(X).all() and np.isfinite(y).all()):
        raise ValueError("X and y must be finite.")
    n, d1, d2 = X.shape
    s1, s2 = np.broadcast_to((d1, d2) if support is None else support, 2)
    r = min(s1, s2) if rank is None else rank
    if not (1 <= r <= min(s1, s2) and s1 <= d1 and s2 <= d2):
        raise ValueError(f"Need 1 <= rank <= support <= {(d1, d2)}, not {rank} and {support}.")
    H = min(20, round(n**0.5)) if resolution is None else resolution
    lam = min(0.1, 1 / n) if ridge is None else ridge

    # The paper takes Y on [-1, 1].
    Y = 2 * (y - y.min()) / (np.ptp(y) or 1.0) - 1
    # Repair: centre each entry, and divide all by one number, so that lambda ignores X's units.
    mean = X.mean(axis=0)
    scale = np.sqrt(((X - mean) ** 2).mean()) or 1.0

    B, b = np.zeros((2 * H + 1, d1, d2)), np.zeros(2 * H + 1)
    for k, pi in enumerate(np.arange(-H, H + 1) / H):
        B[k], b[k] = admm((X - mean) / scale, Y - pi, r, s1, s2, lam, loss, solver)
    levels = np.linspace(y.min(), y.max(), 2 * H + 1)
    return Fitted(levels, B / scale, b - np.tensordot(B / scale, mean))


def predict(fitted: Fitted, X: np.ndarray) -> np.ndarray:
    """The mean of the classifiers' signs, mapped from [-1, 1] to the units of y."""
    if np.shape(X)[1:] != fitted.B.shape[1:]:
        raise ValueError(f"X must hold matrices of shape {fitted.B.shape[1:]}, not {np.shape(X)}.")
    scores = np.einsum("nij,kij->nk", X, fitted.B) + fitted.b
    f = np.where(scores > 0, 1.0, -1.0).mean(axis=1)
    return fitted.levels[0] + (f + 1) / 2 * np.ptp(fitted.levels)


def admm(
    X: np.ndarray, Y_bar: np.ndarray, r: int, s1: int, s2: int, lam: float, F: Loss, solver: str
) -> tuple[np.ndarray, float]:
    """Algorithm 1 at one level, given the shifted response Y_bar = Y - pi."""
    n, d1, d2 = X.shape
    if Y_bar.max() <= 0 or Y_bar.min() >= 0:  # all the weight is on one side of the level
        return np.zeros((d1, d2)), 1.0 if Y_bar.max() > 0 else -1.0

    B, b, z = cp.Variable((d1, d2)), cp.Variable(), cp.Variable(n)
    risk = np.abs(Y_bar) @ F(z) / n

    def margins(B: cp.Variable | np.ndarray) -> list[cp.Constraint]:
        return [z == cp.multiply(np.sign(Y_bar), X.reshape(n, -1) @ cp.vec(B, order="C") + b)]

    # The primal step minimises risk + lam |B|^2 + rho |B - S|^2 + <Lambda, B - S>. With the square
    # expanded, all that changes between iterations is a Parameter, and CVXPY compiles only once.
    strength, pull = cp.Parameter(nonneg=True), cp.Parameter((d1, d2))
    ridge = strength * cp.sum_squares(B) - cp.sum(cp.multiply(pull, B))
    primal = cp.Problem(cp.Minimize(risk + ridge), margins(B))

    # Repair: S starts at zero and not at random, and rho at the ridge and not at 1.
    S, Lambda, rho = np.zeros((d1, d2)), np.zeros((d1, d2)), max(lam, 0.004)
    if (r, s1, s2) == (min(d1, d2), d1, d2):  # without constraints, one step is the whole answer
        strength.value, pull.value = lam, S
        solve(primal, solver)
        return B.value, float(b.value)
    for _ in range(200):
        strength.value, pull.value = lam + rho, 2 * rho * S - Lambda
        solve(primal, solver)
        previous, S = S, project(B.value + Lambda / (2 * rho), r, s1, s2)
        Lambda = Lambda + 2 * rho * (B.value - S)
        rho = 1.1 * rho
        residual = np.max([np.linalg.norm(B.value - S), np.linalg.norm(S - previous)])
        if residual <= 0.01 * np.maximum(np.linalg.norm(S), 0.01 / (1 + lam)):
            break

    # Repair: return S, which obeys the constraints exactly, with the intercept that suits it.
    solve(cp.Problem(cp.Minimize(risk), margins(S)), solver)
    return S, float(b.value)


def solve(problem: cp.Problem, solver: str) -> None:
    """Solve a problem, and never go on from a failure."""
    problem.solve(solver=solver, warm_start=True, enforce_dpp=True)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise RuntimeError(f"{solver} ended with the status {problem.status}.")


def project(M: np.ndarray, r: int, s1: int, s2: int) -> np.ndarray:
    """A matrix near M of rank r, with s1 non-zero rows and s2 non-zero columns.

    On given rows and columns, the nearest is the truncated SVD. We start from a heavy block, and
    choose the rows and columns again, against its singular vectors, while that brings it nearer.
    """
    rows, columns = heavy_block(M**2, s1, s2)
    block, V = truncate(M[np.ix_(rows, columns)], r)
    while r < min(s1, s2):
        new_rows = largest(((M[:, columns] @ V) ** 2).sum(axis=1), s1)
        U = np.linalg.qr(M[np.ix_(new_rows, columns)] @ V)[0]
        new_columns = largest(((U.T @ M[new_rows]) ** 2).sum(axis=0), s2)
        new_block, V = truncate(M[np.ix_(new_rows, new_columns)], r)
        if (new_block**2).sum() <= (block**2).sum():
            break
        rows, columns, block = new_rows, new_columns, new_block
    S = np.zeros_like(M)
    S[np.ix_(rows, columns)] = block
    return S


def heavy_block(squares: np.ndarray, s1: int, s2: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns with a large sum, sought from the whole and from the largest entry."""
    blocks = []
    for columns in (np.arange(squares.shape[1]), [squares.max(axis=0).argmax()]):
        rows = largest(squares[:, columns].sum(axis=1), s1)
        for _ in range(3):
            kept = largest(squares[rows].sum(axis=0), s2)
            rows = largest(squares[:, kept].sum(axis=1), s1)
        blocks.append((rows, kept))
    return max(blocks, key=lambda block: squares[np.ix_(*block)].sum())


def truncate(M: np.ndarray, r: int) -> tuple[np.ndarray, np.ndarray]:
    """The nearest matrix of rank r, and its right singular vectors."""
    U, values, Vt = np.linalg.svd(M, full_matrices=False)
    return U[:, :r] * values[:r] @ Vt[:r], Vt[:r].T


def largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the largest values, in increasing order."""
    return np.sort(np.argsort(-values)[:count])

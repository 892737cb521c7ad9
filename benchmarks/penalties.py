"""Penalties: how near each level comes to its optimum, how soon, and what smoothing does."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from sklearn.model_selection import GroupKFold

from assist_cvx import AssistRegressor, Penalty
from assist_cvx.arrays import Array
from assist_cvx.penalties import get_penalty
from assist_cvx.problems import load_sugar, smooth_link
from benchmarks.measure import Row, seconds

WEIGHT, RIDGES = 0.01, (1e-2, 1e-3)
RECOGNISED: list[Any] = [
    *("lasso", "row_groups", "nuclear", "nonnegative"),
    Penalty(constraints=lambda B: [B >= -0.05, B <= 0.1], name="box"),
]
OTHERS: list[Any] = [
    *("total_variation", "smooth"),
    Penalty(lambda B: cp.sum(cp.huber(cp.diff(B), 0.05)), name="Huber differences"),
    Penalty(lambda B: cp.sum(cp.max(cp.abs(B), axis=1)), name="row maxima"),
    Penalty(cp.sigma_max, name="spectral norm"),
]


def _whole_problem(model: AssistRegressor, X: Array, y: Array, k: int) -> tuple[float, ...]:
    """Level k written plainly: the model's excess over its optimum, its violation, and the time."""
    flat = X.reshape(len(X), -1)
    centred = flat - flat.mean(axis=0)
    scale, residual = centred.std(), 2 * (y - model.levels_[k]) / np.ptp(y)
    B, b = cp.Variable(X.shape[1:]), cp.Variable()
    function, constraints = get_penalty(model.penalty).declare(B)  # type: ignore[union-attr]
    margins = cp.multiply(np.sign(residual), centred / scale @ cp.vec(B, order="C") + b)
    risk = np.abs(residual) @ cp.pos(1 - margins) / len(y)
    objective = risk + model.ridge_ * cp.sum_squares(B) + WEIGHT * function

    start = time.perf_counter()
    optimum = cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL)
    taken = time.perf_counter() - start
    B.value = model.coef_[k] * scale
    b.value = model.intercept_[k] + model.coef_[k].ravel() @ flat.mean(axis=0)
    violation = max((np.max(constraint.violation()) for constraint in constraints), default=0.0)
    return objective.value / optimum - 1, violation, taken


def levels(quick: bool) -> Iterator[Row]:
    """Penalties with no limits, at n = 200, d = 20 and a weight of 0.01"""
    data = smooth_link(*((50, 6) if quick else (200, 20)), 2, 3, n_test=1, random_state=0)
    yield [
        *("Penalty", "Ridge", "Fit (s)", "Over a fit of rank 2", "Over the whole problems"),
        *("Excess objective", "Under SCS", "Violation"),
    ]
    for penalty in RECOGNISED + OTHERS:
        for ridge in RIDGES[: 1 if quick else None]:
            limited = AssistRegressor(rank=2, ridge=ridge, solver="auto", verbose=-1)
            own = {"penalty": penalty, "penalty_weight": WEIGHT, "ridge": ridge, "verbose": -1}
            model = AssistRegressor(solver="auto", **own)
            fits = [partial(each.fit, data.X, data.y) for each in (model, limited)]
            fits[1]()  # loads the compiled code
            ours, yardstick = seconds(*fits, repeats=3 if penalty in RECOGNISED else 1)
            fitted = len(model.levels_) - 2  # the outer two are constants
            checked = [_whole_problem(model, data.X, data.y, fitted * k // 4) for k in (1, 2, 3)]
            by_scs = AssistRegressor(solver="SCS", resolution=1, **own).fit(data.X, data.y)
            checked.append(_whole_problem(by_scs, data.X, data.y, 1))
            excess, violation, taken = np.array(checked).T
            yield [
                *(getattr(penalty, "name", penalty), f"{ridge:g}", f"{ours:.2f}"),
                *(f"{ours / yardstick:.1f}", f"{ours / (fitted * taken.mean()):.2f}"),
                *(f"{excess[:-1].max():.2%}", f"{excess[-1]:.2%}", f"{violation.max():.0e}"),
            ]


def sugar(quick: bool) -> Iterator[Row]:
    """Smoothness along the emission wavelengths of the sugar spectra, in 3 folds of whole days"""
    yield ["Response", "Penalty", "Squared error", "Roughness of the coefficient"]
    for response in ("ash", "colour"):
        data = load_sugar(response)
        X = data.X[:, :, :: 16 if quick else 1]
        for penalty in (None, "smooth_axis1"):
            model = AssistRegressor(penalty=penalty, solver="auto", verbose=-1)
            errors, roughness = [], []
            for train, test in GroupKFold(3).split(X, data.y, data.groups):
                model.fit(X[train], data.y[train])
                errors += list((model.predict(X[test]) - data.y[test]) ** 2)
                coef = model.coef_.sum(axis=0)
                roughness.append(np.linalg.norm(np.diff(coef, 2)) / np.linalg.norm(coef))
            yield [response, penalty or "none", f"{np.mean(errors):.3g}", f"{np.mean(roughness):.2g}"]


TABLES = (levels, sugar)

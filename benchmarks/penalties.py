"""Penalties: how near each level comes to its optimum, how soon, and what smoothing does."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import cvxpy as cp
import numpy as np
from sklearn.model_selection import GroupKFold

from assist_cvx import AssistRegressor, Penalty
from assist_cvx.method.penalties import get_penalty
from assist_cvx.problems import Simulation, load_sugar, smooth_link
from benchmarks.measure import Row, seconds

WEIGHT, RIDGES = 0.01, (1e-2, 1e-3)
CLOSED_FORMS: list[Any] = [
    *("lasso", "row_groups", "nuclear", "nonnegative"),
    Penalty(constraints=lambda B: [B >= -0.05, B <= 0.1], name="box"),
]
OTHERS: list[Any] = [
    *("total_variation", "smooth"),
    Penalty(lambda B: cp.norm1(cp.diff(B)), lambda B: [cp.sum(B) == 1], name="steps that sum to 1"),
    Penalty(lambda B: cp.sum(cp.huber(cp.diff(B), 0.05)), name="Huber differences"),
    Penalty(lambda B: cp.sum(cp.max(cp.abs(B), axis=1)), name="row maxima"),
    Penalty(cp.sigma_max, name="spectral norm"),
]
SMOOTHING: dict[str, dict[str, Any]] = {
    "default": {},
    "no scaling of X": {"starts": "zero"},  # given starts rule the scalings out, as a penalty does
    "smooth_axis1": {"penalty": "smooth_axis1"},
}


def _model(penalty: Any, ridge: float, **changes: Any) -> AssistRegressor:
    model = AssistRegressor(penalty=penalty, penalty_weight=WEIGHT, ridge=ridge, verbose=-1)
    return model.set_params(**{"solver": "auto", **changes})


class _WholeProblem:
    """Level k of a fitted model, written plainly in CVXPY."""

    def __init__(self, model: AssistRegressor, data: Simulation, k: int) -> None:
        flat = data.X.reshape(len(data.X), -1)
        self.k, self.mean, self.scale = k, flat.mean(axis=0), np.sqrt(flat.var(axis=0).mean())
        self.B, self.b = B, b = cp.Variable(data.X.shape[1:]), cp.Variable()
        function, constraints = get_penalty(model.penalty).declare(B)  # type: ignore[union-attr]
        scores = (flat - self.mean) / self.scale @ cp.vec(B, order="C") + b
        residual = 2 * (data.y - model.levels_[k]) / np.ptp(data.y)
        risk = np.abs(residual) @ cp.pos(1 - cp.multiply(np.sign(residual), scores)) / len(flat)
        objective = risk + model.ridge_ * cp.sum_squares(B) + WEIGHT * function
        self.problem = cp.Problem(cp.Minimize(objective), constraints)

    def solve(self) -> float:
        return float(self.problem.solve(cp.CLARABEL))

    def judge(self, model: AssistRegressor) -> tuple[float, float]:
        """The model's excess over the optimum, and its largest violation of a constraint."""
        optimum, coef = self.solve(), model.coef_[self.k]
        self.B.value = coef * self.scale
        self.b.value = model.intercept_[self.k] + coef.ravel() @ self.mean
        violations = [np.max(constraint.violation()) for constraint in self.problem.constraints]
        return self.problem.objective.value / optimum - 1, max(violations, default=0.0)


def _times(penalties: list[Any], quick: bool, repeats: int) -> Iterator[Row]:
    data = smooth_link(*((50, 6) if quick else (200, 20)), 2, 3, n_test=1, random_state=0)
    yield ["Penalty", "Ridge", "Seconds", "Over a fit of rank 2", "Over the whole problems"]
    for penalty, ridge in product(penalties, RIDGES[: 1 if quick else None]):
        model = _model(penalty, ridge)
        limited = AssistRegressor(rank=2, ridge=ridge, solver="auto", verbose=-1)
        fits = [partial(each.fit, data.X, data.y) for each in (model, limited)]
        fits[1]()  # loads the compiled code
        ours, yardstick = seconds(*fits, repeats=repeats)
        count = len(model.levels_)  # the outer two are constants
        whole = (count - 2) * seconds(_WholeProblem(model, data, count // 2).solve)[0]
        ratios = f"{ours / yardstick:.1f}", f"{ours / whole:.2f}"
        yield [getattr(penalty, "name", penalty), f"{ridge:g}", f"{ours:.2f}", *ratios]


def closed_forms(quick: bool) -> Iterator[Row]:
    """The time of a fit under a penalty whose proximal map has a closed form, n = 200, d = 20"""
    return _times(CLOSED_FORMS, quick, repeats=3)


def other_forms(quick: bool) -> Iterator[Row]:
    """The time of a fit under other penalties, n = 200, d = 20"""
    return _times(OTHERS, quick, repeats=1)


def objective(quick: bool) -> Iterator[Row]:
    """The worst level's objective over its optimum, n = 100, d = 10, at both ridges"""
    data = smooth_link(*((40, 4) if quick else (100, 10)), 2, 3, n_test=1, random_state=0)
    yield ["Penalty", 'Excess, "auto"', 'Excess, "SCS"', "Violation"]
    for penalty in CLOSED_FORMS + OTHERS:
        worst = []
        for solver in ("auto", "SCS"):
            models = [
                _model(penalty, ridge, solver=solver, resolution=2).fit(data.X, data.y)
                for ridge in RIDGES[: 1 if quick else None]
            ]
            levels = [_WholeProblem(m, data, k).judge(m) for m in models for k in (1, 2, 3)]
            worst.append(np.max(levels, axis=0))
        excess, violation = np.transpose(worst)
        name = getattr(penalty, "name", penalty)
        yield [name, *(f"{value:.2%}" for value in excess), f"{violation.max():.1g}"]


def sparse(quick: bool) -> Iterator[Row]:
    """Four planted entries of 80, n = 150: bias at a weight of 0.02, and error when tuned"""
    truth = np.zeros((8, 10))
    truth[[0, 2, 5, 7], [1, 3, 5, 0]] = 1, -1, 0.7, -0.5
    yield ["Penalty", "Bias of the entries", "Squared error, tuned"]
    for penalty in ("lasso", "scad", "mcp"):
        results = []
        for seed in range(100, 102 if quick else 120):
            random = np.random.default_rng(seed)
            X, new = np.split(random.normal(size=(1150, *truth.shape)), [150])
            y = np.tensordot(X, truth) + 0.7 * random.normal(size=len(X))
            # The bias is that of the middle level, from a fit that is told which entries matter.
            fixed = _model(penalty, 0.001, penalty_weight=0.02, resolution=1).fit(X, y)
            oracle = _model(None, 0.001, penalty_weight="auto", resolution=1).fit(
                X[:, truth != 0], y
            )
            bias = np.abs(fixed.coef_[1, truth != 0]).sum() / np.abs(oracle.coef_[1]).sum() - 1
            tuned = AssistRegressor(penalty=penalty, solver="auto", random_state=0, verbose=-1)
            errors = tuned.fit(X, y).predict(new) - np.tensordot(new, truth)
            results.append([bias, np.mean(errors**2)])
        means, sems = np.mean(results, axis=0), np.std(results, 0, ddof=1) / len(results) ** 0.5
        yield [penalty, f"{means[0]:.0%} ({sems[0]:.0%})", f"{means[1]:.3f} ({sems[1]:.3f})"]


def sugar(quick: bool) -> Iterator[Row]:
    """Smoothness along the emission wavelengths of the sugar spectra, in 3 folds of whole days"""
    yield ["Response", "Model", "Squared error", "Roughness of the coefficient"]
    for response in ("ash", "colour"):
        data = load_sugar(response)
        X = data.X[:, :, :: 16 if quick else 1]
        for name, settings in SMOOTHING.items():
            model = AssistRegressor(solver="auto", verbose=-1, **settings)
            errors, roughness = [], []
            for train, test in GroupKFold(3).split(X, data.y, data.groups):
                model.fit(X[train], data.y[train])
                errors += list((model.predict(X[test]) - data.y[test]) ** 2)
                coef = model.coef_.sum(axis=0)
                roughness.append(np.linalg.norm(np.diff(coef, 2)) / np.linalg.norm(coef))
            yield [response, name, f"{np.mean(errors):.3g}", f"{np.mean(roughness):.2g}"]


TABLES = (closed_forms, other_forms, objective, sparse, sugar)

"""Losses from NumPy functions: how near each level comes to a minimum, and at what cost."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from assist_cvx import AssistRegressor, Loss
from assist_cvx.arrays import Array
from assist_cvx.problems import Simulation, smooth_link
from benchmarks.measure import Row, seconds


def _lum(z: Array, a: float, c: float) -> Array:
    return np.where(z < c / (1 + c), 1 - z, (a / np.maximum((1 + c) * z - c + a, a)) ** a / (1 + c))


FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "DWD": partial(_lum, a=1, c=1),
    "LUM, a = 2, c = 5": partial(_lum, a=2, c=5),
    "Exponential": lambda z: np.exp(-z),
    "Savage": lambda z: expit(-2 * z) ** 2,
    "Sigmoid": lambda z: 1 - np.tanh(z),
    "Arctangent": lambda z: 1 - np.arctan(z) * 2 / np.pi,
    "Tangent": lambda z: (2 * np.arctan(z) - 1) ** 2,
}
FITS: dict[str, dict[str, Any]] = {
    "No limits": {"ridge": 0.01},
    "Rank and support": {"rank": 2, "support": 3, "ridge": 0.01},
    "Tuned ridge": {"rank": 2, "support": 3},
}


def cost(quick: bool) -> Iterator[Row]:
    """The time of a native fit with a loss from a function, over the hinge's, n = 200, d = 20"""
    data = smooth_link(*((50, 6) if quick else (200, 20)), 2, 3, n_test=1, random_state=0)
    yield ["Loss", *FITS]
    for name, f in FUNCTIONS.items():
        ratios = []
        for settings in FITS.values():
            models = [
                AssistRegressor(loss=loss, solver="native", random_state=0, verbose=-1, **settings)
                for loss in (Loss.from_function(f), "hinge")
            ]
            # The first fit also loads the compiled code and makes the loss's tables.
            fits = [partial(model.fit(data.X, data.y).fit, data.X, data.y) for model in models]
            ours, hinge = seconds(*fits, repeats=1 if quick else 5)
            ratios.append(f"{ours / hinge:.1f}")
        yield [name, *ratios]


def _excesses(f: Callable[[Array], Array], data: Simulation, **settings: Any) -> Iterator[float]:
    """Each level's objective under `f` itself, over that of L-BFGS started from the fit."""
    model = AssistRegressor(loss=Loss.from_function(f), verbose=-1, **settings).fit(data.X, data.y)
    flat = data.X.reshape(len(data.X), -1)
    design = np.column_stack([flat, np.ones(len(flat))])
    ridges = np.append(np.full(flat.shape[1], model.ridge_ * flat.var(axis=0).mean()), 0)

    def objective(w: Array, residuals: Array) -> tuple[float, Array]:
        z = np.sign(residuals) * (design @ w)
        slopes = residuals * (f(z + 1e-6) - f(z - 1e-6)) / 2e-6
        value = np.mean(np.abs(residuals) * f(z)) + ridges @ w**2
        return value, design.T @ slopes / len(z) + 2 * ridges * w

    for k in range(1, len(model.levels_) - 1):
        level = partial(objective, residuals=2 * (data.y - model.levels_[k]) / np.ptp(data.y))
        ours = np.append(model.coef_[k], model.intercept_[k])
        yield level(ours)[0] / minimize(level, ours, jac=True, method="L-BFGS-B", tol=1e-12).fun - 1


def objective(quick: bool) -> Iterator[Row]:
    """A level's objective over a smooth solver's: median and worst, n = 100, d = 5, two ridges"""
    data = smooth_link(*((30, 3) if quick else (100, 5)), 2, 3, n_test=1, random_state=0)
    yield ["Loss", "Native", "SCS"]
    for name, f in FUNCTIONS.items():
        cells = []
        for solver in ("native", "SCS"):
            found = [
                excess
                for ridge in (0.01, 0.001)[: 1 if quick else None]
                for excess in _excesses(f, data, ridge=ridge, solver=solver, resolution=2)
            ]
            cells.append(f"{np.median(found):.3%}, {max(found):.3%}")
        yield [name, *cells]


TABLES = (cost, objective)

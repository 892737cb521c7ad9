"""Ridge regression in closed form, which steers the real fits and is never the result."""

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.steps.design import Design


def likeliest_ridge(design: Design, y: Array) -> float:
    """The ridge on the mean squared error under which y is likeliest, for a Gaussian B."""
    values, vectors = design.spectrum
    residual = design.without_nuisance(y)
    if len(values) == 0 or residual @ residual < 1e-20:
        return 1.0
    squares, parts = values**2, (vectors @ residual) ** 2
    rest = max(residual @ residual - parts.sum(), 1e-12 * (residual @ residual))
    # Outside this range the fit is as good as interpolated, or as good as constant.
    lowest = squares.min() * (0.1 if len(y) - len(design.nuisance_basis) <= len(values) else 1e-3)
    ridges = np.geomspace(max(lowest, 1e-11 * squares.max()), 10 * squares.max(), 80)
    spreads = 1 + squares / ridges[:, None]
    noise = (parts / spreads).sum(axis=1) + rest
    deviance = np.log(spreads).sum(axis=1) + (len(y) - len(design.nuisance_basis)) * np.log(noise)
    return float(ridges[deviance.argmin()] / len(y))


def ridge_path(design: Design, y: Array, ridges: Array) -> Array:
    """A coefficient for each ridge.

    Unequal weights would need a decomposition of their own, so they only tilt the response.
    """
    values, vectors = design.spectrum
    tilted = (y - design.weights @ y) * design.weights / design.weights.mean()
    return design.combine((vectors @ tilted / (values**2 + len(y) * ridges[:, None])) @ vectors)


def pilot(design: Design, y: Array) -> Array:
    """The coefficient at the likeliest ridge."""
    return ridge_path(design, y, np.array([likeliest_ridge(design, y)]))[0]

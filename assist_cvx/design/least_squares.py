"""Ridge regression in closed form, which steers the real fits and is never the result."""

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design


def likeliest_ridge(design: Design, y: Array) -> float:
    """The ridge on the mean squared error under which y is likeliest, for a Gaussian B."""
    values = design.spectrum[0]
    # With as many entries as samples, the likelihood cannot tell the weakest components from noise.
    interpolates = len(values) >= len(y) - len(design.nuisance_basis)
    ridges, logs = _likelihoods(design, y, 1, lightest=1 if interpolates else 1e-3)
    return float(ridges[logs.argmax()])


def log_likelihood(design: Design, y: Array, power: int = 1) -> float:
    """That of y at the best ridge, if each principal component explains y by its variance^power."""
    return float(_likelihoods(design, y, power, lightest=1e-3)[1].max())


def _likelihoods(design: Design, y: Array, power: int, lightest: float) -> tuple[Array, Array]:
    """Ridges from `lightest` times the weakest component's variance, and y's log-likelihoods."""
    values, vectors = design.spectrum
    residual = design.without_nuisance(y)
    if len(values) == 0 or residual @ residual < 1e-20:
        return np.ones(1), np.zeros(1)
    squares, parts = values**2, (vectors @ residual) ** 2
    rest = max(residual @ residual - parts.sum(), 1e-12 * (residual @ residual))
    lowest = max(lightest * squares.min(), 1e-11 * squares.max())
    ridges = np.geomspace(lowest, 10 * squares.max(), 80)
    spreads = 1 + (squares / ridges[:, None]) ** power
    noise = (parts / spreads).sum(axis=1) + rest
    deviance = np.log(spreads).sum(axis=1) + (len(y) - len(design.nuisance_basis)) * np.log(noise)
    return ridges / len(y), -deviance / 2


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

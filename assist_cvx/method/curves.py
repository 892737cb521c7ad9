"""Curves from one index to the estimate: for a probability, and for any other target."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, softmax

from assist_cvx.arrays import Array
from assist_cvx.method.targets import ScaledTarget

_BINS = 64
"""Samples are grouped by index, so that a curve's cost does not grow with their number."""

_STEEPNESS = np.geomspace(0.1, 11, 36)
"""Logistic slopes for each standard deviation of the index.

Classes that happen to separate would take any steeper one, and then make confident mistakes.
"""

_RISES = np.linspace(0.05, 1.3, 26)
"""How far a straight curve rises from the lowest sample to the highest."""

_PLATEAUS = np.array([0.0, 0.15, 0.3, 0.45, 0.6])
"""How far a curve's floor and ceiling lie from 0 and 1, as a share of the way to the base rate."""

_PRIOR = {"logistic": 1.0, "plateaus": 0.7, "straight": 0.7, "flat": 0.1}
"""Each family's weight before the data, from the link simulations and real data alike."""

_KNOTS = np.linspace(0.08, 0.92, 8)
"""The quantiles of the index at which a spline may bend."""

_STIFFNESS = np.append(np.geomspace(0.03, 300, 9), 1e9)
"""Penalties on a spline's bends, from supple to straight."""

_TARGET_STEPS = 12
"""A fixed number of shrinking steps, since a kinked loss gives no clean sign of convergence."""


_NEWTON_STEPS = 25
_FAINT_RIDGE = 0.02
"""Keeps logistic slopes finite on separable scores: about ten for a standard deviation."""


def logistic(features: Array, shares: Array, counts: Array) -> Array:
    """Logistic regression on each stack of features, by Newton's method."""
    coef, ridge = np.zeros_like(features[:, :, 0]), _FAINT_RIDGE
    for _ in range(_NEWTON_STEPS):
        p = expit((coef[:, None] @ features)[:, 0])
        gradient = features @ (counts * (p - shares))[:, :, None] + ridge * coef[:, :, None]
        hessian = features * (counts * p * (1 - p))[:, None] @ features.mT
        move = np.linalg.solve(hessian + ridge * np.eye(coef.shape[1]), gradient)[:, :, 0]
        coef -= move / np.maximum(1, np.abs(move).max(axis=1, keepdims=True) / 2)
        if np.abs(move).max() < 1e-7:
            break
    return coef


def probability_curve(index: Array, y: Array, counts: Array, rivals: int, at: Array) -> Array:
    """The mean of y, on [-1, 1], at some values of a centred index: a posterior mean of curves.

    A flat curve counts once for each of the `rivals` that the index was picked from, since the
    best of many is also the luckiest.
    """
    shares = (y + 1) / 2
    base = float(np.average(shares, weights=counts))
    spread = np.sqrt(np.average(index**2, weights=counts))
    if spread < 1e-9 or not 0 < base < 1:
        return np.full(len(at), 2 * base - 1)

    order = np.argsort(index, kind="stable")
    # The ends, where a rare class lies, get the smallest bins.
    edges = (1 - np.cos(np.linspace(0, np.pi, _BINS, endpoint=False))) / 2
    first = np.unique((edges * len(order)).astype(int))
    n, ones, sums = (
        np.add.reduceat((counts * values)[order], first) for values in (1.0, shares, index / spread)
    )
    bins = sums / n
    curves, prior = _families(np.append(bins, at / spread), bins, n / n.sum(), base, rivals)
    on_bins, wanted = np.split(curves, [len(bins)], axis=1)
    likelihood = np.log(on_bins) @ ones + np.log1p(-on_bins) @ (n - ones)
    return 2 * softmax(np.log(prior) + likelihood) @ wanted - 1


def _families(
    t: Array, bins: Array, shares: Array, base: float, rivals: int
) -> tuple[Array, Array]:
    """Rising curves at the points t, each averaging about `base` over the bins, and their prior.

    They are logistic; logistic between two plateaus, since noisy labels stay noisy however large
    the score; straight in the score's quantile, which ignores its scale; and flat.
    """
    steepness, plateau = (v.reshape(-1, 1) for v in np.meshgrid(_STEEPNESS, _PLATEAUS))

    def rising(at: Array, middle: Array) -> Array:
        return plateau * base + (1 - plateau) * expit(steepness * (at - middle))

    middle, reach = np.zeros_like(steepness), 2 * np.abs(bins).max() + 16 / steepness
    for _ in range(16):  # bisection
        reach /= 2
        middle += reach * np.sign(rising(bins, middle) @ shares - base)[:, None]
    quantiles = np.interp(t, bins, np.cumsum(shares) - shares / 2)
    rises = 2 * min(base, 1 - base) * _RISES[:, None]
    straight = (base + rises * (quantiles - 0.5)).clip(0.02 * base, 0.98 + 0.02 * base)
    each_plateau = _PRIOR["plateaus"] / (len(_PLATEAUS) - 1)
    prior = np.concatenate(
        [
            np.where(plateau.ravel() == 0, _PRIOR["logistic"], each_plateau) / len(_STEEPNESS),
            np.full(len(_RISES), _PRIOR["straight"] / len(_RISES)),
            [_PRIOR["flat"] * rivals],
        ]
    )
    curves = np.vstack([rising(t, middle), straight, np.full(len(t), base)])
    return curves.clip(1e-9, 1 - 1e-9), prior


def shrunk_mean(features: Array, free: int, y: Array, counts: Array) -> Array:
    """Least squares on each stack of features, of which all but the first `free` are shrunk."""
    return _shrunk(features, free, y[None], counts)


def spline(
    index: Array, y: Array, counts: Array, at: Array, regress: Callable[..., Array] = shrunk_mean
) -> Array:
    """For each row of `index`, the smooth regression of y on it, at that row of `at`."""
    basis = spline_basis(index)
    coef = regress(basis(index), 2, y, counts)
    return (coef[:, None] @ basis(at))[:, 0]


def spline_basis(index: Array) -> Callable[[Array], Array]:
    """For each row of `index`: a constant, a line, and a bend at each knot."""
    centre, spread = index.mean(axis=1, keepdims=True), index.std(axis=1, keepdims=True) + 1e-12
    knots = np.quantile((index - centre) / spread, _KNOTS, axis=1).T[:, :, None]

    def basis(at: Array) -> Array:
        t = ((at - centre) / spread)[:, None]
        return np.concatenate([np.ones_like(t), t, np.abs(t - knots) / 2], axis=1)

    return basis


def fit_target(features: Array, free: int, y: Array, counts: Array, target: ScaledTarget) -> Array:
    """Regress y on each stack of features under the target's loss. One feature must be constant.

    Those after the first `free` are shrunk, as far as the marginal likelihood suggests. Each step
    is Newton's with the residuals' average curvature.
    """
    constant = (features == 1).all(axis=(0, 2)).argmax()

    def centred(coef: Array) -> tuple[Array, Array]:
        fitted = (coef[:, None] @ features)[:, 0]
        shift = target.centre(y - fitted, counts)
        coef[:, constant] += shift
        return coef, fitted + shift[:, None]

    coef, fitted = centred(
        _shrunk(features, free, y.clip(*np.quantile(y, [0.05, 0.95]))[None], counts)
    )
    for step in range(_TARGET_STEPS):
        residual = y - fitted
        reach = (
            np.median(np.abs(residual), axis=1, keepdims=True) / 2
            + 1e-3 * np.abs(residual).mean()
            + 1e-12
        )
        below, here, above = target.slope(residual + np.multiply.outer([-1, 0, 1], reach))
        curvature = ((above - below) @ counts / counts.sum())[:, None] / (2 * reach)
        working = fitted + np.divide(here, curvature, out=np.zeros_like(here), where=curvature > 0)
        coef += (_shrunk(features, free, working, counts) - coef) / (1.5 + step / 3)
        fitted = (coef[:, None] @ features)[:, 0]
    return centred(coef)[0]


def _shrunk(features: Array, free: int, y: Array, counts: Array) -> Array:
    """The posterior mean of least-squares coefficients, over the penalties in `_STIFFNESS`."""
    size, weighted = features.shape[1], features * counts
    stiffness = _STIFFNESS if free < size else _STIFFNESS[:1]
    penalties = np.where(np.arange(size) < free, 1e-9, stiffness[:, None])
    gram = weighted @ features.mT + (penalties[:, :, None] * np.eye(size))[:, None]
    moments = weighted @ y[:, :, None]
    coef = np.linalg.solve(gram, moments[None])[..., 0]
    left = np.maximum(y**2 @ counts - np.vecdot(coef, moments[..., 0]), 1e-12)
    volume = np.linalg.slogdet(gram)[1] - np.log(penalties).sum(axis=1)[:, None]
    posterior = softmax(-(volume + counts.sum() * np.log(left)) / 2, axis=0)
    return np.einsum("sk,skf->kf", posterior, coef)

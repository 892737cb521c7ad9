"""Sharing one direction between the levels.

A level learns mostly from the few samples near it. Where the level sets are parallel, as under
any single-index model, the levels' average direction is far less noisy than each one's own.
"""

import numpy as np

from assist_cvx.arrays import Array, along
from assist_cvx.design.linear import Design
from assist_cvx.method.admm import norms
from assist_cvx.series.classifiers import Classifiers, Tasks, assess, constant_classifiers
from assist_cvx.series.settings import Settings

_SHARPER = 2.0
"""Lengthens interpolated levels, since a wide margin pushes a threshold towards its lighter side.

It halved the mean residual on skewed responses. At 4, the thresholds were noisier.
"""


def pool(
    design: Design, tasks: Tasks, settings: Settings, fitted: Classifiers
) -> tuple[Array, Array]:
    """The feasible average direction and its covariate part, together of unit length (or zero).

    A level counts by how far it beats the best constant.
    """
    null = constant_classifiers(design, tasks, settings.loss).objective
    gains = np.nan_to_num(null - fitted.objective, posinf=1.0, neginf=0.0)
    lengths = _lengths(fitted)
    shares = (np.maximum(gains, 0) + 1e-9) / np.maximum(lengths, 1e-12) * (lengths > 0)
    total = shares.sum() or 1
    coef = settings.project(np.tensordot(shares, fitted.coef, axes=1)[None] / total)[0]
    covariates = shares @ fitted.nuisance[:, 1:] / total
    length = np.hypot(np.linalg.norm(coef), np.linalg.norm(covariates)) or 1.0
    return coef / length, covariates / length


def pooled(
    design: Design, tasks: Tasks, settings: Settings, fitted: Classifiers, interpolated: bool
) -> Classifiers:
    """Turn each level to the shared direction, and refit its intercept."""
    coef, covariates = pool(design, tasks, settings, fitted)
    sharper = _SHARPER if interpolated else 1.0
    lengths = sharper * _lengths(fitted)
    nuisance = np.column_stack([sharper * fitted.nuisance[:, 0], np.outer(lengths, covariates)])
    result = assess(design, tasks, settings.loss, np.multiply.outer(lengths, coef), nuisance)
    constant = np.flatnonzero(tasks.constant)
    result.put(constant, fitted.take(constant))
    return result


def _lengths(fitted: Classifiers) -> Array:
    return np.hypot(norms(fitted.coef), np.linalg.norm(fitted.nuisance[:, 1:], axis=1))


def unit_spread(design: Design, coef: Array) -> Array:
    """Scale each coefficient so that its scores have variance 1, which makes fits comparable."""
    spreads = np.sqrt(design.without_nuisance(design.scores(coef)) ** 2 @ design.weights)
    return coef / along(np.where(spreads > 1e-9 * norms(coef), spreads, np.inf), coef)

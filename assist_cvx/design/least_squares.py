"""Ridge regression in closed form, from a design's spectrum. It steers fits, and is never one."""

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.base import Design

RIDGES = np.geomspace(1e-7, 10, 25)
"""The ridges tried, over the design's total variance: from all but interpolation to a constant."""


def ridges_of(design: Design) -> Array:
    """The ridges on the mean squared error that suit this design."""
    return RIDGES * (design.variance.sum() or 1.0)


def coefficients(design: Design, Y: Array, ridge: float) -> Array:
    """A coefficient for each row of Y."""
    root, design = design.root_weights, design.weighted()
    values, vectors = design.spectrum
    return design.combine((Y * root @ vectors.T / (values**2 + Y.shape[1] * ridge)) @ vectors)


def held_out_residuals(design: Design, Y: Array, ridges: Array, units: Array | None) -> Array:
    """For each ridge and row of Y, each sample's residual from the fit that left out its unit.

    Samples with the same value of `units` are left out together; with None, one at a time. If H is
    the hat matrix, a unit G has the residuals ((I - H)_GG)^-1 ((I - H) y)_G, so none is refitted.
    """
    root, design = design.root_weights, design.weighted()
    (values, vectors), basis, Y = design.spectrum, design.nuisance_basis, Y * root
    fitted = values**2 / (values**2 + Y.shape[1] * ridges[:, None])
    residuals = design.without_nuisance(Y) - (fitted[:, None] * (Y @ vectors.T)) @ vectors
    if units is None:
        left = 1 - (basis**2).sum(axis=0) - fitted @ vectors**2
        return residuals / (np.maximum(left, 1e-12) * root)[:, None]
    for at in members(units):
        part, rest = vectors[:, at], (1 + 1e-12) * np.eye(len(at)) - basis[:, at].T @ basis[:, at]
        left = np.array([rest - (part.T * shares) @ part for shares in fitted])
        residuals[:, :, at] = np.linalg.solve(left, residuals[:, :, at].mT).mT
    return residuals / root


def members(units: Array) -> list[Index]:
    """The positions of each unit's samples."""
    codes = np.unique(units, return_inverse=True)[1]
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def pilot(design: Design, Y: Array) -> tuple[Array, Array]:
    """Each row's coefficient at the ridge that predicts it best, and its held-out predictions."""
    ridges = ridges_of(design)
    residuals = held_out_residuals(design, Y, ridges, None)
    best = (residuals**2 @ design.weights).argmin(axis=0)
    coef = [
        coefficients(design, y[None], ridge)[0] for y, ridge in zip(Y, ridges[best], strict=True)
    ]
    return np.array(coef), Y - residuals[best, np.arange(len(Y))]

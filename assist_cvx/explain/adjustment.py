"""The functions of the covariates that the permutation test takes out of the matrices.

A term that the matrices share with the responses would pass for an effect if it were left in. The
test is conditional on the responses, so they may help to choose the terms.
"""

from itertools import combinations_with_replacement, product

import numpy as np
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import SplineTransformer

from assist_cvx.arrays import Array

_SAMPLES_PER_TERM = 4
"""The covariates get a whole family of terms only while there are this many samples for each."""

_KNOTS = (5, 9, 17, 33)
"""Of each covariate's spline, and then of the finer ones on offer."""

_MOST_FOR_TRIPLES = 12
"""Products of three are on offer for up to this many covariates, which have 364 of them."""


def adjustment(Z: Array, responses: Array, sites: Array, units: int) -> tuple[Array, bool]:
    """Orthonormal terms, centred within sites, and whether all squares and products are among them.

    They are linear and then, as the sample allows, squares, products and cubic splines. Single
    products that clearly predict the responses are added, and a finer spline of a covariate if that
    lowers their generalised cross-validation error. `units` counts the independent samples.
    """
    terms = Z = standardised(Z)
    many = Z[:, [len(np.unique(column)) > 2 for column in Z.T]] if Z.size else Z
    first, second = np.triu_indices(Z.shape[1], 1)
    products = [many**2, Z[:, first] * Z[:, second]]
    for more in (*products, _splines(many, _KNOTS[0])):
        if len(Z) >= _SAMPLES_PER_TERM * (terms.shape[1] + more.shape[1]):
            terms = np.column_stack([terms, more])
    basis, responses = _beyond(Z[:, :0], centred(terms, sites)), centred(responses, sites)
    free, on_offer = units - sites.max() - 1, centred(np.hstack(products), sites)
    is_whole = _beyond(basis, on_offer).size == 0
    if Z.shape[1] <= _MOST_FOR_TRIPLES:
        triples = [
            Z[:, k].prod(axis=1) for k in combinations_with_replacement(range(Z.shape[1]), 3)
        ]
        on_offer = centred(np.column_stack([on_offer, *triples]), sites)
    basis = _with_clear_terms(basis, on_offer, responses, free)

    def error(basis: Array) -> float:
        return np.sum(_residuals(responses, basis) ** 2) / (free - basis.shape[1]) ** 2

    for column in many.T:
        # Knots at quantiles follow a skewed covariate, and even ones a wave in its tails.
        kinds = product(_KNOTS[1:], ("quantile", "uniform"))
        finer = (centred(_splines(column[:, None], *kind), sites) for kind in kinds)
        wider = [np.hstack([basis, _beyond(basis, more)]) for more in finer]
        if wider := [each for each in wider if 2 * each.shape[1] <= free]:
            basis = min([basis, *wider], key=error)
    return basis, is_whole


def still_vary(values: Array, basis: Array, Z: Array, units: list[Array]) -> bool:
    """Whether the residuals of units with near covariates are alike, by three standard errors."""
    if len(units) < 10:
        return False
    residuals, Z = (
        np.array([part[rows].mean(axis=0) for rows in units])
        for part in (_residuals(values, basis), standardised(Z))
    )
    nearest = NearestNeighbors(n_neighbors=3).fit(Z).kneighbors(return_distance=False)
    likeness = np.array([np.vecdot(residuals, residuals[others]) for others in nearest.T])
    # Neighbours are mostly mutual, so each pair counts about twice.
    return bool(likeness.sum() > 3 * np.sqrt(2 * np.sum(likeness**2)))


def centred(columns: Array, sites: Array) -> Array:
    """The columns less their means in each site."""
    sums = np.zeros((sites.max() + 1, columns.shape[1]))
    np.add.at(sums, sites, columns)
    return columns - (sums / np.bincount(sites)[:, None])[sites]


def standardised(Z: Array) -> Array:
    return (Z - Z.mean(axis=0)) / np.where(np.ptp(Z, axis=0) > 0, Z.std(axis=0), np.inf)


def _with_clear_terms(basis: Array, on_offer: Array, responses: Array, free: int) -> Array:
    """Add the best term while its F statistic exceeds the greatest of so many by chance."""
    while on_offer.size and 2 * (basis.shape[1] + 1) <= free:
        terms, left = _residuals(on_offer, basis), _residuals(responses, basis)
        gains = ((terms.T @ left) ** 2).sum(axis=1) / np.maximum((terms**2).sum(axis=0), 1e-9)
        noise = max(np.sum(left**2), 1e-12 * np.sum(responses**2)) / (free - basis.shape[1])
        new = _beyond(basis, terms[:, [gains.argmax()]])
        if gains.max() <= 2 * np.log(2 * len(gains)) * noise or new.size == 0:
            break
        basis = np.hstack([basis, new])
    return basis


def _splines(columns: Array, knots: int, spacing: str = "quantile") -> Array:
    spline = SplineTransformer(n_knots=knots, knots=spacing, include_bias=False)
    return spline.fit_transform(columns) if columns.size else columns


def _beyond(basis: Array, columns: Array) -> Array:
    """An orthonormal basis of what columns of about unit size add to an orthonormal basis."""
    vectors, sizes, _ = np.linalg.svd(_residuals(columns, basis), full_matrices=False)
    return vectors[:, sizes > 1e-6]


def _residuals(columns: Array, basis: Array) -> Array:
    return columns - basis @ (basis.T @ columns)

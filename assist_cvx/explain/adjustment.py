"""The functions of the covariates that the permutation test takes out of the matrices.

A term that the matrices share with the responses would pass for an effect if it were left in. The
test is conditional on the responses, so they may help to choose the terms.
"""

from itertools import combinations, combinations_with_replacement, product
from typing import Any

import numpy as np
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import SplineTransformer

from assist_cvx.arrays import Array

_SAMPLES_PER_TERM = 4
"""The covariates get a whole family of terms only while there are this many samples for each."""

_KNOTS = (5, 9, 17, 33)
"""Of each covariate's spline, and then of the finer ones on offer."""

_STEPS = np.arange(1, 100) / 100
"""The quantiles of a covariate at which a step is on offer, since no spline makes one."""

_NEIGHBOURS = 5

_MOST_FOR_TRIPLES = 12
"""Products of three are on offer for up to this many covariates, which have 364 of them."""


def adjustment(Z: Array, responses: Array, sites: Array, units: int) -> tuple[Array, bool]:
    """Orthonormal terms, centred within sites, and whether all squares and products are among them.

    They are linear and then, as the sample allows, squares, products and cubic splines. Single
    products and steps are added if they clearly predict the responses, and a finer spline if it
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
    is_whole = _beyond(basis, centred(np.hstack(products), sites)).size == 0
    free, count = units - sites.max() - 1, Z.shape[1]
    triples = combinations_with_replacement(range(count), 3) if count <= _MOST_FOR_TRIPLES else ()
    on_offer = np.column_stack([*products, *(Z[:, k].prod(axis=1) for k in triples)])
    basis = _with_clear_terms(basis, centred(on_offer, sites), responses, free)

    def error(basis: Array) -> float:
        return np.sum(_residuals(responses, basis) ** 2) / (free - basis.shape[1]) ** 2

    def with_splines(basis: Array) -> Array:
        for column in many.T:
            # Knots at quantiles follow a skewed covariate, and even ones a wave in its tails.
            kinds = product(_KNOTS[1:], ("quantile", "uniform"))
            finer = (centred(_splines(column[:, None], *kind), sites) for kind in kinds)
            wider = [np.hstack([basis, _beyond(basis, more)]) for more in finer]
            if wider := [each for each in wider if 2 * each.shape[1] <= free]:
                basis = min([basis, *wider], key=error)
        return basis

    # A step that stands in for part of a wave keeps its spline out, so the splines are tried alone.
    steps = np.column_stack([Z, *(z[:, None] > np.quantile(z, _STEPS) for z in many.T)])
    stepped = _with_clear_terms(basis, centred(steps, sites), responses, free)
    starts = [basis] if stepped is basis else [basis, stepped]
    return min(map(with_splines, starts), key=error), is_whole


def misses_a_shared_term(
    X: Array, responses: Array, basis: Array, Z: Array, units: list[Array]
) -> bool:
    """Whether the matrices' residuals are alike among neighbours, and so not exchangeable.

    Neighbours are sought along each covariate, each pair, all of them, and the responses' linear
    fit. Of the matrices, the combination of entries counts that goes with the responses. A unit's
    samples are averaged. The responses' own residuals are too noisy to be asked for the same sign.
    """
    if len(units) < 2 * _NEIGHBOURS:
        return False
    X, responses, basis, Z = (
        np.array([part[rows].mean(axis=0) for rows in units])
        for part in (X, responses, basis, standardised(Z))
    )
    basis = _beyond(Z[:, :0], np.column_stack([np.ones(len(Z)), basis]))
    sets = {kept for k in (1, 2, Z.shape[1]) for kept in combinations(range(Z.shape[1]), k)}
    views = [Z @ np.linalg.lstsq(Z, responses)[0], *(Z[:, kept] for kept in sets)]
    X, responses = _residuals(X, basis), _residuals(responses, basis)
    shared = X @ (X.T @ responses)
    by_chance = np.sqrt(2 * np.log(20 * len(views)))  # about the greatest of so many normal scores
    links = (kneighbors_graph(view, _NEIGHBOURS) for view in views)
    return any(_moran(shared, W + W.T, basis) > by_chance for W in links)


def _moran(residuals: Array, links: Any, basis: Array) -> float:
    """Moran's I of the residuals from an orthonormal basis, as a normal score (Cliff and Ord)."""
    free, spread = len(basis) - basis.shape[1], links @ basis
    if free < _NEIGHBOURS or not residuals.any():
        return 0.0
    mean = -np.sum(basis * spread) / free
    square = links.power(2).sum() - 2 * np.sum(spread**2) + np.sum((basis.T @ spread) ** 2)
    variance = 2 * (square / free - mean**2) / (free + 2)
    found = np.sum(residuals * (links @ residuals)) / np.sum(residuals**2)
    return float((found - mean) / np.sqrt(max(variance, 1e-12)))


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

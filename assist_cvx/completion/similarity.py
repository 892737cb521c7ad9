"""Which lines of each axis resemble each other, learnt from the observed values alone.

That takes a rough fit, and a smoothed fit takes that, so `fit_array` joins the two here.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import euclidean_distances

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.fitting import Method, Settings, Standardised, fit_series
from assist_cvx.completion.observed import Observed, highest_rank
from assist_cvx.completion.series import Series
from assist_cvx.method.losses import get_loss

_NEIGHBOURS = 8
"""Noisy tables gain from more, and photographs from fewer."""

_PROBES = 256
_GROUP = 1024


def similarity_laplacian(observed: Observed, seed: int) -> sparse.csr_array:
    """The Laplacian, over the lines of each axis in turn, that links each to its nearest few.

    Lines are compared on a rough first completion. Their positions play no part.
    """
    method = Method(get_loss("squared_hinge"), seed, tol=5e-3)
    rank = min(16, highest_rank(observed.shape))
    rough = Settings(rank, ridge=0.2, levels="quantile", interpolate=True)
    series = fit_array(observed, rough, method)
    rng, sides = np.random.default_rng(seed), []
    for axis, seen in enumerate(observed.seen()):
        # Each line's profile is its estimates at some of the places where others are observed.
        others = np.delete(observed.indices, axis, axis=0)
        shuffled = rng.permutation(len(observed))[: 20 * _PROBES]
        distinct = np.sort(np.unique(others[:, shuffled], axis=1, return_index=True)[1])
        profiles = series.fibres(observed.indices[:, shuffled[distinct[:_PROBES]]], axis).T
        sides.append(_links(profiles[seen], np.flatnonzero(seen), len(seen)))
    links = sparse.block_diag(sides, format="csr")
    return sparse.csr_array(sparse.csgraph.laplacian((links + links.T) / 2))


def neighbours(squared_distances: Array, count: int = _NEIGHBOURS) -> tuple[Index, Array]:
    """Each row's nearest columns, and weights that sum to one and favour the nearest."""
    count = min(count, squared_distances.shape[1])
    closest = np.argpartition(squared_distances, count - 1, axis=1)[:, :count]
    weights = (np.take_along_axis(squared_distances, closest, axis=1) + 1e-9) ** -2.0
    return closest, weights / weights.sum(axis=1, keepdims=True)


def _links(profiles: Array, lines: Index, size: int) -> sparse.csr_array:
    """Weights from each line to its nearest others."""
    if len(lines) < 2:
        return sparse.csr_array((size, size))
    count = min(_NEIGHBOURS, len(lines) - 1)
    nearest, weights = np.empty((len(lines), count), np.intp), np.empty((len(lines), count))
    for group in _groups(profiles, np.arange(len(lines))):
        distances = euclidean_distances(profiles[group], squared=True)
        np.fill_diagonal(distances, np.inf)
        closest, weights[group] = neighbours(distances, count)
        nearest[group] = group[closest]
    ends = (np.repeat(lines, count), lines[nearest.ravel()])
    return sparse.csr_array((weights.ravel(), ends), shape=(size, size))


def fit_array(observed: Observed, settings: Settings, method: Method) -> Series:
    """Scale the observations, link similar lines if the settings smooth, and fit the levels."""
    data = Standardised.of(observed, settings.scale, method)
    laplacian = similarity_laplacian(data.observed, method.seed) if settings.smoothing else None
    return fit_series(data, settings, method, laplacian)


def _groups(profiles: Array, members: Index) -> Iterator[Index]:
    """Halve a large set along its principal axis, so that the search is not quadratic."""
    if len(members) <= _GROUP:
        yield members
        return
    centred = profiles[members] - profiles[members].mean(axis=0)
    order = np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1])
    for half in np.array_split(members[order], 2):
        yield from _groups(profiles, half)

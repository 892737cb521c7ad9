"""The graph that smoothing uses: which slices of each axis resemble each other."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import euclidean_distances

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.series import Series

_NEIGHBOURS = 8
"""A compromise: noisy tables gain from more neighbours, and photographs from fewer."""

_PROBES = 256
"""Slices are compared at no more than this many places, which bounds the cost."""

_GROUP = 1024
"""Neighbours are sought within groups of at most this size, so that the search is not quadratic."""


def similarity_laplacian(observed: Observed, series: Series, seed: int) -> sparse.csr_array:
    """The Laplacian, over the slices of each axis in turn, that links each to its nearest few.

    Slices are compared by their estimates in `series`. Their positions play no part.
    """
    rng, sides = np.random.default_rng(seed), []
    for axis, seen in enumerate(observed.seen()):
        # Each slice's profile is its estimates at some of the places where others are observed.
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


def _links(profiles: Array, slices: Index, size: int) -> sparse.csr_array:
    """Weights from each slice to its nearest others."""
    if len(slices) < 2:
        return sparse.csr_array((size, size))
    count = min(_NEIGHBOURS, len(slices) - 1)
    nearest, weights = np.empty((len(slices), count), np.intp), np.empty((len(slices), count))
    for group in _groups(profiles, np.arange(len(slices))):
        distances = euclidean_distances(profiles[group], squared=True)
        np.fill_diagonal(distances, np.inf)
        closest, weights[group] = neighbours(distances, count)
        nearest[group] = group[closest]
    ends = (np.repeat(slices, count), slices[nearest.ravel()])
    return sparse.csr_array((weights.ravel(), ends), shape=(size, size))


def _groups(profiles: Array, members: Index) -> Iterator[Index]:
    """Halve a large set along its principal axis, until the parts are small enough."""
    if len(members) <= _GROUP:
        yield members
        return
    centred = profiles[members] - profiles[members].mean(axis=0)
    order = np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1])
    for half in np.array_split(members[order], 2):
        yield from _groups(profiles, half)

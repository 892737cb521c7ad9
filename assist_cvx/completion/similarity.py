"""Which rows resemble each other, and which columns, learnt from the observed values alone."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from sklearn.metrics.pairwise import euclidean_distances

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.series import Method, Settings, fit_series
from assist_cvx.losses import get_loss

_NEIGHBOURS = 4
_PROBES = 256
_GROUP = 1024


def similarity_laplacian(observed: Observed, seed: int) -> sparse.csr_array:
    """The Laplacian, over rows and then columns, that links each to its nearest few.

    Lines are compared on a rough first completion. Their positions play no part.
    """
    rough = Settings(min(16, *observed.shape), 0.2, "free", smoothing=0.0, resolution=8)
    series = fit_series(observed, rough, Method(get_loss("squared_hinge"), seed, tol=5e-3), None)
    rng = np.random.default_rng(seed)
    rows, columns = (np.flatnonzero(seen) for seen in observed.seen())
    some_rows, some_columns = (rng.permutation(lines)[:_PROBES] for lines in (rows, columns))
    sides = (
        _links(series.block(rows, some_columns), rows, observed.shape[0]),
        _links(series.block(some_rows, columns).T, columns, observed.shape[1]),
    )
    links = sparse.block_diag(sides, format="csr")
    return sparse.csr_array(sparse.csgraph.laplacian((links + links.T) / 2))


def _links(profiles: Array, lines: Index, size: int) -> sparse.csr_array:
    """Weights from each line to its nearest others, which sum to one and favour the nearest."""
    if len(lines) < 2:
        return sparse.csr_array((size, size))
    count = min(_NEIGHBOURS, len(lines) - 1)
    nearest, weights = np.empty((len(lines), count), np.intp), np.empty((len(lines), count))
    for group in _groups(profiles, np.arange(len(lines))):
        distances = euclidean_distances(profiles[group], squared=True) + 1e-9
        np.fill_diagonal(distances, np.inf)
        closest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        nearest[group] = group[closest]
        weights[group] = np.take_along_axis(distances, closest, axis=1) ** -2.0
    weights /= weights.sum(axis=1, keepdims=True)
    ends = (np.repeat(lines, count), lines[nearest.ravel()])
    return sparse.csr_array((weights.ravel(), ends), shape=(size, size))


def _groups(profiles: Array, members: Index) -> Iterator[Index]:
    """Halve a large set along its principal axis, so that the search is not quadratic."""
    if len(members) <= _GROUP:
        yield members
        return
    centred = profiles[members] - profiles[members].mean(axis=0)
    order = np.argsort(centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1])
    for half in np.array_split(members[order], 2):
        yield from _groups(profiles, half)

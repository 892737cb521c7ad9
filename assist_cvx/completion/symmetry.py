"""Square matrices in which entry (i, j) is entry (j, i), such as tables of distances."""

import numpy as np

from assist_cvx.arrays import Index
from assist_cvx.completion.observed import Observed


def is_square(observed: Observed) -> bool:
    return len(observed.shape) == 2 and observed.shape[0] == observed.shape[1]


def looks_symmetric(observed: Observed, declared: bool = False) -> bool:
    """Whether all the pairs that are observed both ways agree.

    Unless symmetry is `declared`, they must also be too many to agree by chance.
    """
    if not is_square(observed):
        return False
    place, mirror = _positions(observed)
    paired = np.isin(mirror, place) & (place != mirror)
    values, place, mirror = observed.values[paired], place[paired], mirror[paired]
    if len(values) == 0:
        return declared
    # The observations are sorted by position and then by value, and so their mirror images are.
    gaps = np.abs(values - values[np.lexsort((values, mirror))])
    counts = np.unique(values, return_counts=True)[1]
    chance = ((counts / len(values)) ** 2).sum() ** (len(values) / 2)
    convincing = declared or (len(np.unique(place)) >= 6 and chance < 0.05)
    return bool(gaps.max() <= 1e-6 * np.ptp(values) and convincing)


def mirrored(observed: Observed) -> Observed:
    """With each observation repeated at its mirror image, where that has none of its own."""
    place, mirror = _positions(observed)
    lone = np.flatnonzero(~np.isin(mirror, place))
    indices = np.hstack([observed.indices, observed.indices[::-1, lone]])
    return observed[np.append(np.arange(len(observed)), lone)].moved(indices, observed.shape)


def in_pairs(observed: Observed, fold: Index) -> Index:
    """A fold's part of the upper triangle, with the mirror images that would give it away."""
    place, mirror = _positions(observed)
    return np.flatnonzero(np.isin(np.minimum(place, mirror), place[fold]))


def _positions(observed: Observed) -> tuple[Index, Index]:
    """The flat position of each observation, and that of its mirror image."""
    (rows, columns), side = observed.indices, observed.shape[0]
    return rows * side + columns, columns * side + rows

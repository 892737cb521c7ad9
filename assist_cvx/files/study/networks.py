"""What only square matrices have: symmetry, triangles and a diagonal."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from assist_cvx.files.messages import InputError, dimensions, notice


def node_axes(sides: Sequence[int]) -> tuple[int, int] | None:
    """Return the two axes of one length, which a network's nodes run along, if just two are."""
    pairs = [(a, b) for a, b in combinations(range(len(sides)), 2) if sides[a] == sides[b] > 1]
    return pairs[0] if len(pairs) == 1 else None


def nodes_last(values: np.ndarray, axes: tuple[int, int]) -> np.ndarray:
    """View the subjects' arrays with those two of their own axes last."""
    return np.moveaxis(values, [axis + 1 for axis in axes], [-2, -1])


def as_networks(values: np.ndarray) -> np.ndarray | None:
    """View the subjects' arrays with their nodes on the last two axes; None if they have none."""
    axes = node_axes(values.shape[1:])
    return None if axes is None else nodes_last(values, axes)


def is_symmetric(values: np.ndarray) -> bool:
    """Say whether the first few subjects' matrices are square and symmetric."""
    sample = as_networks(np.asarray(values[:20], dtype=float))
    return sample is not None and _agree(sample, sample.mT)


def tell_of_triangles(values: np.ndarray, source: object) -> None:
    """Give a notice if the matrices that are not symmetric have one triangle empty."""
    networks = as_networks(values)
    if networks is None or networks.shape[-1] < 3:
        return
    lower, empty = np.tri(networks.shape[-1], k=-1, dtype=bool), []
    for matrix in networks:
        halves = [matrix[..., lower], matrix.mT[..., lower]]
        blank = [half for half in halves if _is_blank(half).all()]
        if len(blank) == 1:
            empty.append(np.isnan(blank[0]).all())
        elif not blank and not _agree(halves[0], halves[1]):
            return
    said = f"{source}: {len(empty)} of the {len(values)} matrices hold one triangle only"
    if empty and all(empty):
        raise InputError(f"{said}; --mirror copies it to the other")
    if empty:
        notice(f"{said}, with zeros in the other; --mirror makes them symmetric")


def mirror_halves(values: np.ndarray, source: object, *, strict: bool) -> None:
    """Fill each empty entry from its mirror image, in place. If ``strict``, none may conflict."""
    networks = as_networks(values)
    if networks is None:
        raise InputError(
            f"--mirror needs square matrices; {source} has {dimensions(values.shape[1:])}"
        )
    lower = np.tri(networks.shape[-1], k=-1, dtype=bool)
    for number, matrix in enumerate(networks, 1):
        below, above = matrix[..., lower], matrix.mT[..., lower]
        if _is_blank(below).all() and not _is_blank(above).all():
            both = above
        elif _is_blank(above).all() and not _is_blank(below).all():
            both = below
        elif (_is_blank(below) | _is_blank(above) | np.isclose(below, above)).all():
            both = np.where(np.isnan(above) | (below == 0), above, below)
        elif strict:
            raise InputError(f"--mirror: matrix {number} of {source} has two different triangles")
        else:
            continue
        matrix[..., lower] = matrix.mT[..., lower] = both


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return np.allclose(first, second, rtol=1e-5, atol=0, equal_nan=True)


def _is_blank(values: np.ndarray) -> np.ndarray:
    return np.isnan(values) | (values == 0)

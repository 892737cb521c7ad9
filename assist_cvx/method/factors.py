"""A near tensor of CP rank r, with a limit on the non-zero slices of each axis.

Such a tensor is a sum of r outer products, and is held as one factor matrix an axis. With the
other factors fixed, the best factor is a least-squares fit that keeps the rows which gain most.
Taking the axes in turn never raises the distance, and ends in a local optimum.

Everything here works on a stack of tensors: factor `a` has shape (tensors, d_a, r).
"""

from collections.abc import Sequence

import numpy as np

from assist_cvx.arrays import Array, Index

Factors = list[Array]

_DAMPING = 1e-9
"""Keeps the least squares regular when components coincide or vanish."""

_SETTLED = 1e-5
"""A sweep that lowers the squared distance by less than this share of it is the last."""

_COLD_SWEEPS = 100


def compose(factors: Sequence[Array]) -> Array:
    """The tensors that these factors stand for."""
    unfolded = factors[0] @ _khatri_rao(factors[1:]).mT
    return unfolded.reshape(len(unfolded), *(factor.shape[1] for factor in factors))


def unfold(stack: Array, axis: int) -> Array:
    """Each tensor as a matrix with a row for each slice of `axis`."""
    return np.moveaxis(stack, axis + 1, 1).reshape(len(stack), stack.shape[axis + 1], -1)


def contract(stack: Array, factors: Sequence[Array], axis: int) -> Array:
    """Each slice of `axis`, in inner product with each component's vectors on the other axes."""
    return unfold(stack, axis) @ _khatri_rao([*factors[:axis], *factors[axis + 1 :]])


def top(scores: Array, count: int) -> Index:
    """The positions of each row's `count` largest scores, in increasing order."""
    return np.sort(np.argpartition(-scores, count - 1, axis=1)[:, :count], axis=1)


def indicator(positions: Index, length: int) -> Array:
    """The factor of rank one that is 1 at each row's positions, and 0 elsewhere."""
    factor = np.zeros((len(positions), length, 1))
    factor[np.arange(len(positions))[:, None], positions] = 1.0
    return factor


def decompose(stack: Array, guess: Array, rank: int, sizes: Sequence[int]) -> Factors:
    """Factors from nothing: the better of two starts, both made from `guess`, a part of `stack`.

    The leading singular vectors of the unfoldings suit components of like size. Peeling off one
    component after another suits a rank above the length of an axis.
    """
    peeled, rest = [], guess
    for _ in range(rank):
        peeled.append(refine(rest, _singular_vectors(rest, 1), sizes, sweeps=5)[0])
        rest = rest - compose(peeled[-1])
    starts = _singular_vectors(guess, rank), [np.dstack(f) for f in zip(*peeled, strict=True)]
    (first, distance), (second, rival) = (refine(stack, s, sizes, _COLD_SWEEPS) for s in starts)
    better = (rival < distance)[:, None, None]
    return [np.where(better, b, a) for a, b in zip(first, second, strict=True)]


def refine(
    stack: Array, factors: Factors, sizes: Sequence[int], sweeps: int
) -> tuple[Factors, Array]:
    """Improved factors and their squared distances. Each tensor stops when it has settled."""
    factors, moving = [factor.copy() for factor in factors], np.arange(len(stack))
    energy = (stack**2).reshape(len(stack), -1).sum(axis=1)
    distance = np.full(len(stack), np.inf)
    for _ in range(sweeps):
        current, tensors = [factor[moving] for factor in factors], stack[moving]
        for axis, size in enumerate(sizes):
            current[axis - 1] = _unit_columns(current[axis - 1])
            current[axis], gain = _best_factor(tensors, current, axis, size)
        for factor, new in zip(factors, current, strict=True):
            factor[moving] = new
        before, distance[moving] = distance[moving], energy[moving] - gain
        moving = moving[before - distance[moving] > _SETTLED * np.abs(distance[moving])]
        if len(moving) == 0:
            break
    return factors, distance


def _best_factor(stack: Array, factors: Factors, axis: int, size: int) -> tuple[Array, Array]:
    """The best factor of `size` non-zero rows, and how far it lowers the squared distance."""
    gram = np.prod([f.mT @ f for a, f in enumerate(factors) if a != axis], axis=0)
    pulls = contract(stack, factors, axis)
    factor = pulls @ np.linalg.inv(gram + _DAMPING * np.eye(gram.shape[1]))
    if size < factor.shape[1]:
        factor *= indicator(top(np.vecdot(factor, pulls), size), factor.shape[1])
    return factor, np.vecdot(factor, pulls).sum(axis=1)


def _singular_vectors(stack: Array, rank: int) -> Factors:
    factors = []
    for axis, length in enumerate(stack.shape[1:]):
        rows = unfold(stack, axis)
        vectors = np.linalg.eigh(rows @ rows.mT)[1][:, :, ::-1]
        # An axis shorter than the rank has too few, so arbitrary fixed mixtures make up the rest.
        mixtures = np.cos(np.outer(np.arange(1, length + 1) ** 1.5, np.arange(1, rank + 1) + axis))
        factors.append(_unit_columns(np.dstack([vectors, vectors @ mixtures])[:, :, :rank]))
    return factors


def _unit_columns(factor: Array) -> Array:
    lengths = np.linalg.norm(factor, axis=1, keepdims=True)
    return factor / np.where(lengths > 0, lengths, 1.0)


def _khatri_rao(factors: Sequence[Array]) -> Array:
    product = factors[0]
    for factor in factors[1:]:
        product = (product[:, :, None] * factor[:, None]).reshape(len(factor), -1, factor.shape[2])
    return product

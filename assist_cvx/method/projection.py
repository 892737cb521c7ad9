"""The nearest matrix of rank r with s1 non-zero rows and s2 non-zero columns, and tensors alike.

On a given support the answer is the truncated SVD of that block, so the task is to find the
block whose r leading singular values hold the most energy. That is NP-hard in general: few
supports are all tried, and otherwise rows and columns are re-chosen in turn until they settle.
From order three up there is no SVD, and `factors` fits the rank and the support together.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, product
from math import comb, prod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array, Index
from assist_cvx.checks import is_count
from assist_cvx.method.factors import Factors, compose, contract, decompose, indicator, refine, top

Support = int | tuple[int, ...] | None

Block = tuple[Index, ...]
"""The positions kept on each axis."""

_MAX_ROUNDS = 10

_WARM_SWEEPS = 3
"""ADMM's point moves little between iterations, so its CP factors need few sweeps to follow."""


@dataclass(frozen=True)
class Limits:
    """A CP rank and a number of non-zero slices on each axis, and the projection onto them."""

    rank: int
    sizes: tuple[int, ...]
    symmetric: bool = False

    @classmethod
    def of(
        cls, shape: tuple[int, ...], rank: int | None, support: Support, symmetric: bool = False
    ) -> Limits:
        """Check a user's limits against the coefficient's shape. None means no limit."""
        shape = tuple(shape)
        given: Any = shape if support is None else support
        listed = isinstance(given, tuple | list | np.ndarray)
        sizes = tuple(given) if listed else (given,) * len(shape)
        if len(sizes) != len(shape) or not all(is_count(size) for size in sizes):
            raise ValueError(
                f"support must be a positive integer or one for each of the {len(shape)} axes, "
                f"not {support!r}."
            )
        sizes = tuple(map(int, sizes))
        whole = f"the {'matrices' if len(shape) == 2 else 'tensors'}' shape, {shape}"
        if np.greater(sizes, shape).any():
            raise ValueError(f"support={support} exceeds {whole}.")
        if symmetric and (len(shape) != 2 or shape[0] != shape[1] or sizes[0] != sizes[1]):
            raise ValueError(
                "symmetric=True needs square matrices and as many rows as columns in the "
                f"support; got shape {shape} and support={support}."
            )
        if rank is not None and not is_count(rank):
            raise ValueError(f"rank must be a positive integer or None, not {rank!r}.")
        if rank is not None and rank > full_rank(sizes):
            limit = whole if support is None else f"{support=}"
            raise ValueError(f"rank={rank} exceeds {limit}, which allows {full_rank(sizes)}.")
        return cls(full_rank(sizes) if rank is None else int(rank), sizes, symmetric)

    @property
    def entries(self) -> int:
        """How many entries may be non-zero."""
        return prod(self.sizes)

    @property
    def at_any_rank(self) -> Limits:
        """The same support, with no constraint on the rank."""
        return Limits(full_rank(self.sizes), self.sizes, self.symmetric)

    @property
    def rank_binds(self) -> bool:
        return self.rank < full_rank(self.sizes)

    @property
    def needs_factors(self) -> bool:
        """Whether the projection is by CP factors, which gain from a warm start."""
        return self.rank_binds and len(self.sizes) > 2

    def support_binds(self, shape: tuple[int, ...]) -> bool:
        return self.sizes != tuple(shape)

    def __call__(self, stack: Array, max_supports: int = 16) -> Array:
        """Project each of a stack; a matrix exactly, if it has at most `max_supports` supports."""
        if self.needs_factors:
            return compose(self.factorise(stack))
        if self.symmetric:
            stack = (stack + stack.mT) / 2
        if not self.support_binds(stack.shape[1:]):
            return self._truncate(stack)
        if stack.ndim > 3:
            return self._heaviest_part(stack)
        choices = [comb(d, size) for d, size in zip(stack.shape[1:], self.sizes, strict=True)]
        if prod(choices[:1] if self.symmetric else choices) <= max_supports:
            rows, columns = self._best_of_all(stack)
            blocks = self._truncate(stack[each_block(rows, columns)])
        else:
            rows, columns, blocks = self._alternate(stack)
        result = np.zeros_like(stack)
        result[each_block(rows, columns)] = blocks
        return result

    def factorise(self, stack: Array) -> Factors:
        """The CP factors of each tensor's projection."""
        return decompose(stack, self._heaviest_part(stack), self.rank, self.sizes)

    def _truncate(self, blocks: Array) -> Array:
        """Keep each block's `rank` leading singular triplets."""
        if not self.rank_binds:
            return blocks
        if self.symmetric:  # the singular values are the eigenvalues' sizes
            values, vectors = np.linalg.eigh(blocks)
            kept = top(np.abs(values), self.rank)[:, None, :]
            vectors = np.take_along_axis(vectors, kept, axis=2)
            low_rank = vectors * np.take_along_axis(values[:, None, :], kept, axis=2) @ vectors.mT
            return (low_rank + low_rank.mT) / 2
        U, s, Vt = np.linalg.svd(blocks, full_matrices=False)
        return U[:, :, : self.rank] * s[:, None, : self.rank] @ Vt[:, : self.rank]

    def _best_of_all(self, stack: Array) -> tuple[Index, Index]:
        row_sets = list(combinations(range(stack.shape[1]), self.sizes[0]))
        column_sets = list(combinations(range(stack.shape[2]), self.sizes[1]))
        pairs = (
            zip(row_sets, row_sets, strict=True)
            if self.symmetric
            else product(row_sets, column_sets)
        )
        rows, columns = (np.array(sets) for sets in zip(*pairs, strict=True))
        values = np.linalg.svd(stack[:, rows[:, :, None], columns[:, None, :]], compute_uv=False)
        best = (values[..., : self.rank] ** 2).sum(axis=2).argmax(axis=1)
        return rows[best], columns[best]

    def _alternate(self, stack: Array) -> tuple[Index, Index, Array]:
        """From the heaviest block, swap in the rows and columns that fit it best."""
        rows, columns = self._heaviest(stack**2)
        blocks = self._truncate(stack[each_block(rows, columns)])
        moving = np.arange(len(stack) if self.rank_binds else 0)
        for _ in range(_MAX_ROUNDS):
            if len(moving) == 0:
                break
            new_rows, new_columns = self._rechoose(stack[moving], columns[moving], blocks[moving])
            changed = (new_rows != rows[moving]).any(1) | (new_columns != columns[moving]).any(1)
            moving, new_rows, new_columns = moving[changed], new_rows[changed], new_columns[changed]
            new_blocks = self._truncate(stack[moving][each_block(new_rows, new_columns)])
            better = _energy(new_blocks) > _energy(blocks[moving])
            moving = moving[better]
            rows[moving], columns[moving] = new_rows[better], new_columns[better]
            blocks[moving] = new_blocks[better]
        return rows, columns, blocks

    def _heaviest(self, squares: Array) -> Block:
        """A block with a large sum, by ascent from the whole and from the largest entry."""
        k, shape = len(squares), squares.shape[1:]
        peak = np.unravel_index(squares.reshape(k, -1).argmax(axis=1), shape)
        squares = np.concatenate([squares, squares])
        masks = [
            np.concatenate([np.ones((k, d, 1)), indicator(at[:, None], d)])
            for at, d in zip(peak, shape, strict=True)
        ]
        sums = contract(squares, masks, 0)[:, :, 0]
        if self.symmetric:
            sums[np.arange(k, 2 * k), peak[1]] = np.inf
        kept = [top(sums, self.sizes[0])] * len(shape)
        for _ in range(3):
            before = kept[0]
            for axis in (*range(1, len(shape)), 0):
                masks[axis - 1] = indicator(kept[axis - 1], shape[axis - 1])
                kept[axis] = top(contract(squares, masks, axis)[:, :, 0], self.sizes[axis])
            if (kept[0] == before).all():
                break
        kept = kept[:1] * 2 if self.symmetric else kept
        sums = squares[each_block(*kept)].reshape(2 * k, -1).sum(axis=1)
        best = np.arange(k) + k * (sums[k:] > sums[:k])
        return tuple(positions[best] for positions in kept)

    def _heaviest_part(self, stack: Array) -> Array:
        """Each tensor with all but a heavy block set to zero."""
        part, at = np.zeros_like(stack), each_block(*self._heaviest(stack**2))
        part[at] = stack[at]
        return part

    def _rechoose(self, stack: Array, columns: Index, blocks: Array) -> tuple[Index, Index]:
        each, (height, width) = np.arange(len(stack))[:, None], self.sizes
        # A fixed sketch spans a rank-r block's row space at a fraction of an SVD's cost.
        sketch = np.cos(np.outer(np.arange(1, height + 1) ** 1.5, np.arange(1, self.rank + 1)))
        V = np.linalg.qr(blocks.mT @ sketch)[0]
        fitted = stack[each, :, columns].mT @ V
        rows = top((fitted**2).sum(axis=2), height)
        if self.symmetric:
            return rows, rows
        U = np.linalg.qr(fitted[each, rows])[0]
        return rows, top(((U.mT @ stack[each, rows]) ** 2).sum(axis=1), width)


class Nearest:
    """The projection onto `limits` for numbered tasks. Each resumes from its own CP factors."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self._factors: dict[int, Sequence[Array]] = {}

    def __call__(self, tasks: Index, stack: Array, rho: Array | None = None) -> Array:
        if not self.limits.needs_factors:
            return self.limits(stack)
        # A component that has vanished, as all do at zero, would never come back.
        cold = np.array([not self._has_every_component(task) for task in tasks])
        if cold.any():
            self._keep(tasks[cold], self.limits.factorise(stack[cold]))
        factors = [np.array(axis) for axis in zip(*(self._factors[t] for t in tasks), strict=True)]
        factors, _ = refine(stack, factors, self.limits.sizes, _WARM_SWEEPS)
        self._keep(tasks, factors)
        return compose(factors)

    def _has_every_component(self, task: int) -> bool:
        return task in self._factors and bool(self._factors[task][-1].any(axis=0).all())

    def _keep(self, tasks: Index, factors: Factors) -> None:
        self._factors.update(zip(tasks, zip(*factors, strict=True), strict=True))


def project(
    matrix: ArrayLike, rank: int | None = None, support: Support = None, *, symmetric: bool = False
) -> Array:
    """The nearest matrix or tensor, in Frobenius norm, of at most that rank and support.

    Parameters
    ----------
    matrix : array of shape (d1, d2), or (d1, ..., dK)
    rank : int, optional
        For a tensor, the CP rank.
    support : int or one for each axis, optional
        The numbers of rows, of columns and so on that may be non-zero.
    symmetric : bool
        Also require a symmetric result, with the same rows as columns.

    Notes
    -----
    The result always obeys the limits. It is the exact nearest on small matrices (up to 5,000
    possible supports), and a local optimum on larger ones and on tensors.
    """
    matrix = np.array(matrix, dtype=float)
    if matrix.ndim < 2 or not np.isfinite(matrix).all():
        raise ValueError(f"Expected a matrix or tensor of finite numbers; got {matrix.shape}.")
    limits = Limits.of(matrix.shape, rank, support, symmetric)
    affordable = 2_000_000 // limits.entries
    return limits(matrix[None], max_supports=min(5000, affordable))[0]


def full_rank(sizes: Sequence[int]) -> int:
    """A rank that every array of this shape obeys: its number of fibres along the longest axis."""
    return prod(sizes) // max(sizes)


def cut(stack: Array, block: Block | None) -> Array:
    """The same block of each array of a stack. None stands for the whole."""
    return stack if block is None else stack[_in_every(block)]


def embed(stack: Array, block: Block | None, shape: tuple[int, ...]) -> Array:
    """Arrays of that shape which hold the stack in the block, and are zero elsewhere."""
    if block is None:
        return stack
    whole = np.zeros((len(stack), *shape))
    whole[_in_every(block)] = stack
    return whole


def _in_every(block: Block) -> tuple[Any, ...]:
    return slice(None), *np.ix_(*block)


def each_block(*kept: Index) -> tuple[Index, ...]:
    """The index of one block in each array of a stack; `kept` has the positions on each axis."""
    axes = range(1, len(kept) + 1)
    spread = (
        np.expand_dims(positions, tuple(other for other in axes if other != axis))
        for axis, positions in zip(axes, kept, strict=True)
    )
    return np.arange(len(kept[0])).reshape(-1, *[1] * len(kept)), *spread


def _energy(blocks: Array) -> Array:
    return (blocks**2).sum(axis=(1, 2))

"""The nearest matrix of rank r with s1 non-zero rows and s2 non-zero columns.

On a given support the answer is the truncated SVD of that block, so the task is to find the
block whose r leading singular values hold the most energy. That is NP-hard in general: few
supports are all tried, and otherwise rows and columns are re-chosen in turn until they settle.
"""

from dataclasses import dataclass
from itertools import combinations, product
from math import comb

import numpy as np
from numpy.typing import ArrayLike

from assist_cvx.arrays import Array, Index
from assist_cvx.checks import is_count

Support = int | tuple[int, int] | None

_MAX_ROUNDS = 10


@dataclass(frozen=True)
class Limits:
    """A rank and a support, and the projection onto the matrices that obey them."""

    rank: int
    rows: int
    columns: int
    symmetric: bool = False

    @classmethod
    def of(
        cls, shape: tuple[int, ...], rank: int | None, support: Support, symmetric: bool = False
    ) -> "Limits":
        """Check a user's limits against the matrices' shape. None means no limit."""
        sizes = tuple(shape) if support is None else support
        pair = list(sizes) if isinstance(sizes, tuple | list | np.ndarray) else [sizes, sizes]
        if len(pair) != 2 or not all(is_count(size) for size in pair):
            raise ValueError(f"support must be a positive integer or two of them, not {support!r}.")
        rows, columns = int(pair[0]), int(pair[1])
        if rows > shape[0] or columns > shape[1]:
            raise ValueError(f"support={support} exceeds the matrices' shape, {tuple(shape)}.")
        if symmetric and (shape[0] != shape[1] or rows != columns):
            raise ValueError(
                "symmetric=True needs square matrices and as many rows as columns in the "
                f"support; got shape {tuple(shape)} and support={support}."
            )
        if rank is not None and not is_count(rank):
            raise ValueError(f"rank must be a positive integer or None, not {rank!r}.")
        if rank is not None and rank > min(rows, columns):
            limit = f"the matrices' shape, {tuple(shape)}" if support is None else f"{support=}"
            raise ValueError(f"rank={rank} exceeds {limit}.")
        return cls(min(rows, columns) if rank is None else int(rank), rows, columns, symmetric)

    @property
    def rank_binds(self) -> bool:
        return self.rank < min(self.rows, self.columns)

    def support_binds(self, shape: tuple[int, ...]) -> bool:
        return (self.rows, self.columns) != tuple(shape)

    def __call__(self, stack: Array, max_supports: int = 16) -> Array:
        """Project each matrix of a stack, exactly if there are at most `max_supports` supports."""
        if self.symmetric:
            stack = (stack + stack.mT) / 2
        _, d1, d2 = stack.shape
        if not self.support_binds((d1, d2)):
            return self._truncate(stack)
        supports = comb(d1, self.rows) * (1 if self.symmetric else comb(d2, self.columns))
        if supports <= max_supports:
            rows, columns = self._best_of_all(stack)
            blocks = self._truncate(stack[_at(rows, columns)])
        else:
            rows, columns, blocks = self._alternate(stack)
        result = np.zeros_like(stack)
        result[_at(rows, columns)] = blocks
        return result

    def _truncate(self, blocks: Array) -> Array:
        """Keep each block's `rank` leading singular triplets."""
        if not self.rank_binds:
            return blocks
        if self.symmetric:  # the singular values are the eigenvalues' sizes
            values, vectors = np.linalg.eigh(blocks)
            kept = _top(np.abs(values), self.rank)[:, None, :]
            vectors = np.take_along_axis(vectors, kept, axis=2)
            low_rank = vectors * np.take_along_axis(values[:, None, :], kept, axis=2) @ vectors.mT
            return (low_rank + low_rank.mT) / 2
        U, s, Vt = np.linalg.svd(blocks, full_matrices=False)
        return U[:, :, : self.rank] * s[:, None, : self.rank] @ Vt[:, : self.rank]

    def _best_of_all(self, stack: Array) -> tuple[Index, Index]:
        row_sets = list(combinations(range(stack.shape[1]), self.rows))
        column_sets = list(combinations(range(stack.shape[2]), self.columns))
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
        """Start from the heaviest block; swap in the lines that its singular vectors fit best."""
        rows, columns = self._heaviest(stack**2)
        blocks = self._truncate(stack[_at(rows, columns)])
        moving = np.arange(len(stack) if self.rank_binds else 0)
        for _ in range(_MAX_ROUNDS):
            if len(moving) == 0:
                break
            new_rows, new_columns = self._rechoose(stack[moving], columns[moving], blocks[moving])
            changed = (new_rows != rows[moving]).any(1) | (new_columns != columns[moving]).any(1)
            moving, new_rows, new_columns = moving[changed], new_rows[changed], new_columns[changed]
            new_blocks = self._truncate(stack[moving][_at(new_rows, new_columns)])
            better = _energy(new_blocks) > _energy(blocks[moving])
            moving = moving[better]
            rows[moving], columns[moving] = new_rows[better], new_columns[better]
            blocks[moving] = new_blocks[better]
        return rows, columns, blocks

    def _heaviest(self, squares: Array) -> tuple[Index, Index]:
        """A block with a large sum, by ascent from all the columns and from the largest entry's."""
        k = len(squares)
        squares = np.concatenate([squares, squares])
        each = np.arange(2 * k)[:, None]
        row_sums = squares.sum(axis=2)
        peak = squares[:k].max(axis=1).argmax(axis=1)
        row_sums[k:] = squares[np.arange(k), :, peak]
        if self.symmetric:
            row_sums[np.arange(k, 2 * k), peak] = np.inf
        rows = _top(row_sums, self.rows)
        for _ in range(3):
            columns = _top(squares[each, rows].sum(axis=1), self.columns)
            before = rows
            rows = _top(squares[each, :, columns].sum(axis=1), self.rows)
            if (rows == before).all():
                break
        columns = rows if self.symmetric else columns
        sums = squares[_at(rows, columns)].sum(axis=(1, 2))
        best = np.arange(k) + k * (sums[k:] > sums[:k])
        return rows[best], columns[best]

    def _rechoose(self, stack: Array, columns: Index, blocks: Array) -> tuple[Index, Index]:
        each = np.arange(len(stack))[:, None]
        # A fixed sketch spans a rank-r block's row space at a fraction of an SVD's cost.
        sketch = np.cos(np.outer(np.arange(1, self.rows + 1) ** 1.5, np.arange(1, self.rank + 1)))
        V = np.linalg.qr(blocks.mT @ sketch)[0]
        fitted = stack[each, :, columns].mT @ V
        rows = _top((fitted**2).sum(axis=2), self.rows)
        if self.symmetric:
            return rows, rows
        U = np.linalg.qr(fitted[each, rows])[0]
        return rows, _top(((U.mT @ stack[each, rows]) ** 2).sum(axis=1), self.columns)


def project(
    matrix: ArrayLike, rank: int | None = None, support: Support = None, *, symmetric: bool = False
) -> Array:
    """The nearest matrix, in Frobenius norm, of at most that rank and support.

    Parameters
    ----------
    matrix : array of shape (d1, d2)
    rank : int, optional
    support : int or (int, int), optional
        The numbers of rows and of columns that may be non-zero.
    symmetric : bool
        Also require a symmetric result, with the same rows as columns.

    Notes
    -----
    The result always obeys the limits. It is the exact nearest on small matrices (up to 5,000
    possible supports), and a local optimum on larger ones.
    """
    matrix = np.array(matrix, dtype=float)
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise ValueError(f"Expected one matrix of finite numbers, got shape {matrix.shape}.")
    limits = Limits.of(matrix.shape, rank, support, symmetric)
    affordable = 2_000_000 // (limits.rows * limits.columns)
    return limits(matrix[None], max_supports=min(5000, affordable))[0]


def _top(scores: Array, count: int) -> Index:
    """The positions of each row's `count` largest scores, in increasing order."""
    return np.sort(np.argpartition(-scores, count - 1, axis=1)[:, :count], axis=1)


def _at(rows: Index, columns: Index) -> tuple[Index, Index, Index]:
    """The index of one block in each matrix of a stack."""
    return np.arange(len(rows))[:, None, None], rows[:, :, None], columns[:, None, :]


def _energy(blocks: Array) -> Array:
    return (blocks**2).sum(axis=(1, 2))

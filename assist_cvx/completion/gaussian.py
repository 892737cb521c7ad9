"""A Gaussian model of a table's rows, which regresses each column linearly on the others.

Tables here are dense, with NaN in the gaps, and their columns are standardised.
"""

from collections.abc import Iterator

import numpy as np

from assist_cvx.arrays import Array, Index


class Conditional:
    """The distribution of each row's gaps given its observed entries."""

    def __init__(self, table: Array, mean: Array, covariance: Array) -> None:
        self.missing, width = np.isnan(table), table.shape[1]
        # Each row's gaps, padded with independent dummy columns so that the rows solve together.
        order = np.argsort(~self.missing, axis=1, kind="stable")
        order = order[:, : self.missing.sum(axis=1).max()]
        dummies = width + np.arange(order.shape[1])
        self.gaps = np.where(np.take_along_axis(self.missing, order, axis=1), order, dummies)
        self.precision = np.eye(width + len(dummies))
        self.precision[:width, :width] = np.linalg.inv(covariance)

        self.pairs = self.gaps[:, :, None] * len(self.precision) + self.gaps[:, None, :]
        self.covariances = np.linalg.inv(self.precision.ravel()[self.pairs])
        centred = np.pad(np.nan_to_num(table - mean), ((0, 0), (0, len(dummies))))
        pulls = np.take_along_axis(centred @ self.precision, self.gaps, axis=1)
        np.put_along_axis(
            centred, self.gaps, -(self.covariances @ pulls[..., None])[..., 0], axis=1
        )
        self.centred, self.filled = centred, centred[:, :width] + mean

    def total_covariance(self) -> Array:
        """The sum over the rows of their conditional covariances, which EM needs."""
        size, width = len(self.precision), self.filled.shape[1]
        total = np.bincount(self.pairs.ravel(), self.covariances.ravel(), size**2)
        return total.reshape(size, size)[:width, :width]

    def without(self, column: int) -> Array:
        """The filled table as it would be had that column not been observed at all."""
        links = self.precision[self.gaps, column]
        slopes = (self.covariances @ links[..., None])[..., 0]
        seen = ~self.missing[:, column]
        precision = self.precision[column, column] - np.vecdot(slopes, links)
        residuals = seen * (self.centred @ self.precision[column]) / np.where(seen, precision, 1)
        change = np.zeros_like(self.centred)
        np.put_along_axis(change, self.gaps, slopes * residuals[:, None], axis=1)
        change[:, column] -= residuals
        return self.filled + change[:, : self.filled.shape[1]]


def em_step(
    blocks: list[Array], mean: Array, covariance: Array
) -> tuple[Array, Array, Array, Array]:
    """Some blocks of rows filled in, their new mean and covariance, and the gaps' summed one."""
    given = [Conditional(block, mean, covariance) for block in blocks]
    filled = np.vstack([block.filled for block in given])
    mean, doubt = filled.mean(axis=0), np.sum([block.total_covariance() for block in given], axis=0)
    return filled, mean, ((filled - mean).T @ (filled - mean) + doubt) / len(filled), doubt


def shrinkage_path(table: Array) -> Iterator[tuple[Array, Array]]:
    """Means and covariances by EM, shrunk less and less towards the identity.

    Each starts from the one before, since EM is slow from afar when the shrinkage is small.
    """
    blocks = [table[rows] for rows in alike_in_gaps(table)]
    identity, filled = np.eye(table.shape[1]), np.nan_to_num(np.vstack(blocks))
    mean, covariance = np.zeros(len(identity)), identity
    for shrinkage in 0.5 * 0.3 ** np.arange(9):
        for iteration in range(30):
            before = filled
            filled, mean, scatter, doubt = em_step(blocks, mean, covariance)
            covariance = (1 - shrinkage) * scatter + shrinkage * identity
            # Stop when the fills move by little beside their own uncertainty.
            if iteration > 0 and ((filled - before) ** 2).sum() <= 0.002 * np.trace(doubt):
                break
        yield mean, covariance


def alike_in_gaps(table: Array) -> list[Index]:
    """Blocks of rows with similar numbers of gaps, which `Conditional` need hardly pad."""
    order = np.argsort(np.isnan(table).sum(axis=1), kind="stable")
    return np.array_split(order, 1 + len(table) // 150)

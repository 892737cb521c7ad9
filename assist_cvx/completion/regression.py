"""The regression of each column of a matrix on the other columns.

It is linear, under the model of `gaussian`, plus a kernel ridge regression of what that leaves.
A matrix with far more columns than rows is transposed first.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from assist_cvx.arrays import Array
from assist_cvx.completion.folds import hold_out, like_the_gaps
from assist_cvx.completion.gaussian import Conditional, alike_in_gaps, shrinkage_path
from assist_cvx.completion.observed import Observed

_ROWS = 2000
"""The most rows that the linear part is fitted to."""

_KERNEL_SHAPE = (600, 40)
"""The kernel part uses at most so many rows, and is left out beyond so many columns."""


@dataclass(frozen=True)
class ColumnRegression:
    """A fitted regression, as plain arrays.

    `centres` and `spreads` standardise the columns, and `mean` and `covariance` model the result.
    `rows` are the standardised rows that the kernel compares with. For each column, the kernel has
    a width, a ridge, and a coefficient for each of those rows.
    """

    transposed: bool
    steps: int
    """How far along `shrinkage_path` the covariance lies."""
    centres: Array
    spreads: Array
    mean: Array
    covariance: Array
    rows: Array = field(default_factory=lambda: np.empty((0, 0)))
    widths: Array = field(default_factory=lambda: np.empty(0))
    ridges: Array = field(default_factory=lambda: np.empty(0))
    coefficients: Array = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def tuned(cls, observed: Observed, seed: int) -> "ColumnRegression":
        """Fit with the shrinkage that held-out entries favour."""
        table, transposed = observed.dense(), _is_wide(observed)
        spreads = _standardised(table, transposed)[2]
        folds = like_the_gaps(observed, hold_out(observed, None, seed, enough=1000), seed)
        paths = []
        for train, test in map(observed.split, folds):
            if len(train) > 0:
                paths.append(_held_out_errors(train, test, transposed, spreads))
        steps, least = 0, np.inf
        for errors in zip(*paths, strict=True):
            if sum(errors) >= 0.995 * least:  # a smaller gain is not worth the slower EM
                break
            steps, least = steps + 1, sum(errors)
        return cls.fit(table, transposed, max(steps, 1))

    @classmethod
    def fit(
        cls, table: Array, transposed: bool, steps: int, ridges: Array | None = None
    ) -> "ColumnRegression":
        """Fit a matrix with NaN in its gaps. Ridges that are not given are tuned."""
        standard, centres, spreads = _standardised(table, transposed)
        path = islice(shrinkage_path(_some(standard, _ROWS)), steps - 1, None)
        linear = cls(transposed, steps, centres, spreads, *next(path))
        if not 1 < standard.shape[1] <= _KERNEL_SHAPE[1]:
            return linear
        rows = _some(standard, _KERNEL_SHAPE[0])
        given, coefficients = Conditional(rows, linear.mean, linear.covariance), np.zeros_like(rows)
        widths, chosen = np.ones((2, rows.shape[1]))
        for j, seen in enumerate(~np.isnan(rows).T):
            if seen.sum() < 2:
                continue
            # The inputs are filled without column j, as they will be where it is a gap.
            inputs = given.without(j)[seen]
            residuals, distances = (
                rows[seen, j] - inputs[:, j],
                linear._distances(inputs, inputs, j),
            )
            widths[j] = 2 * distances.mean() or 1.0
            kernel = np.exp(-distances / widths[j])
            chosen[j] = _best_ridge(kernel, residuals) if ridges is None else ridges[j]
            kernel[np.diag_indices_from(kernel)] += chosen[j]
            coefficients[seen, j] = cho_solve(cho_factor(kernel), residuals)
        return replace(linear, rows=rows, widths=widths, ridges=chosen, coefficients=coefficients)

    def refit(self, table: Array) -> "ColumnRegression":
        """The same regression, with no further tuning, of other data."""
        return self.fit(table, self.transposed, self.steps, self.ridges)

    def fill(self, table: Array) -> Array:
        """The matrix with its gaps predicted."""
        standard = ((table.T if self.transposed else table) - self.centres) / self.spreads
        linear = np.empty_like(standard)
        for rows in alike_in_gaps(standard):
            linear[rows] = Conditional(standard[rows], self.mean, self.covariance).filled
        filled = self.centres + self.spreads * (linear + self._kernel_part(standard, linear))
        return filled.T if self.transposed else filled

    def _kernel_part(self, standard: Array, linear: Array) -> Array:
        """What the kernel adds to the linear fills of a standardised matrix."""
        added = np.zeros_like(linear)
        if self.rows.size > 0:
            given = Conditional(self.rows, self.mean, self.covariance)
            for j, column in enumerate(standard.T):
                gaps, inputs = np.flatnonzero(np.isnan(column)), given.without(j)
                for rows in np.array_split(gaps, 1 + len(gaps) // _ROWS):
                    kernel = np.exp(-self._distances(linear[rows], inputs, j) / self.widths[j])
                    added[rows, j] = kernel @ self.coefficients[:, j]
        return added

    def _distances(self, first: Array, second: Array, column: int) -> Array:
        """L1 distances between rows, in which columns count by their covariance with this one."""
        weights = np.abs(self.covariance[column]) + 0.05
        return cdist(first * weights, second * weights, "cityblock")


def is_affordable(observed: Observed) -> bool:
    """Whether EM, which inverts a matrix for each row's gaps, costs little beside the series."""
    if len(observed.shape) > 2:
        return False
    axis = int(_is_wide(observed))
    counts, width = np.bincount(observed.indices[axis]), observed.shape[1 - axis]
    gaps = (width - 0.8 * counts).clip(0)  # with a fifth held out
    return bool((gaps**3).sum() + width**3 <= 2e7 + 4000 * len(observed))


def _is_wide(observed: Observed) -> bool:
    return observed.shape[1] > 2 * observed.shape[0]


def _standardised(table: Array, transposed: bool) -> tuple[Array, Array, Array]:
    """The matrix with standard columns, and their centres and spreads."""
    table = table.T if transposed else table
    unit = np.nanmax(np.abs(table)) or 1.0  # so that no square overflows
    columns = np.ma.masked_invalid(table / unit)
    centres = unit * columns.mean(axis=0).filled(columns.mean())
    spreads = unit * columns.std(axis=0).filled(0.0)
    spreads = np.where(spreads > 1e-12 * np.abs(centres), spreads, np.abs(centres) + (centres == 0))
    return (table - centres) / spreads, centres, spreads


def _some(table: Array, most: int) -> Array:
    """At most so many of the rows that hold an observation, evenly spread."""
    rows = table[~np.isnan(table).all(axis=1)]
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _held_out_errors(
    train: Observed, test: Observed, transposed: bool, units: Array
) -> Iterator[float]:
    """The linear part's squared error in `units`, at each shrinkage in turn."""
    table, at = train.dense(), tuple(test.indices)
    standard, centres, spreads = _standardised(table, transposed)
    for model in shrinkage_path(_some(standard, _ROWS)):
        filled = ColumnRegression(transposed, 0, centres, spreads, *model).fill(table)
        yield (((filled[at] - test.values) / units[at[not transposed]]) ** 2).sum()


def _best_ridge(kernel: Array, response: Array) -> float:
    """The ridge of least leave-one-out error."""
    values, vectors = np.linalg.eigh(kernel)
    ridges = np.geomspace(0.003, 30, 9)
    inverses = 1 / (values[:, None] + ridges)
    errors = vectors @ ((response @ vectors)[:, None] * inverses) / (vectors**2 @ inverses)
    return float(ridges[(errors**2).sum(axis=0).argmin()])

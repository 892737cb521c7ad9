"""Filling gaps by a weighted mean of the sign series and of predictors that see what it cannot.

Scores of low rank ignore the order of rows and columns, and describe a table with few columns
poorly. So held-out entries weigh, for each column:

- "series": the sign series;
- "regression": the column's regression on the others;
- "neighbours_0", "neighbours_1", ...: interpolation between the nearest observed entries along
  that axis.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import combinations

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.interpolation import between_neighbours
from assist_cvx.completion.observed import Observed, Shape
from assist_cvx.completion.regression import ColumnRegression
from assist_cvx.completion.scaling import Ranges
from assist_cvx.completion.settings import Weights

_BORROWED = 100
"""A column's weights also rest on the other columns, which count as this many observations."""

_WORTH = 0.003
"""A predictor is kept only if the held-out error would rise by this share without it."""


def can_blend(shape: Shape) -> bool:
    """Whether the array is small enough to be held whole, as the other predictors need."""
    return math.prod(shape) <= 10**6


def predictor_names(order: int) -> list[str]:
    regression = ["regression"] * (order == 2)
    return ["series", *regression, *(f"neighbours_{axis}" for axis in range(order))]


def predictions(
    table: Array,
    at: tuple[Index, ...],
    names: Iterable[str],
    regression: ColumnRegression | None,
    limits: Ranges,
) -> dict[str, Array]:
    """What those predictors, but for the series, put in some gaps. NaN is where one cannot say."""
    found = {}
    for name in names:
        if name == "regression" and regression is not None:
            found[name] = regression.fill(table)[at]
        elif name.startswith("neighbours_"):
            found[name] = between_neighbours(table, int(name.removeprefix("neighbours_")))[at]
    return {name: limits.clip(values, at) for name, values in found.items()}


def blended(series: Array, others: Mapping[str, Array], weights: Weights, columns: Index) -> Array:
    """The weighted mean of the predictions that exist, at entries in these columns."""
    change, total = np.zeros_like(series), np.zeros_like(series)
    for name, by_column in weights:
        if name == "series" or name in others:
            shift = others.get(name, series) - series
            weight = np.array(by_column)[columns] * ~np.isnan(shift)
            change, total = change + weight * np.nan_to_num(shift), total + weight
    return series + change / np.where(total > 0, total, 1.0)


def learn_weights(residuals: Mapping[str, Array], held_out: Observed) -> Weights:
    """The weights of least squared error, from each predictor's held-out residuals.

    A predictor is kept only if weights from half of the residuals do better with it on the other
    half. If the series is left alone, there are no weights.
    """
    errors = np.column_stack(list(residuals.values()))
    if not errors[:, 0].any():
        return ()
    # A few erratic rows would decide the weights, so each row counts less the harder it is.
    (rows, columns), width = held_out.indices[:2], held_out.shape[1]
    squares = np.median(errors**2, axis=1)
    by_row = np.bincount(rows, squares) / np.bincount(rows).clip(1)
    errors = errors / np.sqrt(1 + by_row[rows, None] / (squares.mean() or 1.0))
    grams = np.zeros((2, width, errors.shape[1], errors.shape[1]))
    halves = np.arange(len(errors)) % 2
    np.add.at(grams, (halves, columns), errors[:, :, None] * errors[:, None, :])
    prior = _BORROWED * grams.sum(axis=(0, 1)) / len(errors)

    @cache
    def error(kept: tuple[int, ...]) -> float:
        weights = _on_the_simplex(grams + prior, kept)[::-1]
        return float(np.sqrt(abs(np.einsum("hja,hjab,hjb->", weights, grams, weights))))

    kept = tuple(range(errors.shape[1]))
    while len(kept) > 1:
        fewer = min((tuple(j for j in kept if j != k) for k in kept[1:]), key=error)
        if error(fewer) > (1 + _WORTH) * error(kept):
            weights = _on_the_simplex(grams.sum(axis=0) + prior, kept).round(3)
            return tuple((list(residuals)[k], tuple(weights[:, k].tolist())) for k in kept)
        kept = fewer
    return ()


def _on_the_simplex(grams: Array, allowed: Sequence[int]) -> Array:
    """For each Gram matrix G, the w >= 0 on `allowed` that sums to one and minimises w'Gw.

    The predictors are few, so every set of them is tried as the one with positive weights.
    """
    best, least = np.zeros(grams.shape[:-1]), np.full(grams.shape[:-2], np.inf)
    for size in range(1, len(allowed) + 1):
        for some in map(list, combinations(allowed, size)):
            gram = grams[..., some, :][..., some]
            gram = gram + (1e-9 * gram + 1e-30) * np.eye(size)
            solved = np.linalg.solve(gram, np.ones(size))
            value = 1 / solved.sum(axis=-1)
            better = (solved >= 0).all(axis=-1) & (value < least)
            weights = np.zeros_like(best)
            weights[..., some] = solved * value[..., None]
            best[better], least[better] = weights[better], value[better]
    return best

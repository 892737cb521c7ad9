"""A fitted model's weights by edge, and the names of its nodes: what explanations start from."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from assist_cvx.checks import is_count
from assist_cvx.estimators.inputs import constant_entries, first_asymmetric

# One name for each node, or a pair: the rows' names and the columns' names.
Nodes: TypeAlias = Sequence[Any] | np.ndarray | pd.Index | None

WINDOW = 5


def coefficients(model: Any, X: ArrayLike | None = None) -> np.ndarray:
    """The part of the coefficient matrices that has an effect, one matrix a level.

    A rank limit puts weight on entries that never vary, such as a correlation matrix's diagonal.
    That only offsets the intercept, so it is left out: by the model's record of such entries, or
    else by X. If X holds symmetric matrices, so is the antisymmetric part.
    """
    coef = _stacked(model)
    constant = getattr(model, "constant_entries_", None)
    if X is not None:
        data = matrices(model, X)
        if constant is None:
            constant = constant_entries(data)
        if is_symmetric(data):
            coef = (coef + coef.swapaxes(1, 2)) / 2
    return coef if constant is None else np.where(constant, 0.0, coef)


def _stacked(model: Any) -> np.ndarray:
    """`coef_` as (levels, d1, d2). A linear model counts as one level."""
    check_is_fitted(model)
    coef = np.asarray(getattr(model, "coef_", ()), dtype=float)
    if coef.ndim not in (2, 3):
        raise ValueError(f"{type(model).__name__} has no coefficient matrices to explain.")
    return coef.reshape(-1, *coef.shape[-2:])


def matrices(model: Any, X: ArrayLike) -> np.ndarray:
    """X as (n, d1, d2), whether it came so or as flat rows with trailing covariates."""
    shape = _stacked(model).shape[1:]
    array, size = np.asarray(X), int(np.prod(shape))
    if array.ndim == 2 and array.shape[1] == size + getattr(model, "n_covariates", 0):
        return array[:, :size].reshape(-1, *shape)
    if array.shape[1:] != shape:
        raise ValueError(f"The model takes matrices of shape {shape}, but X is {array.shape}.")
    return array


def is_symmetric(array: np.ndarray) -> bool:
    """Whether a matrix, or every matrix of a stack, is symmetric up to rounding."""
    d1, d2 = array.shape[-2:]
    return first_asymmetric(array.reshape(-1, d1 * d2), (d1, d2)) is None


def moving_average(coef: np.ndarray, window: int) -> np.ndarray:
    """Average each level with its neighbours. The window is cut short at both ends."""
    if not is_count(window) or window % 2 == 0:
        raise ValueError(f"window must be an odd, positive number of levels, not {window!r}.")
    reach = window // 2
    return np.array(
        [coef[max(0, k - reach) : k + reach + 1].mean(axis=0) for k in range(len(coef))]
    )


def peak_weights(model: Any, X: ArrayLike | None = None, window: int = WINDOW) -> np.ndarray:
    """Each entry's moving average at the level where it is furthest from zero."""
    return peaks(moving_average(coefficients(model, X), window))


def peaks(averaged: np.ndarray) -> np.ndarray:
    """Each entry's value furthest from zero, over the levels."""
    return np.take_along_axis(averaged, np.abs(averaged).argmax(axis=0)[None], axis=0)[0]


def strongest(weights: np.ndarray, count: int | None) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns of the largest non-zero weights; each edge once, if they are symmetric."""
    if count is not None and not is_count(count):
        raise ValueError(f"count must be a positive whole number or None, not {count!r}.")
    rows, columns = np.nonzero(np.triu(weights) if is_symmetric(weights) else weights)
    order = np.argsort(-np.abs(weights[rows, columns]), kind="stable")[:count]
    return rows[order], columns[order]


def node_names(nodes: Nodes, shape: tuple[int, ...]) -> tuple[pd.Index, pd.Index]:
    """The names of the rows and of the columns. Without names, they are numbered from 0."""
    parts: Any = (nodes, nodes)
    if nodes is not None and len(nodes) == 2 and all(n is None or np.ndim(n) for n in nodes):
        parts = nodes
    rows, columns = (
        pd.Index(range(size) if part is None else list(part), name=axis)
        for part, size, axis in zip(parts, shape, ("row", "column"), strict=True)
    )
    if (len(rows), len(columns)) != tuple(shape):
        raise ValueError(
            f"nodes names {len(rows)} rows and {len(columns)} columns, but the matrices are "
            f"{shape[0]} x {shape[1]}. Give one name a node, or (row names, column names)."
        )
    for names in (rows, columns):
        if names.has_duplicates:
            raise ValueError(f"The node name {names[names.duplicated()][0]!r} is repeated.")
    return rows, columns


def locate(edge: Sequence[Any], names: tuple[pd.Index, pd.Index]) -> tuple[int, int]:
    """The position of an edge given as (row name, column name)."""
    for node, known in zip(edge, names, strict=True):
        if node not in known:
            raise ValueError(f"No {known.name} is named {node!r}. Pass the names as `nodes`.")
    return names[0].get_loc(edge[0]), names[1].get_loc(edge[1])

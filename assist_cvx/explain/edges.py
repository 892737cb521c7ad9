"""A fitted model's weights by edge, and the names of its nodes: what explanations start from."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from assist_cvx.arrays import along
from assist_cvx.checks import is_count
from assist_cvx.design.scalings import PLAIN
from assist_cvx.estimators.covariates import axis_names, check_same_names
from assist_cvx.estimators.inputs import constant_entries, is_symmetric
from assist_cvx.values import as_numbers

# One name for each node, or a sequence of names (or None) for each axis.
Nodes: TypeAlias = Sequence[Any] | np.ndarray | pd.Index | None

WINDOW = 5

_UNLIKE = 3.0
"""Spreads within this factor may differ by chance alone, and leave the weights' order as it is."""


def several_classes(model: Any) -> list[Any]:
    """The classes of a model that has a series for each. Otherwise there are none."""
    classes = np.asarray(getattr(model, "classes_", ())).tolist()
    return classes if len(classes) > 2 else []


def class_position(model: Any, of_class: Any) -> int:
    """Where a class stands in `classes_`. None stands for the second of two."""
    classes = np.asarray(getattr(model, "classes_", ())).tolist()
    if of_class is None and len(classes) <= 2:
        return 1
    if not classes:
        raise ValueError(f"of_class is for classifiers, and {type(model).__name__} is none.")
    if of_class not in classes:
        raise ValueError(f"of_class must be one of {classes}, not {of_class!r}.")
    return classes.index(of_class)


def levels(model: Any, of_class: Any) -> np.ndarray:
    """The levels of a class's series, in the order of `coefficients`."""
    if not hasattr(model, "levels_"):
        raise ValueError(f"{type(model).__name__} has no levels. Use edge_weights instead.")
    return _of_class(model, model.levels_, (), of_class)


def _of_class(model: Any, values: Any, shape: tuple[int, ...], of_class: Any) -> np.ndarray:
    """One class's part, a level a row. A linear model counts as one level."""
    values, position = np.asarray(values, dtype=float), class_position(model, of_class)
    if several_classes(model):
        return values[position].reshape(-1, *shape)
    values = values.reshape(-1, *shape)
    return values if position else -values[::-1]  # the first of two classes mirrors the second


def sample_shape(model: Any) -> tuple[int, ...]:
    """The shape of a sample, for a fitted model that has coefficients to explain."""
    check_is_fitted(model)
    if getattr(model, "kernels_", None):
        raise ValueError(
            "A fit through a kernel has no coefficient matrices, and so no weights or top edges. "
            "explain.node_importance shows which rows and columns matter."
        )
    shape = np.shape(getattr(model, "coef_", ()))
    if len(shape) < 2:
        raise ValueError(f"{type(model).__name__} has no coefficient matrices to explain.")
    return tuple(getattr(model, "matrix_shape_", shape[-2:]))


def coefficients(model: Any, X: ArrayLike | None = None, of_class: Any = None) -> np.ndarray:
    """The part of the coefficients that has an effect, with the levels on the first axis.

    A rank limit puts weight on entries that never vary, such as a correlation matrix's diagonal.
    That only offsets the intercept, so it is left out: by the model's record of such entries, or
    else by X. If X is symmetric in two axes, so is the antisymmetric part.
    """
    shape = sample_shape(model)
    coef = _of_class(model, model.coef_, shape, of_class)
    constant, flat = (
        getattr(model, "constant_entries_", None),
        getattr(model, "constant_series_", [0]),
    )
    if flat[class_position(model, of_class) if len(flat) > 1 else 0]:
        return np.zeros_like(coef)  # its weights only keep the samples in some order
    if X is not None:
        data = matrices(model, X)
        if constant is None:
            constant = constant_entries(data)
        if axes := mirrored_axes(data):
            coef = (coef + coef.swapaxes(axes[0] + 1, axes[1] + 1)) / 2
    return coef if constant is None else np.where(constant, 0.0, coef)


def matrices(model: Any, X: ArrayLike) -> np.ndarray:
    """X as (n, d1, d2, ...), whether it came so or as flat rows with trailing covariates."""
    shape = sample_shape(model)
    known = getattr(model, "axis_names_", None)
    check_same_names(axis_names(X, "X"), known, "X", "the model was fitted on")
    array, size = as_numbers(X, "X"), int(np.prod(shape))
    if array.ndim == 2 and array.shape[1] == size + getattr(model, "n_covariates", 0):
        return array[:, :size].reshape(-1, *shape)
    if array.shape[1:] != shape:
        raise ValueError(f"The model takes samples of shape {shape}, but X is {array.shape}.")
    return array


def mirrored_axes(stack: np.ndarray) -> tuple[int, int] | None:
    """Two axes of a sample in which all of a stack are symmetric, as undirected networks are."""
    shape = stack.shape[1:]
    for a, b in combinations(range(len(shape)), 2):
        if shape[a] == shape[b] and all(is_symmetric(sample, (a, b)) for sample in stack):
            return a, b
    return None


def moving_average(coef: np.ndarray, window: int) -> np.ndarray:
    """Average each level with its neighbours. The window is cut short at both ends.

    Constant levels are left out, or a weight that never changes would seem to fade towards them.
    """
    if not is_count(window) or window % 2 == 0:
        raise ValueError(f"window must be an odd, positive number of levels, not {window!r}.")
    fitted, positions = np.array([level.any() for level in coef]), np.arange(len(coef))
    near = (np.abs(positions - positions[:, None]) <= window // 2) & fitted & fitted[:, None]
    return np.tensordot(near, coef, axes=1) / along(near.sum(axis=1).clip(1), coef)


def peak_weights(
    model: Any, X: ArrayLike | None = None, window: int = WINDOW, of_class: Any = None
) -> np.ndarray:
    """Each entry's moving average at the level where it is furthest from zero."""
    return peaks(moving_average(coefficients(model, X, of_class), window))


def peaks(averaged: np.ndarray) -> np.ndarray:
    """Each entry's value furthest from zero, along the first axis."""
    return np.take_along_axis(averaged, np.abs(averaged).argmax(axis=0)[None], axis=0)[0]


def comparable(model: Any, weights: np.ndarray) -> np.ndarray:
    """Weights whose sizes can be ranked: for a standard deviation of each entry, if need be.

    A fit that rescaled X gives its largest weights to entries that hardly vary, such as an edge
    that one subject has, and these move almost no prediction.
    """
    spreads = getattr(model, "entry_spreads_", None)
    if spreads is None or set(model.scalings_) == {PLAIN} or not weights.any():
        return weights
    used = spreads[weights != 0]
    return weights * spreads if used.max() > _UNLIKE * used.min() else weights


def strongest(model: Any, weights: np.ndarray, count: int | None) -> tuple[np.ndarray, ...]:
    """The positions of the largest `comparable` weights; each edge once, if they are symmetric."""
    if count is not None and not is_count(count):
        raise ValueError(f"count must be a positive whole number or None, not {count!r}.")
    found = np.argwhere(weights)
    if axes := mirrored_axes(weights[None]):
        found = found[found[:, axes[0]] <= found[:, axes[1]]]
    sizes = np.abs(comparable(model, weights))
    order = np.argsort(-sizes[tuple(found.T)], kind="stable")[:count]
    return tuple(found[order].T)


def node_names(nodes: Nodes, shape: tuple[int, ...]) -> list[pd.Index]:
    """The names along each axis: "row" and "column", or "axis_0" on. By default, numbers."""
    parts: Any = [nodes] * len(shape)
    if nodes is not None and all(n is None or np.ndim(n) for n in nodes):
        parts = nodes if len(nodes) == len(shape) else parts
    titles = ["row", "column"] if len(shape) == 2 else [f"axis_{k}" for k in range(len(shape))]
    names = [
        pd.Index(range(size) if part is None else list(part), name=title)
        for part, size, title in zip(parts, shape, titles, strict=True)
    ]
    for axis, size in zip(names, shape, strict=True):
        if len(axis) != size:
            what = f"{axis.name}s" if len(shape) == 2 else f"positions on {axis.name}"
            raise ValueError(
                f"nodes names {len(axis)} {what}, but a sample is {' x '.join(map(str, shape))}. "
                "Give one name a node, or a list of names (or None) for each axis."
            )
        if axis.has_duplicates:
            raise ValueError(f"The node name {axis[axis.duplicated()][0]!r} is repeated.")
    return names


def at(stack: np.ndarray, positions: tuple[Any, ...]) -> np.ndarray:
    """The entries at these positions, in each array of a stack."""
    return stack[(slice(None), *positions)]


def named(positions: Sequence[np.ndarray], names: Sequence[pd.Index]) -> pd.DataFrame:
    """A line for each entry at these positions, with its name on each axis."""
    return pd.DataFrame({axis.name: axis[i] for axis, i in zip(names, positions, strict=True)})


def locate(edge: Sequence[Any], names: Sequence[pd.Index]) -> tuple[int, ...]:
    """The position of an entry given by its name on each axis."""
    for node, known in zip(edge, names, strict=True):
        if node not in known:
            raise ValueError(f"No {known.name} is named {node!r}. Pass the names as `nodes`.")
    return tuple(known.get_loc(node) for node, known in zip(edge, names, strict=True))

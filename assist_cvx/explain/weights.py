"""Tables of the weights that a fitted model gives to edges and nodes."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from assist_cvx.estimators.labels import check_labels
from assist_cvx.explain import edges
from assist_cvx.explain.edges import WINDOW, Nodes

P = ParamSpec("P")


def _by_class(tabulate: Callable[P, pd.DataFrame]) -> Callable[P, pd.DataFrame]:
    """Stack the tables of several classes, unless `of_class` names one."""

    @wraps(tabulate)
    def stacked(*args: P.args, **kwargs: P.kwargs) -> pd.DataFrame:
        classes = edges.several_classes(args[0] if args else kwargs.get("model"))
        if not classes or kwargs.get("of_class") is not None:
            return tabulate(*args, **kwargs)
        tables = {}
        for label in classes:
            kwargs["of_class"] = label
            tables[label] = tabulate(*args, **kwargs)
        return pd.concat(tables, names=["class"], sort=False)

    return stacked


@_by_class
def level_weights(
    model: Any,
    *,
    X: ArrayLike | None = None,
    window: int = WINDOW,
    nodes: Nodes = None,
    of_class: Any = None,
) -> pd.DataFrame:
    """The moving average of each edge's weight across the levels.

    Parameters
    ----------
    model : fitted estimator
    X : array of shape (n, d1, d2), optional
        If these matrices are symmetric, (i, j) and (j, i) count as one edge.
    window : int
        The odd number of neighbouring levels averaged. With 1, nothing is smoothed.
    nodes, of_class : optional

    Returns
    -------
    DataFrame
        A line for each level, and a column (row, column) for each edge that the model uses,
        strongest first. Symmetric weights list each edge once. An edge that only other classes
        use is NaN.
    """
    averaged = edges.moving_average(edges.coefficients(model, X, of_class), window)
    found = edges.strongest(model, edges.peaks(averaged), None)
    names = edges.named(found, edges.node_names(nodes, averaged.shape[1:]))
    return pd.DataFrame(
        edges.at(averaged, found),
        index=pd.Index(edges.levels(model, of_class), name="level"),
        columns=pd.MultiIndex.from_frame(names),
    )


@_by_class
def edge_weights(
    model: Any,
    *,
    X: ArrayLike | None = None,
    window: int = WINDOW,
    nodes: Nodes = None,
    of_class: Any = None,
) -> pd.DataFrame:
    """One weight an edge, as a d1 by d2 table: the region that the model recovered.

    It is the value of :func:`level_weights` furthest from zero, so that an edge which matters
    at only some levels still shows. A tensor's last axis makes the columns, and the others the
    index.
    """
    weights = edges.peak_weights(model, X, window, of_class)
    *leading, last = edges.node_names(nodes, weights.shape)
    index = leading[0] if len(leading) == 1 else pd.MultiIndex.from_product(leading)
    return pd.DataFrame(weights.reshape(len(index), -1), index, last)


@_by_class
def top_edges(
    model: Any,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    count: int | None = 10,
    nodes: Nodes = None,
    held_out: bool = False,
    of_class: Any = None,
) -> pd.DataFrame:
    """The edges with the largest :func:`edge_weights`.

    If tuning rescaled entries of very different spread, the order is that of each weight times its
    entry's standard deviation.

    Parameters
    ----------
    model : fitted estimator
    X : array of shape (n, d1, d2), optional
        If these matrices are symmetric, (i, j) and (j, i) count as one edge.
    y : array of shape (n,), optional
        With X, tests each edge's association with y: by Welch's t-test if y has two values, or
        between a class and the rest, and by Pearson's correlation otherwise. The tests treat
        samples as independent, and are not adjusted for covariates or for multiple comparisons.
    count : int or None
        The most edges listed. None lists all that the model uses.
    nodes, of_class : optional
    held_out : bool
        Declare that the model was fitted and tuned without X and y.

    Returns
    -------
    DataFrame
        Indexed by rank, with ``row``, ``column`` and ``weight``. With y it adds
        ``p_value_held_out``, or else ``p_value_in_sample``: these come from the data that
        selected the edges, so they are too small and are no evidence of significance.
    """
    weights = edges.peak_weights(model, X, of_class=of_class)
    found = edges.strongest(model, weights, count)
    table = edges.named(found, edges.node_names(nodes, weights.shape)).assign(weight=weights[found])
    table.index = pd.RangeIndex(1, len(table) + 1, name="rank")
    if y is not None:
        if X is None:
            raise ValueError("P-values need X as well as y.")
        data = edges.matrices(model, X)
        response = check_labels(y, len(data))
        if edges.several_classes(model):
            response = response.astype(object) == of_class
        label = "p_value_held_out" if held_out else "p_value_in_sample"
        strengths = edges.at(data, found).T.astype(float)
        table[label] = np.array([_p_value(strength, response) for strength in strengths])
    return table


def _p_value(strength: np.ndarray, y: np.ndarray) -> float:
    values = np.unique(y)
    if np.ptp(strength) == 0 or len(values) == 1:
        return np.nan
    if len(values) > 2:
        return stats.pearsonr(strength, y.astype(float)).pvalue
    with warnings.catch_warnings():  # a binary edge is often constant within one class
        warnings.filterwarnings("ignore", "Precision loss", RuntimeWarning)
        return stats.ttest_ind(*(strength[y == value] for value in values), equal_var=False).pvalue


@_by_class
def active_nodes(model: Any, *, nodes: Nodes = None, of_class: Any = None) -> pd.DataFrame:
    """The nodes that have a non-zero weight at some level, strongest first.

    Rows and columns of square matrices are the same nodes, unless ``nodes`` names them apart.

    Returns
    -------
    DataFrame
        Indexed by node, with its number of active ``edges`` and its ``strength``, the sum of
        their absolute :func:`edge_weights`. Where the axes hold different nodes, as a tensor's
        always do, ``axis`` says which each is on.
    """
    weights = np.abs(edges.peak_weights(model, of_class=of_class))
    names = edges.node_names(nodes, weights.shape)

    def totals(weights: np.ndarray, k: int) -> pd.DataFrame:
        lines = np.moveaxis(weights, k, 0).reshape(weights.shape[k], -1)
        columns = {"edges": np.count_nonzero(lines, axis=1), "strength": lines.sum(axis=1)}
        return pd.DataFrame(columns, index=names[k].rename("node"))

    if len(names) == 2 and names[0].equals(names[1]):
        table = totals((weights + weights.T) / 2, 0)
    else:
        table = pd.concat(totals(weights, k).assign(axis=axis.name) for k, axis in enumerate(names))
    return table[table["edges"] > 0].sort_values("strength", ascending=False, kind="stable")

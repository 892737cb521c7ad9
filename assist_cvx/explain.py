"""Which edges and nodes a fitted model uses, as DataFrames that keep the nodes' names.

An edge is one entry of the matrices. Throughout, ``nodes`` is a name for each node, or a pair
(row names, column names); without it, nodes are numbered from 0. A positive weight raises the
response, or the probability of a classifier's second class. Entries that never vary, such as the
diagonal of correlation matrices, have no effect and count as having no weight.
"""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GroupShuffleSplit, ShuffleSplit, StratifiedShuffleSplit
from sklearn.utils.validation import check_consistent_length, has_fit_parameter

from assist_cvx import edges
from assist_cvx.edges import WINDOW, Nodes
from assist_cvx.parallel import run_jobs

__all__ = ["active_nodes", "edge_weights", "level_weights", "selection_frequency", "top_edges"]


def level_weights(
    model: Any, *, X: ArrayLike | None = None, window: int = WINDOW, nodes: Nodes = None
) -> pd.DataFrame:
    """The moving average of each edge's weight across the levels.

    Parameters
    ----------
    model : fitted estimator
    X : array of shape (n, d1, d2), optional
        If these matrices are symmetric, (i, j) and (j, i) count as one edge.
    window : int
        The odd number of neighbouring levels averaged. With 1, nothing is smoothed.
    nodes : sequence or pair of sequences, optional

    Returns
    -------
    DataFrame
        A line for each level, and a column (row, column) for each edge that the model uses,
        strongest first. Symmetric weights list each edge once.
    """
    averaged = edges.moving_average(edges.coefficients(model, X), window)
    if not hasattr(model, "levels_"):
        raise ValueError(f"{type(model).__name__} has no levels. Use edge_weights instead.")
    row_names, column_names = edges.node_names(nodes, averaged.shape[1:])
    rows, columns = edges.strongest(edges.peaks(averaged), None)
    return pd.DataFrame(
        averaged[:, rows, columns],
        index=pd.Index(model.levels_, name="level"),
        columns=pd.MultiIndex.from_arrays([row_names[rows], column_names[columns]]),
    )


def edge_weights(
    model: Any, *, X: ArrayLike | None = None, window: int = WINDOW, nodes: Nodes = None
) -> pd.DataFrame:
    """One weight an edge, as a d1 by d2 table: the region that the model recovered.

    It is the value of :func:`level_weights` furthest from zero, so that an edge which matters
    at only some levels still shows.
    """
    weights = edges.peak_weights(model, X, window)
    return pd.DataFrame(weights, *edges.node_names(nodes, weights.shape))


def top_edges(
    model: Any,
    X: ArrayLike | None = None,
    y: ArrayLike | None = None,
    *,
    count: int | None = 10,
    nodes: Nodes = None,
    held_out: bool = False,
) -> pd.DataFrame:
    """The edges with the largest :func:`edge_weights`.

    Parameters
    ----------
    model : fitted estimator
    X : array of shape (n, d1, d2), optional
        If these matrices are symmetric, (i, j) and (j, i) count as one edge.
    y : array of shape (n,), optional
        With X, tests each edge's association with y: by Welch's t-test if y has two values, and
        by Pearson's correlation otherwise. The tests treat samples as independent, and are not
        adjusted for covariates or for multiple comparisons.
    count : int or None
        The most edges listed. None lists all that the model uses.
    nodes : sequence or pair of sequences, optional
    held_out : bool
        Declare that the model was fitted and tuned without X and y.

    Returns
    -------
    DataFrame
        Indexed by rank, with ``row``, ``column`` and ``weight``. With y it adds
        ``p_value_held_out``, or else ``p_value_in_sample``: these come from the data that
        selected the edges, so they are too small and are no evidence of significance.
    """
    weights = edges.peak_weights(model, X)
    row_names, column_names = edges.node_names(nodes, weights.shape)
    rows, columns = edges.strongest(weights, count)
    table = pd.DataFrame(
        {"row": row_names[rows], "column": column_names[columns], "weight": weights[rows, columns]},
        index=pd.RangeIndex(1, len(rows) + 1, name="rank"),
    )
    if y is not None:
        if X is None:
            raise ValueError("P-values need X as well as y.")
        data = edges.matrices(model, X)
        check_consistent_length(data, y)
        label = "p_value_held_out" if held_out else "p_value_in_sample"
        strengths = data[:, rows, columns].T.astype(float)
        table[label] = np.array([_p_value(strength, np.ravel(y)) for strength in strengths])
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


def active_nodes(model: Any, *, nodes: Nodes = None) -> pd.DataFrame:
    """The nodes that have a non-zero weight at some level, strongest first.

    Rows and columns of square matrices are the same nodes, unless ``nodes`` names them apart.

    Returns
    -------
    DataFrame
        Indexed by node, with its number of active ``edges`` and its ``strength``, the sum of
        their absolute :func:`edge_weights`. Where rows and columns are different nodes, ``axis``
        says which each is.
    """
    weights = np.abs(edges.peak_weights(model))
    row_names, column_names = edges.node_names(nodes, weights.shape)

    def totals(weights: np.ndarray, names: pd.Index) -> pd.DataFrame:
        columns = {"edges": np.count_nonzero(weights, axis=1), "strength": weights.sum(axis=1)}
        return pd.DataFrame(columns, index=names.rename("node"))

    if row_names.equals(column_names):
        table = totals((weights + weights.T) / 2, row_names)
    else:
        by_row, by_column = totals(weights, row_names), totals(weights.T, column_names)
        table = pd.concat([by_row.assign(axis="row"), by_column.assign(axis="column")])
    return table[table["edges"] > 0].sort_values("strength", ascending=False, kind="stable")


def selection_frequency(
    model: Any,
    X: ArrayLike,
    y: ArrayLike,
    *,
    covariates: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    count: int | None = 10,
    resamples: int = 20,
    fraction: float = 0.5,
    nodes: Nodes = None,
    n_jobs: int | None = None,
    random_state: int | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """How often each edge is among the :func:`top_edges` of a refit on part of the samples.

    Parameters
    ----------
    model : estimator
        It is cloned, so it need not be fitted. A CV estimator is tuned anew on each resample.
    X, y, covariates, sample_weight : arrays
        As for the model's ``fit``.
    groups : array of shape (n,), optional
        Samples of one group are drawn together. A CV estimator receives their groups too.
    count : int or None
        How many top edges each refit selects. With None, all that have a non-zero weight.
    resamples : int
        Number of refits.
    fraction : float
        The share of the samples, or of the groups, in each. They are drawn without replacement,
        since copies of one sample would straddle a CV estimator's folds.
    nodes : sequence or pair of sequences, optional
    n_jobs, random_state, verbose
        As in scikit-learn.

    Returns
    -------
    DataFrame
        ``row``, ``column`` and ``frequency`` of each edge ever selected, most frequent first.
    """
    if resamples < 1 or not 0 < fraction < 1:
        raise ValueError(f"Need resamples >= 1 and 0 < fraction < 1, not {resamples}, {fraction}.")
    X, y = np.asarray(X), np.asarray(y)
    check_consistent_length(X, y, covariates, sample_weight, groups)
    if X.ndim == 3:
        edges.node_names(nodes, X.shape[1:])  # refuse wrong names before the long part
    given = {"covariates": covariates, "sample_weight": sample_weight}
    if has_fit_parameter(model, "groups"):
        given["groups"] = groups
    extras = {name: np.asarray(value) for name, value in given.items() if value is not None}

    ungrouped = StratifiedShuffleSplit if is_classifier(model) else ShuffleSplit
    splitter = (ungrouped if groups is None else GroupShuffleSplit)(
        resamples, train_size=fraction, random_state=random_state
    )
    template = clone(model)
    if template.get_params().get("random_state", 0) is None:
        template.set_params(random_state=random_state)
    refit = partial(_selected, template, X, y, extras, count)
    draws = [rows for rows, _ in splitter.split(X, y, groups)]
    frequency = np.mean(run_jobs(refit, draws, n_jobs, verbose, "Resamples"), axis=0)

    row_names, column_names = edges.node_names(nodes, frequency.shape)
    rows, columns = np.nonzero(frequency)
    table = pd.DataFrame({"row": row_names[rows], "column": column_names[columns]})
    table["frequency"] = frequency[rows, columns]
    return table.sort_values("frequency", ascending=False, kind="stable", ignore_index=True)


def _selected(
    model: Any,
    X: np.ndarray,
    y: np.ndarray,
    extras: dict[str, np.ndarray],
    count: int | None,
    rows: np.ndarray,
) -> np.ndarray:
    model = clone(model).fit(X[rows], y[rows], **{name: a[rows] for name, a in extras.items()})
    weights = edges.peak_weights(model, X)
    selected = np.zeros(weights.shape, dtype=bool)
    selected[edges.strongest(weights, count)] = True
    return selected

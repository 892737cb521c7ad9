"""Which edges and nodes a fitted model uses, as DataFrames that keep the nodes' names.

An edge is one entry of the matrices or tensors. Throughout, ``nodes`` is a name for each node, or
a list of names for each axis; without it, nodes are numbered from 0. Tables call a matrix's axes
``row`` and ``column``, and a tensor's ``axis_0``, ``axis_1`` and so on. Entries that never vary,
such as the diagonal of correlation matrices, have no effect and count as having no weight.

A positive weight raises the response, or the probability of the class ``of_class``. Of two
classes, that is by default the second. Of more, each has its part of the table by default, under
a first index level ``class``.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GroupShuffleSplit, ShuffleSplit, StratifiedShuffleSplit
from sklearn.utils.validation import has_fit_parameter

from assist_cvx import edges
from assist_cvx.edges import WINDOW, Nodes
from assist_cvx.estimators.covariates import axis_names, check_covariates
from assist_cvx.estimators.inputs import check_new
from assist_cvx.estimators.labels import check_labels, check_weights
from assist_cvx.parallel import run_jobs
from assist_cvx.permutation import permutation_test
from assist_cvx.values import as_numbers

__all__ = [
    "active_nodes",
    "edge_weights",
    "level_weights",
    "node_importance",
    "permutation_test",
    "selection_frequency",
    "top_edges",
]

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


def node_importance(
    model: Any,
    X: ArrayLike,
    *,
    covariates: ArrayLike | None = None,
    nodes: Nodes = None,
    random_state: int | None = 0,
) -> pd.DataFrame:
    """How much each row and column matters to a model, with or without a kernel.

    A row is shuffled between the samples, and its importance is the root mean square change in the
    predictions: in y's units, or in probability. It is zero for a row that the model does not see.
    Correlated rows share their importance in no fixed way.

    Parameters
    ----------
    model : fitted estimator
    X : array of shape (n, d1, ..., dK)
        If these matrices are symmetric, a node's row and column are shuffled together.
    covariates : array of shape (n, q), optional
    nodes : optional
    random_state : int, optional
        Seeds the shuffle.

    Returns
    -------
    DataFrame
        Indexed by node, most important first, with its ``importance`` and its ``axis``.
    """
    flat, checked = check_new(model, X, covariates)
    data = flat.reshape(-1, *model.matrix_shape_).copy()
    order = np.random.default_rng(random_state).permutation(len(data))
    method = model.predict_proba if is_classifier(model) else model.predict
    predict = partial(method, data, checked if checked.size else None)
    before, mirrored, rows = predict(), edges.mirrored_axes(data) or (), []
    for axis, names in enumerate(edges.node_names(nodes, data.shape[1:])):
        if axis in mirrored[1:]:
            continue
        views = [np.moveaxis(data, k + 1, 0) for k in (mirrored if axis in mirrored else [axis])]
        for position, node in enumerate(names):
            kept = [view[position].copy() for view in views]
            for view, values in zip(views, kept, strict=True):
                view[position] = values[order]
            change = np.sqrt(np.mean((predict() - before) ** 2))
            for view, values in zip(views, kept, strict=True):
                view[position] = values
            rows.append((node, change, "node" if axis in mirrored else names.name))
    table = pd.DataFrame(rows, columns=["node", "importance", "axis"]).set_index("node")
    return table.sort_values("importance", ascending=False, kind="stable")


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
    nodes : optional
    n_jobs, random_state, verbose
        As in scikit-learn.

    Returns
    -------
    DataFrame
        ``row``, ``column`` and ``frequency`` of each edge ever selected, most frequent first.
        With more than two classes, a first index level ``class`` says for which.
    """
    if resamples < 1 or not 0 < fraction < 1:
        raise ValueError(f"Need resamples >= 1 and 0 < fraction < 1, not {resamples}, {fraction}.")
    axis_names(X, "X")  # refuses samples whose names differ
    X = as_numbers(X, "X")
    y = check_labels(y, len(X))
    if X.ndim > 2:
        edges.node_names(nodes, X.shape[1:])  # refuse wrong names before the long part
    extras = {}
    if covariates is not None:
        extras["covariates"] = as_numbers(covariates, "covariates")
        check_covariates(covariates, len(X))
    if sample_weight is not None:
        extras["sample_weight"] = check_weights(sample_weight, len(X))
    if groups is not None:
        groups = check_labels(groups, len(X), "groups")
        if has_fit_parameter(model, "groups"):
            extras["groups"] = groups

    ungrouped = StratifiedShuffleSplit if is_classifier(model) else ShuffleSplit
    splitter = (ungrouped if groups is None else GroupShuffleSplit)(
        resamples, train_size=fraction, random_state=random_state
    )
    template = clone(model)
    if template.get_params().get("random_state", 0) is None:
        template.set_params(random_state=random_state)
    classes = np.unique(y).tolist() if is_classifier(model) else []
    classes = classes if len(classes) > 2 else [None]
    refit = partial(_selected, template, X, y, extras, count, classes)
    draws = [rows for rows, _ in splitter.split(X, y, groups)]
    frequencies = np.mean(run_jobs(refit, draws, n_jobs, verbose, "Resamples"), axis=0)

    tables = []
    for frequency in frequencies:
        found = np.nonzero(frequency)
        table = edges.named(found, edges.node_names(nodes, frequency.shape))
        table["frequency"] = frequency[found]
        tables.append(
            table.sort_values("frequency", ascending=False, kind="stable", ignore_index=True)
        )
    return tables[0] if len(tables) == 1 else pd.concat(tables, keys=classes, names=["class"])


def _selected(
    model: Any,
    X: np.ndarray,
    y: np.ndarray,
    extras: dict[str, np.ndarray],
    count: int | None,
    classes: list[Any],
    rows: np.ndarray,
) -> np.ndarray:
    model = clone(model).fit(X[rows], y[rows], **{name: a[rows] for name, a in extras.items()})
    selected = np.zeros((len(classes), *edges.sample_shape(model)), dtype=bool)
    for marks, label in zip(selected, classes, strict=True):
        if label is None or label in model.classes_:  # a draw of groups may miss a class
            weights = edges.peak_weights(model, X, of_class=label)
            marks[edges.strongest(model, weights, count)] = True
    return selected

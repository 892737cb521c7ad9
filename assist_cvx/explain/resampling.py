"""What matters to a model, judged by shuffling its input or by refitting it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GroupShuffleSplit, ShuffleSplit, StratifiedShuffleSplit
from sklearn.utils.validation import has_fit_parameter

from assist_cvx.estimators.covariates import axis_names, check_covariates
from assist_cvx.estimators.inputs import check_new
from assist_cvx.estimators.labels import check_labels, check_weights
from assist_cvx.explain import edges
from assist_cvx.explain.edges import Nodes
from assist_cvx.parallel import run_jobs
from assist_cvx.values import as_numbers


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
        If these matrices are symmetric, a node's row and column are shuffled together. Under
        a kernel of your own, covariance and correlation matrices stay so.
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
    # A user's kernel may be defined for covariances alone, so theirs must stay covariances.
    covariances = callable(getattr(model, "kernel", None)) and _are_covariances(data, mirrored)
    for axis, names in enumerate(edges.node_names(nodes, data.shape[1:])):
        if axis in mirrored[1:]:
            continue
        views = [np.moveaxis(data, k + 1, 0) for k in (mirrored if axis in mirrored else [axis])]
        for position, node in enumerate(names):
            kept = [view[position].copy() for view in views]
            shuffled = [values[order] for values in kept]
            if covariances:
                shuffled = [_shuffled_covariances(data, position, order)] * 2
            for view, values in zip(views, shuffled, strict=True):
                view[position] = values
            change = np.sqrt(np.mean((predict() - before) ** 2))
            for view, values in zip(views, kept, strict=True):
                view[position] = values
            rows.append((node, change, "node" if axis in mirrored else names.name))
    table = pd.DataFrame(rows, columns=["node", "importance", "axis"]).set_index("node")
    return table.sort_values("importance", ascending=False, kind="stable")


def _are_covariances(data: np.ndarray, mirrored: tuple[int, ...]) -> bool:
    if data.ndim != 3 or not mirrored:
        return False
    values = np.linalg.eigvalsh(data)
    return bool((values[:, 0] >= -1e-8 * values[:, -1]).all())


def _shuffled_covariances(data: np.ndarray, node: int, order: np.ndarray) -> np.ndarray:
    """Each sample's row for a node, with another's variance and covariances with whitened nodes."""
    others = np.arange(data.shape[1]) != node
    values, vectors = np.linalg.eigh(data[:, others][:, :, others])
    roots = (vectors * np.sqrt(values.clip(0))[:, None]) @ vectors.swapaxes(1, 2)
    whitened = np.linalg.pinv(roots, 1e-7, hermitian=True) @ data[:, node, others, None]
    rows = data[order, node].copy()
    rows[:, others] = (roots @ whitened[order])[..., 0]
    return rows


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

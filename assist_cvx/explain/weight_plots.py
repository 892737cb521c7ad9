"""Plots of the edges that a model uses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from assist_cvx.explain import weights as tables
from assist_cvx.explain.canvas import axes, by_class, literal, note
from assist_cvx.explain.edges import (
    WINDOW,
    Nodes,
    at,
    class_position,
    locate,
    matrices,
    node_names,
    peak_weights,
    peaks,
    sample_shape,
)
from assist_cvx.extras import needing

_MOST_NAMES = 70  # on one axis of a heat map


def _edge_name(nodes: Iterable[object]) -> str:
    return literal(" \N{EN DASH} ".join(map(str, nodes)))


@by_class((4.4, 3.4), columns=3)
def level_weights(
    model: Any,
    *,
    count: int = 5,
    X: ArrayLike | None = None,
    window: int = WINDOW,
    nodes: Nodes = None,
    of_class: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The moving average across levels of the weights of the top `count` edges.

    The edges are those of `explain.top_edges(model, X)`. Ticks mark where the levels lie.
    """
    curves = tables.level_weights(model, X=X, window=window, nodes=nodes, of_class=of_class)
    top = tables.top_edges(model, X, count=count, nodes=nodes, of_class=of_class)
    ax = axes(ax)
    ax.axhline(0, color="0.8", linewidth=1)
    ax.set(xlabel="Level", ylabel="Weight, moving average")
    if top.empty:
        return note(ax, "The model uses no edge")
    for edge in top.drop(columns="weight").itertuples(index=False, name=None):
        ax.plot(curves.index, curves[edge], label=_edge_name(edge))
    ax.vlines(curves.index, 0, 0.025, "0.4", linewidth=0.8, transform=ax.get_xaxis_transform())
    ax.legend(fontsize="small", framealpha=0.7)
    return ax


@by_class((4.4, 3.6), columns=3)
def region(
    model: Any,
    *,
    nodes: Nodes = None,
    pair: tuple[int, int] = (0, 1),
    of_class: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """A heat map of the recovered region: a model's `explain.edge_weights`, or any such matrix.

    Of a tensor it shows one `pair` of axes, with the weight furthest from zero along the others.
    """
    full = peak_weights(model, of_class=of_class) if hasattr(model, "fit") else np.asarray(model)
    every = node_names(nodes, full.shape)
    if nodes is None and isinstance(model, pd.DataFrame):
        every = model.axes
    if len(pair) != 2 or len(set(pair) & set(range(full.ndim))) != 2:
        raise ValueError(f"pair must be two different axes from 0 to {full.ndim - 1}, not {pair}.")
    names = [every[k] for k in pair]
    weights = peaks(np.moveaxis(full, pair, (-2, -1)).reshape(-1, *map(len, names)).astype(float))
    ax = axes(ax, (7.5, 6.5))
    limit = float(np.abs(weights).max()) or 1.0
    aspect: Any = "equal" if max(weights.shape) <= 4 * min(weights.shape) else "auto"
    image = ax.imshow(
        weights, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest", aspect=aspect
    )
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label="Weight")
    if full.ndim > 2:
        ax.set(ylabel=f"Axis {pair[0]}", xlabel=f"Axis {pair[1]}")
    for axis, labels, turn in [(ax.yaxis, names[0], 0), (ax.xaxis, names[1], 90)]:
        if labels.equals(pd.RangeIndex(len(labels))):
            axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
            continue
        shown = np.arange(0, len(labels), -(-len(labels) // _MOST_NAMES))
        size = min(9, 340 / len(shown))
        axis.set_ticks(shown, [literal(labels[i]) for i in shown], rotation=turn, fontsize=size)
    return ax


@by_class((4.4, 3.4), columns=3)
def edge_strength(
    model: Any,
    X: ArrayLike,
    edges: Sequence[Any] | np.ndarray,
    *,
    covariates: ArrayLike | None = None,
    nodes: Nodes = None,
    label: str | None = None,
    of_class: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Each sample's edge strength against its estimated response.

    `edges` is one entry, as its name on each axis, or a boolean mask of entries to average. For a
    classifier the response is the probability of `of_class`. An edge that takes only two values
    gets a line through its means in five groups of samples.
    """
    data, position = matrices(model, X), class_position(model, of_class)
    if np.shape(edges) == (data.ndim - 1,):
        strength = at(data, locate(list(edges), node_names(nodes, data.shape[1:]))).astype(float)
        name = _edge_name(edges)
    elif np.shape(edges) == data.shape[1:] and np.any(edges):
        strength, name = data[:, np.asarray(edges, dtype=bool)].mean(axis=1), None
    else:
        raise ValueError(
            f"edges must be a name on each axis, or a mask of shape {data.shape[1:]} "
            "that marks at least one edge."
        )
    if is_classifier(model):
        response = model.predict_proba(X, covariates=covariates)[:, position]
        meaning = f"Estimated probability of {literal(model.classes_[position])}"
    else:
        response, meaning = model.predict(X, covariates=covariates), "Estimated response"

    ax = axes(ax)
    name = name if label is None else literal(label)
    points = ax.scatter(response, strength, s=12, alpha=0.5, linewidths=0, label=name)
    if len(np.unique(strength)) == 2:
        frame = pd.DataFrame({"response": response, "strength": strength})
        means = frame.groupby(np.ceil(5 * frame["response"].rank(pct=True))).mean()
        colour = points.get_facecolor()[0]
        ax.plot(means["response"], means["strength"], "o-", color=colour, alpha=1)
    ax.set(xlabel=meaning, ylabel="Edge strength")
    if label is not None:
        ax.legend(fontsize="small")
    return ax


@by_class((11, 3.2), columns=1)
def brain(
    model: Any,
    coordinates: ArrayLike,
    *,
    count: int = 5,
    X: ArrayLike | None = None,
    nodes: Nodes = None,
    of_class: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """The edges of `explain.top_edges(model, X)` on a glass brain, from side, back and top.

    `coordinates` holds each node's MNI position in millimetres, as (d, 3). Stronger edges are
    thicker, and those with a negative weight are dashed. Needs the `brain` extra.
    """
    if len(shape := sample_shape(model)) > 2:
        raise ValueError(
            f"A brain plot joins pairs of nodes, so it has no meaning for tensors of shape "
            f"{shape}. Use explain.top_edges or plots.region."
        )
    with needing("nilearn", "brain plots"):
        from nilearn.plotting.displays import GlassBrainAxes
    weights = tables.edge_weights(model, nodes=nodes, of_class=of_class)
    points = np.asarray(coordinates, dtype=float)
    if points.shape != (len(weights), 3) or weights.shape[1] != len(weights):
        raise ValueError(
            f"A brain plot needs square matrices and x, y, z for each node, but the matrices "
            f"are {weights.shape} and the coordinates {points.shape}."
        )
    top = tables.top_edges(model, X, count=count, nodes=nodes, of_class=of_class)
    ax = axes(ax, (11, 3.2))
    ax.set_axis_off()
    for k, (direction, plane) in enumerate({"x": [1, 2], "y": [0, 2], "z": [0, 1]}.items()):
        view = ax.inset_axes((0.23 * k, 0, 0.23, 1))
        bounds = GlassBrainAxes(view, direction, 0).get_object_bounds()
        view.set(xlim=bounds[:2], ylim=bounds[2:], aspect="equal")
        view.set_axis_off()
        view.plot(*points[:, plane].T, ".", color="0.55", markersize=3)
        for rank, (row, column, weight) in enumerate(top.itertuples(index=False)):
            ends = points[list(locate((row, column), (weights.index, weights.columns)))]
            view.plot(
                *ends[:, plane].T,
                "o-" if weight > 0 else "o--",
                color=colormaps["tab10"](rank % 10),
                linewidth=1 + 2 * abs(weight) / top["weight"].abs().max(),
                markersize=5,
                label=_edge_name((row, column)),
            )
        if direction != "x":
            view.text(0.02, 0.92, "L", transform=view.transAxes)
    if len(top):
        legend = view.get_legend_handles_labels()
        ax.legend(*legend, loc="center left", bbox_to_anchor=(0.69, 0.5), fontsize=8, frameon=False)
    return ax

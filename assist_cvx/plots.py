"""Plots of fitted models. Each draws on the axes `ax`, or on new ones, and returns them.

`nodes` is as in `assist_cvx.explain`. Names are drawn as they are, never as mathematics.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from assist_cvx import explain
from assist_cvx.edges import WINDOW, Nodes, locate, matrices, node_names
from assist_cvx.extras import needing
from assist_cvx.losses import LOSSES, Loss, get_loss

__all__ = [
    "brain",
    "convergence",
    "cv_curves",
    "edge_strength",
    "level_weights",
    "losses",
    "predictions",
    "region",
]

_MOST_NAMES = 70  # on one axis of a heat map


def literal(text: object) -> str:
    """Escape text, so that matplotlib neither typesets it nor drops it from a legend."""
    escaped = str(text).replace("$", r"\$")
    return "\N{ZERO WIDTH SPACE}" + escaped if escaped.startswith("_") else escaped


def _axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only now, so that drawing on given axes needs no back end

    return plt.subplots(figsize=size, layout="constrained")[1]


def _edge_name(row: object, column: object) -> str:
    return literal(f"{row} \N{EN DASH} {column}")


def _note(ax: Axes, text: str) -> Axes:
    ax.text(0.5, 0.5, text, ha="center", va="center", color="0.4", transform=ax.transAxes)
    return ax


def predictions(true: ArrayLike, predicted: ArrayLike, ax: Axes | None = None) -> Axes:
    """Predicted against true values, with the diagonal on which they would agree."""
    ax = _axes(ax, (4.8, 4.8))
    ax.scatter(true, predicted, s=12, alpha=0.5, linewidths=0)
    ends = [np.nanmin([true, predicted]), np.nanmax([true, predicted])]
    ax.plot(ends, ends, "--", color="0.2", linewidth=1)
    ax.set(xlabel="True", ylabel="Predicted")
    return ax


def level_weights(
    model: Any,
    *,
    count: int = 5,
    X: ArrayLike | None = None,
    window: int = WINDOW,
    nodes: Nodes = None,
    ax: Axes | None = None,
) -> Axes:
    """The moving average across levels of the weights of the top `count` edges.

    The edges are those of `explain.top_edges(model, X)`.
    """
    curves = explain.level_weights(model, X=X, window=window, nodes=nodes)
    top = explain.top_edges(model, X, count=count, nodes=nodes)
    ax = _axes(ax)
    ax.axhline(0, color="0.8", linewidth=1)
    ax.set(xlabel="Level", ylabel="Weight, moving average")
    if top.empty:
        return _note(ax, "The model uses no edge")
    for edge in zip(top["row"], top["column"], strict=True):
        ax.plot(curves.index, curves[edge], label=_edge_name(*edge))
    ax.legend(fontsize="small", framealpha=0.7)
    return ax


def region(model: Any, *, nodes: Nodes = None, ax: Axes | None = None) -> Axes:
    """A heat map of the recovered region: a model's `explain.edge_weights`, or any such matrix."""
    weights = explain.edge_weights(model) if hasattr(model, "fit") else pd.DataFrame(model)
    names = (weights.index, weights.columns) if nodes is None else node_names(nodes, weights.shape)
    ax = _axes(ax, (7.5, 6.5))
    limit = float(np.abs(weights.to_numpy()).max()) or 1.0
    aspect: Any = "equal" if max(weights.shape) <= 4 * min(weights.shape) else "auto"
    image = ax.imshow(
        weights, cmap="RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest", aspect=aspect
    )
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label="Weight")
    for axis, labels, turn in [(ax.yaxis, names[0], 0), (ax.xaxis, names[1], 90)]:
        if labels.equals(pd.RangeIndex(len(labels))):
            axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
            continue
        shown = np.arange(0, len(labels), -(-len(labels) // _MOST_NAMES))
        size = min(9, 340 / len(shown))
        axis.set_ticks(shown, [literal(labels[i]) for i in shown], rotation=turn, fontsize=size)
    return ax


def edge_strength(
    model: Any,
    X: ArrayLike,
    edges: Sequence[Any] | np.ndarray,
    *,
    covariates: ArrayLike | None = None,
    nodes: Nodes = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each sample's edge strength against its estimated response.

    `edges` is one (row, column) pair, or a boolean d1 by d2 mask of edges to average. For a
    classifier the response is the probability of the second class. An edge that takes only two
    values gets a line through its means in five groups of samples.
    """
    data = matrices(model, X)
    if np.shape(edges) == (2,):
        row, column = locate(list(edges), node_names(nodes, data.shape[1:]))
        strength = data[:, row, column].astype(float)
        name = _edge_name(*edges)
    elif np.shape(edges) == data.shape[1:] and np.any(edges):
        strength, name = data[:, np.asarray(edges, dtype=bool)].mean(axis=1), None
    else:
        raise ValueError(
            f"edges must be a (row, column) pair, or a mask of shape {data.shape[1:]} "
            "that marks at least one edge."
        )
    if is_classifier(model):
        response = model.predict_proba(X, covariates=covariates)[:, 1]
        meaning = f"Estimated probability of {literal(model.classes_[1])}"
    else:
        response, meaning = model.predict(X, covariates=covariates), "Estimated response"

    ax = _axes(ax)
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


def cv_curves(model: Any, *, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """A CV estimator's error against "support", "rank" or "ridge", with its standard error.

    By default the parameter is the first of those that varied. There is a curve for each rank,
    or for each support if `parameter` is "rank"; whatever else was tuned is at its best.
    """
    check_is_fitted(model)
    if not hasattr(model, "cv_results_"):
        raise ValueError(f"{type(model).__name__} has no CV curves. Use a CV estimator.")
    results = model.cv_results_
    tried = {
        name: [candidate[name] for candidate in results["params"]]
        for name in ("support", "rank", "ridge")
        if name in results["params"][0]
    }
    varied = [name for name, values in tried.items() if len(set(map(str, values))) > 1]
    parameter = parameter or (varied or list(tried))[0]
    if parameter not in tried:
        raise ValueError(f"parameter must be one of {', '.join(tried)}, not {parameter!r}.")
    split = next((name for name in ("rank", "support") if name in varied and name != parameter), "")

    ax = _axes(ax)
    table = pd.DataFrame({"mean": results["mean_test_error"], "sem": results["sem_test_error"]})
    table["curve"], curve_names = _ordered(tried.get(split, [None] * len(table)))
    if parameter == "ridge":
        table["x"] = tried["ridge"]
        ax.set_xscale("log")
    else:
        table["x"], ticks = _ordered(tried[parameter])
        ax.set_xticks(range(len(ticks)), ticks)
    best = table.loc[table.groupby(["curve", "x"])["mean"].idxmin()]
    for name, (_, curve) in zip(curve_names, best.groupby("curve"), strict=True):
        label = f"{split}: {name}" if split else None
        ax.errorbar(curve["x"], curve["mean"], curve["sem"], fmt="o-", ms=4, capsize=2, label=label)
    chosen = table.loc[model.best_index_]
    ax.plot(chosen["x"], chosen["mean"], "k*", markersize=14, zorder=3, label="chosen")
    ax.set(xlabel=parameter.capitalize(), ylabel="Cross-validated error")
    ax.legend(fontsize="small")
    return ax


def _ordered(limits: list[Any]) -> tuple[list[int], list[str]]:
    """Each limit's place among the distinct ones, from tightest to none, and their names."""
    names = ["no limit" if limit is None else str(limit) for limit in limits]
    sizes = [np.inf if limit is None else np.mean(limit) for limit in limits]
    distinct = [name for _, name in sorted(set(zip(sizes, names, strict=True)))]
    return [distinct.index(name) for name in names], distinct


def convergence(model: Any, *, quantity: str = "primal_residual", ax: Axes | None = None) -> Axes:
    """ADMM's "primal_residual", "dual_residual" or "objective" by iteration, a curve a level."""
    check_is_fitted(model)
    if not hasattr(model, "history_"):
        raise ValueError(f"{type(model).__name__} has no ADMM history.")
    known = ("primal_residual", "dual_residual", "objective")
    if quantity not in known:
        raise ValueError(f"quantity must be one of {', '.join(known)}, not {quantity!r}.")
    ax = _axes(ax)
    ax.set(xlabel="Iteration", ylabel=quantity.replace("_", " ").capitalize())
    curves = [np.asarray(record[quantity]) for record in model.history_]
    if not any(curve.any() for curve in curves):
        return _note(ax, "Zero at every level")
    scale = ax.scatter([], [], c=[], vmin=model.levels_[0], vmax=model.levels_[-1])
    for level, curve in zip(model.levels_, curves, strict=True):
        if len(curve):
            steps = np.arange(1, len(curve) + 1)
            ax.plot(steps, curve, ".-", color=scale.to_rgba(level), linewidth=1, markersize=3)
    if all((curve >= 0).all() for curve in curves):
        ax.set_yscale("log", nonpositive="mask")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label="Level")
    return ax


def losses(losses: Iterable[str | Loss] | str | Loss | None = None, ax: Axes | None = None) -> Axes:
    """Losses against the margin, beside the 0-1 loss. By default, all the built-in ones."""
    wanted = [losses] if isinstance(losses, str | Loss) else LOSSES if losses is None else losses
    chosen = [get_loss(loss) for loss in wanted]
    ax = _axes(ax)
    margins = np.linspace(-2, 2.5, 451)
    ax.plot([-2, 0, 0, 2.5], [1, 1, 0, 0], color="0.75", linewidth=3, label="0-1")
    for k, loss in enumerate(chosen):  # several coincide in part, so vary the dashes
        ax.plot(margins, loss(margins), ("-", "--", "-.")[k % 3], label=literal(loss.name))
    ax.set(xlabel="Margin", ylabel="Loss", ylim=(-0.1, 4))
    ax.legend(fontsize="small")
    return ax


def brain(
    model: Any,
    coordinates: ArrayLike,
    *,
    count: int = 5,
    X: ArrayLike | None = None,
    nodes: Nodes = None,
    ax: Axes | None = None,
) -> Axes:
    """The edges of `explain.top_edges(model, X)` on a glass brain, from side, back and top.

    `coordinates` holds each node's MNI position in millimetres, as (d, 3). Stronger edges are
    thicker, and those with a negative weight are dashed. Needs the `brain` extra.
    """
    with needing("nilearn", "brain plots"):
        from nilearn.plotting.displays import GlassBrainAxes
    weights = explain.edge_weights(model, nodes=nodes)
    points = np.asarray(coordinates, dtype=float)
    if points.shape != (len(weights), 3) or weights.shape[1] != len(weights):
        raise ValueError(
            f"A brain plot needs square matrices and x, y, z for each node, but the matrices "
            f"are {weights.shape} and the coordinates {points.shape}."
        )
    top = explain.top_edges(model, X, count=count, nodes=nodes)
    ax = _axes(ax, (11, 3.2))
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
                label=_edge_name(row, column),
            )
        if direction != "x":
            view.text(0.02, 0.92, "L", transform=view.transAxes)
    if len(top):
        legend = view.get_legend_handles_labels()
        ax.legend(*legend, loc="center left", bbox_to_anchor=(0.69, 0.5), fontsize=8, frameon=False)
    return ax

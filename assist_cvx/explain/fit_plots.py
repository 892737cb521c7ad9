"""Plots of how a fit went: its predictions, tuning, convergence and loss."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from assist_cvx.explain.canvas import axes, literal, note
from assist_cvx.method.distribution import TAUS
from assist_cvx.method.losses import LOSSES, Loss, find_loss


def predictions(true: ArrayLike, predicted: ArrayLike, ax: Axes | None = None) -> Axes:
    """Predicted against true values, with the diagonal on which they would agree."""
    ax = axes(ax, (4.8, 4.8))
    ax.scatter(true, predicted, s=12, alpha=0.5, linewidths=0)
    ends = [np.nanmin([true, predicted]), np.nanmax([true, predicted])]
    ax.plot(ends, ends, "--", color="0.2", linewidth=1)
    ax.set(xlabel="True", ylabel="Predicted")
    return ax


def calibration(true: np.ndarray, quantiles: np.ndarray, ax: Axes) -> Axes:
    """The share of responses below each of their quantiles at `TAUS`, and the share up to it."""
    below, up_to = (
        np.mean(side(true[:, None], quantiles), axis=0) for side in (np.less, np.less_equal)
    )
    noise = 2 * np.sqrt(TAUS * (1 - TAUS) / len(true))
    ax.fill_between(TAUS, TAUS - noise, TAUS + noise, color="0.9", label="Two standard errors")
    ax.plot([0, 1], [0, 1], "--", color="0.2", linewidth=1)
    ax.plot(TAUS, up_to, "o-", markersize=3, label="At or below the quantile")
    if not np.allclose(below, up_to, atol=0.01):
        ax.plot(TAUS, below, "o-", markersize=3, label="Below it")
    ax.set(xlabel="Quantile", ylabel="Share of the responses", xlim=(0, 1), ylim=(0, 1))
    ax.legend()
    return ax


def class_predictions(
    true: ArrayLike, probabilities: np.ndarray, classes: np.ndarray, ax: Axes
) -> Axes:
    """For two classes, a histogram of each one's probabilities. For more, which are confused."""
    names = [literal(label) for label in classes]
    members = [np.ravel(true) == label for label in classes]
    if len(classes) == 2:
        ax.hist([probabilities[rows, 1] for rows in members], bins=10, range=(0, 1), label=names)
        ax.set(xlabel=f"Estimated probability of {names[1]}", ylabel="Samples")
        ax.legend(title="True class")
        return ax
    likeliest = probabilities.argmax(axis=1)
    counts = np.array([np.bincount(likeliest[rows], minlength=len(names)) for rows in members])
    ax.imshow(counts, cmap="Blues", vmin=0)
    size = min(10, 90 / len(names))
    for row, column in np.argwhere(counts):
        colour = "white" if counts[row, column] > counts.max() / 2 else "black"
        ax.text(column, row, counts[row, column], ha="center", va="center", c=colour, size=size)
    ax.set_xticks(range(len(names)), names, rotation=90 * (max(map(len, names)) > 3))
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="Predicted class", ylabel="True class")
    return ax


def cv_curves(model: Any, *, parameter: str | None = None, ax: Axes | None = None) -> Axes:
    """A CV estimator's error and standard error by "support", "rank", "ridge" or "penalty_weight".

    By default the parameter is the first of those that varied. There is a curve for each rank,
    or for each support if `parameter` is "rank"; whatever else was tuned is at its best. A hollow
    point was only screened, in closed form: its error compares with those of the other hollow
    points, and not with those of real fits.
    """
    check_is_fitted(model)
    if not hasattr(model, "cv_results_"):
        raise ValueError(f"{type(model).__name__} has no CV curves. Use a CV estimator.")
    results = model.cv_results_
    tried = {
        name: [candidate[name] for candidate in results["params"]]
        for name in ("support", "rank", "ridge", "penalty_weight")
        if name in results["params"][0]
    }
    varied = [name for name, values in tried.items() if len(set(map(str, values))) > 1]
    parameter = parameter or (varied or list(tried))[0]
    if parameter not in tried:
        raise ValueError(f"parameter must be one of {', '.join(tried)}, not {parameter!r}.")
    split = next((name for name in ("rank", "support") if name in varied and name != parameter), "")

    ax = axes(ax)
    table = pd.DataFrame({"mean": results["mean_test_error"], "sem": results["sem_test_error"]})
    table["screened"] = np.asarray(results.get("stage", "fit")) == "screen"
    table["curve"], curve_names = _ordered(tried.get(split, [None] * len(table)))
    if any(map(callable, tried[parameter])):  # ridges by level have no place on an axis
        table["x"], ridges = pd.factorize(pd.Series(tried[parameter]))
        ax.set_xticks(range(len(ridges)), [literal(getattr(r, "__name__", r)) for r in ridges])
    elif parameter in ("ridge", "penalty_weight"):
        table["x"] = tried[parameter]
        ax.set_xscale("log" if table["x"].min() > 0 else "linear")
    else:
        table["x"], ticks = _ordered(tried[parameter])
        ax.set_xticks(range(len(ticks)), ticks)
    best = table.loc[table.groupby(["curve", "x"])["mean"].idxmin()]
    for name, (_, curve) in zip(curve_names, best.groupby("curve"), strict=True):
        label = f"{split}: {name}" if split else None
        bars = ax.errorbar(
            curve["x"], curve["mean"], curve["sem"], fmt="o-", ms=5, capsize=2, label=label
        )
        if len(hollow := curve[curve["screened"]]):
            colour = bars.lines[0].get_color()
            ax.scatter(hollow["x"], hollow["mean"], 25, "white", edgecolors=colour, zorder=2.5)
    chosen = table.loc[model.best_index_]
    ax.plot(chosen["x"], chosen["mean"], "k*", markersize=14, zorder=3, label="chosen")
    ax.set(xlabel=parameter.replace("_", " ").capitalize(), ylabel="Cross-validated error")
    ax.legend(fontsize="small")
    return ax


def _ordered(limits: list[Any]) -> tuple[list[int], list[str]]:
    """Each limit's place among the distinct ones, from tightest to none, and their names."""
    names = ["no limit" if limit is None else str(limit) for limit in limits]
    sizes = [np.inf if limit is None else np.mean(limit) for limit in limits]
    distinct = [name for _, name in sorted(set(zip(sizes, names, strict=True)))]
    return [distinct.index(name) for name in names], distinct


def convergence(model: Any, *, quantity: str | None = None, ax: Axes | None = None) -> Axes:
    """ADMM's "primal_residual", "dual_residual" or "objective" by iteration, a curve a level.

    By default it is the first of those that the model records. A completer without ADMM records its
    objective alone, and has one curve if its levels share their scores.
    """
    check_is_fitted(model)
    if not hasattr(model, "history_"):
        raise ValueError(f"{type(model).__name__} has no ADMM history.")
    known = [
        name
        for name in ("primal_residual", "dual_residual", "objective")
        if all(name in record for record in model.history_)
    ]
    quantity = known[0] if quantity is None else quantity
    if quantity not in known:
        raise ValueError(
            f"For this {type(model).__name__}, quantity must be one of {', '.join(known)}, "
            f"not {quantity!r}."
        )
    ax = axes(ax)
    ax.set(xlabel="Iteration", ylabel=quantity.replace("_", " ").capitalize())
    curves = [np.asarray(record[quantity]) for record in model.history_]
    if not any(curve.any() for curve in curves):
        return note(ax, "Zero at every level")
    levels = np.ravel(model.levels_)  # as in the history, one class after another
    colours: Any = ["C0"] * len(curves)
    if len(curves) == len(levels):
        scale = ax.scatter([], [], c=[], vmin=levels.min(), vmax=levels.max())
        ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label="Level")
        colours = scale.to_rgba(levels)
    for colour, curve in zip(colours, curves, strict=True):
        if len(curve):
            steps = np.arange(1, len(curve) + 1)
            ax.plot(steps, curve, ".-", color=colour, linewidth=1, markersize=3)
    if all((curve >= 0).all() for curve in curves):
        ax.set_yscale("log", nonpositive="mask")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    return ax


def losses(losses: Iterable[str | Loss] | str | Loss | None = None, ax: Axes | None = None) -> Axes:
    """Losses against the margin, beside the 0-1 loss. By default, all the built-in ones."""
    chosen, ax = _chosen(losses), axes(ax)
    margins = np.linspace(-2, 2.5, 451)
    ax.plot([-2, 0, 0, 2.5], [1, 1, 0, 0], color="0.75", linewidth=3, label="0-1")
    for k, loss in enumerate(chosen):  # several coincide in part, so vary the dashes
        ax.plot(margins, loss(margins), ("-", "--", "-.")[k % 3], label=literal(loss.name))
    ax.set(xlabel="Margin", ylabel="Loss", ylim=(-0.1, 4))
    ax.legend(fontsize="small")
    return ax


def excess_risk(
    losses: Iterable[str | Loss] | str | Loss | None = None, *, ax: Axes | None = None
) -> Axes:
    """Each loss's `excess_risk` on logarithmic axes. By default, all the built-in losses'.

    A linear bound, which the paper's guarantee needs, is solid and parallel to the grey line. Any
    other is dashed, and the legend gives its power of theta near 0.
    """
    chosen, ax = _chosen(losses), axes(ax)
    theta = np.geomspace(0.003, 1, 60)
    ax.plot(theta, theta, color="0.85", linewidth=7, label=r"$\theta$")
    for k, loss in enumerate(chosen):
        bound = loss.excess_risk(theta)
        power = np.log(bound[6] / bound[0]) / np.log(theta[6] / theta[0]) if bound[0] > 0 else None
        linear = power is not None and power < 1.05
        kind = "not calibrated" if power is None else "linear" if linear else f"power {power:.2g}"
        ax.plot(  # several coincide, so vary the markers and their places
            theta,
            np.where(bound > 0, bound, np.nan),
            ("-" if linear else "--") + "os^Dv"[k % 5],
            markevery=(k % 10, 10),
            markersize=4,
            label=f"{literal(loss.name)}: {kind}",
        )
    ax.set(xscale="log", xlabel=r"Excess 0-1 risk, $\theta$")
    ax.set(yscale="log", ylabel=r"Least excess risk under the loss, $\psi(\theta)$")
    ax.legend(fontsize="small")
    return ax


def _chosen(losses: Iterable[str | Loss] | str | Loss | None) -> list[Loss]:
    if losses is None:
        return list(LOSSES.values())
    several = isinstance(losses, Iterable) and not isinstance(losses, str)
    return [find_loss(loss) for loss in (losses if several else [losses])]  # type: ignore[union-attr, arg-type]

"""The tables and pictures of the report, which `page.html` lays out."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Mapping
from functools import partial
from importlib.resources import files
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from assist_cvx import __version__, plots
from assist_cvx.explain.edges import (
    WINDOW,
    Nodes,
    class_position,
    peak_weights,
    sample_shape,
    several_classes,
)
from assist_cvx.explain.fit_plots import calibration, class_predictions
from assist_cvx.explain.resampling import node_importance
from assist_cvx.explain.weights import active_nodes, top_edges
from assist_cvx.method.distribution import TAUS
from assist_cvx.output import atomic_write
from assist_cvx.values import as_numbers


def write_report(
    model: Any,
    X: ArrayLike,
    y: ArrayLike,
    path: str | Path,
    *,
    covariates: ArrayLike | None = None,
    nodes: Nodes = None,
    coordinates: ArrayLike | None = None,
    summary: Mapping[str, str] | None = None,
    held_out: ArrayLike | None = None,
) -> None:
    """Write a page with a model's top edges, active nodes and plots. It loads nothing else.

    A kernel model has no edge weights, so its page lists the nodes' importance in their place.

    Parameters
    ----------
    model : fitted estimator
    X, y, covariates : arrays
        The data that it was fitted to. The page labels all it computes from them as in-sample.
    path : str or Path
        The file to write, whole or not at all.
    nodes : sequence, or a sequence for each axis, optional
        Node names, as in `assist_cvx.explain`.
    coordinates : array of shape (d, 3), optional
        The nodes' MNI positions, to draw the top edges on a brain. Needs the `brain` extra.
    summary : mapping of str to str, optional
        Lines for the head of the page, such as a cross-validated score.
    held_out : array of shape (n,), or (n, classes) of probabilities, optional
        Each sample's prediction by a model that never saw it, as from `cross_val_predict`. The
        plot of fit shows these; without them it shows in-sample predictions, and says so. For a
        distribution, 19 further columns may hold the quantiles 0.05, 0.1, ..., 0.95, which the plot
        of calibration then shows.
    """
    curved = bool(getattr(model, "kernels_", None))
    classes = [] if curved else several_classes(model) or [None]
    sections = [_section(model, X, y, covariates, nodes, coordinates, label) for label in classes]
    held_out, quantiles, pictures = (
        None if held_out is None else as_numbers(held_out, "held_out"),
        None,
        {},
    )
    if getattr(model, "aggregate_", None) == "distribution":
        if held_out is not None and held_out.shape[1:] == (1 + len(TAUS),):
            held_out, quantiles = held_out[:, 0], held_out[:, 1:]
        shown = model.predict_quantile(X, TAUS, covariates) if quantiles is None else quantiles
        pictures["calibration"] = _picture(partial(calibration, np.ravel(y), shown))
    pictures["fit"] = _picture(partial(_fit, model, X, y, covariates, held_out))
    if hasattr(model, "cv_results_"):
        pictures["tuning"] = _picture(partial(plots.cv_curves, model))
    if hasattr(model, "history_"):
        pictures["convergence"] = _picture(partial(plots.convergence, model))

    history = getattr(model, "history_", [])
    template = files("assist_cvx.explain").joinpath("page.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(
        name=type(model).__name__,
        version=__version__,
        summary=summary or {"Model": repr(model)},
        window=WINDOW,
        two_values=is_classifier(model) or len(np.unique(np.asarray(y))) == 2,
        is_tensor=not curved and len(sample_shape(model)) > 2,
        held_out=held_out is not None,
        held_out_quantiles=quantiles is not None,
        sections=sections,
        importance=_importance(model, X, covariates, nodes) if curved else [],
        pictures=pictures,
        statuses=pd.Series([record["status"] for record in history]).value_counts().to_dict(),
        fallbacks=sum(len(record["fallbacks"]) for record in history),
    )
    with atomic_write(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _section(
    model: Any,
    X: ArrayLike,
    y: ArrayLike,
    covariates: ArrayLike | None,
    nodes: Nodes,
    coordinates: ArrayLike | None,
    label: Any,
) -> dict[str, Any]:
    """The tables and pictures of one series: the model's only one, or that of the class `label`."""
    chosen: dict[str, Any] = {"nodes": nodes, "of_class": label}
    top = top_edges(model, X, y, **chosen)
    weights = peak_weights(model, X, of_class=label)
    names = top.iloc[:, : weights.ndim]
    entries = list(names.itertuples(index=False, name=None))
    target = "the response"
    if is_classifier(model):
        target = f"the probability of “{model.classes_[class_position(model, label)]}”"

    pictures = {}
    if coordinates is not None:
        pictures["brain"] = _picture(
            partial(plots.brain, model, coordinates, X=X, **chosen), (11, 3.2)
        )
    pictures["levels"] = _picture(partial(plots.level_weights, model, X=X, **chosen))
    if entries:
        draw = partial(plots.edge_strength, model, X, entries[0], covariates=covariates, **chosen)
        pictures["strength"] = _picture(draw)
    size = (8, 7) if weights.ndim == 2 else (5.6, 4.6)
    regions = [
        _picture(partial(plots.region, weights, nodes=nodes, pair=pair), size)
        for pair in combinations(range(weights.ndim), 2)
    ]
    return {
        "suffix": "" if label is None else f" of class “{label}”",
        "target": target,
        "axes": list(names),
        "edges": list(zip(entries, top["weight"], top["p_value_in_sample"], strict=True)),
        "nodes": active_nodes(model, **chosen).reset_index().to_dict("records"),
        "pictures": pictures,
        "regions": regions,
    }


def _importance(
    model: Any, X: ArrayLike, covariates: ArrayLike | None, nodes: Nodes
) -> list[dict[Any, Any]]:
    """The nodes that matter to a kernel model, which has no weights to show."""
    table = node_importance(model, X, covariates=covariates, nodes=nodes)
    return table.reset_index().to_dict("records")


def _picture(draw: Callable[..., Axes], size: tuple[float, float] = (5.6, 4.0)) -> str:
    """Draw on a new figure, and return it as a data URL."""
    figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _fit(
    model: Any,
    X: ArrayLike,
    y: ArrayLike,
    covariates: ArrayLike | None,
    held_out: np.ndarray | None,
    ax: Axes,
) -> Axes:
    estimates = (model.predict_proba if is_classifier(model) else model.predict)(X, covariates)
    if held_out is not None:
        wanted, estimates = estimates.shape, held_out
        if estimates.shape != wanted:
            raise ValueError(f"held_out must have shape {wanted}, not {estimates.shape}.")
    if is_classifier(model):
        return class_predictions(y, estimates, model.classes_, ax)
    return plots.predictions(np.ravel(y), estimates, ax=ax)

"""One self-contained HTML page about a fitted model."""

import base64
import io
from collections.abc import Callable, Mapping
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, StrictUndefined
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from assist_cvx import __version__, explain, plots
from assist_cvx.edges import WINDOW, Nodes
from assist_cvx.output import atomic_write

__all__ = ["write_report"]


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
) -> None:
    """Write a page with a model's top edges, active nodes and plots. It loads nothing else.

    Parameters
    ----------
    model : fitted estimator
    X, y, covariates : arrays
        The data that it was fitted to. The page labels all it computes from them as in-sample.
    path : str or Path
        The file to write, whole or not at all.
    nodes : sequence or pair of sequences, optional
        Node names, as in `assist_cvx.explain`.
    coordinates : array of shape (d, 3), optional
        The nodes' MNI positions, to draw the top edges on a brain. Needs the `brain` extra.
    summary : mapping of str to str, optional
        Lines for the head of the page, such as a cross-validated score.
    """
    top = explain.top_edges(model, X, y, nodes=nodes)
    weights = explain.edge_weights(model, X=X, nodes=nodes)
    target = "the response"
    if is_classifier(model):
        target = f"the probability of “{model.classes_[1]}”"

    pictures = {
        "fit": _picture(partial(_training_fit, model, X, y, covariates)),
        "region": _picture(partial(plots.region, weights), (8, 7)),
        "levels": _picture(partial(plots.level_weights, model, X=X, nodes=nodes)),
    }
    if len(top):
        edge = top["row"].iloc[0], top["column"].iloc[0]
        draw = partial(plots.edge_strength, model, X, edge, covariates=covariates, nodes=nodes)
        pictures["strength"] = _picture(draw)
    if coordinates is not None:
        draw = partial(plots.brain, model, coordinates, X=X, nodes=nodes)
        pictures["brain"] = _picture(draw, (11, 3.2))
    if hasattr(model, "cv_results_"):
        pictures["tuning"] = _picture(partial(plots.cv_curves, model))
    if hasattr(model, "history_"):
        pictures["convergence"] = _picture(partial(plots.convergence, model))

    history = getattr(model, "history_", [])
    template = files("assist_cvx").joinpath("report.html").read_text(encoding="utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = environment.from_string(template).render(
        name=type(model).__name__,
        version=__version__,
        summary=summary or {"Model": repr(model)},
        target=target,
        window=WINDOW,
        two_values=len(np.unique(np.asarray(y))) == 2,
        edges=list(top.itertuples()),
        nodes=explain.active_nodes(model, nodes=nodes).reset_index().to_dict("records"),
        pictures=pictures,
        statuses=pd.Series([record["status"] for record in history]).value_counts().to_dict(),
        fallbacks=sum(len(record["fallbacks"]) for record in history),
    )
    with atomic_write(path) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")


def _picture(draw: Callable[..., Axes], size: tuple[float, float] = (5.6, 4.0)) -> str:
    """Draw on a new figure, and return it as a data URL."""
    figure, image = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(ax=figure.subplots())
    figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _training_fit(
    model: Any, X: ArrayLike, y: ArrayLike, covariates: ArrayLike | None, ax: Axes
) -> Axes:
    if not is_classifier(model):
        return plots.predictions(np.ravel(y), model.predict(X, covariates), ax=ax)
    probability = model.predict_proba(X, covariates)[:, 1]
    names = [plots.literal(label) for label in model.classes_]
    by_class = [probability[np.ravel(y) == label] for label in model.classes_]
    ax.hist(by_class, bins=10, range=(0, 1), label=names)
    ax.set(xlabel=f"Estimated probability of {names[1]}", ylabel="Samples")
    ax.legend(title="True class")
    return ax

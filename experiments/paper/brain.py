"""Table 1 and Figure 9: visuospatial scores from structural connectomes."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import color_sequences
from matplotlib.figure import Figure
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from assist_cvx import AssistClassifierCV, explain, plots
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, auc
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.paper import comparison
from assist_cvx.experiments.paper.folds import Split, held_out
from assist_cvx.problems import load_brain

_TOP = 5
_brain = cache(load_brain)


def split(cell: Cell) -> Split:
    return held_out(_brain(), cell, "brain")


def active_nodes_percent(model: Any, data: Split) -> float | None:
    """The share of nodes with a non-zero weight, for models that have a weight for each edge."""
    if np.shape(getattr(model, "coef_", ()))[-2:] != data.X.shape[1:]:
        return None
    return 100 * len(explain.active_nodes(model)) / data.X.shape[1]


def _explained(results: Results) -> tuple[Split, Any]:
    """As in the paper, the edges are those of ASSIST-p. It is fitted to every subject."""
    everyone = replace(results.scenarios[0], options={"everyone": True})
    return results.example(everyone, _explaining(results))


def _explaining(results: Results) -> str:
    return "ASSIST-p" if "ASSIST-p" in results.methods else results.methods[0]


def _top_edges(results: Results) -> pd.DataFrame:
    data, model = _explained(results)
    return explain.top_edges(model, data.X, data.y, count=_TOP, nodes=_brain().nodes)


def _figure(results: Results) -> Figure:
    brain, (data, model), edges = _brain(), _explained(results), _top_edges(results)
    figure = figures.canvas(13, 9.4)
    top, middle, bottom = figure.subfigures(3, height_ratios=[1.1, 1.15, 1], squeeze=False).flat

    summary = figures.with_published(results.summary, results.published)
    summary = summary[summary.setting == results.scenarios[0].setting]
    titles = {"auc": "(a) Accuracy on held-out subjects", "active_nodes_percent": "(b) Nodes used"}
    for ax, (metric, title) in zip(top.subplots(1, 2, sharey=True), titles.items(), strict=True):
        figures.bars(ax, summary[summary.metric == metric], summary.method.unique())
        ax.set_title(title)
    top.axes[0].set_xlim(0.5, 1)
    top.axes[1].set_xticks(range(0, 101, 20))
    top.legend(handles=figures.published_handle(summary), loc="upper right")

    name = figures.plain(_explaining(results))
    middle.suptitle(f"(c) The top {len(edges)} edges of {name}, fitted to every subject")
    ax = middle.subplots()
    try:
        plots.brain(model, brain.coordinates, count=_TOP, X=data.X, nodes=brain.nodes, ax=ax)
    except ImportError as error:
        ax.text(0.5, 0.5, f"Skipped. {error}", ha="center")
        ax.set_axis_off()

    bottom.suptitle("(d) Their strength; the p-values come from the data that selected the edges")
    axes, shades = bottom.subplots(1, _TOP, sharey=True), color_sequences["tab10"]
    for ax, shade, edge in zip(axes, shades, edges.itertuples(), strict=False):
        ax.set_prop_cycle(color=[shade])
        given: dict[str, Any] = {"covariates": data.covariates, "nodes": brain.nodes}
        plots.edge_strength(model, data.X, (edge.row, edge.column), **given, ax=ax)
        ax.set_title(f"{edge.row}\n{edge.column}\np = {edge.p_value_in_sample:.1g}", fontsize=9)
        ax.set_xlabel("Estimated P(high score)")
        ax.label_outer()
    return figure


# An estimator that takes flat rows finds the three covariates at the end of each.
_COVARIATES_ALONE = make_pipeline(
    make_column_transformer(("passthrough", [-3, -2, -1])), LogisticRegression()
)

EXPERIMENT = Experiment(
    "brain",
    "Table 1 and Figure 9: visuospatial scores from brain networks, and the top edges",
    problem=split,
    scenarios=[Scenario("VSPLOT", n=212, d=68)],
    methods=[
        comparison.ASSIST,
        Method("ASSIST-p", AssistClassifierCV(rule="one_se"), quick=comparison.QUICK),
        *comparison.RIVALS,
        Method("Age and gender", _COVARIATES_ALONE),
    ],
    metrics={"auc": auc, "active_nodes_percent": active_nodes_percent},
    figure=_figure,
    tables={"top_edges": _top_edges},
)

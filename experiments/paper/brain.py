"""Table 1 and Figure 9: visuospatial scores from structural connectomes."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import color_sequences
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from assist_cvx import AssistClassifier, AssistClassifierCV, explain, plots
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, auc
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.paper import comparison
from assist_cvx.experiments.paper.folds import Split, held_out
from assist_cvx.experiments.paper.validation import Validated, fit_or_validate, three_ways
from assist_cvx.problems import load_brain

_TOP = 5
_THEIRS = Scenario("VSPLOT", n=212, d=68)
_ADJUSTED = "VSPLOT, with age and gender"
_brain = cache(load_brain)


def split_subjects(cell: Cell) -> Split:
    """The authors' split of 60-20-20 without covariates; or ours, of 80-20 with them."""
    split = held_out(_brain(), cell, "brain")
    return split if cell.setting == _ADJUSTED else three_ways(split, cell.seed)


def _assist(name: str, rule: str, standard_errors: int) -> Method:
    """Our default under `rule`. A preset is tuned as the authors tuned it, on their split alone."""

    def validated(preset: Any, scenario: Scenario) -> Validated | None:
        grid = comparison.RANKS, comparison.SUPPORTS
        search = Validated(preset(None, None, solver="auto"), *grid, standard_errors)
        return None if scenario.setting == _ADJUSTED else search

    return Method(
        name,
        AssistClassifierCV(rule=rule),
        quick={"ranks": [5], "supports": [20, 40], "ridges": [1.0], "resolution": 4},
        paper=partial(validated, AssistClassifier.paper),
        authors=partial(validated, AssistClassifier.authors),
    )


def active_nodes_percent(model: Any, data: Split) -> float | None:
    """The share of nodes with a non-zero weight, for models that have a weight for each edge."""
    if np.shape(getattr(model, "coef_", ()))[-2:] != data.X.shape[1:]:
        return None
    return 100 * len(explain.active_nodes(model)) / data.X.shape[1]


def _explained(results: Results) -> Any:
    """As in the paper, the edges are those of ASSIST-p. It is fitted again, to every subject."""
    _, model = results.example(_THEIRS, _explaining(results))
    return clone(model).fit(_brain().X, _brain().y)


def _explaining(results: Results) -> str:
    return "ASSIST-p" if "ASSIST-p" in results.methods else results.methods[0]


def _top_edges(model: Any) -> pd.DataFrame:
    """Each node by the region in which it lies, and by the authors' name for it."""
    brain = _brain()
    edges = explain.top_edges(model, brain.X, brain.y, count=_TOP, nodes=brain.regions)
    theirs = dict(zip(brain.regions, brain.nodes, strict=True))
    return edges.assign(authors_row=edges.row.map(theirs), authors_column=edges.column.map(theirs))


def _figure(results: Results) -> Figure:
    brain, model = _brain(), _explained(results)
    edges = _top_edges(model)
    figure = figures.canvas(13, 9.8)
    top, middle, bottom = figure.subfigures(3, height_ratios=[1.25, 1.15, 1], squeeze=False).flat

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
        plots.brain(model, brain.coordinates, count=_TOP, X=brain.X, nodes=brain.regions, ax=ax)
    except ImportError as error:
        ax.text(0.5, 0.5, f"Skipped. {error}", ha="center")
        ax.set_axis_off()

    bottom.suptitle("(d) Their strength; the p-values come from the data that selected the edges")
    axes, shades = bottom.subplots(1, _TOP, sharey=True), color_sequences["tab10"]
    for ax, shade, edge in zip(axes, shades, edges.itertuples(), strict=False):
        ax.set_prop_cycle(color=[shade])
        plots.edge_strength(model, brain.X, (edge.row, edge.column), nodes=brain.regions, ax=ax)
        ax.set_title(f"{edge.row}\n{edge.column}\np = {edge.p_value_in_sample:.1g}", fontsize=9)
        ax.set_xlabel("Estimated P(high score)")
        ax.label_outer()
    return figure


def _covariates_alone(scenario: Scenario) -> Any:
    # An estimator that takes flat rows finds the three covariates at the end of each.
    covariates = make_column_transformer(("passthrough", [-3, -2, -1]))
    return (
        make_pipeline(covariates, LogisticRegression()) if scenario.setting == _ADJUSTED else None
    )


EXPERIMENT = Experiment(
    "brain",
    "Table 1 and Figure 9: visuospatial scores from brain networks, and the top edges",
    problem=split_subjects,
    scenarios=[_THEIRS, Scenario(_ADJUSTED, n=212, d=68)],
    methods=[
        _assist("ASSIST", rule="best", standard_errors=0),
        _assist("ASSIST-p", rule="one_se", standard_errors=1),
        *comparison.RIVALS_AS_PUBLISHED,
        *comparison.RIVALS_TUNED,
        Method("Age and gender", _covariates_alone),
    ],
    metrics={"auc": auc, "active_nodes_percent": active_nodes_percent},
    figure=_figure,
    fit=fit_or_validate,
    tables={"top_edges": lambda results: _top_edges(_explained(results))},
)

"""Figure 8: the region and the edge strengths that ASSIST recovers from each pattern."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from assist_cvx import AssistClassifier, AssistClassifierCV, explain, plots
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.paper import comparison, links
from assist_cvx.experiments.paper.patterns import SUBREGIONS
from assist_cvx.problems import PATTERNS, Simulation, network

# These are read off the published figure. Only one of the star's five could be identified, so the
# others are drawn from the library.
_FUNCTIONS: dict[str, list[Any]] = {
    "cross": [
        lambda x: -6 * x**2,
        lambda x: 5 - 5 * np.exp(-x),
        lambda x: -2 * np.log1p(5 * (1 - x)),
        lambda x: -3 * np.tan(1 - x),
    ],
    "block": [lambda x: 6 * x**2, lambda x: -3 * np.sqrt(x), lambda x: -1.5 - 0.7 * x, np.exp],
    "star": [lambda x: 10 * (1 - x) ** 4],
    "circle": [
        lambda x: -6 * x**2,
        lambda x: 5 * np.exp(x - 1) - 5,
        lambda x: 2 * np.log1p(5 * (1 - x)),
        lambda x: -3 * np.tan(1 - x),
    ],
}
_RANK_AND_SUPPORT = {"cross": (3, 20), "block": (5, 39), "star": (30, 35), "circle": (30, 35)}
"""The rank that the paper gives for each pattern, and the number of nodes that it covers."""


def _sigma(scenario: Scenario) -> float:
    return scenario.options.get("sigma", comparison.SIGMA)


def with_their_functions(cell: Cell) -> Simulation:
    return network(
        cell.setting,
        cell.n or 240,
        sigma=_sigma(cell),
        symmetric=False,
        functions=_FUNCTIONS[cell.setting],
        random_state=cell.seed,
    )


def share_recovered(model: Any, data: Simulation) -> float:
    """The share of the true region that is among as many of the strongest entries."""
    assert data.regions is not None
    active, weights = (
        data.regions.ravel() > 0,
        np.abs(explain.edge_weights(model)).to_numpy().ravel(),
    )
    strongest = np.argsort(-weights, kind="stable")[: active.sum()]
    return float(np.mean(active[strongest] & (weights[strongest] > 0)))


def _told_the_pattern(preset: Any, scenario: Scenario) -> AssistClassifier:
    return preset(*_RANK_AND_SUPPORT[scenario.setting], resolution=10, solver="auto")


def _figure(results: Results) -> Figure:
    """A row of regions for each noise, and a row of strengths for the first."""
    patterns = list(dict.fromkeys(scenario.setting for scenario in results.scenarios))
    noises = list(dict.fromkeys(map(_sigma, results.scenarios)))
    figure = figures.canvas(3.5 * len(patterns), 2.8 * (len(noises) + 1))
    axes = figure.subplots(len(noises) + 1, len(patterns), squeeze=False)
    for scenario in results.scenarios:
        data, model = results.example(scenario, results.methods[0])
        row, column = noises.index(_sigma(scenario)), patterns.index(scenario.setting)
        order, ax = np.argsort(data.permutation), axes[row, column]
        as_drawn = np.ix_(order, order)
        plots.region(explain.edge_weights(model).to_numpy()[as_drawn], ax=ax)
        ax.contour(data.regions[as_drawn] > 0, [0.5], colors="0.15", linewidths=0.6)
        share = share_recovered(model, data)
        ax.set_title(rf"{scenario.setting.capitalize()}, $\sigma$ = {noises[row]}: {share:.0%}")
        if row == 0:
            _strengths(axes[-1, column], model, data)
    figure.suptitle("The weights, with the true region outlined and the share of it recovered")
    return figure


def _strengths(ax: Axes, model: Any, data: Any) -> None:
    probability = np.linspace(0, 1)
    for k, function in enumerate(data.functions):
        plots.edge_strength(model, data.X, data.regions == k + 1, label=SUBREGIONS[k], ax=ax)
        ax.plot(probability, function(probability), "--", color="0.15", lw=1)
    ax.lines[-1].set_label("truth")
    ax.set(xlabel="Estimated probability", ylabel="Mean edge strength")
    above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 6}
    ax.legend(**above, handlelength=1.2, handletextpad=0.1, columnspacing=0.4)


EXPERIMENT = Experiment(
    "recovery",
    "Figure 8: the recovered region, and each subregion's strength against the estimated response",
    problem=with_their_functions,
    # The published points show a noise from 0.001 to 0.013, and the share depends on it.
    scenarios=Scenario.grid(PATTERNS, n=240, d=68, sigma=[comparison.SIGMA, 0.001]),
    methods=[
        Method(
            "ASSIST",
            AssistClassifierCV(),
            quick=links.QUICK,
            paper=partial(_told_the_pattern, AssistClassifier.paper),
            authors=partial(_told_the_pattern, AssistClassifier.authors),
        )
    ],
    metrics={"share_recovered": share_recovered},
    figure=_figure,
    quick=Scenario.grid(PATTERNS, n=240, d=68, sigma=comparison.SIGMA),
)

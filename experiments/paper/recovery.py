"""Figure 8: the region and the edge strengths that ASSIST recovers from each pattern."""

import numpy as np
from matplotlib.figure import Figure

from assist_cvx import explain, plots
from assist_cvx.experiments import Experiment, Results, figures
from assist_cvx.experiments.paper import comparison
from assist_cvx.experiments.paper.patterns import SUBREGIONS


def _figure(results: Results) -> Figure:
    count = len(results.scenarios)
    figure = figures.canvas(3.3 * count, 6.2)
    axes = figure.subplots(2, count, squeeze=False)
    for scenario, (top, bottom) in zip(results.scenarios, axes.T, strict=True):
        data, model = results.example(scenario, "ASSIST")
        order = np.argsort(data.permutation)
        as_drawn = np.ix_(order, order)
        plots.region(explain.edge_weights(model).to_numpy()[as_drawn], ax=top)
        top.set_title(figures.plain(scenario.setting.capitalize()))

        probability = np.linspace(0, 1)
        for k, function in enumerate(data.functions):
            plots.edge_strength(
                model, data.X, data.regions == k + 1, label=SUBREGIONS[k], ax=bottom
            )
            bottom.plot(probability, function(probability), "--", color="0.15", lw=1)
    return figure


EXPERIMENT = Experiment(
    "recovery",
    "Figure 8: the recovered region, and each subregion's strength against the estimated response",
    problem=comparison.simulate,
    scenarios=comparison.EXPERIMENT.scenarios,
    methods=[comparison.ASSIST],
    figure=_figure,
)

"""Figure 8: the region and the edge strengths that ASSIST recovers from each pattern."""

import numpy as np
from matplotlib.figure import Figure

from assist_cvx import explain, plots
from assist_cvx.experiments import Experiment, Results
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.paper import comparison
from assist_cvx.experiments.paper.patterns import SUBREGIONS


def _figure(results: Results) -> Figure:
    count = len(results.scenarios)
    figure = figures.canvas(3.5 * count, 6)
    axes = figure.subplots(2, count, squeeze=False)
    for scenario, (top, bottom) in zip(results.scenarios, axes.T, strict=True):
        data, model = results.example(scenario, results.methods[0])
        order = np.argsort(data.permutation)
        as_drawn = np.ix_(order, order)
        plots.region(explain.edge_weights(model).to_numpy()[as_drawn], ax=top)
        top.contour(data.regions[as_drawn] > 0, [0.5], colors="0.15", linewidths=0.6)
        top.set_title(f"{plots.literal(scenario.setting.capitalize())}; the truth outlined")

        probability = np.linspace(0, 1)
        for k, function in enumerate(data.functions):
            plots.edge_strength(
                model, data.X_test, data.regions == k + 1, label=SUBREGIONS[k], ax=bottom
            )
            bottom.plot(probability, function(probability), "--", color="0.15", lw=1)
        bottom.lines[-1].set_label("truth")
        bottom.set(xlabel="Estimated probability, on test networks", ylabel="Mean edge strength")
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 5}
        bottom.legend(**above, handlelength=1.4, handletextpad=0.2, columnspacing=0.7)
    return figure


EXPERIMENT = Experiment(
    "recovery",
    "Figure 8: the recovered region, and each subregion's strength against the estimated response",
    problem=comparison.simulate,
    scenarios=comparison.EXPERIMENT.scenarios,
    methods=[comparison.ASSIST],
    figure=_figure,
)

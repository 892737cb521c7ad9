"""Figure 3: three distribution functions of f(X), and their smoothness."""

import numpy as np
from matplotlib.figure import Figure

from assist_cvx.experiments import Experiment, Results
from assist_cvx.experiments.outputs import figures
from assist_cvx.problems import smooth_link, step_link


def _figure(results: Results) -> Figure:
    n = 50_000
    samples = {
        "(a) Linear in a uniform entry": np.random.default_rng(0).uniform(-1, 1, n),
        "(b) The smooth link": smooth_link(n, d=2, rank=2, support=2, random_state=0).f,
        "(c) The step link": step_link(n, d=2, rank=2, support=2, random_state=0).f,
    }
    figure = figures.canvas(10.5, 3.3)
    blue, red = figures.PALETTE[:2]
    axes = figure.subplots(1, 3, sharey=True)
    for ax, (title, f) in zip(axes, samples.items(), strict=True):
        values, counts = np.unique(f, return_counts=True)
        jumps = values[counts > 0.01 * len(f)]
        levels = np.linspace(-1, 1, 801)
        cdf = np.searchsorted(np.sort(f), levels, side="right") / len(f)
        for piece in np.split(np.arange(len(levels)), np.searchsorted(levels, jumps)):
            ax.plot(levels[piece], cdf[piece], color=blue, lw=2)
        for jump in jumps:
            ends = [np.mean(f < jump), np.mean(f <= jump)]
            ax.plot([jump, jump], ends, "o:", color=red, markevery=[1])
        level, height = 0.2, np.mean(f <= 0.2)
        ax.plot([level, level], [0, height], "--", color="0.4", lw=1)
        ax.text(level + 0.04, 0.2, r"$\alpha = \infty$" if len(jumps) else r"$\alpha = 1$")
        ax.set(title=title, xlabel=r"Level $\pi$", xticks=[-1, -0.5, 0, 0.5, 1])
    axes[0].set_ylabel(r"$G(\pi) = P(f(X) \leq \pi)$")
    return figure


EXPERIMENT = Experiment(
    "smoothness",
    "Figure 3: distribution functions of f(X), smooth and with jumps",
    figure=_figure,
)

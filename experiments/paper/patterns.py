"""Figure 6: the four activation patterns."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from assist_cvx.experiments import Experiment, Results
from assist_cvx.experiments.outputs import figures
from assist_cvx.problems import PATTERNS, pattern_regions

SUBREGIONS = ("I", "II", "III", "IV", "V")


def _figure(results: Results) -> Figure:
    figure = figures.canvas(12, 3.2)
    masks = [pattern_regions(pattern, symmetric=False) for pattern in PATTERNS]
    shades = ["0.96", *figures.PALETTE[: np.max(masks)]]
    axes = figure.subplots(1, len(masks), sharey=True)
    for ax, letter, pattern, mask in zip(axes, "abcd", PATTERNS, masks, strict=True):
        edge = len(mask) + 0.5
        colours = ListedColormap(shades[: mask.max() + 1])
        ax.imshow(mask, cmap=colours, extent=(0.5, edge, edge, 0.5), interpolation="nearest")
        ax.set(title=f"({letter}) {pattern.capitalize()}", xlabel="Node")
    axes[0].set_ylabel("Node")
    names = zip(shades, ("inactive", *SUBREGIONS), strict=False)
    handles = [Patch(color=shade, label=name) for shade, name in names]
    figure.legend(handles=handles, title="Subregion", loc="outside right center")
    return figure


EXPERIMENT = Experiment(
    "patterns", "Figure 6: the four network patterns and their subregions", figure=_figure
)

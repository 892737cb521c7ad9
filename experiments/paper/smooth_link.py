"""Figure 4: the error under a smooth link."""

from scipy.special import ndtri

from assist_cvx.experiments.paper.links import link_experiment
from assist_cvx.problems import smooth_link

EXPERIMENT = link_experiment(
    "smooth-link",
    "Figure 4: error against sample size and dimension, under a smooth link",
    smooth_link,
    complexities=[(2, 2), (2, 3), (5, 5)],
    z=ndtri,
    rate=3,
)

"""Figure 5: the error under a step link."""

from assist_cvx.experiments.paper.links import link_experiment
from assist_cvx.problems import step_link

EXPERIMENT = link_experiment(
    "step-link",
    "Figure 5: error against sample size and dimension, under a step link",
    step_link,
    complexities=[(2, 2), (2, 5), (5, 5)],
    z=lambda share: 2 * share - 1,
    rate=2,
)

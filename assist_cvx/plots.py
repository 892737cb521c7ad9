"""Plots of fitted models. Each draws on the axes `ax`, or on new ones, and returns them.

`nodes` and `of_class` are as in `assist_cvx.explain`. With more than two classes and no
`of_class`, a plot of weights divides its axes into a panel a class. Names are drawn as they are,
never as mathematics.
"""

from assist_cvx.explain.canvas import literal as literal
from assist_cvx.explain.fit_plots import convergence, cv_curves, excess_risk, losses, predictions
from assist_cvx.explain.weight_plots import brain, edge_strength, level_weights, region

__all__ = [
    "brain",
    "convergence",
    "cv_curves",
    "edge_strength",
    "excess_risk",
    "level_weights",
    "losses",
    "predictions",
    "region",
]

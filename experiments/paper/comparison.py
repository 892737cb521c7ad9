"""Figure 7: ASSIST against other classifiers, on the four network patterns."""

from assist_cvx import AssistClassifierCV
from assist_cvx.experiments import (
    Cell,
    Experiment,
    Method,
    Scenario,
    baselines,
    classification_error,
    l1_error,
)
from assist_cvx.problems import PATTERNS, Simulation, network

SIGMA = 0.01
"""The paper does not state the noise. Its Figure 8 shows about this much."""

QUICK = {"ranks": [None], "supports": [40, None], "ridges": [1.0], "cv": 3, "resolution": 4}
"""What makes a tuned fit cheap enough for a quick run, with any solver."""

RANKS, SUPPORTS = (5, 30), (5, 20, 35, 50, 65)
"""The presets' grid: 8 of the paper's 91 pairs, since every pair needs a fit in every fold."""

_COARSE = {"grid_size": 3, "cv": 3}
_TEXT = ", text's model"

ASSIST = Method(
    "ASSIST",
    AssistClassifierCV(),
    quick=QUICK,
    paper=AssistClassifierCV.paper(RANKS, SUPPORTS, solver="auto"),
    authors=AssistClassifierCV.authors(RANKS, SUPPORTS, solver="auto"),
)
RIVALS_AS_PUBLISHED = [
    Method("LogisticM", baselines.LogisticM()),
    Method("LogisticV", baselines.LogisticV(lasso=0.1)),
    Method("CNN", baselines.CNN(10, refit=False), quick={"epochs": 2}),
]
RIVALS_TUNED = [
    Method("LogisticM tuned", baselines.LogisticMCV(), quick=_COARSE),
    Method("LogisticV tuned", baselines.LogisticV(), quick=_COARSE),
    Method("CNN tuned", baselines.CNN(), quick={"max_epochs": 5}),
    Method("Ridge", baselines.RidgeLogistic(), quick=_COARSE),
    Method("CPM", baselines.CPMClassifier(), quick=_COARSE),
]


def authors_networks(cell: Cell) -> Simulation:
    """The draft's model, from which the published bars seem to come, or else the text's."""
    return network(
        cell.setting.removesuffix(_TEXT),
        cell.n or 160,
        sigma=SIGMA,
        symmetric=False,
        model="text" if cell.setting.endswith(_TEXT) else "draft",
        random_state=cell.seed,
    )


EXPERIMENT = Experiment(
    "comparison",
    "Figure 7: regression and classification error by method, on four network patterns",
    problem=authors_networks,
    scenarios=Scenario.grid([*PATTERNS, *(name + _TEXT for name in PATTERNS)], n=160, d=68),
    methods=[ASSIST, *RIVALS_AS_PUBLISHED, *RIVALS_TUNED],
    metrics={"l1_error": l1_error, "classification_error": classification_error},
    quick=Scenario.grid(PATTERNS, n=160, d=68),
)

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

QUICK = {"ranks": [None], "supports": [40, None], "ridges": [1.0], "cv": 3, "resolution": 4}
"""What makes a tuned fit cheap enough for a quick run, with any solver."""

_COARSE = {"grid_size": 3, "cv": 3}

ASSIST = Method("ASSIST", AssistClassifierCV(), quick=QUICK)
RIVALS = [
    Method("LogisticM", baselines.LogisticM()),
    Method("LogisticM tuned", baselines.LogisticMCV(), quick=_COARSE),
    Method("LogisticV", baselines.LogisticV(), quick=_COARSE),
    Method("CNN", baselines.CNN(), quick={"max_epochs": 5}),
    Method("Ridge", baselines.RidgeLogistic(), quick=_COARSE),
    Method("CPM", baselines.CPMClassifier(), quick=_COARSE),
]


def simulate(cell: Cell) -> Simulation:
    return network(cell.setting, cell.n or 160, n_test=80, random_state=cell.seed)


EXPERIMENT = Experiment(
    "comparison",
    "Figure 7: regression and classification error by method, on four network patterns",
    problem=simulate,
    scenarios=[Scenario(pattern, n=160, d=68) for pattern in PATTERNS],
    methods=[ASSIST, *RIVALS],
    metrics={"l1_error": l1_error, "classification_error": classification_error},
)

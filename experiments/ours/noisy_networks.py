"""The paper's patterns as undirected networks, with a hundred times the authors' noise."""

from assist_cvx.experiments import Cell, Experiment, Scenario
from assist_cvx.experiments.paper import comparison
from assist_cvx.problems import PATTERNS, Simulation, network


def simulate(cell: Cell) -> Simulation:
    return network(cell.setting, cell.n or 160, random_state=cell.seed)


EXPERIMENT = Experiment(
    "noisy-networks",
    "Ours: ASSIST against tuned classifiers, on the four patterns under heavy noise",
    problem=simulate,
    scenarios=Scenario.grid(PATTERNS, n=160, d=68),
    methods=[comparison.ASSIST, *comparison.RIVALS_TUNED],
    metrics=comparison.EXPERIMENT.metrics,
)

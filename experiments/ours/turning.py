"""Functions whose level sets turn with the level: which kinds of series can follow them."""

from functools import partial

from assist_cvx import AssistRegressor, AssistRegressorCV
from assist_cvx.experiments import Cell, Experiment, Method, Scenario, l1_error
from assist_cvx.experiments.paper import comparison, links
from assist_cvx.problems import TURNING, Simulation, turning_levels

_SERIES = ("calibrated", "pooled", "turning", "free")


def simulate(cell: Cell) -> Simulation:
    assert cell.n
    assert cell.d
    return turning_levels(cell.setting, cell.n, cell.d, random_state=cell.seed)


def _true_constraints(scenario: Scenario, series: str = "auto") -> AssistRegressor:
    return AssistRegressor(*TURNING[scenario.setting], series=series, solver="auto")


EXPERIMENT = Experiment(
    "turning",
    "Ours: level sets that turn, fitted by default, and by each series told the rank and support",
    problem=simulate,
    scenarios=Scenario.grid(TURNING.keys(), n=[160, 800], d=8),
    methods=[
        Method("ASSIST", AssistRegressorCV(), quick={**comparison.QUICK, "supports": [3]}),
        Method("ASSIST, true r and s", _true_constraints, quick=links.QUICK),
        *(
            Method(
                f"{kind}, true r and s", partial(_true_constraints, series=kind), quick=links.QUICK
            )
            for kind in _SERIES
        ),
    ],
    metrics={"l1_error": l1_error},
    replicates=5,
    quick=Scenario.grid(["ratio", "parallel"], n=[40, 80], d=4),
    fixed=["preset"],
)

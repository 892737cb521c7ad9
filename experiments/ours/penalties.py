"""A smooth and a blocky coefficient, with the penalty that suits each and with the other."""

from assist_cvx import AssistRegressor, AssistRegressorCV
from assist_cvx.experiments import Cell, Experiment, Method, Scenario, l1_error
from assist_cvx.experiments.paper import links
from assist_cvx.problems import Simulation
from assist_cvx.problems.indices import shaped_link

_PATTERNS = ("smooth", "blocky")


def simulate(cell: Cell) -> Simulation:
    assert cell.n
    assert cell.d
    return shaped_link(cell.setting, cell.n, cell.d, random_state=cell.seed)


def _method(name: str, estimator: AssistRegressor | AssistRegressorCV) -> Method:
    return Method(name, estimator, quick=links.QUICK, fixed=["penalty", "penalty_weight"])


EXPERIMENT = Experiment(
    "penalties",
    "Ours: smooth and blocky coefficients, with and without a penalty that suits them",
    problem=simulate,
    scenarios=[Scenario(pattern, n=200, d=20) for pattern in _PATTERNS],
    methods=[
        _method("no penalty", AssistRegressor(solver="auto")),
        _method("tuned limits", AssistRegressorCV()),
        *(
            _method(name, AssistRegressor(penalty=name, penalty_weight="auto", solver="auto"))
            for name in ("smooth", "total_variation")
        ),
    ],
    metrics={"l1_error": l1_error},
    replicates=5,
    quick=[Scenario(pattern, n=50, d=6) for pattern in _PATTERNS],
    fixed=["preset"],
)

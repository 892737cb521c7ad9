"""From Algorithm 1 as printed to our defaults, one change at a time."""

from functools import partial
from typing import Any

from assist_cvx.experiments import Cell, Experiment, Method, Scenario, baselines, l1_error
from assist_cvx.experiments.paper import links
from assist_cvx.problems import Simulation, smooth_link, step_link

_AS_PRINTED: dict[str, Any] = {
    "standardize": False,
    "rho": 1.0,
    "rho_growth": 1.1,
    "starts": ("random",),
    "response_range": (-1, 1),
    "ridge": 0.01,
    "series": "free",
}
_STEPPED: dict[str, Any] = {"levels": "even", "interpolate": False}
"""What a given ridge implies, and a chosen one must be told."""

# Each step hands these parameters back to their defaults, so the last one is the default estimator.
_STEPS = {
    "1. As printed": (),
    "2. Standardised matrices": ("standardize",),
    "3. Small first rho": ("rho", "rho_growth"),
    "4. Searched starts": ("starts",),
    "5. Levels over y's range": ("response_range",),
    "6. Chosen ridge": ("ridge",),
    "7. Chosen series": ("series",),
    "8. Interpolation": ("interpolate",),
    "9. Quantile levels (default)": ("levels",),
}


def simulate(cell: Cell) -> Simulation:
    return links.simulate(step_link if cell.setting.startswith("step") else smooth_link, cell)


def _steps() -> list[Method]:
    methods, changes = [], _AS_PRINTED
    for name, released in _STEPS.items():
        changes = changes | _STEPPED if "ridge" in released else changes
        changes = {key: value for key, value in changes.items() if key not in released}
        methods.append(Method(name, partial(links.assist, **changes), quick=links.QUICK))
    return methods


def _ridge(scenario: Scenario) -> Any:
    return baselines.RidgeLogistic() if links.is_binary(scenario) else baselines.Ridge()


def _cp(scenario: Scenario) -> Any:
    return None if links.is_binary(scenario) else baselines.CPRegressor([scenario.rank or 1])


EXPERIMENT = Experiment(
    "ablation",
    "Ours: from Algorithm 1 as printed to our defaults, each change added to those before",
    problem=simulate,
    scenarios=[
        Scenario("smooth link", n=200, d=20, rank=2, support=3),
        Scenario("step link", n=200, d=20, rank=5, support=5),
        Scenario("smooth link, binary", n=200, d=20, rank=2, support=3),
    ],
    methods=[*_steps(), Method("Ridge", _ridge), Method("CP", _cp)],
    metrics={"l1_error": l1_error},
    quick=[Scenario("smooth link", n=60, d=8, rank=2, support=3)],
    fixed=["preset"],
)

"""From a declaration and the caller's choices to the list of runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

from sklearn.base import clone, is_classifier

import assist_cvx
from assist_cvx.experiments.declaration import Experiment, Method
from assist_cvx.experiments.keys import describe, digest, seed_from
from assist_cvx.experiments.scenarios import Cell, Scenario
from assist_cvx.method.losses import Loss
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.targets import Target

QUICK_REPLICATES = 2
OPTIONS = ("loss", "solver", "penalty", "penalty_weight", "target")
"""The parameters that a caller may set in every ASSIST estimator of an experiment."""


@dataclass(frozen=True)
class Run:
    """One method on one cell: all that a worker needs, and the settings that identify it."""

    experiment: str
    cell: Cell
    method: str
    estimator: Any
    problem: Callable[[Cell], Any]
    fit: Callable[[Any, Any], Any]
    metrics: Mapping[str, Callable[[Any, Any], float | None]]
    recipe: dict[str, Any]

    @property
    def settings(self) -> dict[str, Any]:
        return {**self.recipe, "replicate": self.cell.replicate, "seed": self.cell.seed}

    @cached_property
    def key(self) -> str:
        return digest(self.settings)

    def seeded_estimator(self) -> Any:
        """A fresh copy of the estimator, with every unset `random_state` seeded."""
        estimator = clone(self.estimator)
        unset = [
            name
            for name, value in estimator.get_params().items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        return estimator.set_params(**dict.fromkeys(unset, seed_from(self.cell.seed, "fit")))


@dataclass(frozen=True)
class Plan:
    """An experiment as the caller asked for it."""

    experiment: Experiment
    quick: bool = False
    loss: str | Loss | None = None
    solver: str | None = None
    replicates: int | None = None
    methods: Sequence[str] | None = None
    penalty: str | Penalty | None = None
    penalty_weight: float | str | None = None
    target: str | Target | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name in OPTIONS if (value := getattr(self, name)) is not None}

    @cached_property
    def notices(self) -> list[str]:
        """A line for each option that some ASSIST method cannot take."""
        deaf: dict[str, set[str]] = {name: set() for name in self.options}
        for scenario, method in product(self.scenarios, self.experiment.methods):
            for name in self._configured(scenario, method)[1]:
                deaf[name].add(method.name)
        return [
            f"The {name} does not apply to {', '.join(sorted(methods))} in some or all settings, "
            "which ran without it."
            for name, methods in deaf.items()
            if methods
        ]

    def wants(self, method: str) -> bool:
        """Whether this method is to be run, rather than only shown where it is stored."""
        return self.methods is None or method in self.methods

    @property
    def scenarios(self) -> Sequence[Scenario]:
        small = self.experiment.quick
        return small if self.quick and small is not None else self.experiment.scenarios

    @cached_property
    def runs(self) -> list[Run]:
        """Every run, by scenario, then method, then replicate."""
        if not self.experiment.metrics:
            return []
        declared = self.experiment.replicates
        count = self.replicates or (min(QUICK_REPLICATES, declared) if self.quick else declared)
        return [
            replace(first, cell=self._cell(scenario, replicate))
            for scenario in self.scenarios
            for method in self.experiment.methods
            if (first := self.first_run(scenario, method))
            for replicate in range(count)
        ]

    def first_run(self, scenario: Scenario, method: Method) -> Run | None:
        """Replicate 0 of a method on a scenario, or None if the method sits it out."""
        experiment, estimator = self.experiment, self._configured(scenario, method)[0]
        if estimator is None or experiment.problem is None:
            return None
        parts = {
            "experiment": experiment.name,
            **scenario.columns,
            "options": scenario.options,
            "method": method.name,
            "estimator": estimator,
            "problem": experiment.problem,
            "fit": experiment.fit,
            "metrics": experiment.metrics,
        }
        return Run(
            experiment.name,
            self._cell(scenario, 0),
            method.name,
            estimator,
            experiment.problem,
            experiment.fit,
            experiment.metrics,
            recipe=describe(parts),
        )

    def _cell(self, scenario: Scenario, replicate: int) -> Cell:
        seed = seed_from(self.experiment.name, scenario.columns, replicate)
        return Cell(**scenario.columns, options=scenario.options, replicate=replicate, seed=seed)

    def _configured(self, scenario: Scenario, method: Method) -> tuple[Any, list[str]]:
        """The method's estimator with the caller's options, and those that it cannot take."""
        declared = method.estimator
        estimator = declared if hasattr(declared, "get_params") else declared(scenario)
        if estimator is None:
            return None, []
        if not hasattr(estimator, "get_params"):
            raise ValueError(f"Method {method.name!r} gave {estimator!r}, not an estimator.")
        estimator = clone(estimator).set_params(**(method.quick if self.quick else {}))
        options = {k: v for k, v in self.options.items() if k not in method.fixed}
        ours = filter(is_assist, (estimator, *estimator.get_params().values()))
        return estimator, [k for part in ours for k, v in options.items() if not _set(part, k, v)]


def is_assist(estimator: Any) -> bool:
    """Whether this is one of our estimators; others have a `loss` or a `solver` of their own."""
    ours = [getattr(assist_cvx, name) for name in assist_cvx.__all__]
    return isinstance(estimator, tuple(kind for kind in ours if hasattr(kind, "get_params")))


def _set(estimator: Any, name: str, value: Any) -> bool:
    """Set an option, and say whether the estimator has a use for it."""
    parameters = estimator.get_params(deep=False)
    if name == "target" and is_classifier(estimator):
        return False
    if name == "penalty_weight":
        if parameters.get("penalty") is None:
            return False
        if "penalty_weights" in parameters:
            name, value = "penalty_weights", None if value == "auto" else [value]
    if name in parameters:
        estimator.set_params(**{name: value})
    return name in parameters

"""From a declaration and the caller's choices to the list of runs."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from sklearn.base import clone

from assist_cvx.experiments.declaration import Experiment, Method
from assist_cvx.experiments.keys import describe, digest, seed_from
from assist_cvx.experiments.scenarios import Cell, Scenario
from assist_cvx.losses import Loss

QUICK_REPLICATES = 2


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
        experiment, estimator = self.experiment, self._estimator(scenario, method)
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

    def _estimator(self, scenario: Scenario, method: Method) -> Any:
        declared = method.estimator
        estimator = declared if hasattr(declared, "get_params") else declared(scenario)
        if estimator is None:
            return None
        if not hasattr(estimator, "get_params"):
            raise ValueError(f"Method {method.name!r} gave {estimator!r}, not an estimator.")
        estimator = clone(estimator).set_params(**(method.quick if self.quick else {}))
        asked = {"loss": self.loss, "solver": self.solver}
        changes = {k: v for k, v in asked.items() if v is not None and k not in method.fixed}
        for part in (estimator, *estimator.get_params().values()):
            if is_assist(part):
                part.set_params(**changes)
        return estimator


def is_assist(estimator: Any) -> bool:
    """Whether this is one of our estimators; others have a `loss` or a `solver` of their own."""
    homes = ("assist_cvx.estimators.", "assist_cvx.completion.")
    ours = any(base.__module__.startswith(homes) for base in type(estimator).__mro__)
    return ours and {"loss", "solver"} <= estimator.get_params().keys()

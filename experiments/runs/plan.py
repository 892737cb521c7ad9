"""From a declaration and the caller's choices to the list of runs."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from sklearn.base import clone

from assist_cvx.experiments.storage.keys import Description, digest, seed_from
from assist_cvx.experiments.study.columns import as_typed
from assist_cvx.experiments.study.declaration import Experiment, Method
from assist_cvx.experiments.study.metrics import Metric
from assist_cvx.experiments.study.options import OPTIONS, Configured, configure
from assist_cvx.experiments.study.scenarios import Cell, Scenario, labelled_options, labelled_sizes
from assist_cvx.method.losses import Loss
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.targets import Target

QUICK_REPLICATES = 2


@dataclass(frozen=True)
class Run:
    """One method on one cell: all that a worker needs, and the settings that identify it.

    `factors` are the scenario's options as the tables show them. `parts` describes the problem,
    the options, the estimator, the fit and the metrics.
    """

    experiment: str
    cell: Cell
    factors: Mapping[str, Any]
    method: str
    preset: str | None
    estimator: Any
    problem: Callable[[Cell], Any]
    fit: Callable[[Any, Any], Any]
    metrics: Mapping[str, Metric]
    parts: Mapping[str, Description]

    @cached_property
    def settings(self) -> dict[str, Any]:
        described = {name: part.data for name, part in self.parts.items()}
        described["metrics"] = {name: described.pop(f"metric {name}") for name in self.metrics}
        return {
            "experiment": self.experiment,
            **Description(self.cell.columns).data,
            "method": self.method,
            **({"preset": self.preset} if self.preset else {}),
            **{name: data for name, data in described.items() if not name.startswith("metric ")},
            "replicate": self.cell.replicate,
            "seed": self.cell.seed,
        }

    @cached_property
    def key(self) -> str:
        return digest(self.settings)

    @property
    def sources(self) -> dict[str, str]:
        return {name: got for part in self.parts.values() for name, got in part.sources.items()}

    @property
    def modules(self) -> set[str]:
        return {name for part in self.parts.values() for name in part.modules}

    @property
    def imports(self) -> set[str]:
        return {name for part in self.parts.values() for name in part.imports}

    @property
    def has_users_data(self) -> bool:
        """Whether the user's own code makes the data, which must then be watched."""
        return bool(self.parts["problem"].modules or self.parts["options"].modules)

    def generator_seeds(self) -> list[tuple[Any, int]]:
        """A seed for each generator that the parts hold, from its first state and the cell."""
        found: dict[int, tuple[Any, int]] = {}
        for name, part in self.parts.items():
            for position, (generator, state) in enumerate(part.generators):
                seed = seed_from(self.cell.seed, name, position, state)
                found.setdefault(id(generator), (generator, seed))
        return list(found.values())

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
class StudyPlan:
    """An experiment as the caller asked for it."""

    experiment: Experiment
    quick: bool = False
    loss: str | Loss | None = None
    solver: str | Callable[..., Any] | None = None
    replicates: int | None = None
    methods: Sequence[str] | None = None
    penalty: str | Penalty | None = None
    penalty_weight: float | str | None = None
    target: str | Target | None = None
    preset: str | None = None
    max_replicates: int | None = None
    where: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    shard: tuple[int, int] | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name in OPTIONS if (value := getattr(self, name)) is not None}

    @property
    def scenarios(self) -> Sequence[Scenario]:
        small = self.experiment.quick
        return small if self.quick and small is not None else self.experiment.scenarios

    @cached_property
    def factors(self) -> list[dict[str, Any]]:
        """Each scenario's options, as the tables show them."""
        return labelled_options(self.scenarios)

    @property
    def folder(self) -> str:
        """Where the tables and the figure go. No experiment's name has a dot."""
        return ".".join(filter(None, [self.experiment.name, self.preset]))

    @property
    def takes_preset(self) -> bool:
        return any(item.preset for row in self._configured for item in row)

    @cached_property
    def notices(self) -> list[str]:
        """The options that an ASSIST method cannot take, and objects that hide their state."""
        unused: dict[str, set[str]] = {name: set() for name in self.options}
        for row in self._configured:
            for method, item in zip(self.experiment.methods, row, strict=True):
                for name in item.unused:
                    unused[name].add(method.name)
        notices = [
            f"The {name} does not apply to {', '.join(sorted(methods))} in some or all settings, "
            "which ran without it."
            for name, methods in unused.items()
            if methods
        ]
        first = (run for run in self.runs if run.cell.replicate == 0)
        if opaque := {kind for run in first for p in run.parts.values() for kind in p.opaque}:
            notices.append(
                f"Objects of type {', '.join(sorted(opaque))} cannot be pickled or compared with "
                "those of the stored runs. After changing one, use a new folder."
            )
        return notices

    def wants(self, method: str) -> bool:
        """Whether this method is to be run, rather than only shown where it is stored."""
        return self.methods is None or method in self.methods

    def selects(self, scenario: Scenario, factors: Mapping[str, Any]) -> bool:
        """The same for a scenario. Values match as text or as numbers."""
        row = {**labelled_sizes(scenario.columns), **factors}
        return all(
            name in row and _spelling(row[name]) in map(_spelling, values)
            for name, values in self.where.items()
        )

    @cached_property
    def runs(self) -> list[Run]:
        """Every run, by scenario, then method, then replicate."""
        if not self.experiment.metrics:
            return []
        declared = self.experiment.replicates
        count = self.replicates or (min(QUICK_REPLICATES, declared) if self.quick else declared)
        runs = []
        for scenario, factors, row in zip(
            self.scenarios, self.factors, self._configured, strict=True
        ):
            cells = [self._cell(scenario, replicate) for replicate in range(count)]
            for method, item in zip(self.experiment.methods, row, strict=True):
                if first := self._first_run(scenario, factors, method, item):
                    runs += [replace(first, cell=cell) for cell in cells]
        return runs

    @property
    def wanted(self) -> list[Run]:
        """The runs to make now. The tables show the others too, if they are stored.

        Shards are dealt the runs in turn, whatever is stored, so that they need not confer.
        """
        position, count = self.shard or (1, 1)
        return self.selected[position - 1 :: count]

    @property
    def selected(self) -> list[Run]:
        """The runs that all shards together are to make."""
        return [
            run
            for run in self.runs
            if self.wants(run.method)
            and self.selects(run.cell, run.factors)
            and (self.max_replicates is None or run.cell.replicate < self.max_replicates)
        ]

    def first_run(self, scenario: Scenario, method: Method) -> Run | None:
        """Replicate 0 of a method on any scenario, or None if the method sits it out."""
        return self._first_run(scenario, {}, method, self._configure(scenario, method))

    def _first_run(
        self, scenario: Scenario, factors: Mapping[str, Any], method: Method, item: Configured
    ) -> Run | None:
        experiment = self.experiment
        if item.estimator is None or experiment.problem is None:
            return None
        parts = {
            "options": Description(scenario.options),
            **self._shared_parts,
            "estimator": Description(item.estimator),
        }
        return Run(
            experiment.name,
            self._cell(scenario, 0),
            factors,
            method.name,
            item.preset,
            item.estimator,
            experiment.problem,
            experiment.fit,
            experiment.metrics,
            parts,
        )

    @cached_property
    def _shared_parts(self) -> dict[str, Description]:
        shared = {"problem": self.experiment.problem, "fit": self.experiment.fit}
        shared |= {f"metric {name}": metric for name, metric in self.experiment.metrics.items()}
        return {name: Description(part) for name, part in shared.items()}

    @cached_property
    def _configured(self) -> list[list[Configured]]:
        """For each scenario, each method's estimator."""
        methods = self.experiment.methods
        return [[self._configure(s, method) for method in methods] for s in self.scenarios]

    def _configure(self, scenario: Scenario, method: Method) -> Configured:
        fixed = replace(method, fixed=[*method.fixed, *self.experiment.fixed])
        return configure(fixed, scenario, self.quick, self.options)

    def _cell(self, scenario: Scenario, replicate: int) -> Cell:
        seed = seed_from(self.experiment.name, scenario.columns, replicate)
        return Cell(**scenario.columns, options=scenario.options, replicate=replicate, seed=seed)


def _spelling(value: Any) -> str:
    try:
        return as_typed(float(str(value)))
    except ValueError:
        return re.sub(r",\s+", ",", str(value))

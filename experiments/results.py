"""An experiment's stored runs as tables, beside the published values."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import assist_cvx
from assist_cvx.experiments.declaration import Scenario
from assist_cvx.experiments.plan import Plan, Run, is_assist
from assist_cvx.experiments.store import load_outcome
from assist_cvx.output import atomic_write
from assist_cvx.parallel import one_thread

SIZES = ["n", "d", "rank", "support"]
COLUMNS = ["experiment", "setting", *SIZES, "method", "metric"]


def published() -> pd.DataFrame:
    """Return the paper's results, with the `source` of each: a table, or a plot read by eye."""
    with (files("assist_cvx.experiments") / "published.csv").open(encoding="utf-8") as table:
        return pd.read_csv(table, dtype=dict.fromkeys(SIZES, "Int64"))


class Results:
    """What `reproduce` returns for an experiment, and what its figure is drawn from.

    Attributes
    ----------
    runs : DataFrame
        A row for each metric of each run, as in ``runs.csv``.
    summary : DataFrame
        Their means, as in ``summary.csv``.
    published : DataFrame
        The paper's values for this experiment.
    scenarios : sequence of Scenario
        The grid that was run.
    quick : bool
        Whether that was the quick one.
    folder : Path
        Where the tables and the figure are.
    failures : list of str
        One line for each distinct failure of a run or of the figure.
    skips : list of str
        The same for what was skipped, with the way to get what is missing.
    """

    def __init__(self, plan: Plan, out: Path) -> None:
        self._plan, self._out = plan, out
        self._examples: dict[str, tuple[Any, Any]] = {}
        self.scenarios: Sequence[Scenario] = plan.scenarios
        self.quick = plan.quick
        self.folder = out / plan.experiment.name
        self.published = published().loc[lambda table: table.experiment == plan.experiment.name]
        names = [*COLUMNS, "value", "replicate", "status", "seconds", "message"]
        numbers = dict.fromkeys(SIZES, "Int64") | {"value": float, "seconds": float}
        self.runs = pd.DataFrame(self._rows(), columns=names).astype(numbers)
        self.failures = self._notes("failed")
        self.skips = self._notes("skipped")

    @cached_property
    def summary(self) -> pd.DataFrame:
        counted = self.runs.assign(
            failed=self.runs.status == "failed", skipped=self.runs.status == "skipped"
        )
        table = counted.groupby(COLUMNS, dropna=False, sort=False, as_index=False).agg(
            value=("value", "mean"),
            standard_error=("value", "sem"),
            runs=("value", "count"),
            failed=("failed", "sum"),
            skipped=("skipped", "sum"),
        )
        paper = self.published[[*COLUMNS, "value"]].rename(columns={"value": "published"})
        table = table.merge(paper, on=COLUMNS, how="left")
        added = ["standard_error", "runs", "published", "failed", "skipped"]
        return table[[*COLUMNS, "value", *added]]

    def example(self, scenario: Scenario, method: str) -> tuple[Any, Any]:
        """Return the data of a scenario's first replication, and the named method fitted to it.

        This is for figures that show a fit. It follows the loss, solver and size of the run. Our
        own estimators and plain arrays are kept in the folder, and are not fitted twice.
        """
        methods = {item.name: item for item in self._plan.experiment.methods}
        run = self._plan.first_run(scenario, methods[method]) if method in methods else None
        if run is None:
            raise ValueError(f"There is no method {method!r} for the setting {scenario.setting!r}.")
        if run.key not in self._examples:
            data = run.problem(run.cell)
            self._examples[run.key] = data, self._fit_once(run, data)
        return self._examples[run.key]

    def _fit_once(self, run: Run, data: Any) -> Any:
        model, array = (self.folder / "examples" / (run.key + end) for end in (".assist", ".npy"))
        with suppress(OSError, ValueError, EOFError):
            return assist_cvx.load(model) if model.exists() else np.load(array, allow_pickle=False)
        with one_thread():
            fitted = run.fit(run.seeded_estimator(), data)
        if not self._plan.wants(run.method):
            return fitted
        model.parent.mkdir(parents=True, exist_ok=True)
        with suppress(ValueError):  # Not everything fits in a file; that is fitted again.
            if isinstance(fitted, np.ndarray):
                with atomic_write(array) as draft:
                    np.save(draft, fitted, allow_pickle=False)
            elif is_assist(fitted):
                assist_cvx.save(fitted, model)
        return fitted

    def _rows(self) -> Iterator[dict[str, Any]]:
        for run in self._plan.runs:
            if (outcome := load_outcome(self._out, run)) is None:
                continue
            for metric in run.metrics:
                value = outcome.values.get(metric)
                if value is not None or outcome.status != "ok":
                    yield {
                        "experiment": run.experiment,
                        **run.cell.columns,
                        "method": run.method,
                        "metric": metric,
                        "value": value,
                        "replicate": run.cell.replicate,
                        "status": outcome.status,
                        "seconds": outcome.seconds,
                        "message": outcome.message,
                    }

    def _notes(self, status: str) -> list[str]:
        rows = self.runs[self.runs.status == status]
        rows = rows.drop_duplicates(["setting", *SIZES, "method", "replicate"])
        return [
            f"{len(group)} run{'s' * (len(group) > 1)} of {', '.join(group.method.unique())} "
            f"{status}: {message}"
            for message, group in rows.groupby("message", sort=False)
        ]

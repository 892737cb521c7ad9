"""An experiment's stored runs as tables, beside the published values."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any

import pandas as pd

from assist_cvx.experiments.scenarios import SIZES, Scenario

COLUMNS = ["experiment", "setting", *SIZES, "method", "metric"]


def published() -> pd.DataFrame:
    """Return the paper's results, with the `source` of each: a table, or a plot read by eye."""
    with (files("assist_cvx.experiments") / "published.csv").open(encoding="utf-8") as table:
        return pd.read_csv(table, dtype=dict.fromkeys(SIZES, "Int64"))


def varying(table: pd.DataFrame) -> list[str]:
    """The columns that tell this table's scenarios apart."""
    return ["setting", *(size for size in SIZES if table[size].nunique() > 1)]


@dataclass(eq=False, repr=False)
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
    notices : list of str
        What else a reader must know, such as that another release made some of the runs.
    """

    runs: pd.DataFrame
    published: pd.DataFrame
    scenarios: Sequence[Scenario]
    quick: bool
    folder: Path
    notices: list[str]
    _example: Callable[[Scenario, str], tuple[Any, Any]]

    def __post_init__(self) -> None:
        self.failures, self.skips = self._notes("failed"), self._notes("skipped")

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
            release=("release", lambda releases: " and ".join(sorted(set(releases)))),
        )
        paper = self.published[[*COLUMNS, "value"]].rename(columns={"value": "published"})
        table = table.merge(paper, on=COLUMNS, how="left")
        added = ["standard_error", "runs", "published", "failed", "skipped", "release"]
        return table[[*COLUMNS, "value", *added]]

    def example(self, scenario: Scenario, method: str) -> tuple[Any, Any]:
        """Return the data of a scenario's first replication, and the named method fitted to it.

        This is for figures that show a fit. It follows the options and the size of the run. Our
        own estimators and plain arrays are kept in the folder, and are not fitted twice.
        """
        return self._example(scenario, method)

    def _notes(self, status: str) -> list[str]:
        rows = self.runs[self.runs.status == status]
        rows = rows.drop_duplicates(["setting", *SIZES, "method", "replicate"])
        return [
            f"{len(group)} run{'s' * (len(group) > 1)} of {', '.join(group.method.unique())} "
            f"{status}: {message}"
            for message, group in rows.groupby("message", sort=False)
        ]

"""An experiment's stored runs as tables, beside the published values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.resources import files
from pathlib import Path
from typing import Any, Self

import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from assist_cvx.experiments.outputs import figures, latex, slopes
from assist_cvx.experiments.study import columns
from assist_cvx.experiments.study.columns import COLUMNS, CURRENT, SIZES, SUMMARY
from assist_cvx.experiments.study.metrics import Metric, direction, is_from
from assist_cvx.experiments.study.scenarios import Scenario, labelled_options, labelled_sizes


def published() -> pd.DataFrame:
    """Return the paper's results, with the `source` of each: a table, or a plot read by eye."""
    with (files("assist_cvx.experiments") / "published.csv").open(encoding="utf-8") as table:
        return pd.read_csv(table, dtype=dict.fromkeys(SIZES, "Int64"))


@dataclass(eq=False, repr=False)
class Results:
    """What `reproduce` returns for an experiment, and what its figure is drawn from.

    Attributes
    ----------
    runs : DataFrame
        A row for each metric of each run, as in ``runs.csv``. Rows that another release made
        under other settings or code have a `declaration` other than "current".
    summary : DataFrame
        Their means, as in ``summary.csv``.
    published : DataFrame
        The paper's values for this experiment.
    scenarios : sequence of Scenario
        The grid that was run.
    methods : sequence of str
        The names of the declared methods.
    quick : bool
        Whether that was the quick one.
    folder : Path
        Where the tables and the figure are.
    failures : list of str
        One line for each distinct failure of a run or of the figure.
    skips : list of str
        The same for what was skipped, with the way to get what is missing.
    notices : list of str
        What else a reader must know, such as what was run again and why, or how many fits did not
        converge.
    """

    runs: pd.DataFrame
    published: pd.DataFrame
    scenarios: Sequence[Scenario]
    methods: Sequence[str]
    quick: bool
    folder: Path
    notices: list[str]
    _example: Callable[[Scenario, str], tuple[Any, Any]]
    _labels: Mapping[str, str] = field(default_factory=dict)
    _metrics: Mapping[str, Metric] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.failures, self.skips = self._notes("failed"), self._notes("skipped")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The mean and standard error of each metric, by scenario and method."""
        runs, options = self.runs, columns.options(self.runs)
        counted = runs.assign(
            failed=runs.status == "failed",
            skipped=runs.status == "skipped",
            unconverged=~runs.converged,
        )
        by = [*COLUMNS, *options, "preset", "declaration"]
        table = counted.groupby(by, dropna=False, sort=False, as_index=False).agg(
            value=("value", "mean"),
            standard_error=("value", "sem"),
            runs=("value", "count"),
            failed=("failed", "sum"),
            skipped=("skipped", "sum"),
            unconverged=("unconverged", "sum"),
            release=("release", lambda releases: " and ".join(sorted(set(releases)))),
        )
        paper = figures.published_for(table, self.published)
        return table.merge(paper, on=COLUMNS, how="left")[[*SUMMARY, *options]]

    def to_latex(
        self,
        metric: str | None = None,
        *,
        digits: int | None = None,
        best: str | Mapping[str, str | None] | None = "auto",
    ) -> str:
        """Return a booktabs table of means and standard errors: scenarios down, methods across.

        Parameters
        ----------
        metric : str, optional
            By default, all.
        digits : int, optional
            Decimal places. By default, each row has those that give its standard errors two digits.
        best : {"auto", "min", "max", None}, or a dict of them by metric
            Which mean of each row is bold. Under "auto" none is, unless the metric has an attribute
            ``best``, is built in, or has a name that cannot be mistaken, such as "mse" or "auc".

        Raises
        ------
        ValueError
            If some text has a sign that LaTeX cannot set without further packages.
        """
        table = self._one_declaration()._of_metric(metric)
        given = best if isinstance(best, Mapping) else dict.fromkeys(table.metric, best)
        rules = {name: direction(name, self._metrics) for name in table.metric.unique()}
        for name, rule in sorted(given.items()):  # One key's rule overrides its metric's.
            if rule not in ("auto", "min", "max", None):
                raise ValueError(f'best must be "min", "max", "auto" or None, not {rule!r}.')
            if rule != "auto":
                rules |= dict.fromkeys(self._of_metric(name).metric, rule)
        levels: dict[str, dict[Any, str]] = {}
        for options in labelled_options(self.scenarios):
            for name, level in options.items():
                levels.setdefault(name, {})[level] = columns.as_typed(level)
        return latex.table(table, digits, rules, self._labels, levels)

    def rate(self, x: str) -> pd.DataFrame:
        """Return the `slope` of the log mean on the log of the factor `x`, and its `se`.

        There is a row for each curve: a method, a metric, and a level of every other factor but
        those that only follow `x`. The slope is fitted by least squares. Its standard error is that
        of the replications, and says nothing of whether the curve is straight. A curve with a mean
        that is not positive gets NaN and a warning.
        """
        shown = self._one_declaration()
        _check_choice("factor", x, _known_factors(shown._of_metric(None)))
        return slopes.table(shown.runs, x)

    def compare(self, a: str, b: str) -> pd.DataFrame:
        """Return the mean difference between two methods, paired by replication.

        There is a row for each scenario and metric, with the `difference` (a minus b), its standard
        error `se`, and the number of `pairs`: the replications in which both methods have a value.
        """
        runs = self._one_declaration().runs
        for method in (a, b):
            _check_choice("method", method, list(runs.method.unique()))
        by = [*columns.factors(runs), "metric"]
        first, second = (
            runs[(runs.method == method) & runs.value.notna()][[*by, "replicate", "value"]]
            for method in (a, b)
        )
        pairs = first.merge(second.rename(columns={"value": "se"}), on=[*by, "replicate"])
        grouped = pairs.assign(value=pairs.value - pairs.se).groupby(by, dropna=False, sort=False)
        table = grouped.value.agg(difference="mean", se="sem", pairs="count").reset_index()
        return table.drop(columns=[size for size in SIZES if runs[size].isna().all()])

    def plot(
        self,
        x: str | None = None,
        *,
        col: str | None = None,
        row: str | None = None,
        metric: str | None = None,
        log: bool = False,
    ) -> Figure:
        """Return a figure of each method's mean and standard error against a factor.

        Parameters
        ----------
        x : str, optional
            By default, the numeric factor with the most values.
        col, row : str, optional
            Factors that divide the figure into panels, on shared axes. Any other factor that varies
            divides it further, so that no curve averages over one.
        metric : str, optional
            By default each metric has its own panels.
        log : bool, default False
            Make both axes logarithmic, and give each curve's `rate` in the legend.
        """
        shown = self._one_declaration()
        table = shown._of_metric(metric)
        for name in filter(None, (x, col, row)):
            _check_choice("factor", name, [*_known_factors(table), *["metric"] * (name != x)])
        x = x or figures.numeric_factor(table) or columns.varying(table)[0]
        rates = slopes.table(shown.runs[shown.runs.metric.isin(table.metric)], x) if log else None
        with mpl.rc_context(figures.STYLE):
            figure = figures.panels(
                figures.with_published(table, self.published), x, col, row, rates
            )
        return figures.relabelled(figure, self._labels)

    def example(self, scenario: Scenario, method: str) -> tuple[Any, Any]:
        """Return the data of a scenario's first replication, and the named method fitted to it.

        This is for figures that show a fit. It follows the options and the size of the run. Our
        own estimators and plain arrays are kept in the folder, and are not fitted twice.
        """
        return self._example(scenario, method)

    def _one_declaration(self) -> Self:
        """These results as figures show them, with one declaration of a method in each scenario.

        That is the current one; or, where none of its runs is stored yet, the latest.
        """
        runs = self.runs
        if (runs.declaration == CURRENT).all():
            return self
        planned = {tuple(labelled_sizes(scenario.columns).values()) for scenario in self.scenarios}
        named = runs[["setting", *SIZES]].astype(object)
        named = named.where(named.notna(), None).itertuples(index=False, name=None)
        runs = runs[[scenario in planned for scenario in named]]
        by = [*columns.factors(runs), "method", "metric"]
        # Labels of other declarations begin with their release, so "current" sorts last.
        last = runs.groupby(by, dropna=False).declaration.transform("max")
        return replace(self, runs=runs[runs.declaration == last])

    def _of_metric(self, metric: str | None) -> pd.DataFrame:
        if self.summary.empty:
            raise ValueError("No run is stored yet, so there is nothing to show.")
        if metric is None:
            return self.summary
        chosen = self.summary.metric.map(lambda shown: is_from(shown, metric))
        if not chosen.any():
            _check_choice("metric", metric, list(self.summary.metric.unique()))
        return self.summary[chosen]

    def _notes(self, status: str) -> list[str]:
        rows = self.runs[(self.runs.status == status) & (self.runs.declaration == CURRENT)]
        rows = rows.drop_duplicates([*columns.factors(rows), "method", "replicate"])
        return [
            f"{len(group)} run{'s' * (len(group) > 1)} of {', '.join(group.method.unique())} "
            f"{status}: {message}"
            for message, group in rows.groupby("message", sort=False)
        ]


def _known_factors(table: pd.DataFrame) -> list[str]:
    return [name for name in columns.factors(table) if table[name].notna().any()]


def _check_choice(kind: str, name: str, known: list[str]) -> None:
    if name not in known:
        raise ValueError(f"There is no {kind} {name!r} here. Choose from: {'; '.join(known)}.")

"""What an experiment is made of: scenarios, methods, metrics and a figure."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd
from matplotlib.figure import Figure

from assist_cvx.experiments.outputs.results import Results
from assist_cvx.experiments.study import supervised
from assist_cvx.experiments.study.metrics import Metric
from assist_cvx.experiments.study.scenarios import Cell, Scenario, labelled_options

PRESETS = ("paper", "authors")
"""The method of the paper's text, and the method as its authors' code ran it."""


@dataclass(frozen=True)
class Method:
    """A named estimator.

    Parameters
    ----------
    name : str
        What it is called in the results, and in tables and figures unless it has a `label`.
    estimator : estimator or callable
        A scikit-learn estimator, which is cloned for every run, or a function that takes a
        `Scenario` and returns one (or None, to sit that scenario out). A `random_state` left at
        None is seeded by the runner.
    quick : mapping, optional
        Parameters that make the estimator cheap, set in quick runs only. One that a wrapper lacks
        goes to the estimator within it.
    fixed : sequence of str, optional
        Which options of `reproduce`, such as ``"loss"`` or ``"penalty"``, define this method, and
        so stay as they are when the experiment is run with another.
    paper, authors : estimator or callable, optional
        What stands in for `estimator` under the preset of that name. Each serves its own preset
        alone. Without one, each of our estimators within `estimator` takes the choices of its class
        method of that name for the parameters that were left at their defaults, and any other
        estimator stays as it is. A method that runs under a preset alone has an `estimator` that
        returns None.
    label : str, optional
        LaTeX, such as ``r"$\\hat\\psi$"``, that LaTeX tables and figures show in place of the name.
    """

    name: str
    estimator: Any
    quick: Mapping[str, Any] = field(default_factory=dict)
    fixed: Sequence[str] = ()
    paper: Any = field(default=None, kw_only=True)
    authors: Any = field(default=None, kw_only=True)
    label: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        bare = re.sub(r"\\.", "", self.label or "")
        if re.search("[%&#]", bare) or bare.count("$") % 2 or bare.count("{") != bare.count("}"):
            raise ValueError(
                f"The label of {self.name!r} is LaTeX, so its dollars and braces must pair, and "
                f"%, & and # need a backslash; got {self.label!r}."
            )
        stand_ins = [self.stand_in(preset) for preset in PRESETS]
        for given in (self.estimator, *(item for item in stand_ins if item is not None)):
            if isinstance(given, type) or not (hasattr(given, "get_params") or callable(given)):
                raise ValueError(
                    f"Method {self.name!r} needs an instance of a scikit-learn estimator, or a "
                    f"function from a scenario to one; got {given!r}."
                )

    def stand_in(self, preset: str | None) -> Any:
        """Return what is declared in place of `estimator` under a preset, or None."""
        return getattr(self, preset) if preset else None


@dataclass(frozen=True)
class Experiment:
    """Every method on every scenario, replicated, measured and drawn.

    Parameters
    ----------
    name : str
        Its name in the registry, and its folder in the results.
    title : str
        One line that says what it shows.
    problem : callable, optional
        Takes a `Cell` and returns its data. The default `fit` and the built-in metrics read the
        attributes of a `Simulation`: ``X``, ``y``, ``X_test``, and ``f_test`` or ``y_test``.
    scenarios : sequence of Scenario
    methods : sequence of Method
    metrics : mapping of str to callable
        Each takes what `fit` returned and the data, and gives a number, None where it does not
        apply, or a mapping, whose keys become the metrics ``name[key]``. An attribute ``best`` of
        "min" or "max" says which mean is bold. An experiment without metrics only draws its figure.
    figure : callable, optional
        Takes the `Results` and returns a matplotlib figure. By default, `Results.plot` where a
        number varies within a setting, and otherwise bars.
    replicates : int, default 30
    quick : sequence of Scenario, optional
        The small grid of a quick run, which makes two replications. By default, `scenarios`.
    fit : callable, optional
        Takes an estimator and the data, and returns what the metrics measure. By default it fits
        ``X`` and ``y``, flattening the matrices for estimators that need it.
    tables : mapping of str to callable, optional
        Further tables by file name. Each takes the `Results` and returns a DataFrame.
    fixed : sequence of str, optional
        As for a `Method`, but for all of them.
    """

    name: str
    title: str
    problem: Callable[[Cell], Any] | None = None
    scenarios: Sequence[Scenario] = ()
    methods: Sequence[Method] = ()
    metrics: Mapping[str, Metric] = field(default_factory=dict)
    figure: Callable[[Results], Figure] | None = None
    replicates: int = 30
    quick: Sequence[Scenario] | None = None
    fit: Callable[[Any, Any], Any] = supervised.fit
    tables: Mapping[str, Callable[[Results], pd.DataFrame]] = field(default_factory=dict)
    fixed: Sequence[str] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for name in (self.name, *self.tables):
            if not re.fullmatch(r"\w[\w-]*", name) or name in ("all", "runs", "summary"):
                raise ValueError(
                    f"{name!r} cannot name an experiment or a table: use letters, digits, '-' and "
                    "'_', and not 'all', 'runs' or 'summary'."
                )
        if self.metrics and not (self.problem and self.scenarios and self.methods):
            raise ValueError(f"{self.name!r} has metrics, so it needs problem, scenarios, methods.")
        if not (self.metrics or self.figure):
            raise ValueError(f"{self.name!r} needs metrics or a figure.")
        if self.replicates < 1:
            raise ValueError(f"replicates must be at least 1; got {self.replicates}.")
        for name, metric in self.metrics.items():
            if getattr(metric, "best", None) not in ("min", "max", None):
                raise ValueError(f'The `best` of the metric {name!r} must be "min", "max" or None.')
        self._check_types(self.methods, Method)
        self._check_distinct("method", [method.name for method in self.methods])
        for grid in (self.scenarios, self.quick or ()):
            self._check_types(grid, Scenario)
            pairs = zip(grid, labelled_options(grid), strict=True)
            rows = [item.columns | dict(sorted(options.items())) for item, options in pairs]
            self._check_distinct("scenario", list(map(str, rows)))

    def _check_types(self, items: Sequence[Any], kind: type) -> None:
        for item in items:
            if not isinstance(item, kind):
                raise ValueError(f"{self.name!r} expected a {kind.__name__}; got {item!r}.")

    def _check_distinct(self, kind: str, labels: list[str]) -> None:
        for label, count in Counter(labels).items():
            if count > 1:
                raise ValueError(f"{self.name!r} has the {kind} {label} twice.")

    def extend(self, *, methods: Iterable[Method] = (), scenarios: Iterable[Scenario] = ()) -> Self:
        """Return a copy with more methods or scenarios, in its quick run as well."""
        added = list(scenarios)
        return replace(
            self,
            methods=[*self.methods, *methods],
            scenarios=[*self.scenarios, *added],
            quick=None if self.quick is None else [*self.quick, *added],
        )

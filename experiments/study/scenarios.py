"""The points of an experiment's grid, and their replications."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from assist_cvx.experiments.storage.keys import describe, digest
from assist_cvx.experiments.study.columns import GRID, RESERVED, SIZES, as_typed


@dataclass(frozen=True)
class Scenario:
    """One point of an experiment's grid.

    Parameters
    ----------
    setting : str
        What the data are, such as ``"binary"`` or ``"40% missing"``.
    n, d, rank, support : int, optional
        With `setting`, the columns that identify the scenario in the tables. `support` may also
        be a size for each axis, as the paper's (s1, s2).
    options : mapping, optional
        Anything else that the experiment's problem needs, such as a noise level. Each option has
        a column in the tables too, and scenarios may differ in their options alone.
    """

    setting: str
    n: int | None = None
    d: int | None = None
    rank: int | None = None
    support: Any = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @staticmethod
    def grid(setting: str | Iterable[str] = GRID, **factors: Any) -> list[Scenario]:
        """Return a scenario for each combination of the factors' values; the last varies fastest.

        Each factor is a list of values, or one value. Any but ``n``, ``d``, ``rank`` and
        ``support`` goes to `options`.

        Examples
        --------
        >>> len(Scenario.grid(n=[100, 200], d=20, flip=[0, 0.1, 0.2]))
        6
        """
        levels = {}
        for name, given in {"setting": setting, **factors}.items():
            several = np.iterable(given) and not isinstance(given, str | Mapping)
            levels[name] = [_plain(value) for value in (given if several else [given])]
            if not levels[name]:
                raise ValueError(f"The factor {name!r} has no values.")
            if name in RESERVED - {"setting", *SIZES}:
                raise ValueError(f"The tables have a column {name!r} already. Rename that factor.")
        scenarios = []
        for values in product(*levels.values()):
            options = dict(zip(levels, values, strict=True))
            named = {name: options.pop(name) for name in ("setting", *SIZES) if name in options}
            scenarios.append(Scenario(**named, options=options))
        return scenarios

    @property
    def columns(self) -> dict[str, Any]:
        """The setting and the sizes, from which the seeds derive."""
        return {name: getattr(self, name) for name in ("setting", *SIZES)}


@dataclass(frozen=True, kw_only=True)
class Cell(Scenario):
    """One replication of a scenario: what an experiment's problem is called with.

    Attributes
    ----------
    replicate : int
        Counted from 0.
    seed : int
        Derived from the experiment's name, the scenario's columns and `replicate`, so that every
        method sees the same data. Scenarios that differ only in their options share their seeds.
    """

    replicate: int
    seed: int


def labelled_options(scenarios: Sequence[Scenario]) -> list[dict[str, Any]]:
    """Each scenario's options as numbers or short text. Values that read alike are numbered."""
    alike: dict[tuple[str, Any], list[str]] = defaultdict(list)
    rows = []
    for scenario in scenarios:
        row = {}
        for name, value in scenario.options.items():
            label, key = _label(value), digest(describe(value))
            known = alike[name, label]
            known += [key] * (key not in known)
            column = f"options.{name}" if name in RESERVED else str(name)
            row[column] = f"{label} #{known.index(key) + 1}" if known[0] != key else label
        rows.append(row)
    return rows


def labelled_sizes(columns: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's setting and sizes as the tables show them, where (s1, s2) is text."""
    named = {name: columns[name] for name in ("setting", *SIZES)}
    return {k: as_typed(tuple(v)) if isinstance(v, list | tuple) else v for k, v in named.items()}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _label(value: Any) -> Any:
    value = _plain(value)
    if isinstance(value, bool | int | float | str):
        return value
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # one of SciPy's distributions
        given = [*map(str, value.args), *(f"{k}={v}" for k, v in value.kwds.items())]
        return f"{value.dist.name}({', '.join(given)})"
    for name in ("name", "__name__"):
        if isinstance(getattr(value, name, None), str):
            return getattr(value, name)
    numbers = type(value) is tuple and len(value) > 1 and all(isinstance(v, Real) for v in value)
    text = as_typed(value) if numbers else " ".join(repr(value).split())
    return text if len(text) <= 40 and "0x" not in text else type(value).__name__

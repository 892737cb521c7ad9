"""The points of an experiment's grid, and their replications."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

SIZES = ["n", "d", "rank", "support"]


@dataclass(frozen=True)
class Scenario:
    """One point of an experiment's grid.

    Parameters
    ----------
    setting : str
        What the data are, such as ``"binary"`` or ``"40% missing"``.
    n, d, rank, support : int, optional
        With `setting`, the columns that identify the scenario in the tables.
    options : mapping, optional
        Anything else that the experiment's problem needs, such as a noise level.
    """

    setting: str
    n: int | None = None
    d: int | None = None
    rank: int | None = None
    support: int | None = None
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def columns(self) -> dict[str, Any]:
        """The scenario as it appears in the tables."""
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
        method sees the same data.
    """

    replicate: int
    seed: int

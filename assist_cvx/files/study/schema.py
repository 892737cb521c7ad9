"""What a model remembers of the files it was fitted on, so that new files are read alike."""

import zlib
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Schema:
    """Node names, the covariates' coding, and what was done to the matrices in reading them."""

    nodes: list[list[str] | None] = field(default_factory=list)  # on each axis, before any drop
    coding: dict[str, list[str] | None] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)  # the response's and the groups' names
    layout: str | None = None
    missing: list[str] = field(default_factory=list)
    mirror: bool = False
    hollow: bool = False  # the diagonal was set to 0
    dropped: list[list[int]] = field(default_factory=list)  # the places left out, on each axis

    def check(self, fitted: tuple[int, ...]) -> None:
        """Raise ValueError unless the node names suit a model of that shape."""
        sides = self.shape_in_files(fitted)
        if self.nodes and any(n and len(n) != d for n, d in zip(self.nodes, sides, strict=True)):
            raise ValueError("its node names do not fit its matrices")

    def shape_in_files(self, fitted: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of the matrices before nodes were dropped."""
        dropped = self.dropped or [[] for _ in fitted]
        return tuple(side + len(gone) for side, gone in zip(fitted, dropped, strict=True))


def attach(model: Any, schema: Schema) -> None:
    """Keep a schema on a fitted model, for as long as it is not fitted again."""
    model._schema = {"fit": _fingerprint(model), **asdict(schema)}


def schema_of(model: Any) -> Schema:
    """Return the schema attached to a model's present fit, or an empty one."""
    stored = dict(getattr(model, "_schema", {}))
    return Schema(**stored) if stored and stored.pop("fit") == _fingerprint(model) else Schema()


def _fingerprint(model: Any) -> int:
    return zlib.crc32(
        np.ascontiguousarray(getattr(model, "coef_", getattr(model, "intercept_", 0.0))).data
    )

"""What a model remembers of the files it was fitted on, so that new files are read alike."""

import zlib
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Schema:
    """Node names, the covariates' coding, and how flattened matrices were laid out."""

    rows: list[str] | None = None
    columns: list[str] | None = None
    coding: dict[str, list[str] | None] = field(default_factory=dict)
    others: list[str] = field(default_factory=list)  # the response's and the groups' names
    layout: str | None = None


def attach(model: Any, schema: Schema) -> None:
    """Keep a schema on a fitted model, for as long as it is not fitted again."""
    model._schema = {"fit": _fingerprint(model), **asdict(schema)}


def schema_of(model: Any) -> Schema:
    """Return the schema attached to a model's present fit, or an empty one."""
    stored = dict(getattr(model, "_schema", {}))
    return Schema(**stored) if stored and stored.pop("fit") == _fingerprint(model) else Schema()


def _fingerprint(model: Any) -> int:
    return zlib.crc32(np.ascontiguousarray(getattr(model, "coef_", 0.0)).data)

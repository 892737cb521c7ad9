"""Repeated cross-validation of real data, a fold to each replication."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from assist_cvx.experiments import Cell, seed_from
from assist_cvx.tuning.splits import splitter

FOLDS = 5


@dataclass(frozen=True)
class Split:
    """Samples to fit, and samples to score."""

    X: np.ndarray
    y: np.ndarray
    covariates: Any
    groups: Any
    X_test: np.ndarray
    y_test: np.ndarray
    covariates_test: Any
    groups_test: Any


def held_out(data: Any, cell: Cell, name: str, classes: bool = True) -> Split:
    """Replications 0 to 4 are the folds of one cross-validation, and 5 to 9 those of the next.

    Folds keep groups whole and `classes` in proportion, and `name` seeds them. A smaller ``n``
    takes evenly spaced samples.
    """
    covariates, groups = (getattr(data, field, None) for field in ("covariates", "groups"))
    fields = data.X, data.y, covariates, groups
    repeat, fold = divmod(cell.replicate, FOLDS)
    rows = np.linspace(0, len(data.y) - 1, cell.n or len(data.y)).round().astype(int)
    groups = None if groups is None else groups[rows]
    folds = splitter(FOLDS, classes, groups is not None, seed_from(name, repeat))
    train, test = (rows[part] for part in list(folds.split(rows, data.y[rows], groups))[fold])
    parts: list[Any] = [None if f is None else f[part] for part in (train, test) for f in fields]
    return Split(*parts)

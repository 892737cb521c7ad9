"""The fitted sign series, in the user's units."""

from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.fitting.calibration import Link
from assist_cvx.fitting.classifiers import Classifiers, Tasks
from assist_cvx.fitting.design import Design
from assist_cvx.fitting.multistart import Record, fit_levels
from assist_cvx.fitting.pooling import pool, pooled
from assist_cvx.fitting.settings import Settings

_BLOCK_NUMBERS = 2**21


@dataclass(frozen=True)
class Series:
    """Level k's score is <X, coef[k]> + intercept[k] + covariates @ covariate_coef[k]."""

    coef: Array
    intercept: Array
    covariate_coef: Array

    def scores(self, X: Array, covariates: Array) -> Array:
        """A row of scores for each level, from flattened matrices."""
        flat = self.coef.reshape(len(self.coef), -1)
        step = max(1, _BLOCK_NUMBERS // X.shape[1])  # integer or float32 input is cast piecemeal
        traces = np.hstack([flat @ X[i : i + step].T for i in range(0, len(X), step)])
        return traces + self.intercept[:, None] + self.covariate_coef @ covariates.T


def fit_series(
    design: Design,
    y: Array,
    levels: Array,
    ridge: float,
    kind: str,
    link: Link | None,
    settings: Settings,
) -> tuple[Series, list[Record]]:
    """Fit the levels of a response on [-1, 1]. A calibrated series needs its one `link`."""
    tasks = Tasks.of(design, y, levels, np.array([ridge]))
    fitted, records = fit_levels(design, y, tasks, settings)
    for record, objective in zip(records, fitted.objective, strict=True):
        record["final_objective"] = float(objective)
    if kind == "calibrated":
        assert link is not None
        coef = link.slope[0] * unit_direction(design, tasks, settings, fitted) / design.scale
        intercept = link.intercept[0] - coef.ravel() @ design.mean - link.thresholds(levels)
        stacked = (
            np.repeat(part, len(levels), axis=0) for part in (coef[None], link.covariate_coef)
        )
        return Series(next(stacked), intercept, next(stacked)), records
    if kind == "pooled":
        fitted = pooled(design, tasks, settings, fitted)
    return Series(*design.to_user_units(fitted.coef, fitted.nuisance)), records


def unit_direction(design: Design, tasks: Tasks, settings: Settings, fitted: Classifiers) -> Array:
    """The pooled coefficient at unit length, which makes the scores of different fits comparable."""
    coef, _ = pool(design, tasks, settings, fitted)
    return coef / (np.linalg.norm(coef) or 1.0)

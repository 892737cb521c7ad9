"""The fitted sign series, in the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.series.calibration import HeldOut, fit_platt, thresholds
from assist_cvx.series.classifiers import Tasks
from assist_cvx.series.multistart import Record, fit_levels
from assist_cvx.series.pooling import pooled, unit_direction
from assist_cvx.series.settings import Settings
from assist_cvx.steps.design import Design

_BLOCK_NUMBERS = 2**19


@dataclass(frozen=True)
class Series:
    """Level k's score is <X, coef[k]> + intercept[k] + covariates @ covariate_coef[k]."""

    coef: Array
    intercept: Array
    covariate_coef: Array

    def scores(self, X: Array, rows: Index, covariates: Array) -> Array:
        """A row of scores for each level, from these rows of the flattened matrices."""
        return (
            traces(self.coef, X, rows)
            + self.intercept[:, None]
            + self.covariate_coef @ covariates.T
        )


def traces(coef: Array, X: Array, rows: Index) -> Array:
    """<X_i, B> for each B of a stack and each i in `rows`, copying little of X at a time."""
    flat, step = coef.reshape(-1, X.shape[1]), max(1, _BLOCK_NUMBERS // X.shape[1])
    return np.hstack([flat @ X[rows[i : i + step]].T for i in range(0, len(rows), step)])


@dataclass(frozen=True)
class Evidence:
    """What calibration takes from cross-validation.

    The chosen candidate's held-out scores, its unit direction in each fold, and the number of
    rival limits that it was chosen from.
    """

    held_out: HeldOut
    directions: Array
    rivals: int


@dataclass(frozen=True)
class Choice:
    """A ridge, a kind of series, and the solver failures met in choosing them.

    A calibrated series needs `evidence`.
    """

    ridge: float
    kind: str
    fallbacks: Sequence[str] = ()
    evidence: Evidence | None = None


def fit_series(
    design: Design, y: Array, levels: Array, choice: Choice, settings: Settings
) -> tuple[Series, list[Record]]:
    """Fit the levels of a response on [-1, 1]."""
    tasks = Tasks.of(design, y, levels, np.array([choice.ridge]))
    fitted, records = fit_levels(design, y, tasks, settings)
    for record, objective in zip(records, fitted.objective, strict=True):
        record["final_objective"] = float(objective)
    if choice.evidence is not None:
        direction = unit_direction(design, tasks, settings, fitted)
        return _calibrated(design, levels, direction, choice.evidence, settings), records
    if choice.kind == "pooled":
        fitted = pooled(design, tasks, settings, fitted)
    return Series(*design.to_user_units(fitted.coef, fitted.nuisance)), records


def _calibrated(
    design: Design, levels: Array, direction: Array, evidence: Evidence, settings: Settings
) -> Series:
    # Averaging with the folds' directions shrinks the rows and columns that they disagree on.
    members = np.concatenate([direction[None], evidence.directions])
    shares = np.append(1 / 3, np.full(len(members) - 1, 2 / 3 / (len(members) - 1)))
    average = settings.project(np.tensordot(shares, members, axes=1)[None])
    # The average covaries with y as its members do, but varies less, so its slope is steeper
    # by the ratio of variances. Squaring that, a choice made on simulations, allows for the
    # samples that the folds lack, which cost most where the folds agree least.
    scores = design.scores(np.concatenate([members, average]))
    variances = (scores - scores @ design.weights[:, None]) ** 2 @ design.weights
    steeper = (shares @ variances[:-1] / (variances[-1] or 1.0)) ** 2

    data = evidence.held_out
    platt = fit_platt(data)
    cuts = thresholds(platt.index(data.scores, data.covariates)[0], data, levels, evidence.rivals)
    crossed = np.isfinite(cuts)
    coef = platt.slope[0] * steeper * average[0] / design.scale
    intercept = platt.intercept[0] - coef.ravel() @ design.mean - cuts
    return Series(
        np.multiply.outer(crossed, coef),
        np.where(crossed, intercept, -np.sign(cuts)),
        crossed[:, None] * platt.covariate_coef,
    )

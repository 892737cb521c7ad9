"""The paper's estimator: a classifier for each level, returned to the user's units."""

from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.linear import Design
from assist_cvx.method.levels import comparable
from assist_cvx.series.classifiers import Classifiers, Tasks
from assist_cvx.series.multistart import fit_levels
from assist_cvx.series.response import Ladder
from assist_cvx.series.runs import Record
from assist_cvx.series.settings import Settings

_BLOCK_NUMBERS = 2**19


def fit_free(
    design: Design, ladder: Ladder, ridges: Array, settings: Settings, rough: bool = False
) -> tuple[Tasks, Classifiers, list[Record]]:
    """Pose each level's weighted classification at each ridge, and solve it within the limits."""
    tasks = Tasks.of(design, ladder.y, ladder.levels, ridges, ladder.target)
    return tasks, *fit_levels(design, ladder.guide, tasks, settings, rough)


@dataclass(frozen=True)
class Series:
    """Level k's score is <X, coef[k]> + intercept[k] + covariates @ covariate_coef[k].

    `scale` is the spread of each level's scores on the training data, and 0 if they are constant.
    """

    coef: Array
    intercept: Array
    covariate_coef: Array
    scale: Array

    @classmethod
    def of(cls, design: Design, coef: Array, nuisance: Array) -> "Series":
        """From classifiers on the design's standardised scale."""
        return cls(*design.to_user_units(coef, nuisance), score_spreads(design, coef, nuisance))

    def scores(self, X: Array, rows: Index, covariates: Array) -> Array:
        """A row of scores for each level, on comparable scales, from these rows of flat samples."""
        linear = traces(self.coef, X, rows) + self.intercept[:, None]
        return comparable(linear + self.covariate_coef @ covariates.T, self.scale)


def score_spreads(design: Design, coef: Array, nuisance: Array) -> Array:
    """The standard deviation of each classifier's scores on the design."""
    scores = design.scores(coef) + nuisance[:, 1:] @ design.nuisance[1:]
    return np.sqrt((scores - scores @ design.weights[:, None]) ** 2 @ design.weights)


def traces(coef: Array, X: Array, rows: Index) -> Array:
    """<X_i, B> for each B of a stack and each i in `rows`, copying little of X at a time."""
    flat, step = coef.reshape(-1, X.shape[1]), max(1, _BLOCK_NUMBERS // X.shape[1])
    return np.hstack([flat @ X[rows[i : i + step]].T for i in range(0, len(rows), step)])

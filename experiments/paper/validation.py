"""The authors' way with the brain data: fit 60% of the subjects, tune on 20%, and test on 20%."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import train_test_split

from assist_cvx.experiments.paper.folds import Split
from assist_cvx.experiments.study import supervised


@dataclass(frozen=True)
class ThreeWaySplit(Split):
    """A split with a third set of samples, on which to choose the rank and the support."""

    X_validation: np.ndarray
    y_validation: np.ndarray


def three_ways(split: Split, seed: int) -> ThreeWaySplit:
    """Set a quarter of the training samples aside for validation, and drop the covariates."""
    X, X_validation, y, y_validation = train_test_split(
        split.X, split.y, test_size=0.25, stratify=split.y, random_state=seed
    )
    training = replace(split, X=X, y=y, covariates=None, covariates_test=None)
    return ThreeWaySplit(**vars(training), X_validation=X_validation, y_validation=y_validation)


class Validated(BaseEstimator):
    """A classifier of the labels -1 and +1, with a grid of ranks and supports to choose from.

    The smallest support, and then rank, wins among those whose absolute validation error is within
    `standard_errors` of the least. That number is 0 for ASSIST, and 1 for ASSIST-p.
    """

    def __init__(
        self, estimator: Any, ranks: Sequence[int], supports: Sequence[int], standard_errors: int
    ):
        self.estimator, self.ranks, self.supports = estimator, ranks, supports
        self.standard_errors = standard_errors

    def best(self, data: ThreeWaySplit) -> Any:
        """The chosen classifier, fitted to the training samples alone."""
        models = [
            clone(self.estimator).set_params(rank=rank, support=support).fit(data.X, data.y)
            for support, rank in sorted(product(self.supports, self.ranks))
            if rank <= support
        ]
        estimates = np.array([2 * m.predict_proba(data.X_validation)[:, 1] - 1 for m in models])
        errors = np.abs(estimates - data.y_validation)
        means = errors.mean(axis=1)
        standard_error = errors[means.argmin()].std(ddof=1) / np.sqrt(errors.shape[1])
        return models[np.argmax(means <= means.min() + self.standard_errors * standard_error)]


def fit_or_validate(estimator: Any, data: Any) -> Any:
    """Any other estimator sees the training samples alone, and tunes within them."""
    if isinstance(estimator, Validated):
        return estimator.best(data)
    return supervised.fit(estimator, data)

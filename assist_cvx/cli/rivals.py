"""What `fit` scores beside its model: the covariates alone, or a constant, and ridge regression.

Each takes the subjects to learn from and those to predict, and returns estimates or probabilities.
"""

from typing import Any

import numpy as np
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from assist_cvx.arrays import Array
from assist_cvx.cli.training import Part, Training
from assist_cvx.experiments.baselines import Ridge, RidgeLogistic
from assist_cvx.files.limits import check_memory

_RIDGE_COPIES = 5
"""Of the training matrices, as doubles: their entries, standardised, centred, and cut to a fold."""


def without_matrices(training: Training, seen: Part, new: Part) -> Array:
    """Linear, quantile or logistic regression on the covariates, or else the best constant."""
    model: Any
    known: Any
    unknown: Any
    tau = training.quantile
    if seen.covariates is None:
        model = DummyRegressor(strategy="mean" if tau is None else "quantile", quantile=tau)
        model = DummyClassifier() if training.classifies else model
        known, unknown = seen.X, new.X
    else:
        model = LinearRegression() if tau is None else QuantileRegressor(quantile=tau, alpha=0)
        model = LogisticRegression(max_iter=1000) if training.classifies else model
        model = make_pipeline(StandardScaler(), model)
        known, unknown = seen.covariates, new.covariates
    model.fit(known, seen.y)
    return model.predict_proba(unknown) if training.classifies else model.predict(unknown)


def ridge_regression(training: Training, seen: Part, new: Part) -> Array:
    """Tuned on the flattened matrices, with unpenalised covariates; logistic for classes."""
    check_memory(seen.X.shape, "ridge regression", _RIDGE_COPIES * 8)
    settings = {"cv": training.fold_count(seen), "random_state": training.seed}

    def fitted(kind: Any, y: Array) -> Any:
        return kind(**settings).fit(seen.X, y, seen.covariates, groups=seen.groups)

    if not training.classifies:
        model, tau = fitted(Ridge, seen.y), training.quantile
        # Ridge regression estimates the mean. Its held-out residuals move that to a quantile.
        shift = 0.0 if tau is None else np.quantile(seen.y - model.held_out_scores_, tau)
        return model.predict(new.X, new.covariates) + shift
    if len(training.classes) == 2:
        return fitted(RidgeLogistic, seen.y).predict_proba(new.X, new.covariates)
    against_the_rest = [fitted(RidgeLogistic, seen.y == label) for label in training.classes]
    shares = np.array([m.predict_proba(new.X, new.covariates)[:, 1] for m in against_the_rest])
    return (shares / shares.sum(axis=0)).T

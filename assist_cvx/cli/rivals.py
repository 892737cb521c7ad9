"""What `fit` scores beside its model: the covariates alone, or a constant, and ridge regression.

A method takes the subjects to learn from and those to predict, and returns estimates or
probabilities. A rival may have several forms, of which the best is reported.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, QuantileRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from assist_cvx.arrays import Array
from assist_cvx.cli.training import Part, Procedure
from assist_cvx.estimators.cv import AssistClassifierCV, AssistRegressorCV
from assist_cvx.experiments.baselines import EachClass, Ridge, RidgeLogistic
from assist_cvx.files.limits import check_memory
from assist_cvx.method.distribution import TAUS

Predictor = Callable[[Procedure, Part, Part], Array]

_KNOTS = (0, 1 / 3, 2 / 3, 1)
"""The quantiles at which a covariate's cubic spline has its knots: five degrees of freedom."""

_RIDGE_COPIES = 5
"""Of the training matrices, as doubles: their entries, standardised, centred, and cut to a fold."""


def rivals_of(training: Procedure) -> dict[str, dict[str, Predictor]]:
    """Each rival's forms, by name.

    The model bends its covariates' effect through its link. Against straight lines alone, that
    would be credited to the matrices.
    """
    if training.everyone.covariates is None:
        return {"a constant": {"": without_matrices}, "ridge regression": {"": ridge_regression}}
    return {
        "covariates alone": {
            "linear": without_matrices,
            "splines": partial(with_splines, without_matrices),
            "sign series": with_blank_matrices,
        },
        "ridge regression": {
            "linear": ridge_regression,
            "splines": partial(with_splines, ridge_regression),
        },
    }


def with_splines(method: Predictor, training: Procedure, seen: Part, new: Part) -> Array:
    """Apply a method with each covariate that has many values replaced by its spline basis."""
    assert seen.covariates is not None
    assert new.covariates is not None
    bases, count = [], len(seen.y)
    for column in np.vstack([seen.covariates, new.covariates]).T[:, :, None]:
        if len(np.unique(known := column[:count])) > len(_KNOTS):
            knots = np.unique(np.quantile(known, _KNOTS))[:, None]
            spline = SplineTransformer(knots=knots, extrapolation="linear", include_bias=False)
            bases.append(spline.fit(known).transform(column))
        else:
            bases.append(column)
    basis = pd.DataFrame(np.hstack(bases))
    return method(
        training, replace(seen, covariates=basis[:count]), replace(new, covariates=basis[count:])
    )


def with_blank_matrices(training: Procedure, seen: Part, new: Part) -> Array:
    """Our own estimator, given matrices that say nothing."""
    shared = {key: training.common[key] for key in ("target", "loss") if key in training.common}
    search = AssistClassifierCV if training.classifies else AssistRegressorCV
    model: Any = search(
        **shared, cv=training.fold_count(seen), solver="auto", random_state=training.seed
    )
    model.fit(np.zeros((len(seen.y), 1, 1)), seen.y, seen.covariates, groups=seen.groups)
    return training.predict(model, replace(new, X=np.zeros((len(new.y), 1, 1))))


def without_matrices(training: Procedure, seen: Part, new: Part) -> Array:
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
    if training.has_distribution:
        return _with_quantiles(model.predict(unknown), seen.y - model.predict(known))
    return model.predict_proba(unknown) if training.classifies else model.predict(unknown)


def ridge_regression(training: Procedure, seen: Part, new: Part) -> Array:
    """Tuned on the flattened matrices, with unpenalised covariates; logistic for classes."""
    check_memory(seen.X.shape, "ridge regression", _RIDGE_COPIES * 8)
    settings: dict[str, Any] = {"cv": training.fold_count(seen), "random_state": training.seed}

    def fitted(model: Any) -> Any:
        return model.fit(seen.X, seen.y, seen.covariates, groups=seen.groups)

    if not training.classifies:
        model, tau = fitted(Ridge(**settings)), training.quantile
        # Ridge regression estimates the mean. Its held-out residuals move that to a quantile.
        means, residuals = model.predict(new.X, new.covariates), seen.y - model.held_out_scores_
        if training.has_distribution:
            return _with_quantiles(means, residuals)
        return means + (0.0 if tau is None else np.quantile(residuals, tau))
    model = RidgeLogistic(**settings)
    model = fitted(model if len(training.classes) == 2 else EachClass(model))
    return model.predict_proba(new.X, new.covariates)


def _with_quantiles(means: Array, residuals: Array) -> Array:
    """Each mean, followed by the quantiles that these residuals put around it."""
    return means[:, None] + np.append(0.0, np.quantile(residuals, TAUS))

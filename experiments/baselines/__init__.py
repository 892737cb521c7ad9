"""The methods that ASSIST is compared with, as scikit-learn estimators."""

from assist_cvx.experiments.baselines.cnn import CNN
from assist_cvx.experiments.baselines.cpm import CPMClassifier, CPMRegressor
from assist_cvx.experiments.baselines.imputers import ALT, HardImpute, SoftImpute
from assist_cvx.experiments.baselines.least_squares import CPRegressor, Lasso, Ridge
from assist_cvx.experiments.baselines.logistic import (
    LogisticM,
    LogisticMCV,
    LogisticV,
    RidgeLogistic,
)

__all__ = [
    "ALT",
    "CNN",
    "CPMClassifier",
    "CPMRegressor",
    "CPRegressor",
    "HardImpute",
    "Lasso",
    "LogisticM",
    "LogisticMCV",
    "LogisticV",
    "Ridge",
    "RidgeLogistic",
    "SoftImpute",
]

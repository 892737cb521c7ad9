"""The methods that ASSIST is compared with, as scikit-learn estimators."""

from assist_cvx.experiments.baselines.cnn import CNN
from assist_cvx.experiments.baselines.cp import CPClassifier, CPRegressor
from assist_cvx.experiments.baselines.cpm import CPMClassifier, CPMRegressor
from assist_cvx.experiments.baselines.imputers import (
    ALT,
    CP,
    BiasedALS,
    GaussianEM,
    HardImpute,
    SoftImpute,
)
from assist_cvx.experiments.baselines.kernel import KernelClassifier, KernelRegressor
from assist_cvx.experiments.baselines.least_squares import Lasso, PLSClassifier, PLSRegressor, Ridge
from assist_cvx.experiments.baselines.logistic import (
    LogisticM,
    LogisticMCV,
    LogisticV,
    RidgeLogistic,
)
from assist_cvx.experiments.baselines.trees import TreesClassifier, TreesRegressor
from assist_cvx.experiments.baselines.wrappers import EachClass, EitherScale

__all__ = [
    "ALT",
    "CNN",
    "CP",
    "BiasedALS",
    "CPClassifier",
    "CPMClassifier",
    "CPMRegressor",
    "CPRegressor",
    "EachClass",
    "EitherScale",
    "GaussianEM",
    "HardImpute",
    "KernelClassifier",
    "KernelRegressor",
    "Lasso",
    "LogisticM",
    "LogisticMCV",
    "LogisticV",
    "PLSClassifier",
    "PLSRegressor",
    "Ridge",
    "RidgeLogistic",
    "SoftImpute",
    "TreesClassifier",
    "TreesRegressor",
]

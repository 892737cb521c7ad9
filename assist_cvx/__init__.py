"""Nonparametric trace regression and matrix completion by sign series (arXiv:2105.01783)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from assist_cvx.estimators.completer import AssistCompleter
    from assist_cvx.estimators.completer_cv import AssistCompleterCV
    from assist_cvx.estimators.cv import AssistClassifierCV, AssistRegressorCV
    from assist_cvx.estimators.inputs import pack
    from assist_cvx.estimators.sign_series import SignSeriesClassifier, SignSeriesRegressor
    from assist_cvx.estimators.single import AssistClassifier, AssistRegressor
    from assist_cvx.files.stored.model_file import load, save
    from assist_cvx.method.losses import Loss, zero_one_risk
    from assist_cvx.method.penalties import Penalty
    from assist_cvx.method.projection import project
    from assist_cvx.method.targets import Target

__version__ = "0.4.0"

__all__ = [
    "AssistClassifier",
    "AssistClassifierCV",
    "AssistCompleter",
    "AssistCompleterCV",
    "AssistRegressor",
    "AssistRegressorCV",
    "Loss",
    "Penalty",
    "SignSeriesClassifier",
    "SignSeriesRegressor",
    "Target",
    "load",
    "pack",
    "project",
    "save",
    "zero_one_risk",
]

# Names load on first use, so that `assist-cvx --help` does not wait for CVXPY and scikit-learn.
_HOMES = {
    "estimators.completer": ("AssistCompleter",),
    "estimators.completer_cv": ("AssistCompleterCV",),
    "estimators.cv": ("AssistClassifierCV", "AssistRegressorCV"),
    "estimators.inputs": ("pack",),
    "estimators.sign_series": ("SignSeriesClassifier", "SignSeriesRegressor"),
    "estimators.single": ("AssistClassifier", "AssistRegressor"),
    "files.stored.model_file": ("load", "save"),
    "method.losses": ("Loss", "zero_one_risk"),
    "method.penalties": ("Penalty",),
    "method.projection": ("project",),
    "method.targets": ("Target",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

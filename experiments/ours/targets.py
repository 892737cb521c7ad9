"""Quantiles under uneven noise and the median under Cauchy noise, beside quantile regression."""

from typing import Any

import numpy as np
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from assist_cvx import AssistRegressor, AssistRegressorCV, Target
from assist_cvx.experiments import Cell, Experiment, Method, Scenario, l1_error
from assist_cvx.experiments.paper import links
from assist_cvx.experiments.study.supervised import mean_response
from assist_cvx.problems import Simulation
from assist_cvx.problems.indices import noisy_link

_SETTINGS = {
    "quantile 0.1, uneven noise": ("uneven", 0.1),
    "quantile 0.9, uneven noise": ("uneven", 0.9),
    "median, Cauchy noise": ("cauchy", 0.5),
}

_ALPHAS = np.array([0.8, 1.2, 1.7, 2.4, 3.4])
"""L1 penalties, in standard deviations of the pinball loss's gradient for an idle entry."""


def simulate(cell: Cell) -> Simulation:
    noise, tau = _SETTINGS[cell.setting]
    assert cell.n
    assert cell.d
    return noisy_link(noise, cell.n, cell.d, tau, random_state=cell.seed)


def coverage(model: Any, data: Simulation) -> float:
    """The share of the test responses that lie at or below the estimate."""
    return float(np.mean(data.y_test <= mean_response(model, data)))


def _target(scenario: Scenario) -> Target:
    return Target.quantile(_SETTINGS[scenario.setting][1])


def _assist(scenario: Scenario) -> AssistRegressorCV:
    return AssistRegressorCV(target=_target(scenario))


def _assist_with_limits(scenario: Scenario) -> AssistRegressor:
    return AssistRegressor(2, 3, target=_target(scenario), solver="auto")


def _quantile_regression(scenario: Scenario) -> GridSearchCV:
    tau = _SETTINGS[scenario.setting][1]
    assert scenario.n
    alphas = _ALPHAS * np.sqrt(tau * (1 - tau) / scenario.n)
    return GridSearchCV(
        make_pipeline(StandardScaler(), QuantileRegressor(quantile=tau)),
        {"quantileregressor__alpha": alphas.tolist()},
        scoring=make_scorer(mean_pinball_loss, greater_is_better=False, alpha=tau),
        cv=3,
    )


EXPERIMENT = Experiment(
    "targets",
    "Ours: quantiles and the median under the smooth link, beside L1 quantile regression",
    problem=simulate,
    scenarios=[Scenario(setting, n=400, d=20) for setting in _SETTINGS],
    methods=[
        Method("ASSIST", _assist, quick=links.QUICK, fixed=["target"]),
        Method("ASSIST, true limits", _assist_with_limits, quick=links.QUICK, fixed=["target"]),
        Method("L1 quantile regression", _quantile_regression),
    ],
    metrics={"l1_error": l1_error, "coverage": coverage},
    replicates=6,
    quick=[Scenario(setting, n=60, d=4) for setting in _SETTINGS],
    fixed=["preset"],
)

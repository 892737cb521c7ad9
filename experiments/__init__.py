"""The paper's experiments and ours, and the means to declare, run and resume more."""

from assist_cvx.experiments.outputs.results import Results, published
from assist_cvx.experiments.registry import get, names, register
from assist_cvx.experiments.runner import reproduce
from assist_cvx.experiments.storage.keys import seed_from
from assist_cvx.experiments.study.declaration import Experiment, Method
from assist_cvx.experiments.study.scenarios import Cell, Scenario
from assist_cvx.experiments.study.supervised import auc, classification_error, l1_error

__all__ = [
    "Cell",
    "Experiment",
    "Method",
    "Results",
    "Scenario",
    "auc",
    "classification_error",
    "get",
    "l1_error",
    "names",
    "published",
    "register",
    "reproduce",
    "seed_from",
]

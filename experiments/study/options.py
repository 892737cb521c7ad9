"""A method's estimator for a scenario, with the caller's preset and options."""

import inspect
from collections.abc import Mapping
from typing import Any, NamedTuple

from sklearn.base import clone, is_classifier

import assist_cvx
from assist_cvx.estimators.foreign import parts
from assist_cvx.experiments.storage.keys import describe
from assist_cvx.experiments.study.declaration import Method
from assist_cvx.experiments.study.scenarios import Scenario

OPTIONS = ("preset", "loss", "solver", "penalty", "penalty_weight", "target")
"""What a caller may change in every ASSIST estimator of an experiment."""

_SIZES = ("resolution", "cv", "rank", "ranks", "supports", "tol", "max_iter")
"""The parameters that a quick run may change without leaving the published method."""


class Configured(NamedTuple):
    """An estimator, or None if the method sits out; its preset; the options that it cannot take."""

    estimator: Any
    preset: str | None
    unused: list[str]


def configure(
    method: Method, scenario: Scenario, quick: bool, options: Mapping[str, Any]
) -> Configured:
    taken = {name: value for name, value in options.items() if name not in method.fixed}
    preset = taken.pop("preset", None)
    declared = method.stand_in(preset) is not None
    estimator = _made(method, method.stand_in(preset) if declared else method.estimator, scenario)
    if estimator is None:
        return Configured(None, preset if declared else None, [])

    ours = [part for part in parts(estimator) if is_assist(part)]
    changed = declared or any([_take_preset(part, preset) for part in ours if preset])  # noqa: C419
    unused = ["preset"] * bool("preset" in options and ours and not changed)
    for name, value in method.quick.items() if quick else ():
        if not changed or name.rpartition("__")[2] in _SIZES:
            having = (part for part in parts(estimator) if name in part.get_params())
            next(having, estimator).set_params(**{name: value})
    for part in filter(is_assist, parts(estimator)):
        unused += [name for name, value in taken.items() if not _set(part, name, value)]
    return Configured(estimator, preset if changed else None, unused)


def is_assist(estimator: Any) -> bool:
    """Whether this is one of our estimators; others have a `loss` or a `solver` of their own."""
    return _our_class(estimator) is not None


def _our_class(estimator: Any) -> Any:
    ours = [getattr(assist_cvx, name) for name in assist_cvx.__all__]
    found = (kind for kind in type(estimator).__mro__ if kind in ours)
    return next(found, None) if hasattr(estimator, "get_params") else None


def _made(method: Method, declared: Any, scenario: Scenario) -> Any:
    estimator = declared if hasattr(declared, "get_params") else declared(scenario)
    if estimator is not None and not hasattr(estimator, "get_params"):
        raise ValueError(f"Method {method.name!r} gave {estimator!r}, not an estimator.")
    return None if estimator is None else clone(estimator)


def _take_preset(estimator: Any, preset: str) -> bool:
    """Give a preset's choices to the parameters left at their defaults, but for the solver."""
    kind = _our_class(estimator)
    # The authors completed matrices as their text says, so there one class method serves both.
    completes = kind in (assist_cvx.AssistCompleter, assist_cvx.AssistCompleterCV)
    make = getattr(kind, "paper" if completes else preset, None)
    if make is None:
        return False
    defaults, first = inspect.signature(kind).parameters, inspect.signature(make).parameters
    own = estimator.get_params(deep=False)
    given = {
        name: own[name]
        for name in defaults.keys() & own.keys()
        if name in ("solver", *first) or describe(own[name]) != describe(defaults[name].default)
    }
    published = make(**given).get_params(deep=False)
    estimator.set_params(**{name: published[name] for name in published.keys() & own.keys()})
    return True


def _set(estimator: Any, name: str, value: Any) -> bool:
    """Set an option, and say whether the estimator has a use for it."""
    parameters = estimator.get_params(deep=False)
    if name == "target" and is_classifier(estimator):
        return False
    if name == "penalty_weight":
        if parameters.get("penalty") is None:
            return False
        if "penalty_weights" in parameters:
            name, value = "penalty_weights", None if value == "auto" else [value]
    if name in parameters:
        estimator.set_params(**{name: value})
    return name in parameters

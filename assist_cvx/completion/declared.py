"""What a fit records of the user's code, so that new rows are filled under that code or not at all.

A model file holds no code, and a function can change after a fit. So the fit keeps a few values of
each function that new rows will need.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.completion import weights
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.series import Series
from assist_cvx.completion.settings import FixedSettings, Settings
from assist_cvx.method.functions import Unsaved, UserFunction, agree
from assist_cvx.stages.problem import Ridge
from assist_cvx.stages.reduction import RidgeByLevel
from assist_cvx.stages.responses import function_of

Declared = Mapping[str, Any]

_POINTS = np.outer([-1.0, 1.0], 0.7 * 3.0 ** np.arange(-4, 12)).ravel()

_TOGETHER = "Call fit_transform on the old and the new rows together"


def record(
    observed: Observed, series: Series, settings: Settings, method: FixedSettings
) -> dict[str, Any]:
    """The functions' values, and under "needs_admm" whatever only ADMM can honour."""
    found: dict[str, Any] = _at_fixed_points(method)
    if method.has_own_weights:
        ends = observed[np.array([observed.values.argmin(), observed.values.argmax()])]
        found["ends"] = ends.values
        found["weights"] = weights.signed_weights(method.target, ends, series.levels)
    levels = [entry["level"] for entry in series.history if entry["status"] != "constant"]
    ridges = [settings.ridge_at(level) for level in levels]
    if callable(settings.ridge):
        found["ridges"] = np.array([levels, ridges])
    own = [f"the function given as {name}" for name in method.own_steps]
    return found | {"needs_admm": own + ["a ridge of 0"] * (0 in ridges)}


def check_available(fitted: Declared, parameters: Mapping[str, Any]) -> None:
    """Refuse what new rows cannot honour, and ask for what a model file did not hold."""
    for stage in fitted.get("needs_admm", []):
        raise ValueError(
            f"transform places new rows among the fitted ones without ADMM, so it cannot honour "
            f"{stage}. {_TOGETHER}."
        )
    for name in ("loss", "target", "aggregate"):
        if isinstance(parameters[name], Unsaved):
            raise _missing(name)


def check_unchanged(
    fitted: Declared, observed: Observed, levels: Array, method: FixedSettings
) -> None:
    """Refuse stages that are not the fitted ones. `observed` are the new rows."""
    now = _at_fixed_points(method)
    changed = method.own_steps + [
        name
        for name in now
        if name in fitted and not np.allclose(now[name], fitted[name], atol=0, equal_nan=True)
    ]
    if method.has_own_weights != ("weights" in fitted):
        changed.append("target")
    for name in changed:
        raise ValueError(
            f"The {name} has changed since the fit, so new rows would be filled under "
            f"another one. Give the fitted {name} again, or refit."
        )
    if method.has_own_weights:
        given, y = function_of(method.target), np.append(fitted["ends"], observed.values)

        def signed(values: Array, level: float) -> Array:
            return given.evaluate(values.shape, values, level, level=level)

        for level, then in zip(levels.tolist(), fitted["weights"], strict=True):
            if not all(agree(signed(some, level)[:2], then, 1e-6) for some in (y[:2], y)):
                raise given.error(
                    "gives other weights than it did at the fit, so it has changed or does not "
                    f"treat each observation alone. {_TOGETHER}"
                )


def fitted_ridge(fitted: Declared, ridge: Ridge, parameters: Mapping[str, Any]) -> Ridge:
    """A number as it is. A function is the one that still gives the fitted levels their ridges."""
    if not callable(ridge):
        return ridge
    listed = parameters.get("ridges")
    candidates = [ridge, parameters.get("ridge"), *(() if listed is None else listed)]
    functions = [one for one in candidates if callable(one) and not isinstance(one, Unsaved)]
    name, (levels, ridges) = "ridge" if "ridge" in parameters else "ridges", fitted["ridges"]
    if not functions:
        raise _missing(name)
    for function in functions:
        checked = RidgeByLevel(UserFunction.of("ridge", function), may_be_zero=True)
        if agree([checked(level) for level in levels.tolist()], ridges):
            return checked
    raise ValueError(
        f"The ridge has changed since the fit. Give the fitted {name} again, or refit."
    )


def _missing(name: str) -> ValueError:
    return ValueError(
        f"transform needs the declared {name} to fill new rows, and a model file holds "
        f"no code. Give it again with set_params({name}=...); no refit is needed."
    )


def _at_fixed_points(method: FixedSettings) -> dict[str, Array]:
    with np.errstate(all="ignore"):
        target = {} if method.has_own_weights else {"target": method.target(_POINTS)}
        return {"loss": method.loss(_POINTS), **target}

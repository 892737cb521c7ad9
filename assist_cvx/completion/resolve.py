"""From a completer's parameters to the settings that stay fixed. `space` has those to be tuned."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from assist_cvx.checks import (
    check_count,
    check_parameter_types,
    check_positive,
    is_auto,
)
from assist_cvx.completion.labels import Labelled
from assist_cvx.completion.settings import FixedSettings
from assist_cvx.completion.symmetry import is_square, looks_symmetric, mirrored
from assist_cvx.method.functions import Unsaved, UserFunction
from assist_cvx.method.levels import (
    resolve_readout,
)
from assist_cvx.method.losses import get_loss
from assist_cvx.method.targets import get_target
from assist_cvx.solvers.choice import choose_solver
from assist_cvx.stages.aggregation import get_aggregation

Parameters = Mapping[str, Any]

TO_ADMM = 'Use ridge_on="scores", as `paper` does, or a CVXPY solver such as solver="SCS".'


def method_of(parameters: Parameters) -> FixedSettings:
    """Check the parameters that are never tuned."""
    check_parameter_types(parameters)
    check_count("max_iter", parameters["max_iter"])
    tol, growth, ridge_on = (parameters[name] for name in ("tol", "rho_growth", "ridge_on"))
    if not within(tol, 0, np.inf):
        raise ValueError(f"tol must be a number from 0 up, not {tol!r}.")
    if not within(growth, 1, np.inf):
        raise ValueError(f"rho_growth must be a number from 1 up, not {growth!r}.")
    if not isinstance(ridge_on, str) or ridge_on not in ("factors", "scores"):
        raise ValueError(f'ridge_on must be "factors" or "scores", not {ridge_on!r}.')
    loss, solver = get_loss(parameters["loss"]), parameters["solver"]
    method = FixedSettings(
        loss=loss,
        seed=int(check_random_state(parameters["random_state"]).randint(2**31 - 1)),
        solver="custom" if callable(solver) else choose_solver(solver, loss),
        options=parameters["solver_options"],
        max_iter=parameters["max_iter"],
        tol=tol,
        target=get_target(parameters["target"]),
        response_range=parameters["response_range"],
        ridge_on=ridge_on,
        rho=check_positive("rho", parameters["rho"]),
        rho_growth=growth,
        step=_function("solver", solver) if callable(solver) else None,
        schedule=_function("schedule", parameters["schedule"]),
        projection=_function("projection", parameters["projection"]),
        aggregation=get_aggregation(aggregate_of(parameters)),
    )
    _check_stages(parameters, method)
    return method


def aggregate_of(parameters: Parameters) -> Any:
    """The name or the function of the aggregation, from `aggregate` and `interpolate`."""
    if isinstance(parameters["aggregate"], str) and parameters["aggregate"] == "distribution":
        raise ValueError('aggregate="distribution" is for regressors. Give a function instead.')
    interpolate, _ = resolve_readout(parameters["interpolate"], "even", is_tuned(parameters))
    named = "interpolated" if interpolate else "signs"
    return named if parameters["aggregate"] is None else parameters["aggregate"]


def _function(name: str, given: Any) -> UserFunction | None:
    if given is not None and not callable(given):
        raise ValueError(f"A completer's {name} must be a function or None, not {given!r}.")
    if isinstance(given, Unsaved):
        given()
    return None if given is None else UserFunction.of(name, given)


def _check_stages(parameters: Parameters, method: FixedSettings) -> None:
    """Refuse a stage that the route to the minimum cannot honour."""
    if method.target.kind not in ("mean", "loss", "weights"):
        raise ValueError(
            f"A completer gives one estimate an entry, so it cannot take the target "
            f"{method.target.name!r}. Use the mean, or fit each Target.quantile(tau) that you need."
        )
    if method.schedule and not method.runs_admm:
        raise ValueError(f"schedule has nothing to steer, since L-BFGS fits the factors. {TO_ADMM}")
    if method.projection and not method.is_algorithm_1:
        raise ValueError(
            "A projection acts on the whole array of scores, which leaves no factors to bear the "
            'ridge. Use ridge_on="scores", as `paper` does.'
        )
    if method.step and not method.is_algorithm_1 and method.loss.minus is not None:
        raise ValueError(
            "With the ridge on the factors a level has no intercept, and a function given as "
            'solver can take that step only for a convex loss. Use ridge_on="scores".'
        )


def as_symmetric(parameters: Parameters, table: Labelled, method: FixedSettings) -> Labelled | None:
    """The table with the same things along both axes, or None if it is not taken as symmetric."""
    declared = parameters["symmetric"]
    if not is_auto(declared) and not isinstance(declared, bool | np.bool_):
        raise ValueError(f'symmetric must be True, False or "auto", not {declared!r}.')
    if not declared or (is_auto(declared) and method.is_algorithm_1):
        return None
    shared = table.on_shared_ids()
    if is_auto(declared):
        for form in filter(_is_in_mirror_order, (shared, table) if table.long else (table,)):
            if looks_symmetric(observed := form.observed):
                # A fit at a given ridge is to the observations alone, with no mirror images added.
                whole = len(mirrored(observed)) == len(observed)
                return form if whole or is_tuned(parameters) else None
        return None
    if not is_square(shared.observed):
        raise ValueError(f"symmetric=True needs a square matrix, not shape {table.observed.shape}.")
    if not _is_in_mirror_order(shared):
        raise ValueError(
            "A symmetric matrix needs the same labels, in the same order, on its rows and its "
            "columns. Reindex both by all the labels, give a long table, or pass symmetric=False."
        )
    return shared


def _is_in_mirror_order(table: Labelled) -> bool:
    columns = table.mirror_columns()
    return columns is not None and bool((np.diff(columns) > 0).all())


def is_tuned(parameters: Parameters) -> bool:
    """Whether "auto" settings are tuned. The CV estimator tunes them whatever its ridges are."""
    return parameters["ridge_on"] != "scores" and is_auto(parameters.get("ridge", "auto"))


def within(value: Any, low: float, below: float) -> bool:
    return isinstance(value, Real) and low <= float(value) < below

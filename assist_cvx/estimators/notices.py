"""What a fit warns of: options that have no effect, and estimates that miss what was asked."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from assist_cvx.arrays import Array
from assist_cvx.design.kernels import KERNELS
from assist_cvx.design.samples import Samples
from assist_cvx.design.scalings import PLAIN
from assist_cvx.estimators.candidates import NO_ITERATION
from assist_cvx.estimators.presets import PAPER
from assist_cvx.method.admm import RHO_FLOOR, Schedule
from assist_cvx.method.levels import default_resolution
from assist_cvx.series.recipe import Recipe
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.stages.responses import Response
from assist_cvx.stages.solve import Record
from assist_cvx.stages.trouble import troubles
from assist_cvx.tuning.choices import Choices

_CALLER = 4
"""The frames from a warning here to the line that called `fit`."""


def warn_of_idle_options(
    p: Mapping[str, Any], recipe: Recipe, choices: Choices, samples: Samples
) -> None:
    """Name each option that was set and can change nothing, with the reason.

    An option counts as unset if it has its default, a preset's value, or the value that
    `resolved_params_` gives it, so that a fit from those is silent.
    """
    unset: dict[str, list[Any]] = {
        "bandwidth": ["auto", 1],
        "solver_options": [None, {}],
        "rho": ["auto", "authors", RHO_FLOOR, recipe.ridge],
        "rho_growth": [Schedule.growth, PAPER["rho_growth"]],
        "max_iter": [Schedule.max_iter, PAPER["max_iter"]],
        "tol": [Schedule.tol],
        "interpolate": ["auto", False, recipe.aggregation.interpolates],
        "resolution": [None, default_resolution(samples.size)],
        "symmetric": ["auto", False],
        "standardize": [True, False, PLAIN],
        "loss": ["hinge"],
        "penalty_weight": ["auto", 0],
    }
    for name, reason in _idle(p, recipe, choices):
        if name in p and p[name] not in unset[name]:
            warnings.warn(f"{name}={p[name]!r} has no effect: {reason}.", stacklevel=_CALLER)


def _idle(p: Mapping[str, Any], recipe: Recipe, choices: Choices) -> Iterator[tuple[str, str]]:
    kernels = [kernel for kernel, _ in choices.kernels]
    if not any(isinstance(kernel, str) and kernel in KERNELS for kernel in kernels):
        yield "bandwidth", f"only the kernels {' and '.join(KERNELS)} have one"
    if any(map(callable, kernels)):
        yield "standardize", "a kernel of your own gets X as it is"
    if recipe.solver.name == NATIVE or callable(p["solver"]):
        yield "solver_options", "they are for a CVXPY solver, and none takes the primal step"
    if not choices.iterates and not any(kind.turns for kind in choices.series):
        yield from ((name, NO_ITERATION) for name in ("rho", "rho_growth", "max_iter", "tol"))
    if p["schedule"] is not None:
        yield from ((name, "the schedule takes its place") for name in ("rho_growth", "tol"))
    yield "interpolate", "the aggregation takes its place"
    if not isinstance(recipe.reduction.levels, str):
        yield "resolution", "the levels are given"
    if p["projection"] is not None:
        yield "symmetric", "the projection alone says which coefficients are allowed"
    if p.get("losses") is not None:
        yield "loss", "losses takes its place"
    if not recipe.has_penalty_function:
        yield "penalty_weight", "the penalty has only constraints"


def warn_of_flat_rows(p: Mapping[str, Any], choices: Choices) -> None:
    """For an X of two axes."""
    limited = p.get("rank", p.get("ranks")) is not None
    limited &= any(pair["rank"] is not None for pair in choices.limits.values())
    if limited and p["matrix_shape"] is None:
        warnings.warn(
            "X has flat rows, and each counts as a matrix of one column, so the rank limits "
            "nothing. Give matrix_shape=(d1, d2), or X of shape (n, d1, d2).",
            stacklevel=_CALLER,
        )


def warn_of_estimates(responses: list[Response], estimates: list[Array]) -> None:
    """Judge each series by its estimates for the training samples."""
    response, complaint = responses[0], responses[0].complaint(estimates[0])
    levels, span = response.shown_levels, response.span
    rounding = 1e-9 * span.unit + 4 * np.spacing(max(-span.low, span.high))
    if span.unit and (levels[0] < span.low - rounding or levels[-1] > span.high + rounding):
        complaint = (
            f"The levels run from {levels[0]:g} to {levels[-1]:g}, but the responses only from "
            f"{span.low:g} to {span.high:g}, so predictions can leave that range. Give levels "
            "within it, or a wider response_range."
        )
    elif np.ptp(response.samples.y) > 0 and not any(map(np.ptp, estimates)):
        complaint = (
            "Every level gives all the samples the same sign, so the estimate is a constant. If X "
            "should predict y, use a smaller ridge or penalty_weight, or other levels."
        )
    if complaint:
        warnings.warn(complaint, stacklevel=_CALLER)


def warn_of_trouble(history: list[Record], notes: list[str]) -> None:
    for message in troubles(history, notes):
        warnings.warn(message, ConvergenceWarning, stacklevel=_CALLER)

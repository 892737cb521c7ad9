"""What a fit warns of: options that have no effect, and estimates that miss what was asked."""

import reprlib
import warnings
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from assist_cvx.arrays import Array
from assist_cvx.design.kernels import KERNELS, LINEAR
from assist_cvx.design.samples import SampleSet
from assist_cvx.design.scalings import ADAPTIVE, PLAIN
from assist_cvx.estimators.presets import PAPER
from assist_cvx.estimators.resolve import aggregate_of
from assist_cvx.method.admm import RHO_FLOOR, Schedule
from assist_cvx.method.declarations import probes
from assist_cvx.method.functions import agree
from assist_cvx.method.levels import default_resolution
from assist_cvx.series.designs import Designs
from assist_cvx.series.kinds import KINDS
from assist_cvx.series.recipe import Recipe
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.stages.aggregation import get_aggregation
from assist_cvx.stages.responses import Response
from assist_cvx.stages.solve import Record
from assist_cvx.stages.trouble import troubles
from assist_cvx.tuning.choices import Choices

_CALLER = 4
"""The frames from a warning here to the line that called `fit`."""

_CONSTANT = 1e-3
"""Interpolated estimates are never quite constant. This share of y's spread counts as none."""


def warn_of_idle_options(
    p: Mapping[str, Any], recipe: Recipe, choices: Choices, designs: Designs, history: list[Record]
) -> None:
    """Name each option that was set and could change nothing, with the reason.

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
        "symmetric": ["auto", False],
        "standardize": [True, False, PLAIN],
        "loss": ["hinge"],
        "penalty_weight": ["auto", 0],
        "penalty_weights": [None],
        "rule": ["best", "least"],
    }
    idle = (
        *_idle_in_the_fit(p, recipe, choices, designs),
        *_idle_in_admm(p, recipe, choices, designs.whole.samples, history),
    )
    for name, reason in dict(idle).items():
        if name in p and not any(_equals(p[name], value) for value in unset.get(name, ())):
            _warn_of_idle(name, p[name], reason)


def warn_of_idle_readout(p: Mapping[str, Any], samples: SampleSet) -> None:
    """The same for the options that a sign series over any classifier has too."""
    usual = None, default_resolution(samples.size)
    if not isinstance(p["levels"], str) and p["resolution"] not in usual:
        _warn_of_idle("resolution", p["resolution"], "the levels are given")
    if p["interpolate"] not in ("auto", False, get_aggregation(aggregate_of(p)).interpolates):
        _warn_of_idle("interpolate", p["interpolate"], "the aggregation takes its place")


def _warn_of_idle(name: str, value: Any, reason: str) -> None:
    warnings.warn(f"{name}={reprlib.repr(value)} has no effect: {reason}.", stacklevel=_CALLER + 1)


def _equals(given: Any, value: Any) -> bool:
    return not isinstance(given, np.ndarray) and bool(given == value)


def _idle_in_the_fit(
    p: Mapping[str, Any], recipe: Recipe, choices: Choices, designs: Designs
) -> Iterator[tuple[str, str]]:
    kernels = [kernel for kernel, _ in choices.kernels]
    if not any(isinstance(kernel, str) and kernel in KERNELS for kernel in kernels):
        yield "bandwidth", f"only the kernels {' and '.join(KERNELS)} have one"
    if any(map(callable, kernels)):
        yield "standardize", "a kernel of your own gets X as it is"
    if kernels == [LINEAR] and recipe.view.mixing != ADAPTIVE and not designs.are_rescaled:
        yield "standardize", "X is all but on that scale already, or has no such pattern to use"
    if recipe.solver.name == NATIVE or callable(p["solver"]):
        yield "solver_options", "they are for a CVXPY solver, and none takes the primal step"
    if p["projection"] is not None:
        yield "symmetric", "the projection alone says which coefficients are allowed"
    binds = any(pair.support_binds(designs.whole.shape) for pair in choices.limits)
    if LINEAR not in kernels and not binds:
        yield "symmetric", "a kernel has no coefficient, and there is no support to keep symmetric"
    if p.get("losses") is not None:
        yield "loss", "losses takes its place"
    if recipe.regulariser is not None and not recipe.has_penalty_function:
        yield from product(
            ("penalty_weight", "penalty_weights"), ["the penalty has only constraints"]
        )
    if len(choices.limits) == 1:
        yield "rule", "there is only one rank and support to choose"


def _idle_in_admm(
    p: Mapping[str, Any],
    recipe: Recipe,
    choices: Choices,
    samples: SampleSet,
    history: list[Record],
) -> Iterator[tuple[str, str]]:
    in_folds = (choices.are_open and choices.iterates) or any(kind.turns for kind in choices.series)
    residuals = (entry[name] for entry in history for name in ("primal_residual", "dual_residual"))
    iterated = in_folds or any(map(np.any, residuals))
    if p["schedule"] is not None:
        yield from product(("rho_growth", "tol"), ["the schedule takes its place"])
    elif not iterated:
        reason = "one primal step solved each level, so ADMM did not iterate"
        yield from product(("rho", "rho_growth", "max_iter", "tol"), [reason])

    # Without limits a named start is zero, and a matrix matters only to an iteration.
    shape = samples.shape
    usual = (), ("zero",), KINDS[recipe.series].starts(recipe, shape, len(samples))
    linear = (LINEAR, 1.0) in choices.kernels
    if not (linear and any(recipe.structure_at(pair).is_limited(shape) for pair in choices.limits)):
        if all(isinstance(start, str) for start in recipe.starts):
            idle = recipe.starts not in usual
        else:
            idle = not iterated and all(loss.minus is None for loss in choices.losses)
        if idle:
            yield "starts", "B has no rank, support or projection, so every start has the same end"


def warn_of_projection(p: Mapping[str, Any], recipe: Recipe, shape: tuple[int, ...]) -> None:
    """ADMM and the choice between starts take it that the function leaves its own results alone."""
    if callable(p["projection"]):
        nearest = recipe.structure_at(recipe.limits).nearest
        if not agree(nearest(once := nearest(probes(shape)[:1])), once, 0.05):
            warnings.warn(
                "The function `projection` moves its own results, so it projects on no set, and "
                "the fit minimises no stated objective. To shrink B, give a Penalty.",
                stacklevel=_CALLER,
            )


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
    y = response.observed(response.samples.y)[response.samples.weights > 0]
    if np.ptp(y) > 0 and (y.max() <= span.low or y.min() >= span.high):
        complaint = (
            f"The responses run from {y.min():g} to {y.max():g}, so all the levels lie outside "
            "them, and the estimate is a constant. Give a response_range that holds them, or none."
        )
    elif span.unit and (levels[0] < span.low - rounding or levels[-1] > span.high + rounding):
        complaint = (
            f"The levels run from {levels[0]:g} to {levels[-1]:g}, but the responses only from "
            f"{span.low:g} to {span.high:g}, so predictions can leave that range. Give levels "
            "within it, or a wider response_range."
        )
    elif max(map(np.ptp, estimates)) < _CONSTANT * y.std() and np.ptp(y) > 0:
        complaint = complaint or (
            "Every level gives all the samples the same sign, so the estimate is a constant. If X "
            "should predict y, use a smaller ridge or penalty_weight, or other levels."
        )
    if complaint:
        warnings.warn(complaint, stacklevel=_CALLER)


def warn_of_trouble(history: list[Record], notes: list[str]) -> None:
    for message in troubles(history, notes):
        warnings.warn(message, ConvergenceWarning, stacklevel=_CALLER)

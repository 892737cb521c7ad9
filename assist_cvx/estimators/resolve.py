"""From an estimator's parameters to a `Recipe`. Every "auto" is checked and resolved here.

| Parameter     | With a given ridge | With the ridge left to the data          |
|---------------|--------------------|------------------------------------------|
| `levels`      | even               | quantile                                 |
| `interpolate` | False              | True                                     |
| `series`      | free               | chosen by cross-validation               |
| `standardize` | one divisor        | True lets tuning choose a scaling of X   |

The CV estimators count as leaving the ridge to the data.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import Bunch, check_random_state

from assist_cvx.arrays import Array
from assist_cvx.checks import (
    check_count,
    check_positive,
    check_resolution,
    check_rule,
    is_auto,
    is_count,
)
from assist_cvx.design.base import Design
from assist_cvx.design.kernels import LINEAR
from assist_cvx.design.samples import SampleSet
from assist_cvx.design.scalings import ENTRIES, MIXING, UNITS
from assist_cvx.estimators import candidates
from assist_cvx.estimators.candidates import NO_ITERATION, as_list
from assist_cvx.method import authors
from assist_cvx.method.levels import ResponseRange, default_resolution, resolve_readout
from assist_cvx.method.losses import get_loss
from assist_cvx.method.penalties import get_penalty
from assist_cvx.method.projection import Limits
from assist_cvx.method.targets import get_target
from assist_cvx.series.kinds import FREE, KINDS
from assist_cvx.series.recipe import Recipe, View
from assist_cvx.series.starts import STARTS
from assist_cvx.solvers.proximal.regulariser import Regulariser
from assist_cvx.stages.aggregation import get_aggregation
from assist_cvx.stages.problem import Ridge
from assist_cvx.stages.reduction import RESPONSES, Reduction, RidgeByLevel
from assist_cvx.stages.schedule import Geometric, get_schedule
from assist_cvx.stages.solver import get_solver
from assist_cvx.stages.structure import get_structure
from assist_cvx.tuning.choices import Choices


def reduction_of(given: Mapping[str, Any], classes: Iterable[Any]) -> Reduction:
    """What is estimated, from `target`, `levels` and `response_range`."""
    levels, target, span = given["levels"], get_target(given["target"]), given["response_range"]
    classes = tuple(classes)
    if classes and span is not None and ResponseRange.of(np.zeros(1), span) != ResponseRange(-1, 1):
        raise ValueError("A classifier's response_range is always (-1, 1).")
    if classes and target.kind not in ("mean", "weights"):
        raise ValueError(
            "A classifier estimates probabilities, which are means, so it takes no other "
            "target. For ordered grades, use a regressor."
        )
    if isinstance(levels, str):
        return Reduction(target, span, resolve_readout("auto", levels, _tuned(given))[1], classes)
    return Reduction(target, span, _check_levels(levels, bool(classes)), classes)


def aggregate_of(given: Mapping[str, Any]) -> Any:
    """The name or the function of the aggregation, from `aggregate` and `interpolate`."""
    interpolate, _ = resolve_readout(given["interpolate"], "even", _tuned(given))
    target, aggregate = get_target(given["target"]), given["aggregate"]
    own, owned = RESPONSES[target.kind].aggregate, [kind.aggregate for kind in RESPONSES.values()]
    if aggregate is None:
        return own or ("interpolated" if interpolate else "signs")
    if aggregate != own and (own or aggregate in owned):
        raise ValueError(
            f"aggregate={aggregate!r} does not suit the target {target.name!r}. "
            "Give aggregate=None."
        )
    return aggregate


def _tuned(given: Mapping[str, Any]) -> bool:
    return is_auto(given.get("ridge", "auto"))


def resolve(
    parameters: Mapping[str, Any], samples: SampleSet, classes: Iterable[Any]
) -> tuple[Recipe, Choices]:
    """A recipe with the first of each choice, and the choices that are left to tuning."""
    p, shape = _as_grids(parameters), samples.shape
    check_rule(p.rule)
    if p.callback is not None and not callable(p.callback):
        raise ValueError(f"callback must be a function or None, not {p.callback!r}.")
    if p.resolution is not None:
        check_resolution(p.resolution)

    reduction, penalty = reduction_of(parameters, classes), get_penalty(p.penalty)
    limits = candidates.limits(p, samples, drop_impossible=p.reported)
    losses = [get_loss(loss) for loss in as_list("losses", p.losses, [p.loss])]
    starts, weights = (
        _starts(p.starts, shape),
        candidates.penalty_weights(p.penalty_weights, penalty),
    )
    # What the user has declared of B, or of its starts, holds on the standardised scale.
    declared = p.projection is not None or penalty is not None or bool(starts)
    written_out = p.ranks is not None and p.supports is not None
    exhaustive = p.ridges is not None and (written_out or bool(starts))
    screened = p.ridges is None or (not exhaustive and len(limits) > 1)
    named = isinstance(p.standardize, str)
    search = named or (bool(p.standardize) and not declared and screened)
    view = _view(p, limits) if named else View()
    kernels = candidates.kernels(p, p.automatic and not exhaustive, starts, samples)
    random = any(isinstance(start, str) and start == "random" for start in starts)
    recipe = Recipe(
        reduction=reduction,
        solver=get_solver(p.solver, losses, p.solver_options, p.n_jobs, p.verbose),
        structure_at=get_structure(p.projection),
        schedule=_schedule(p),
        aggregation=get_aggregation(aggregate_of(parameters)),
        resolution=p.resolution or default_resolution(samples.size),
        series=FREE.name,
        loss=losses[0],
        ridge=1.0,
        limits=next(iter(limits)),
        regulariser=None if penalty is None else Regulariser(penalty, shape),
        penalty_weight=1.0 if weights is None else float(weights.max()),
        standardize=bool(p.standardize),
        view=view._replace(kernel=kernels[0][0], bandwidth=kernels[0][1]),
        search=search,
        starts=starts,
        seed=check_random_state(p.random_state).randint(2**31) if random else 0,
        first_rho=_authors_rho if isinstance(p.rho, str) and p.rho == "authors" else None,
        callback=p.callback,
    )
    series = candidates.series(p, recipe, reduction.kind(samples), shape)
    structures = (replace(recipe, limits=pair).structure(shape) for pair in limits)
    iterates = all(kind.turns for kind in series) or any(s.needs_admm(shape) for s in structures)
    if p.schedule is not None and not iterates:
        raise ValueError(f"schedule has nothing to steer, since {NO_ITERATION}.")
    ridges = None if p.ridges is None else candidates.ridges(p.ridges, samples.size, iterates)
    choices = Choices(
        limits,
        ridges,
        weights,
        losses,
        series,
        kernels,
        rescale=search and ridges is None and not named,
        rule=p.rule,
        exhaustive=exhaustive,
        reported=p.reported,
        default_supports=p.supports is None,
        own_folds=not (p.get("cv") is None or is_count(p.cv)),
        iterates=iterates,
    )
    weight, ridge = 0.0 if weights is None else weights[0].item(), ridges[0] if ridges else 1.0
    return replace(recipe, series=series[0].name, penalty_weight=weight, ridge=ridge), choices


def _as_grids(parameters: Mapping[str, Any]) -> Bunch:
    """A plain estimator is a CV estimator with one value in each grid."""
    p = Bunch(**parameters, reported="ranks" in parameters, automatic=_tuned(parameters))
    if not p.reported:
        p.update(ranks=[p.rank], supports=[p.support], losses=None, rule="best")
        p.ridges = None if is_auto(p.ridge) else [p.ridge]
        p.penalty_weights = None if is_auto(p.penalty_weight) else [p.penalty_weight]
    elif p.ridges is not None:
        p.ridges = as_list("ridges", p.ridges, [])
    return p


def resolved_parameters(
    given: Mapping[str, Any], recipe: Recipe, choices: Choices, design: Design
) -> dict[str, Any]:
    """The parameters with which the plain estimator fits this recipe."""
    grids = ("ranks", "supports", "ridges", "penalty_weights", "losses", "cv", "rule")
    starts, rho = KINDS[recipe.series].starts(recipe, design.shape, len(design.samples)), "auto"
    iterates = KINDS[recipe.series].turns or recipe.structure(design.shape).needs_admm(design.shape)
    has_nodes = recipe.view.kernel == LINEAR or recipe.limits.support_binds(design.shape)
    if recipe.first_rho is not None:  # each fold has its own, so no one number would refit it
        rho = given["rho"]
    elif not callable(recipe.ridge) or recipe.schedule.rho is not None:
        rho = recipe.schedule.first(np.array([recipe.ridge]))[0].item()
    return {name: value for name, value in given.items() if name not in grids} | {
        **choices.names_of(recipe),
        "loss": name_of_loss(given, recipe, choices),
        "ridge": as_given(recipe.ridge),
        "penalty_weight": recipe.penalty_weight,
        "resolution": recipe.resolution,
        "levels": recipe.reduction.levels,
        "interpolate": recipe.aggregation.interpolates,
        "solver": given["solver"] if callable(given["solver"]) else recipe.solver.name,
        "symmetric": recipe.limits.symmetric and given["projection"] is None and has_nodes,
        "schedule": given["schedule"] if iterates else None,
        "series": recipe.series,
        "starts": given["starts"] if recipe.starts else starts,
        "standardize": recipe.view.scaling if recipe.search else recipe.standardize,
        "kernel": recipe.view.kernel,
        "bandwidth": recipe.view.bandwidth,
        "rho": rho,
    }


def as_given(ridge: Ridge) -> Ridge:
    """A number, or the user's own function."""
    return ridge.given.function if isinstance(ridge, RidgeByLevel) else ridge


def name_of_loss(given: Mapping[str, Any], recipe: Recipe, choices: Choices) -> Any:
    """The recipe's loss as the user gave it: by name, or as an object."""
    losses = as_list("losses", given.get("losses"), [given["loss"]])
    return next(g for g, loss in zip(losses, choices.losses, strict=True) if loss is recipe.loss)


def _check_levels(levels: Any, classes: bool) -> tuple[float, ...]:
    try:
        values = np.asarray(levels, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or len(values) == 0 or not np.isfinite(values).all():
        raise ValueError(
            f'levels must be "even", "quantile", "auto" or a sequence of finite numbers, not '
            f"{levels!r}. To set only how many there are, use resolution."
        )
    check_resolution(max(1, len(values) // 2))
    if (wrong := np.flatnonzero(np.diff(values) <= 0)).size:
        before, after = values[wrong[0] : wrong[0] + 2]
        raise ValueError(f"levels must be in increasing order, but {after:g} follows {before:g}.")
    if classes and np.abs(values).max() > 1:
        raise ValueError("A classifier's levels lie in [-1, 1]: the probability p is at 2p - 1.")
    return tuple(values.tolist())


def _view(p: Bunch, limits: Iterable[Limits]) -> View:
    """That of the scaling which `standardize` names."""
    standardize = p.standardize
    names = [*UNITS, *MIXING, *(f"{units}, {mixing}" for units in UNITS for mixing in MIXING)]
    if standardize not in names:
        raise ValueError(
            f"standardize must be True, False, a choice of units ({', '.join(UNITS)}), a mixing "
            f'({", ".join(MIXING)}), or both as in "rows, coloured"; not {standardize!r}.'
        )
    if ENTRIES in standardize and any(pair.rank_binds for pair in limits):
        raise ValueError(f'standardize={standardize!r} would not keep the rank of B. Use "axes".')
    matrices = not isinstance(p.starts, str) and not all(isinstance(s, str) for s in p.starts)
    declared = p.projection is not None or p.penalty is not None or matrices
    if declared:
        raise ValueError(
            f"standardize={standardize!r} changes the scale of B, on which a penalty, a projection "
            "and a given start are declared. Use standardize=True, or rescale X yourself."
        )
    return View.named(standardize)


def _starts(given: Any, shape: tuple[int, ...]) -> tuple[str | Array, ...]:
    """Names and matrices; none, if they are left to `default_starts`."""
    alone = isinstance(given, str) or getattr(given, "shape", None) == shape
    starts = [given] if alone else list(given)
    if len(starts) == 1 and is_auto(starts[0]):
        return ()
    names = {start for start in starts if isinstance(start, str)}
    if not starts or names - set(STARTS) or (isinstance(starts[0], str) and starts[0] == "shared"):
        raise ValueError(
            f'starts must be "auto", or a sequence of matrices and of {", ".join(STARTS)}, where '
            f'"shared" follows another start; got {given!r}.'
        )
    return tuple(_check_start(start, k, shape) for k, start in enumerate(starts))


def _check_start(start: Any, position: int, shape: tuple[int, ...]) -> str | Array:
    if isinstance(start, str):
        return start
    try:
        matrix = np.array(start, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"starts[{position}] is neither a name nor an array of numbers.") from None
    if matrix.shape != shape:
        raise ValueError(
            f"starts[{position}] has shape {matrix.shape}, but a start must have the shape of one "
            f"sample, {shape}."
        )
    if not np.isfinite(matrix).all():
        raise ValueError(f"starts[{position}] holds NaN or an infinite number.")
    return matrix


def _schedule(p: Bunch) -> Geometric:
    named = isinstance(p.rho, str) and p.rho in ("auto", "authors")
    for name in ("tol", "rho_growth", *(() if named else ("rho",))):
        check_positive(name, p[name])
    if p.rho_growth < 1:
        raise ValueError(f"rho_growth must be at least 1, not {p.rho_growth!r}.")
    check_count("max_iter", p.max_iter)
    settings = {"growth": p.rho_growth, "max_iter": p.max_iter, "tol": p.tol}
    rho = None if named else float(p.rho)
    return get_schedule(p.schedule, rho=rho, rough=not p.exact_steps, **settings)


def _authors_rho(design: Design) -> float:
    lengths = np.sqrt(sum(np.vecdot(block.T, block.T) for _, block in design.blocks()))
    return authors.first_rho(float(lengths @ design.weights) or 1.0, design.samples.size)

"""From an estimator's parameters to a `Recipe`. Every "auto" is checked and resolved here.

| Parameter     | With a given ridge | With the ridge left to the data          |
|---------------|--------------------|------------------------------------------|
| `levels`      | even               | quantile                                 |
| `interpolate` | False              | True                                     |
| `series`      | free               | chosen by cross-validation               |
| `standardize` | one divisor        | True lets tuning choose a scaling of X   |

The CV estimators count as leaving the ridge to the data.
"""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Real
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
from assist_cvx.design.kernels import KERNELS, LANDMARKS, LINEAR, MOST_SAMPLES, Kernel
from assist_cvx.design.samples import Samples
from assist_cvx.design.scalings import ENTRIES, MIXING, PLAIN, UNITS
from assist_cvx.estimators.inputs import first_asymmetric
from assist_cvx.method.admm import RHO_FLOOR, Schedule
from assist_cvx.method.levels import default_resolution, default_ridge, resolve_readout
from assist_cvx.method.losses import get_loss
from assist_cvx.method.penalties import Penalty, get_penalty
from assist_cvx.method.projection import Limits, Support
from assist_cvx.method.targets import get_target
from assist_cvx.series.kinds import KINDS
from assist_cvx.series.recipe import Choices, Recipe
from assist_cvx.series.response import Readout
from assist_cvx.series.starts import STARTS, default_starts
from assist_cvx.solvers.choice import choose_solver
from assist_cvx.solvers.proximal.regulariser import Regulariser
from assist_cvx.solvers.solver import Solver
from assist_cvx.tuning.constants import BANDWIDTHS

_DEFAULT_RANKS = (1, 3, None)


def readout_of(given: Mapping[str, Any], automatic: bool, classes: bool) -> Readout:
    """What is estimated and how it is read, from `target`, `levels` and `interpolate`."""
    levels, named = given["levels"], isinstance(given["levels"], str)
    interpolate, spacing = resolve_readout(
        given["interpolate"], levels if named else "even", automatic
    )
    return Readout(
        get_target(given["target"]),
        given["response_range"],
        spacing if named else _check_levels(levels, classes),
        interpolate,
        classes,
    )


def resolve(
    parameters: Mapping[str, Any], samples: Samples, readout: Readout
) -> tuple[Recipe, Choices]:
    """A recipe with the first of each choice, and the choices that are left to tuning."""
    p = Bunch(**parameters)
    tunes = "ranks" in p
    if not tunes:  # a plain estimator is a CV estimator with one value in each grid
        p.update(ranks=[p.rank], supports=[p.support], losses=None, rule="best")
        p.ridges = None if is_auto(p.ridge) else [p.ridge]
        p.penalty_weights = None if is_auto(p.penalty_weight) else [p.penalty_weight]
    check_rule(p.rule)
    for name in ("projection", "callback"):
        if p[name] is not None and not callable(p[name]):
            raise ValueError(f"{name} must be a function or None, not {p[name]!r}.")
    if p.resolution is not None:
        check_resolution(p.resolution)

    penalty, limits = get_penalty(p.penalty), _limits(p, samples, drop_impossible=tunes)
    ridges = None if p.ridges is None else _ridges(p.ridges, samples.size)
    losses = [get_loss(loss) for loss in _as_list("losses", p.losses, [p.loss])]
    starts, weights = _starts(p.starts, samples.shape), None
    if p.penalty_weights is not None:
        weights = _penalty_weights(_as_list("penalty_weights", p.penalty_weights, []), penalty)
    if penalty is None or penalty.function is None:
        weights = np.zeros(1)
    binary = readout.classes or (readout.target is get_target("mean") and samples.is_binary)
    series = _series(p.series, penalty, samples.shape, tunes or ridges is None, binary)
    # What the user has declared of B, or of its starts, holds on the standardised scale.
    declared = p.projection is not None or penalty is not None or bool(starts)
    written_out = p.ranks is not None and p.supports is not None
    exhaustive = ridges is not None and (written_out or bool(starts))
    scaling = _scaling(p.standardize, limits, p)
    screened = ridges is None or (not exhaustive and len(limits) > 1)
    if scaling is None and p.standardize and not declared and screened:
        scaling = PLAIN

    kernels = _kernels(p, ridges is None or (tunes and not exhaustive), starts, samples)
    solvers = [choose_solver(p.solver, loss) for loss in losses]
    random = any(isinstance(start, str) and start == "random" for start in starts)
    recipe = Recipe(
        readout=readout,
        resolution=p.resolution or default_resolution(samples.size),
        series=series[0],
        loss=losses[0],
        ridge=1.0 if ridges is None else float(ridges[0]),
        limits=next(iter(limits)),
        projection=p.projection,
        regulariser=None if penalty is None else Regulariser(penalty, samples.shape),
        penalty_weight=0.0 if weights is None else float(weights[0]),
        standardize=bool(p.standardize),
        scaling=scaling,
        kernel=kernels[0][0],
        bandwidth=kernels[0][1],
        starts=starts,
        seed=check_random_state(p.random_state).randint(2**31) if random else 0,
        schedule=_schedule(p),
        solver=Solver(max(solvers, key=str.isupper), p.solver_options, p.n_jobs, p.verbose),
        callback=p.callback,
    )
    rescale = scaling is not None and ridges is None and not isinstance(p.standardize, str)
    choices = Choices(
        limits,
        ridges,
        weights,
        losses,
        series,
        kernels,
        rescale,
        p.rule,
        exhaustive,
        reported=tunes,
        default_supports=p.supports is None,
        own_folds=not (p.get("cv") is None or is_count(p.cv)),
    )
    return recipe, choices


def resolved_parameters(
    given: Mapping[str, Any], recipe: Recipe, choices: Choices, samples: Samples
) -> dict[str, Any]:
    """The parameters with which the plain estimator fits this recipe."""
    grids = ("ranks", "supports", "ridges", "penalty_weights", "losses", "cv", "rule")
    readout, rho = recipe.readout, recipe.schedule.rho
    starts = default_starts(recipe, samples.shape, len(samples))
    return {name: value for name, value in given.items() if name not in grids} | {
        **choices.names_of(recipe),
        "loss": name_of_loss(given, recipe, choices),
        "ridge": recipe.ridge,
        "penalty_weight": recipe.penalty_weight,
        "resolution": recipe.resolution,
        "levels": readout.levels,
        "interpolate": readout.interpolate,
        "solver": recipe.solver.name,
        "symmetric": recipe.limits.symmetric,
        "series": recipe.series,
        "starts": given["starts"] if recipe.starts else starts,
        "standardize": recipe.scaling or recipe.standardize,
        "kernel": recipe.kernel,
        "bandwidth": recipe.bandwidth,
        "rho": max(recipe.ridge, RHO_FLOOR) if rho is None else rho,
    }


def name_of_loss(given: Mapping[str, Any], recipe: Recipe, choices: Choices) -> Any:
    """The recipe's loss as the user gave it: by name, or as an object."""
    losses = _as_list("losses", given.get("losses"), [given["loss"]])
    return next(g for g, loss in zip(losses, choices.losses, strict=True) if loss is recipe.loss)


def _as_list(name: str, given: Any, default: Iterable[Any]) -> list[Any]:
    several = np.iterable(given) and not isinstance(given, str)
    values = list(default if given is None else given if several else [given])
    if not values:
        raise ValueError(f"{name} is empty.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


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


def _ridges(given: Any, n: float) -> Array:
    """ "1/n" is the paper's default."""
    return np.array(
        [
            default_ridge(n) if isinstance(r, str) and r == "1/n" else check_positive("ridge", r)
            for r in _as_list("ridges", given, [])
        ]
    )


def _penalty_weights(given: list[Any], penalty: Penalty | None) -> Array:
    for weight in given:
        if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= weight < np.inf:  # type: ignore[operator]
            raise ValueError(f'A penalty weight must be "auto" or at least 0, not {weight!r}.')
    if penalty is None and any(given):
        raise ValueError("A penalty weight was given, but no penalty.")
    return np.array(given, dtype=float)


def _limits(p: Bunch, samples: Samples, drop_impossible: bool) -> dict[Limits, dict[str, Any]]:
    """The distinct pairs of rank and support. A grid leaves out a rank above its support."""
    shape, symmetric = samples.shape, _is_symmetric(p.symmetric, samples)
    declared = p.projection is not None or p.penalty is not None
    ranks = _as_list(
        "ranks", p.ranks, [None] if declared or p.kernel not in (LINEAR, "auto") else _DEFAULT_RANKS
    )
    supports = _as_list("supports", p.supports, [None] if declared else _default_supports(shape))
    if p.projection is not None and any(value is not None for value in ranks + supports):
        raise ValueError(
            "A projection takes the place of rank and support, so leave those at None. "
            "It can call assist_cvx.project to impose them."
        )
    pairs: dict[Limits, dict[str, Any]] = {}
    for support in supports:
        oblong = is_auto(p.symmetric) and np.ndim(support) == 1 and len(set(support)) > 1
        widest = Limits.of(shape, None, support, symmetric and not oblong)
        for rank in ranks:
            if not (drop_impossible and is_count(rank) and rank > widest.rank):
                limits = Limits.of(shape, rank, support, widest.symmetric)
                pairs.setdefault(limits, {"rank": rank, "support": support})
    if not pairs:
        raise ValueError(
            f"Every rank in {ranks} exceeds every support in {supports}, for shape {shape}."
        )
    return pairs


def _default_supports(shape: tuple[int, ...]) -> list[Support]:
    """Small sizes that about double, half and three quarters of the whole, and no limit."""
    d = max(shape)
    small = [size for size in (2, 3, *(5 * 2**k for k in range(12))) if size < 0.42 * d]
    sizes = sorted({*small, d // 2, 3 * d // 4} - {0})
    return [*(s if s <= min(shape) else tuple(min(s, n) for n in shape) for s in sizes), None]


def _is_symmetric(symmetric: Any, samples: Samples) -> bool:
    if symmetric not in (True, False, "auto"):
        raise ValueError(f'symmetric must be True, False or "auto", not {symmetric!r}.')
    if not symmetric:
        return False
    if len(samples.shape) > 2 and symmetric != "auto":
        raise ValueError(f"symmetric=True is for matrices, not tensors of {samples.shape}.")
    odd = first_asymmetric(samples.X, samples.shape)
    if odd is not None and symmetric != "auto":
        raise ValueError(
            f"symmetric=True needs symmetric matrices, but sample {odd} (of shape "
            f"{samples.shape}) is not. Average each matrix with its transpose first."
        )
    return odd is None


def _series(
    name: str, penalty: Penalty | None, shape: tuple[int, ...], automatic: bool, binary: bool
) -> tuple[str, ...]:
    """The kinds of series to choose between."""
    if name not in ("auto", *KINDS):
        raise ValueError(f"series must be auto, {', '.join(KINDS)}; not {name!r}.")
    if penalty is not None and not penalty.is_cone(shape):
        if name not in ("auto", "free"):
            raise ValueError(
                f"series={name!r} rescales a coefficient, which could break the "
                f'constraints of the penalty {penalty.name!r}. Use series="free".'
            )
        return ("free",)
    if name != "auto" or not automatic:
        return ("free" if name == "auto" else name,)
    return ("calibrated",) if binary else tuple(KINDS)


def _scaling(standardize: Any, limits: Iterable[Limits], p: Bunch) -> str | None:
    """The scaling that `standardize` names, if it names one."""
    if not isinstance(standardize, str):
        return None
    names = [*UNITS, *MIXING, *(f"{units}, {mixing}" for units in UNITS for mixing in MIXING)]
    if standardize not in names:
        raise ValueError(
            f"standardize must be True, False, a choice of units ({', '.join(UNITS)}), a mixing "
            f'({", ".join(MIXING)}), or both as in "rows, coloured"; not {standardize!r}.'
        )
    if ENTRIES in standardize and any(pair.rank_binds for pair in limits):
        raise ValueError(f'standardize={standardize!r} would not keep the rank of B. Use "axes".')
    matrices = not isinstance(p.starts, str) and not all(isinstance(s, str) for s in p.starts)
    if p.projection is not None or p.penalty is not None or matrices:
        raise ValueError(
            f"standardize={standardize!r} changes the scale of B, on which a penalty, a projection "
            "and a given start are declared. Use standardize=True, or rescale X yourself."
        )
    return standardize


def _kernels(
    p: Bunch, tuned: bool, starts: tuple[str | Array, ...], samples: Samples
) -> list[tuple[Kernel, float]]:
    """Each kernel to choose from, with each of its bandwidths."""
    if not callable(p.kernel) and p.kernel not in (LINEAR, "auto", *KERNELS):
        raise ValueError(
            f'kernel must be "linear", "rbf", "laplacian", "auto" or a function, not {p.kernel!r}.'
        )
    given = None if is_auto(p.bandwidth) else [check_positive("bandwidth", p.bandwidth)]
    if p.kernel == LINEAR:
        return [(LINEAR, 1.0)]
    of_coefficient = {
        "A rank": p.ranks is not None and _as_list("ranks", p.ranks, []) != [None],
        "A penalty": p.penalty is not None,
        "A projection": p.projection is not None,
        "A matrix in starts": not all(isinstance(start, str) for start in starts),
        f"standardize={p.standardize!r}": str(p.standardize).endswith(MIXING),
    }
    for name in (name for name, used in of_coefficient.items() if used):
        raise ValueError(
            f"{name} has no meaning under kernel={p.kernel!r}, where there is no coefficient "
            'matrix B. Leave it out, or use kernel="linear".'
        )
    if len(samples) > MOST_SAMPLES:
        warnings.warn(
            f"The Gram matrix of {len(samples):,} samples would take too much memory and time, so "
            f"the kernel is replaced by its Nystroem approximation of rank {LANDMARKS:,}.",
            stacklevel=6,
        )
    if callable(p.kernel):
        return [(p.kernel, 1.0)]
    widths = given or (BANDWIDTHS if tuned or is_auto(p.kernel) else [1.0])
    curved = [(name, width) for name in KERNELS if p.kernel in (name, "auto") for width in widths]
    return [(LINEAR, 1.0), *curved] if is_auto(p.kernel) else [*curved]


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


def _schedule(p: Bunch) -> Schedule:
    for name in ("tol", "rho_growth", *(() if is_auto(p.rho) else ("rho",))):
        check_positive(name, p[name])
    if p.rho_growth < 1:
        raise ValueError(f"rho_growth must be at least 1, not {p.rho_growth!r}.")
    check_count("max_iter", p.max_iter)
    rho = None if is_auto(p.rho) else float(p.rho)
    return Schedule(rho, p.rho_growth, p.max_iter, p.tol, rough=not p.exact_steps)

"""From a completer's parameters to its settings. Every "auto" is resolved here.

`method_of` gives what stays fixed. `SearchSpace` holds the values among which `search` chooses.

An "auto" is tuned on held-out entries if the ridge is, and otherwise takes the paper's value.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import permutations
from numbers import Real
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from assist_cvx.checks import (
    check_count,
    check_parameter_types,
    check_positive,
    check_resolution,
    is_auto,
)
from assist_cvx.completion import blend, search
from assist_cvx.completion.labels import Labelled
from assist_cvx.completion.observed import Observed, highest_rank
from assist_cvx.completion.settings import FixedSettings, Weights
from assist_cvx.completion.symmetry import is_square, looks_symmetric, mirrored
from assist_cvx.method.levels import default_resolution, default_ridge, resolve_readout
from assist_cvx.method.losses import get_loss
from assist_cvx.method.targets import get_target
from assist_cvx.solvers.choice import choose_solver

Parameters = Mapping[str, Any]


def method_of(parameters: Parameters) -> FixedSettings:
    """Check the parameters that are never tuned."""
    check_parameter_types(parameters)
    check_count("max_iter", parameters["max_iter"])
    tol, growth, ridge_on = (parameters[name] for name in ("tol", "rho_growth", "ridge_on"))
    if not _within(tol, 0, np.inf):
        raise ValueError(f"tol must be a number from 0 up, not {tol!r}.")
    if not _within(growth, 1, np.inf):
        raise ValueError(f"rho_growth must be a number from 1 up, not {growth!r}.")
    if not isinstance(ridge_on, str) or ridge_on not in ("factors", "scores"):
        raise ValueError(f'ridge_on must be "factors" or "scores", not {ridge_on!r}.')
    loss = get_loss(parameters["loss"])
    return FixedSettings(
        loss=loss,
        seed=int(check_random_state(parameters["random_state"]).randint(2**31 - 1)),
        solver=choose_solver(parameters["solver"], loss),
        options=parameters["solver_options"],
        max_iter=parameters["max_iter"],
        tol=tol,
        target=get_target(parameters["target"]),
        response_range=parameters["response_range"],
        ridge_on=ridge_on,
        rho=check_positive("rho", parameters["rho"]),
        rho_growth=growth,
    )


@dataclass(frozen=True)
class SearchSpace:
    """The values that each setting may take, and whether the blend's weights are to be learnt."""

    grid: search.Grid
    learns_blend: bool

    @classmethod
    def of(cls, parameters: Parameters, observed: Observed, method: FixedSettings) -> "SearchSpace":
        """Check the parameters of either completer against the array."""
        ranks, ridges, resolutions = _lists(parameters)
        tuned = _is_tuned(parameters, method)
        if method.is_algorithm_1:
            if parameters["series"] == "pooled" or parameters["smoothing"] not in ("auto", 0):
                raise ValueError('Pooled levels and smoothing need ridge_on="factors".')
            highest = highest_rank(observed.shape)
            ranks = ranks or [min(rank, highest) for rank in range(2, 21, 2)]
            ridges = ridges or [default_ridge(len(observed))]
        usual = default_resolution(len(observed))
        if resolutions is None and tuned and "resolutions" in parameters:
            # The finest is enough for a noiseless array, if the levels' weights fit in 400 MB.
            finest = min(128, 10**8 // (2 * len(observed)))
            resolutions = [min(search.COARSE_RESOLUTION, usual), usual, max(finest, usual)]
        for resolution in resolutions or []:
            check_resolution(resolution)

        interpolate, spacing = resolve_readout(
            parameters["interpolate"], parameters["levels"], tuned
        )
        scale = parameters["scale"]
        scale = "none" if method.symmetric and is_auto(scale) else scale
        others = {
            "series": _series(parameters["series"]),
            "smoothing": _smoothings(parameters["smoothing"]),
            "scale": _scales(scale, len(observed.shape)),
        }
        grid: dict[str, Sequence[Any]] = {
            "rank": search.allowed_ranks(observed.shape, ranks),
            "ridge": sorted({check_positive("ridge", ridge) for ridge in ridges or search.RIDGES}),
            "resolution": sorted({int(resolution) for resolution in resolutions or [usual]}),
            "levels": [spacing],
            "interpolate": [interpolate],
            **{name: values if tuned else values[:1] for name, values in others.items()},
        }
        # One given rank or ridge asks for one particular series, so nothing is blended with it.
        free = tuned and all(given is None or len(given) > 1 for given in (ranks, ridges))
        learns, weights = _blend(parameters["blend"], observed, method, free)
        return cls(grid | {"blend": [weights]}, learns)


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
                return form if whole or _is_tuned(parameters, method) else None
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


def _is_tuned(parameters: Parameters, method: FixedSettings) -> bool:
    """Whether "auto" settings are tuned. The CV estimator tunes them whatever its ridges are."""
    return not method.is_algorithm_1 and is_auto(parameters.get("ridge", "auto"))


def _lists(parameters: Parameters) -> list[list[Any] | None]:
    """The given ranks, ridges and resolutions. None stands for the default ones."""
    if "rank" in parameters:
        rank, ridge, resolution = (parameters[name] for name in ("rank", "ridge", "resolution"))
        return [
            None if is_auto(rank) else [rank],
            None if is_auto(ridge) else [ridge],
            None if resolution is None else [resolution],
        ]
    lists = []
    for name in ("ranks", "ridges", "resolutions"):
        values = parameters[name]
        if values is not None and (np.ndim(values) != 1 or len(values) == 0):
            raise ValueError(f"{name} must be a list of one or more values, not {values!r}.")
        lists.append(None if values is None else list(values))
    return lists


def _series(series: str) -> Sequence[str]:
    if series not in ("auto", "free", "pooled"):
        raise ValueError(f'series must be "auto", "free" or "pooled", not {series!r}.')
    return ["free", "pooled"] if series == "auto" else [series]


def _smoothings(smoothing: Any) -> Sequence[float]:
    if is_auto(smoothing):
        return [0.0, 0.7, 0.95]
    if not _within(smoothing, 0, 1):
        raise ValueError(f'smoothing must be "auto", or at least 0 and below 1, not {smoothing!r}.')
    return [float(smoothing)]


def _scales(scale: Any, order: int) -> Sequence[tuple[int, ...]]:
    named = {"none": (), "rows": (0,), "columns": (1,), "both": (1, 0)}
    if is_auto(scale):
        return [axes for count in range(4) for axes in permutations(range(order), count)]
    if isinstance(scale, str) and scale in named:
        return [named[scale]]
    if isinstance(scale, tuple | list) and len(scale) == sum(k in scale for k in range(order)):
        return [tuple(map(int, scale))]
    raise ValueError(
        'scale must be "auto", "none", "rows", "columns", "both" or a tuple of distinct axes from '
        f"0 to {order - 1}, not {scale!r}."
    )


def _blend(
    given: Any, observed: Observed, method: FixedSettings, free: bool
) -> tuple[bool, Weights]:
    """Whether to learn the weights, and those that were given."""
    possible = blend.can_blend(observed.shape)
    if is_auto(given):
        return free and possible and method.estimates_the_mean, ()
    if not isinstance(given, bool | np.bool_ | Mapping):
        raise ValueError(f'blend must be True, False, "auto" or a dict of weights, not {given!r}.')
    if not given:
        return False, ()
    if not (possible and method.estimates_the_mean):
        raise ValueError('blend needs target="mean", and an array of at most a million entries.')
    if not isinstance(given, Mapping):
        return True, ()
    names, width = blend.predictor_names(len(observed.shape)), observed.shape[1]
    weights = []
    for name, weight in given.items():
        if name not in names:
            raise ValueError(f"blend has no predictor {name!r}. Choose from {', '.join(names)}.")
        if np.shape(weight) not in ((), (width,)) or not all(
            _within(value, 0, np.inf) for value in np.ravel(weight)
        ):
            raise ValueError(
                f"blend[{name!r}] must be a number from 0 up, or one for each of {width} columns."
            )
        weights.append((name, tuple(np.full(width, weight, float).tolist())))
    return False, tuple(weights)


def _within(value: Any, low: float, below: float) -> bool:
    return isinstance(value, Real) and low <= float(value) < below

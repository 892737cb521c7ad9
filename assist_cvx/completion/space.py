"""The values among which `search` chooses, from a completer's parameters and its array.

An "auto" is tuned on held-out entries if the ridge is, and otherwise takes the paper's value.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.checks import (
    check_positive,
    check_resolution,
    is_auto,
)
from assist_cvx.completion import blend, search, weights
from assist_cvx.completion.observed import Observed, highest_rank
from assist_cvx.completion.primal import check_step_size
from assist_cvx.completion.resolve import TO_ADMM, Parameters, is_tuned, within
from assist_cvx.completion.settings import FixedSettings, Weights
from assist_cvx.method.functions import UserFunction
from assist_cvx.method.levels import (
    ResponseRange,
    default_resolution,
    default_ridge,
    resolve_readout,
)
from assist_cvx.solvers.choice import choose_solver
from assist_cvx.stages.problem import Ridge
from assist_cvx.stages.reduction import RidgeByLevel


@dataclass(frozen=True)
class SearchSpace:
    """The values that each setting may take, and whether the blend's weights are to be learnt.

    Under `Target.from_weights`, every candidate is scored at the `scored_levels`.
    """

    grid: search.Grid
    learns_blend: bool
    scored_levels: Array | None

    @classmethod
    def of(
        cls, parameters: Parameters, observed: Observed, fitted: Observed, method: FixedSettings
    ) -> "SearchSpace":
        """Check either completer's parameters. `fitted` adds any mirror images to `observed`."""
        ranks, given_ridges, resolutions = _lists(parameters)
        tuned, ridges = is_tuned(parameters), given_ridges and _ridges(given_ridges, method)
        if method.step:
            check_step_size(len(fitted), observed.shape, intercept=method.is_algorithm_1)
        if method.projection:
            if any(rank is not None for rank in ranks or []):
                raise ValueError(
                    "A projection takes the place of the rank, so leave that at None. It can call "
                    "assist_cvx.project to impose one."
                )
            ranks = [None]
        if method.is_algorithm_1:
            if parameters["series"] == "pooled" or parameters["smoothing"] not in ("auto", 0):
                raise ValueError('Pooled levels and smoothing need ridge_on="factors".')
            highest = highest_rank(observed.shape)
            ranks = ranks or [min(rank, highest) for rank in range(2, 21, 2)]
            ridges = ridges or [default_ridge(len(observed))]
        usual = default_resolution(len(observed))
        if (
            resolutions is None
            and tuned
            and "resolutions" in parameters
            and method.takes_any_levels
        ):
            # The finest is enough for a noiseless array, if the levels' weights fit in 400 MB.
            finest = min(128, 10**8 // (2 * len(observed)))
            resolutions = [min(search.COARSE_RESOLUTION, usual), usual, max(finest, usual)]
        for resolution in resolutions or []:
            check_resolution(resolution)
        resolutions = sorted({int(resolution) for resolution in resolutions or [usual]})

        _, spacing = resolve_readout("auto", parameters["levels"], tuned)
        levels, unit = None, 1.0
        if method.has_own_weights:
            span = ResponseRange.of(observed.values, method.response_range)
            levels = weights.levels_for(fitted.values, span, resolutions[-1], spacing)
            unit = weights.typical_size(method.target, fitted, levels)
        ridges = ridges or [unit * ridge for ridge in search.RIDGES]
        of_each_level = _functions_of_each_level(method, ridges)
        # A function of the level is written for y's units, which only the user may give up.
        plain = method.symmetric or bool(of_each_level) or not method.aggregation.finds_the_turn
        scale = "none" if plain and is_auto(parameters["scale"]) else parameters["scale"]
        others = {
            "series": _series(parameters["series"], of_each_level),
            "smoothing": _smoothings(parameters["smoothing"]),
            "scale": _scales(scale, len(observed.shape)),
        }
        if method.has_own_weights and others["scale"] != [()]:
            raise ValueError(
                "Target.from_weights takes one level in y's units, but under scale each slice has "
                'its own. Use scale="none", and rescale the array yourself.'
            )
        grid: dict[str, Sequence[Any]] = {
            "rank": search.allowed_ranks(observed.shape, ranks),
            "ridge": ridges,
            "resolution": resolutions,
            "levels": [spacing],
            **{name: values if tuned else values[:1] for name, values in others.items()},
        }
        # One given rank or ridge asks for one particular series, so nothing is blended with it.
        # Nor is anything blended unasked with a user's own aggregation.
        free = tuned and all(given is None or len(given) > 1 for given in (ranks, given_ridges))
        free &= method.aggregation.finds_the_turn
        learns, shares = _blend(parameters["blend"], observed, method, free)
        return cls(grid | {"blend": [shares]}, learns, levels)

    @property
    def has_a_ridge(self) -> bool:
        """Whether every ridge is a positive number, and so is known not to be zero anywhere."""
        return all(not callable(ridge) and ridge > 0 for ridge in self.grid["ridge"])

    def searcher(self, method: FixedSettings) -> FixedSettings:
        """The method by which to tune: the fastest solver that honours all that the user gave.

        Every built-in solver minimises the same objective, but L-BFGS has no rho to steer, nor to
        stand in for a ridge of zero.
        """
        fastest = replace(method, solver=choose_solver("auto", method.loss), options=None)
        needs_admm = method.schedule is not None or not self.has_a_ridge
        return method if method.step or (needs_admm and not fastest.runs_admm) else fastest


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


def _ridges(given: list[Any], method: FixedSettings) -> list[Ridge]:
    """The numbers in order, and then the functions of the level."""
    numbers: set[float] = set()
    for ridge in (ridge for ridge in given if not callable(ridge)):
        is_zero = within(ridge, 0, np.inf) and not isinstance(ridge, bool) and ridge == 0
        if is_zero and not method.runs_admm:
            raise ValueError(
                f"ridge must be a positive number here. At 0 only rho regularises. {TO_ADMM}"
            )
        numbers.add(0.0 if is_zero else check_positive("ridge", ridge))
    functions = (UserFunction.of("ridge", ridge) for ridge in given if callable(ridge))
    return [*sorted(numbers), *(RidgeByLevel(one, method.runs_admm) for one in functions)]


def _functions_of_each_level(method: FixedSettings, ridges: Sequence[Ridge]) -> list[str]:
    """The user's functions that need each level to be a problem of its own."""
    names = [*method.own_steps, *["ridge"] * any(map(callable, ridges))]
    found = [f"a function given as {name}" for name in names]
    return found + ["Target.from_weights"] * method.has_own_weights


def _series(series: str, of_each_level: list[str]) -> Sequence[str]:
    if series not in ("auto", "free", "pooled"):
        raise ValueError(f'series must be "auto", "free" or "pooled", not {series!r}.')
    if series == "pooled" and of_each_level:
        raise ValueError(
            f"Pooled levels are one problem, so they cannot take {of_each_level[0]}, which serves "
            'one level at a time. Use series="free".'
        )
    return ["free"] if of_each_level else ["free", "pooled"] if series == "auto" else [series]


def _smoothings(smoothing: Any) -> Sequence[float]:
    if is_auto(smoothing):
        return [0.0, 0.7, 0.95]
    if not within(smoothing, 0, 1):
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
    found = []
    for name, weight in given.items():
        if name not in names:
            raise ValueError(f"blend has no predictor {name!r}. Choose from {', '.join(names)}.")
        if np.shape(weight) not in ((), (width,)) or not all(
            within(value, 0, np.inf) for value in np.ravel(weight)
        ):
            raise ValueError(
                f"blend[{name!r}] must be a number from 0 up, or one for each of {width} columns."
            )
        found.append((name, tuple(np.full(width, weight, float).tolist())))
    return False, tuple(found)

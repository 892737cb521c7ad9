"""The values that settings may take, and a walk among them towards the least held-out error."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import permutations, product
from typing import Any

import numpy as np

from assist_cvx.checks import check_count
from assist_cvx.completion.observed import Shape, highest_rank
from assist_cvx.completion.settings import Settings
from assist_cvx.completion.validation import Validation
from assist_cvx.method.levels import MAX_DEFAULT_RESOLUTION

Grid = Mapping[str, Sequence[Any]]
"""For each field of `Settings`, the values that it may take, in order."""

RANKS = (1, 2, 3, 4, 5, 6, 8, 12, 16, 32, 64)
RIDGES = (
    1e-5,
    1e-4,
    1e-3,
    3e-3,
    0.01,
    0.025,
    0.06,
    0.15,
    0.3,
    0.6,
    1.2,
    2.5,
    5.0,
    10.0,
    20.0,
    50.0,
)
SERIES = ("free", "pooled")
SMOOTHINGS = (0.0, 0.7, 0.95)
COARSE_RESOLUTION = 8
"""A few levels rank most settings as all of them would."""

FINE_RESOLUTION = 128
"""Enough for a noiseless array, whose error is otherwise mostly rounding."""

_RIDGE_SHARES = {"free": 1.2, "pooled": 0.6}
"""The usual best ridge on real tables that are mostly noise, as a share of `Search._noise`."""

# Shares of the error.
_STEP = 0.003
"""What a step must gain."""
_ROUND = 0.02
"""What a round over all the settings must gain, or a step that costs time, as finer levels do."""
_CLOSE = 0.1
"""A kind of series that is this close to the best is tuned for another round."""
_DECISIVE = 0.25
"""A difference that no other setting will overturn."""


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def allowed_ranks(shape: Shape, ranks: Sequence[Any] | None) -> list[int]:
    """Those ranks, checked and in order, or else the default ones. A None means no limit."""
    highest = highest_rank(shape)
    if ranks is None:
        return sorted({min(rank, highest) for rank in RANKS})
    for rank in (rank for rank in ranks if rank is not None):
        check_count("rank", rank)
        if rank > highest:
            raise ValueError(f"rank={rank} exceeds {highest}, the most that shape {shape} needs.")
    return sorted({int(rank or highest) for rank in ranks})


def allowed_scales(scale: Any, order: int) -> list[tuple[int, ...]]:
    """The sequences of axes that the parameter `scale` leaves to choose from."""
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


def first_guess(grid: Grid) -> Settings:
    """The settings that suit most arrays."""
    return replace(
        Settings(**{name: values[0] for name, values in grid.items()}),
        rank=_nearest(grid["rank"], 16),
        ridge=_nearest(grid["ridge"], 0.5),
        smoothing=grid["smoothing"][-1],
    )


def every(grid: Grid) -> list[Settings]:
    """Each combination of the grid's values."""
    return [Settings(**dict(zip(grid, values, strict=True))) for values in product(*grid.values())]


class Search:
    """Walks a grid downhill, one setting at a time."""

    def __init__(self, grid: Grid, validation: Validation) -> None:
        self.grid, self.validation, self.error = grid, validation, validation.error
        # Where most of the error is noise, all that can be won is a small share of it.
        self.patience = 0.2 if validation.is_noisy() else 1.0

    def run(self) -> Settings:
        """Guess the scale, tune each kind of series that comes close, then refine the levels."""
        plain = self._with_usual_ridge(first_guess(self.grid))
        rough = replace(plain, smoothing=self.grid["smoothing"][0])
        scaled = replace(plain, scale=self._along(rough, "scale", self.patience * _ROUND).scale)
        guesses = [
            min(self._guesses(series, plain, scaled), key=self.error)
            for series in self.grid["series"]
        ]
        self._descend(guesses)
        tuned = self.validation.best()
        # On a noiseless array the error of free levels may be all rounding, which hides their lead.
        if plain.series == "free" and self._rounding_shows(plain, _DECISIVE):
            self._along(plain, "resolution", _DECISIVE)
        best = self.validation.best()
        if self._rounding_shows(best, _CLOSE):
            self._along(best, "resolution", _ROUND)
        best = self.validation.best()
        # The finest levels may have won at the guessed rank, where tuning found a higher one.
        if best.resolution > MAX_DEFAULT_RESOLUTION and tuned.series == best.series:
            self.error(replace(best, rank=max(best.rank, tuned.rank)))
        return self.validation.best()

    def _guesses(self, series: str, plain: Settings, scaled: Settings) -> Iterator[Settings]:
        plain, scaled = (self._with_usual_ridge(replace(s, series=series)) for s in (plain, scaled))
        yield from map(self._adapted, (scaled, plain))
        if series == "pooled":  # it gains most where the rank is low, and then needs less ridge
            for settings, rank in ((plain, 2), (plain, 4), (scaled, 5)):
                share = self.validation.unexplained(settings.scale)
                ridge = _nearest(self.grid["ridge"], share * settings.ridge)
                yield replace(settings, rank=_nearest(self.grid["rank"], rank), ridge=ridge)

    def _adapted(self, guess: Settings) -> Settings:
        """The guesses suit a matrix. A tensor may need far more components, and far less ridge."""
        if len(self.validation.train[0].shape) == 2:
            return guess
        return self._along(self._along(guess, "rank", _ROUND), "ridge", _ROUND)

    def _descend(self, guesses: list[Settings]) -> None:
        """Improve each guess, round by round, while it gains and stays close to the best."""
        walks = {guess: ["rank", "ridge", "smoothing", "scale"] for guess in guesses}
        while walks:
            leader = self.validation.best()
            close = [walk for walk in walks.items() if not self._gains(leader, walk[0], _CLOSE)]
            walks = dict(step for walk in close for step in self._round(*walk))

    def _round(self, start: Settings, names: list[str]) -> Iterator[tuple[Settings, list[str]]]:
        """Walk along each setting. If that gained, yield the end and what is still in doubt."""
        settings, unsettled = start, []
        for name in names:
            settings = self._along(settings, name, self.patience * _STEP)
            steps = self._steps(settings, name)
            if name == "ridge" or not all(self._gains(settings, s, _CLOSE) for s in steps):
                unsettled.append(name)
        for finer in self._steps(settings, "resolution"):
            if finer.resolution <= MAX_DEFAULT_RESOLUTION and self._gains(finer, settings, _ROUND):
                settings = finer
        if self._gains(settings, start, self.patience * _ROUND):
            yield settings, [name for name in unsettled if name != "smoothing"]

    def _rounding_shows(self, settings: Settings, share: float) -> bool:
        """Whether the step from the coarsest levels to the next gains that share."""
        coarse = replace(settings, resolution=self.grid["resolution"][0])
        finer = [settings] if settings != coarse else self._steps(coarse, "resolution")
        return len(self.grid["resolution"]) > 1 and self._gains(next(iter(finer)), coarse, share)

    def _along(self, settings: Settings, name: str, worth: float) -> Settings:
        """Change one setting, step by step, for as long as a step gains the share `worth`."""
        while True:
            steps = list(self._steps(settings, name))
            if name == "scale":  # axes have no order, so take the best step, not the first
                steps.sort(key=self.error)
            step = next((step for step in steps if self._gains(step, settings, worth)), None)
            if step is None:
                return settings
            settings = step

    def _steps(self, settings: Settings, name: str) -> Iterator[Settings]:
        """The neighbours in one setting, each with the ridge that corresponds."""
        values, own = self.grid[name], getattr(settings, name)
        at = values.index(own)
        if name == "scale":
            near = [axes for axes in values if axes != own and _one_axis_apart(axes, own)]
            factors = [self._noise(axes) / self._noise(own) for axes in near]
        elif name == "resolution":
            near = list(values[at + 1 : at + 2])
            factors = [own / value for value in near]
        else:
            near = [*values[max(at - 1, 0) : at], *values[at + 1 : at + 2]]
            factors = [1.0] * len(near)
        for value, factor in zip(near, factors, strict=True):
            ridge = _nearest(self.grid["ridge"], settings.ridge * factor)
            yield replace(settings, **{"ridge": ridge, name: value})

    def _gains(self, new: Settings, old: Settings, share: float) -> bool:
        return self.error(old) - self.error(new) > share * abs(self.error(old))

    def _noise(self, scale: tuple[int, ...]) -> float:
        """About the largest singular value of the middle level's weights, were they pure noise."""
        data = self.validation.standardised(scale)[0]
        middle = np.median(data.observed.values, keepdims=True)
        weight = np.abs(data.signed_weights(middle, self.validation.method.target)).mean()
        return max(float(weight), 1e-6) * (len(data.observed) / min(data.observed.shape)) ** 0.5

    def _with_usual_ridge(self, settings: Settings) -> Settings:
        usual = _RIDGE_SHARES[settings.series] * self._noise(settings.scale)
        usual *= self.validation.unexplained(settings.scale) ** 2
        return replace(settings, ridge=_nearest(self.grid["ridge"], usual))


def _one_axis_apart(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether one scale is the other with its last axis dropped, or both are of a single axis."""
    return first[:-1] == second or second[:-1] == first or len(first) == len(second) == 1


def _nearest(values: Sequence[Any], target: float) -> Any:
    return min(values, key=lambda value: abs(np.log(value / target)))

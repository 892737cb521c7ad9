"""A coordinate search for the settings of least held-out error."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from assist_cvx.checks import check_count
from assist_cvx.completion.observed import Shape, highest_rank
from assist_cvx.completion.settings import Settings
from assist_cvx.completion.validation import Validation
from assist_cvx.method.levels import MAX_DEFAULT_RESOLUTION
from assist_cvx.stages.problem import Ridge

Grid = Mapping[str, Sequence[Any]]
"""For each field of `Settings`, the values that it may take, in order."""

RIDGES = (1e-5, 1e-4, 1e-3, 3e-3, 0.01, 0.025, 0.06, 0.15, 0.3, 0.6, 1.2, 2.5, 5, 10, 20, 50)

COARSE_RESOLUTION = 8
"""So few levels rank most settings as all of them would, at a fraction of the cost."""

_STEP = 0.003
"""A step is taken if it lowers the error by this share."""

_ROUND = 0.02
"""Work that takes longer, a further round or finer levels, must lower it by this share."""


def allowed_ranks(shape: Shape, ranks: Sequence[Any] | None) -> list[int]:
    """Those ranks, checked and in order, or else the default ones. A None means no limit."""
    highest = highest_rank(shape)
    if ranks is None:
        return sorted({min(rank, highest) for rank in (1, 2, 3, 4, 5, 6, 8, 12, 16, 32, 64)})
    for rank in (rank for rank in ranks if rank is not None):
        check_count("rank", rank)
        if rank > highest:
            raise ValueError(f"rank={rank} exceeds {highest}, the most that shape {shape} needs.")
    return sorted({int(rank or highest) for rank in ranks})


def first_guess(grid: Grid) -> Settings:
    """The settings that suit most arrays."""
    return replace(
        Settings(**{name: values[0] for name, values in grid.items()}),
        rank=_nearest(grid["rank"], 16),
        ridge=_nearest(grid["ridge"], 0.5),
        smoothing=grid["smoothing"][-1],
    )


def best_of(grid: Grid, validation: Validation) -> Settings:
    """The settings of least held-out error. The paper tries them all, and otherwise we search."""
    if not validation.method.is_algorithm_1:
        return Search(grid, validation).run()
    every = (Settings(**dict(zip(grid, values, strict=True))) for values in product(*grid.values()))
    return min(every, key=validation.error)


class Search:
    """Changes one setting at a time, for as long as the error falls."""

    def __init__(self, grid: Grid, validation: Validation) -> None:
        self.grid, self.validation, self.error = dict(grid), validation, validation.error

    def run(self) -> Settings:
        """Screen the scales, tune each kind of series that comes close, then refine the levels."""
        guess, scales = first_guess(self.grid), self._screen_scales()
        starts = [
            min(self._starts(replace(guess, series=kind), scales), key=self.error)
            for kind in self.grid["series"]
        ]
        while starts:
            leader = self.validation.best()
            ends = {s: self._round(s) for s in starts if not self._gains(leader, s, 0.1)}
            starts = [end for start, end in ends.items() if self._gains(end, start, _ROUND)]
        if self._nearly_noiseless():
            # The error of free levels may be all rounding, which hides their lead over pooled ones.
            self._refine(self._with_usual_ridge(guess), 0.25)
            self._refine(self.validation.best(), _ROUND)
        return self.validation.best()

    def _screen_scales(self) -> list[tuple[int, ...]]:
        """The best scale without smoothing, and then no scale, unless that is hopeless.

        Scales with twice the best one's error, as when units differ, are dropped from the grid.
        """
        scales = self.grid["scale"]
        rough = replace(first_guess(self.grid), smoothing=self.grid["smoothing"][0])
        best, last, errors = scales[0], None, {}
        while best != last:
            for scale in scales:
                if scale not in errors and (scale == best or _one_axis_apart(scale, best)):
                    errors[scale] = self.error(
                        self._with_usual_ridge(replace(rough, scale=scale), (1,))
                    )
            best, last = min(errors, key=lambda s: errors[s] * (1 + _STEP) ** len(s)), best
        kept = [s for s in scales if errors.get(s, -np.inf) - errors[best] <= abs(errors[best])]
        self.grid["scale"] = kept
        return [best, scales[0]] if scales[0] in kept else [best]

    def _refine(self, settings: Settings, worth: float) -> None:
        """Try ever finer levels while they lower the mean error, in which rounding shows best."""
        for finer in self._steps(settings, "resolution"):
            coarse, fine = (self.validation.scored(s).mean for s in (settings, finer))
            if coarse - fine > worth * abs(coarse):
                self._refine(finer, worth)

    def _starts(self, guess: Settings, scales: list[tuple[int, ...]]) -> Iterator[Settings]:
        """Some likely settings of one kind of series."""
        usual = [self._with_usual_ridge(replace(guess, scale=scale)) for scale in scales]
        for start in usual:
            if len(self.validation.observed.shape) > 2:  # a tensor may need far more components
                start = self._along(self._along(start, "rank", _ROUND), "ridge", _ROUND)
            yield start
        if guess.series == "pooled":  # it gains most where the rank is low, with less ridge
            for start, rank in ((usual[-1], 2), (usual[-1], 4), (usual[0], 5)):
                ridge = self._times(start.ridge, self.validation.unexplained(start.scale))
                yield replace(start, rank=_nearest(self.grid["rank"], rank), ridge=ridge)

    def _round(self, settings: Settings) -> Settings:
        """Improve each setting in turn."""
        for name in ("rank", "ridge", "smoothing", "scale"):
            settings = self._along(settings, name, _STEP)
        if self._nearly_noiseless():
            for finer in self._steps(settings, "resolution"):
                if finer.resolution <= MAX_DEFAULT_RESOLUTION and self._gains(
                    finer, settings, _ROUND
                ):
                    return finer
        return settings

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
        values, current = self.grid[name], getattr(settings, name)
        at = values.index(current)
        if name == "scale":
            near = [axes for axes in values if _one_axis_apart(axes, current)]
            factors = [self._noise(axes) / self._noise(current) for axes in near]
        elif name == "resolution":
            near = list(values[at + 1 : at + 2])
            factors = [current / value for value in near]
        else:
            near = [*values[max(at - 1, 0) : at], *values[at + 1 : at + 2]]
            factors = [1.0] * len(near)
        for value, factor in zip(near, factors, strict=True):
            yield replace(settings, **{"ridge": self._times(settings.ridge, factor), name: value})

    def _times(self, ridge: Ridge, factor: float) -> Ridge:
        """The grid's ridge that is nearest to a multiple of this one. Zero and functions stay."""
        if callable(ridge) or ridge == 0:
            return ridge
        return _nearest(self.grid["ridge"], ridge * factor)  # type: ignore[no-any-return]

    def _gains(self, new: Settings, old: Settings, share: float) -> bool:
        return self.error(old) - self.error(new) > share * abs(self.error(old))

    def _nearly_noiseless(self) -> bool:
        """Whether so little error is left that rounding to the levels may be part of it."""
        return self.validation.unexplained((1,)) < 0.5

    def _noise(self, scale: tuple[int, ...]) -> float:
        """About the largest singular value of the middle level's weights, were they pure noise."""
        data = self.validation.standardised(scale)[0]
        middle = np.median(data.observed.values, keepdims=True)
        signed = data.signed_weights(middle, data.span.from_unit(middle), self.validation.method)
        weight = float(np.abs(signed).mean())
        return max(weight, 1e-6) * (len(data.observed) / min(data.observed.shape)) ** 0.5

    def _with_usual_ridge(
        self, settings: Settings, like: tuple[int, ...] | None = None
    ) -> Settings:
        """With the ridge that is best on typical tables: near the noise, or half that if pooled.

        It falls with the share of the error that is left unexplained, on this scale or on `like`.
        """
        usual = (0.6 if settings.series == "pooled" else 1.2) * self._noise(settings.scale)
        usual *= self.validation.unexplained(like or settings.scale) ** 2
        return replace(settings, ridge=_nearest(self.grid["ridge"], usual))


def _one_axis_apart(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Whether one scale is the other less its first or last axis, or each has another one axis."""
    short, long = sorted((first, second), key=len)
    return short != long and (len(short) == len(long) == 1 or short in (long[1:], long[:-1]))


def _nearest(values: Sequence[Any], target: float) -> Any:
    """By ratio, among the positive numbers; the first value if there are none."""
    positive = (value for value in values if not callable(value) and value > 0)
    return min(positive, key=lambda value: abs(np.log(value / target)), default=values[0])

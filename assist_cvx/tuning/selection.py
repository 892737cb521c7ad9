"""The search behind `ridge="auto"` and the CV estimators.

1. Screen the ranks, supports and scalings by ridge regression, in closed form (`plans`).
2. Cross-validate the few that remain with the user's loss, at a few ridges (`trials`).
3. Keep the best loss, kind of series, rank and support, and average the scalings that nearly tie.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.series.calibration import OutOfFold
from assist_cvx.series.designs import Designs
from assist_cvx.series.fit import Member
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.units import Units
from assist_cvx.stages.responses import Response
from assist_cvx.tuning import constants, rules
from assist_cvx.tuning.choices import Choices
from assist_cvx.tuning.plans import Planner
from assist_cvx.tuning.splits import Fold
from assist_cvx.tuning.trials import Trial, cross_validate


@dataclass(frozen=True)
class Row:
    """A candidate's error in each fold, from the "screen" or from a real "fit"."""

    recipe: Recipe
    stage: str
    errors: Array


@dataclass(frozen=True)
class Tuned:
    """The members, the weightiest first and in `rows[best]`; and what folds said of each series."""

    members: list[Member]
    held_out: Sequence[OutOfFold | None]
    rows: Sequence[Row] = ()
    best: int = 0
    fallbacks: Sequence[str] = ()


def tune(
    designs: Designs,
    responses: Sequence[Response],
    folds: Sequence[Fold],
    recipe: Recipe,
    choices: Choices,
) -> Tuned:
    """Choose for all the series at once: one for a response, or one for each of many classes."""
    samples, parts, response = designs.whole.samples, [part for _, part in folds], responses[0]
    fold_of, groups = np.full(len(samples), -1), samples.groups
    for k, part in enumerate(parts):
        fold_of[np.isin(samples.rows, part.rows) & (fold_of < 0)] = k
    if groups is None and choices.own_folds:  # they may keep related samples together
        groups = np.where(fold_of < 0, -1 - np.arange(len(samples)), fold_of)
    planner = Planner(designs, responses, recipe, choices)
    trials, fallbacks = cross_validate(planner.plans(groups, fold_of), folds, responses)

    units, numbers = (
        Units.of(trials[0].said[0].samples),
        np.repeat(range(len(parts)), [*map(len, parts)]),
    )
    errors = rules.by_fold(
        [response.errors(t.residuals).mean(axis=0) for t in trials], units, numbers
    )
    picks, weights = _Choice(trials, response, units).members(choices, errors)

    by_series = zip(*(trials[k].said for k in picks), strict=True)
    held_out = [OutOfFold.average(said, weights, len(choices.limits)) for said in by_series]
    kind = trials[picks[0]].recipe.series
    shown = [k for k, trial in enumerate(trials) if trial.recipe.series == kind]
    rows = [Row(trials[k].recipe, "fit", errors[k]) for k in shown]
    inside = [np.isin(samples.rows, part.rows) * samples.weights + 1e-300 for part in parts]
    for ruled_out, residuals in planner.screened if response.has_residuals else ():
        by_fold = inside @ response.errors(residuals).mean(axis=0) / np.sum(inside, axis=1)
        rows.append(Row(replace(ruled_out, series=kind), "screen", by_fold))
    members = [Member(trials[k].recipe, share) for k, share in zip(picks, weights, strict=True)]
    return Tuned(members, held_out, rows, shown.index(picks[0]), fallbacks)


class _Choice:
    """Narrows the trials down, one setting at a time, by the target's own loss."""

    def __init__(self, trials: Sequence[Trial], response: Response, units: Units) -> None:
        self.trials, self.units, self.binary = trials, units, response.binary
        self.doubt = response.doubt
        self.losses = np.array([response.losses(trial.residuals).mean(axis=0) for trial in trials])
        self.losses -= min(self.losses.min(), 0)  # a declared target may have any constant added
        self.reported = np.array(
            [response.errors(trial.residuals).mean(axis=0) for trial in trials]
        )
        self.overall, self.left = self.losses @ units.weights, list(range(len(trials)))
        self.size = units.effective_size(trials[self.overall.argmin()].residuals)

    def members(self, choices: Choices, errors: Array) -> tuple[list[int], Array]:
        """The candidates to average and their shares. `errors` are those that users are shown."""
        if choices.rule == "least":
            return [int(errors.mean(axis=1).argmin())], np.ones(1)
        self._keep("loss", self._least)
        # Absolute errors tell the kinds apart more surely where the truth has steps.
        self._keep(
            "series",
            lambda losses: rules.steadiest_kind(losses, self.units, self.doubt),
            self.reported,
        )
        if choices.rule == "one_se":
            limits = [self.trials[k].recipe.limits for k in self.left]
            self._keep("limits", lambda _: rules.narrowest_tie(limits, errors[self.left]))
        else:
            self._keep(
                "limits", lambda losses: rules.clear_winner(losses, choices.limits, self.units)
            )
        self._keep("penalty_weight", self._least)

        picks, evidence = [], []
        for group in self._groups("view").values():
            logs = rules.log_likelihood(self.overall[group], self.size)
            picks.append(group[self._ridge([self.trials[k].recipe.ridge for k in group], logs)])
            evidence.append((logs.max() + self.trials[group[0]].evidence) / 2)
        weights = rules.shares(np.array(evidence))
        kept = rules.weightiest(weights)
        return [picks[k] for k in kept], weights[kept] / weights[kept].sum()

    def _ridge(self, ridges: list[Any], logs: Array) -> int:
        """The ridge nearest to the mean of the likely ones, which varies less than the best does.

        For classes, take the largest ridge that ties with the best. Zero and functions of the level
        have no logarithm to average, so among them take the best.
        """
        if not all(ridge and not callable(ridge) for ridge in ridges):
            return int(logs.argmax())
        sizes = np.log(ridges)
        wanted = rules.shares(logs) @ sizes
        if self.binary:
            wanted = sizes[logs >= logs.max() - constants.CLASS_TIE].max()
        return int(np.abs(sizes - wanted).argmin())

    def _least(self, losses: dict[Any, Array]) -> Hashable:
        return min(losses, key=lambda value: losses[value] @ self.units.weights)

    def _groups(self, *names: str) -> dict[Any, list[int]]:
        groups: dict[Hashable, list[int]] = {}
        for k in self.left:
            groups.setdefault(attrgetter(*names)(self.trials[k].recipe), []).append(k)
        return groups

    def _keep(
        self, name: str, choose: Callable[[dict[Any, Array]], Hashable], losses: Array | None = None
    ) -> None:
        """Keep the trials with the value that is chosen from each value's best losses."""
        groups = self._groups(name)
        losses = self.losses if losses is None else losses
        best = {
            value: losses[at][(losses[at] @ self.units.weights).argmin()]
            for value, at in groups.items()
        }
        self.left = groups[choose(best)]

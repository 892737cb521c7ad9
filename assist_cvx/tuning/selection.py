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
from assist_cvx.series.calibration import HeldOut
from assist_cvx.series.designs import Designs
from assist_cvx.series.fit import Member
from assist_cvx.series.recipe import Choices, Recipe
from assist_cvx.series.response import Response
from assist_cvx.tuning import constants, rules
from assist_cvx.tuning.evidence import Units, log_likelihood, shares
from assist_cvx.tuning.plans import Planner
from assist_cvx.tuning.splits import Fold
from assist_cvx.tuning.trials import Encode, Trial, cross_validate, joined


@dataclass(frozen=True)
class Row:
    """A candidate's error in each fold, from the "screen" or from a real "fit"."""

    recipe: Recipe
    stage: str
    errors: Array


@dataclass(frozen=True)
class Tuned:
    """The members, the weightiest first and in `rows[best]`; and each series' held-out scores."""

    members: list[Member]
    held_out: Sequence[HeldOut | None]
    rows: Sequence[Row] = ()
    best: int = 0
    fallbacks: Sequence[str] = ()


def tune(
    designs: Designs,
    responses: Sequence[Response],
    encode: Encode,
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
    trials, fallbacks = cross_validate(planner.plans(groups, fold_of), folds, encode)

    units, numbers = Units.of(parts), np.repeat(range(len(parts)), [*map(len, parts)])
    errors = rules.by_fold(
        [response.errors(t.residuals).mean(axis=0) for t in trials], units, numbers
    )
    picks, weights = _Choice(trials, response, units).members(choices, errors)

    held_out: list[HeldOut | None] = [None] * len(responses)
    if trials[picks[0]].scores is not None:
        y = encode(np.hstack([part.y for part in parts]))
        scores, directions = (
            _average([trials[k] for k in picks], weights, name) for name in ("scores", "directions")
        )
        held_out = [
            replace(
                joined(scores[k, None], parts, y[k], one),
                directions=None if directions is None else directions[k],
                rivals=len(choices.limits),
            )
            for k, one in enumerate(responses)
        ]
    kind = trials[picks[0]].recipe.series
    shown = [k for k, trial in enumerate(trials) if trial.recipe.series == kind]
    rows = [Row(trials[k].recipe, "fit", errors[k]) for k in shown]
    inside = [np.isin(samples.rows, part.rows) * samples.weights + 1e-300 for part in parts]
    for ruled_out, residuals in planner.screened:
        by_fold = inside @ response.errors(residuals).mean(axis=0) / np.sum(inside, axis=1)
        rows.append(Row(replace(ruled_out, series=kind), "screen", by_fold))
    members = [Member(trials[k].recipe, share) for k, share in zip(picks, weights, strict=True)]
    return Tuned(members, held_out, rows, shown.index(picks[0]), fallbacks)


def _average(trials: Sequence[Trial], weights: Array, name: str) -> Any:
    values = [getattr(trial, name) for trial in trials]
    return None if any(value is None for value in values) else np.tensordot(weights, values, axes=1)


class _Choice:
    """Narrows the trials down, one setting at a time, by the target's own loss."""

    def __init__(self, trials: Sequence[Trial], response: Response, units: Units) -> None:
        self.trials, self.units, self.binary = trials, units, response.binary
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
        self._keep("series", lambda losses: rules.steadiest_kind(losses, self.units), self.reported)
        if choices.rule == "one_se":
            limits = [self.trials[k].recipe.limits for k in self.left]
            self._keep("limits", lambda _: rules.narrowest_tie(limits, errors[self.left]))
        else:
            self._keep(
                "limits", lambda losses: rules.clear_winner(losses, choices.limits, self.units)
            )
        self._keep("penalty_weight", self._least)

        picks, evidence = [], []
        for group in self._groups("scaling", "kernel", "bandwidth").values():
            logs = log_likelihood(self.overall[group], self.size)
            ridges = np.log([self.trials[k].recipe.ridge for k in group])
            # The ridge nearest to the mean of the likely ones varies less than the best does.
            # Labels say too little to show what a light ridge costs, so they take the heaviest tie.
            wanted = shares(logs) @ ridges
            if self.binary:
                wanted = ridges[logs >= logs.max() - constants.CLASS_TIE].max()
            picks.append(group[np.abs(ridges - wanted).argmin()])
            evidence.append((logs.max() + self.trials[group[0]].evidence) / 2)
        weights = shares(np.array(evidence))
        kept = rules.weightiest(weights)
        return [picks[k] for k in kept], weights[kept] / weights[kept].sum()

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

"""The search behind `ridge="auto"` and the CV estimators.

1. Screen the limits and the scalings by ridge regression, in closed form.
2. Fit the few that remain with the user's loss, at ridges around the screen's.
3. Keep the best kind of series, and average the near ties.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import Samples
from assist_cvx.method.projection import Limits
from assist_cvx.parallel import run_jobs
from assist_cvx.series.calibration import HeldOut
from assist_cvx.series.fit import Member
from assist_cvx.series.recipe import Choices, Recipe
from assist_cvx.series.response import Response
from assist_cvx.solvers.choice import NATIVE, choose_solver
from assist_cvx.solvers.solver import Solver
from assist_cvx.tuning import rules
from assist_cvx.tuning.folds import (
    PATH,
    Fold,
    Outcome,
    Shortlist,
    joint_fold,
    levels_fold,
    screen_fold,
)
from assist_cvx.tuning.priors import Prior, priors_of
from assist_cvx.tuning.ridges import presumed_ridge, ridges_around
from assist_cvx.tuning.scoring import Errors, Study, errors_of
from assist_cvx.tuning.structure import Structure, is_small, scalings_for
from assist_cvx.tuning.weights import default_weights

Outcomes = list[list[Outcome]]
"""For each study, each fold's outcome."""


@dataclass(frozen=True)
class Row:
    """A candidate's error in each fold, from the "screen" or from a real "fit"."""

    recipe: Recipe
    stage: str
    errors: Array


@dataclass(frozen=True)
class Tuned:
    """The members, the weightiest first and in `rows[best]`; and evidence for each series."""

    members: list[Member]
    held_out: Sequence[HeldOut | None]
    rows: Sequence[Row] = ()
    best: int = 0
    fallbacks: Sequence[str] = ()


def tune(
    design: LinearDesign,
    responses: Sequence[Response],
    encode: Callable[[Array], list[Array]],
    folds: Sequence[Fold],
    recipe: Recipe,
    choices: Choices,
) -> Tuned:
    """Choose for all the series at once: one for a response, or one for each of many classes."""

    def encoded(part: Samples, k: int) -> Samples:
        return replace(part, y=encode(part.y)[k])

    studies = [
        Study(encoded(design.samples, k), [(encoded(a, k), encoded(b, k)) for a, b in folds], one)
        for k, one in enumerate(responses)
    ]
    search = _Search(studies, choices, recipe)
    shortlist, rows = search.screen()
    return search.fit(shortlist, rows)


class _Search:
    def __init__(self, studies: Sequence[Study], grid: Choices, settings: Recipe) -> None:
        self.studies, self.grid, self.given = studies, grid, settings
        self.fallbacks: list[str] = []
        self.priors: dict[Structure, Prior] = {}
        # Folds only rank the candidates, so they take the fastest solver and a brisker ADMM.
        plan, fastest = settings.schedule, choose_solver("auto", settings.loss)
        self.settings = replace(
            settings,
            schedule=replace(plan, growth=plan.growth**2, tol=5 * plan.tol, rough=True),
            solver=settings.solver.serial(),
            callback=None,
        )
        if fastest == NATIVE:
            self.settings = replace(self.settings, solver=Solver(fastest).serial())

    def screen(self) -> tuple[dict[Structure, float], list[Row]]:
        """The structures that deserve real fits, each with the screen's ridge; and the others."""
        limits, study = list(self.grid.limits), self.studies[0]
        if self.grid.ridges is not None and (self.grid.exhaustive or len(limits) == 1):
            return {Structure(own, self.given.scaling): np.nan for own in limits}, []
        if len(limits) == 1 and is_small(limits[0], study.samples.shape, len(study.samples)):
            return {self._scaled(limits[0])[0]: presumed_ridge(limits[0], study)}, []

        plain = {own: self._scaled(own)[0] for own in limits}
        widest = max(limits, key=rules.size)
        structures = list(dict.fromkeys([*self._scaled(widest), *plain.values()]))
        errors, ridges = self._screened(structures)
        chosen = rules.choose_limits(structures, errors, self.grid.rule)
        rows = [
            Row(replace(structure.within(self.given), ridge=ridge), "screen", by_fold)
            for structure, ridge, by_fold in zip(structures, ridges, errors.by_fold, strict=True)
            if structure.limits != chosen and structure in plain.values()
        ]
        if chosen != widest and len(self._scaled(chosen)) > 1:
            structures = self._scaled(chosen)
            errors, ridges = self._screened(structures)
        among = np.flatnonzero([structure.limits == chosen for structure in structures])
        return {structures[i]: ridges[i] for i in rules.choose_shortlist(errors, among)}, rows

    def fit(self, shortlist: dict[Structure, float], screened: list[Row]) -> Tuned:
        """Cross-validate real fits, and choose the members among them."""
        trials: dict[str, tuple[Shortlist, Outcomes]] = {}
        if "calibrated" in self.grid.series:
            grid = self._grid(shortlist, joint=True)
            trials["calibrated"] = grid, self._run(partial(joint_fold, grid), "Cross-validating")
        if kinds := [kind for kind in self.grid.series if kind != "calibrated"]:
            rivals = trials and not self.grid.exhaustive  # as such, they get the best structure
            grid = self._grid(dict([*shortlist.items()][: 1 if rivals else None]), joint=False)
            outcomes = self._run(partial(levels_fold, grid, kinds), "Cross-validating")
            trials |= dict.fromkeys(kinds, (grid, outcomes))
        errors = {kind: errors_of(self.studies, own[1], kind) for kind, own in trials.items()}
        kind = rules.choose_kind(errors)

        grid, outcomes = trials[kind]
        structures = [structure for structure, own in grid for _ in own]
        ridges = np.hstack([own for _, own in grid]).tolist()
        errors[kind] = replace(errors[kind], log_prior=self._log_prior(grid, shortlist))
        limits = rules.choose_limits(structures, errors[kind], self.grid.rule)
        picks, shares = rules.choose_members(
            structures, np.array(ridges), errors[kind], limits, kind == "calibrated"
        )
        recipes = [
            replace(structure.within(self.given), ridge=ridge, series=kind)
            for structure, ridge in zip(structures, ridges, strict=True)
        ]
        screened = [replace(row, recipe=replace(row.recipe, series=kind)) for row in screened]
        return Tuned(
            [Member(recipes[i], s) for i, s in zip(picks, shares, strict=True)],
            [
                self._evidence(study, own, picks, shares) if kind == "calibrated" else None
                for study, own in zip(self.studies, outcomes, strict=True)
            ],
            [*map(Row, recipes, ["fit"] * len(ridges), errors[kind].by_fold), *screened],
            picks[0],
            self.fallbacks,
        )

    def _scaled(self, limits: Limits) -> list[Structure]:
        """The limits under each scaling. What the user declared of B, or of its starts, holds."""
        samples = self.studies[0].samples
        if not self.grid.rescale:
            return [Structure(limits, self.given.scaling)]
        return [Structure(limits, s) for s in scalings_for(limits, samples.shape, len(samples))]

    def _screened(self, structures: list[Structure]) -> tuple[Errors, list[float]]:
        """Each structure's errors and its ridge, both averaged along its path by likelihood."""
        outcomes = self._run(partial(screen_fold, structures), "Screening")
        folds = [outcome for own in outcomes for outcome in own]
        likelihoods = np.mean([fold.likelihoods for fold in folds], axis=0)
        priors = priors_of(structures, likelihoods, self.studies[0])
        self.priors |= zip(structures, priors, strict=True)

        errors = errors_of(self.studies, outcomes, "calibrated", bend=False)
        errors = replace(errors, log_prior=np.hstack([prior(PATH) for prior in priors]))
        paths = np.arange(len(errors.misses)).reshape(len(structures), len(PATH))
        shares = np.array([errors.shares(path) for path in paths])
        misses = np.einsum("sp,spn->sn", shares, errors.misses[paths])
        logs = np.mean([np.log(fold.ridges) for fold in folds], axis=0)
        return (
            replace(errors, misses=misses, log_prior=np.array([p.log_weight for p in priors])),
            [float(f"{ridge:.2g}") for ridge in np.exp(np.vecdot(shares, logs))],
        )

    def _log_prior(self, grid: Shortlist, centres: dict[Structure, float]) -> Array:
        """For each candidate. Without a screen, all are alike."""
        logs = []
        for structure, ridges in grid:
            own = replace(structure, penalty_weight=0.0)
            logs.append(self.priors[own](ridges / centres[own]) if self.priors else 0 * ridges)
        return np.hstack(logs)

    def _grid(self, shortlist: dict[Structure, float], joint: bool) -> Shortlist:
        study, given, grid = self.studies[0], self.grid.ridges, []
        for structure, centre in shortlist.items():
            ridges = ridges_around(centre, joint, study, self.settings) if given is None else given
            grid += [(replace(structure, penalty_weight=w), ridges) for w in self._penalty_weights]
        return grid

    @cached_property
    def _penalty_weights(self) -> list[float]:
        weights, study = self.grid.penalty_weights, self.studies[0]
        if weights is None:
            widest = replace(self.settings, limits=max(self.grid.limits, key=rules.size))
            design = LinearDesign(study.samples, self.settings.standardize)
            weights = default_weights(design, study.ladder, widest)
        return weights.tolist()

    def _evidence(
        self, study: Study, outcomes: list[Outcome], picks: list[int], shares: Array
    ) -> HeldOut:
        scores = [shares[None] @ outcome.scores.held_out[picks] for outcome in outcomes]
        known = [own.directions[picks] for own in outcomes if own.directions is not None]
        directions = np.array([np.tensordot(shares, own, axes=1) for own in known])
        return replace(
            study.held_out(scores),
            directions=directions.reshape(-1, *study.samples.shape)
            if study.ladder.binary
            else None,
            rivals=len(self.grid.limits),
        )

    def _run(self, job: Callable[[Recipe, Fold], Outcome], label: str) -> Outcomes:
        folds = [fold for study in self.studies for fold in study.folds]
        bound = partial(job, self.settings)
        done = run_jobs(bound, folds, self.given.solver.n_jobs, self.given.solver.verbose, label)
        self.fallbacks += [note for outcome in done for note in outcome.fallbacks]
        count = len(self.studies[0].folds)
        return [done[first : first + count] for first in range(0, len(done), count)]

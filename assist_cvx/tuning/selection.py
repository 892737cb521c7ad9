"""The search behind `ridge="auto"` and the CV estimators.

1. Screen the limits and the scalings by ridge regression, in closed form.
2. Fit the few that remain with the user's loss, at ridges around the screen's.
3. Keep the best kind of series, and average the near ties.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.parallel import run_jobs
from assist_cvx.projection import Limits
from assist_cvx.series.averaging import Evidence, Member
from assist_cvx.series.response import Response
from assist_cvx.series.scalings import PLAIN
from assist_cvx.series.settings import Settings
from assist_cvx.series.structure import Structure, scalings_for
from assist_cvx.steps.solvers import choose_solver
from assist_cvx.tuning.folds import PATH, Fold, Outcome, fit_fold, screen_fold
from assist_cvx.tuning.scoring import Errors, Study, errors_of

MOST_MEMBERS = 3
"""Each member costs a fit, and a fourth seldom moved the average."""

LEAST_SHARE = 0.1
"""A scaling with less than this share of the best one's likelihood is not worth a fit."""

FREE_LEAD = 2.0
"""The standard errors by which free levels, which are the noisiest, must beat the other kinds."""

RIDGES = 5.0 ** np.arange(-2, 3)
"""The ridges that get real fits, over the one that the screen suggests."""


@dataclass(frozen=True)
class Grid:
    """What may be chosen. `ridges=None` leaves them to the screen, and the scaling too.

    A `complete` grid, which the user wrote out in full, is fitted in full without a screen.
    """

    limits: Sequence[Limits]
    ridges: Array | None
    kinds: Sequence[str]
    penalty_weights: Sequence[float] = (0.0,)
    rule: str = "best"
    complete: bool = False


@dataclass(frozen=True)
class Row:
    """A candidate's error in each fold, from the "screen" or from a real "fit"."""

    structure: Structure
    ridge: float
    stage: str
    errors: Array


@dataclass(frozen=True)
class Tuned:
    """The members, the weightiest first and in `rows[best]`; and evidence for each series."""

    members: Sequence[Member]
    kind: str
    evidence: Sequence[Evidence | None]
    rows: Sequence[Row] = ()
    best: int = 0
    fallbacks: Sequence[str] = ()


def tune(studies: Sequence[Study], grid: Grid, response: Response, settings: Settings) -> Tuned:
    """Choose for all the studies at once: one for a response, or one for each of many classes."""
    search = _Search(studies, grid, response, settings)
    shortlist, rows = search.screen()
    return search.fit(shortlist, rows)


class _Search:
    def __init__(
        self, studies: Sequence[Study], grid: Grid, response: Response, settings: Settings
    ) -> None:
        self.studies, self.grid, self.response, self.given = studies, grid, response, settings
        # Folds only rank the candidates, so they take the fastest solver and a brisker ADMM.
        plan, fastest = settings.schedule, choose_solver("auto", settings.loss)
        self.settings = replace(
            settings,
            schedule=replace(plan, growth=plan.growth**2, tol=5 * plan.tol),
            n_jobs=1,
            verbose=-1,
        )
        if fastest == "native":
            self.settings = replace(self.settings, solver=fastest, solver_options=None)

    def screen(self) -> tuple[list[tuple[Structure, Array]], list[Row]]:
        """The structures that deserve real fits, each with its ridges; and rows for the others."""
        limits, given = self.grid.limits, self.grid.ridges
        if given is not None and (self.grid.complete or len(limits) == 1):
            return [(Structure(own), given) for own in limits], []

        widest = max(limits, key=_size)
        structures = [
            *self._scaled(widest),
            *(self._scaled(own)[0] for own in limits if own != widest),
        ]
        errors, centres = self._screened(structures)
        chosen = _choose_limits(structures, errors, self.grid.rule)
        rows = [
            Row(structure, centre, "screen", by_fold)
            for structure, centre, by_fold in zip(structures, centres, errors.by_fold, strict=True)
            if structure.limits != chosen and structure == self._scaled(structure.limits)[0]
        ]
        if chosen != widest and len(self._scaled(chosen)) > 1:
            structures = self._scaled(chosen)
            errors, centres = self._screened(structures)
        among = np.flatnonzero([structure.limits == chosen for structure in structures])
        kept = among[_weightiest(errors.shares(among))]
        return [
            (structures[i], centres[i] * RIDGES if given is None else given) for i in kept
        ], rows

    def fit(self, shortlist: list[tuple[Structure, Array]], screened: list[Row]) -> Tuned:
        """Cross-validate real fits, and choose the members among them."""
        grid = [
            (replace(structure, penalty_weight=weight), ridges)
            for structure, ridges in shortlist
            for weight in self.grid.penalty_weights
        ]
        structures = [structure for structure, ridges in grid for _ in ridges]
        outcomes = self._run(partial(fit_fold, grid, self.grid.kinds), "Cross-validating")
        kind, errors = self._choose_kind(outcomes)
        ridges, limits = outcomes[0][0].ridges, _choose_limits(structures, errors, self.grid.rule)

        among = np.flatnonzero([structure.limits == limits for structure in structures])
        likelihood = np.zeros(len(structures))
        likelihood[among] = errors.shares(among)
        groups = [
            np.flatnonzero([other == structure for other in structures])
            for structure in dict.fromkeys(structures[i] for i in among)
        ]
        totals = np.array([likelihood[group].sum() for group in groups])
        kept = _weightiest(totals)
        # An average would leave a rank limit, and projecting it back can undo a fit's balance.
        if limits.rank_binds or structures[0].scaling is None:
            kept = kept[:1]
        picks = [_central(groups[g], ridges, likelihood) for g in kept]
        shares = totals[kept] / totals[kept].sum()
        return Tuned(
            [
                Member(structures[i], float(ridges[i]), s)
                for i, s in zip(picks, shares, strict=True)
            ],
            kind,
            [
                self._evidence(study, own, picks, shares) if kind == "calibrated" else None
                for study, own in zip(self.studies, outcomes, strict=True)
            ],
            [*map(Row, structures, ridges, ["fit"] * len(ridges), errors.by_fold), *screened],
            picks[0],
            [note for own in outcomes for outcome in own for note in outcome.fallbacks],
        )

    def _scaled(self, limits: Limits) -> list[Structure]:
        """The limits under each scaling. What the user said of the scale or the starts holds."""
        settings, samples = self.settings, self.studies[0].samples
        own_scale = settings.projection is not None or not settings.standardize
        if own_scale or settings.starts is not None:
            return [Structure(limits)]
        names = scalings_for(limits, samples.shape, len(samples))
        return [
            Structure(limits, name) for name in (names if self.grid.ridges is None else [PLAIN])
        ]

    def _screened(self, structures: list[Structure]) -> tuple[Errors, Array]:
        """Each structure's errors, averaged along its path, and the ridge that suits a real fit."""
        outcomes = self._run(partial(screen_fold, structures), "Screening")
        errors = errors_of(self.studies, outcomes, "calibrated", bend=False)
        paths = np.arange(len(errors.misses)).reshape(len(structures), len(PATH))
        shares = np.array([errors.shares(path) for path in paths])
        errors = replace(errors, misses=np.einsum("sp,spn->sn", shares, errors.misses[paths]))
        logs = np.mean([np.log(outcome.ridges) for own in outcomes for outcome in own], axis=0)
        ridges = np.exp(np.vecdot(shares, logs[paths]))
        return errors, np.array([float(f"{r:.2g}") for r in ridges * self._conversion(errors)])

    def _conversion(self, errors: Errors) -> Array:
        """From a ridge on squared errors to one on a margin loss, which has no units.

        The margin grows as the noise shrinks, and a level's weights set the loss's size.
        """
        ladder, weights = self.studies[0].ladder, self.studies[0].samples.weights
        target, shares = ladder.target, weights / weights.sum()
        residual = ladder.y - target.centre(ladder.y, shares)
        if ladder.binary:
            null = 4 * (residual / 2) ** 2 @ shares * ladder.span.unit**2
            return (
                BINARY
                * (errors.overall / null).clip(0.02, 1)
                * null
                * (1 if self.settings.loss.minus is None else 0.05)
            )
        null = (
            np.abs(residual) * ladder.span.unit if target.is_mean else target.loss(residual)
        ) @ shares
        noise = (errors.overall / (null or 1.0)).clip(0.03, 1)
        return CONTINUOUS * noise**2 * (np.abs(target.slope(residual)) @ shares or 1.0)

    def _choose_kind(self, outcomes: list[list[Outcome]]) -> tuple[str, Errors]:
        errors = {kind: errors_of(self.studies, outcomes, kind) for kind in self.grid.kinds}
        best = {kind: own.overall.argmin() for kind, own in errors.items()}
        shared = [kind for kind in errors if kind != "free"] or ["free"]
        kind = min(shared, key=lambda kind: errors[kind].overall.min())
        if "free" in errors:
            lead = errors["free"].leads(errors[kind].misses[best[kind]])[best["free"]]
            kind = "free" if lead > FREE_LEAD else kind
        return kind, errors[kind]

    def _evidence(
        self, study: Study, outcomes: list[Outcome], picks: list[int], shares: Array
    ) -> Evidence:
        held_out = study.held_out([shares[None] @ outcome.scores[picks] for outcome in outcomes])
        directions = [
            np.tensordot(shares, outcome.directions[picks], axes=1)
            for outcome in outcomes
            if outcome.directions is not None
        ]
        return Evidence(
            held_out, np.array(directions).reshape(-1, *study.samples.shape), len(self.grid.limits)
        )

    def _run(
        self, job: Callable[[Response, Settings, Fold], Outcome], label: str
    ) -> list[list[Outcome]]:
        """For each study, each fold's outcome."""
        folds = [fold for study in self.studies for fold in study.folds]
        job = partial(job, self.response, self.settings)
        done = iter(run_jobs(job, folds, self.given.n_jobs, self.given.verbose, label))
        return [[next(done) for _ in study.folds] for study in self.studies]


BINARY, CONTINUOUS = 1.0, 1.0


def _size(limits: Limits) -> tuple[int, int]:
    return sum(limits.sizes), limits.rank


def _choose_limits(structures: Sequence[Structure], errors: Errors, rule: str) -> Limits:
    """By "best", the widest limits unless others clearly beat them; by "one_se", the narrowest tie.

    Among many narrow limits one is always lucky, so the lead must grow with their number.
    """
    limits = [structure.limits for structure in structures]
    if rule == "one_se":
        mean, noise = summarise(errors.by_fold)
        tied = np.flatnonzero(mean <= mean.min() + noise[mean.argmin()])
        return min((limits[i] for i in tied), key=_size)
    widest, overall = max(limits, key=_size), errors.overall
    holder = min((i for i, own in enumerate(limits) if own == widest), key=overall.__getitem__)
    clear = errors.leads(errors.misses[holder]) > LEAD * np.sqrt(np.log(len(set(limits))))
    return limits[np.where(clear, overall, np.inf).argmin()] if clear.any() else widest


LEAD = 1.0


def summarise(by_fold: Array) -> tuple[Array, Array]:
    """Each row's mean over the folds, and its standard error."""
    return by_fold.mean(axis=1), by_fold.std(axis=1) / np.sqrt(max(by_fold.shape[1] - 1, 1))


def _weightiest(shares: Array) -> Index:
    order = np.argsort(-shares, kind="stable")[:MOST_MEMBERS]
    return order[shares[order] >= LEAST_SHARE * shares.max()]


def _central(group: Index, ridges: Array, likelihood: Array) -> int:
    """The candidate whose ridge is nearest to the likely ones' mean, which is steadier than the best."""
    logs = np.log(ridges[group])
    return int(group[np.abs(logs - np.average(logs, weights=likelihood[group])).argmin()])

"""Fit every level from several starts, and keep each level's lowest objective."""

from collections.abc import Iterator

import numpy as np
from joblib import effective_n_jobs

from assist_cvx.arrays import Array, Index
from assist_cvx.design.linear import Design
from assist_cvx.method.admm import History, norms
from assist_cvx.method.factors import unfold
from assist_cvx.method.projection import Block, Limits, embed
from assist_cvx.parallel import run_jobs
from assist_cvx.series.classifiers import Classifiers, Tasks, assess, constant_classifiers
from assist_cvx.series.pooling import pool
from assist_cvx.series.runs import Record, Run, Start, record
from assist_cvx.series.settings import Settings
from assist_cvx.series.supports import find_supports, search_applies
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.solvers.primal import PrimalStep
from assist_cvx.solvers.proximal.regulariser import FEASIBLE, Regulariser

_WORTH_WORKERS = 10_000
"""On fewer entries than this, a native fit ends before its data would reach a worker."""

_CVXPY_BATCH = 4
"""Levels that advance together when SCS takes the second step. It magnifies rounding, so the
batches must not depend on the number of workers."""


def fit_levels(
    design: Design, y: Array, tasks: Tasks, settings: Settings, rough: bool = False
) -> tuple[Classifiers, list[Record]]:
    """Each task's best classifier and its history. A `rough` fit is good enough to tune by."""
    result = constant_classifiers(design, tasks, settings.loss)
    if regulariser := settings.regulariser(design.shape):
        result.objective[:] += settings.penalty_weight * regulariser(result.coef[:1])
    records = [record("", History(status="constant"), []) for _ in tasks.ridge]
    needed = np.flatnonzero(tasks.constant == 0)
    if len(needed) > 0:
        tasks, best = tasks.take(needed), result.take(needed)
        best.objective[:] = np.inf
        for start in _starts(design, y, tasks, settings, best):
            fitted, fitted_records = _fit_from(start, design, tasks, settings, rough)
            for i, k in enumerate(needed):
                fallbacks = records[k]["fallbacks"] + fitted_records[i]["fallbacks"]
                if not fitted.objective[i] >= best.objective[i] or np.isinf(best.objective[i]):
                    records[k] = fitted_records[i]
                    best.put(np.array([i]), fitted.take(np.array([i])))
                records[k]["fallbacks"] = fallbacks
        result.put(needed, best)
    for own, objective in zip(records, result.objective, strict=True):
        own["final_objective"] = float(objective)
    return result, records


def _starts(
    design: Design, y: Array, tasks: Tasks, settings: Settings, best: Classifiers
) -> Iterator[Start]:
    """The starts, one at a time: "shared" reads what the earlier ones have put in `best`."""
    limits, shape = settings.limits, (len(tasks.ridge), *design.shape)
    if not settings.is_limited(design.shape):
        yield Start("zero", None, None)
        return
    sparse, random = limits.support_binds(design.shape), np.random.default_rng(settings.seed)
    for name in settings.starts or _automatic_starts(design, settings):
        if name == "search":
            for block in find_supports(design, y, limits) if sparse else [None]:
                yield Start(name, block, None)
        elif name == "zero":
            yield Start(name, None, np.zeros(shape))
        elif name == "random":
            yield Start(name, None, settings.project(random.standard_normal(shape)))
        else:
            direction = pool(design, tasks, settings, best)[0]
            block = _heaviest_lines(direction, limits)
            coef = np.multiply.outer(norms(best.coef), direction[np.ix_(*block)])
            yield Start(name, block if sparse else None, coef)


def _automatic_starts(design: Design, settings: Settings) -> tuple[str, ...]:
    """The search and the shared start fix a support, in ignorance of a penalty's constraints."""
    regulariser = settings.regulariser(design.shape)
    if regulariser and not regulariser.allows_zero:
        return ("zero",)
    if search_applies(design, settings.limits):
        return ("search", "zero") if regulariser and regulariser.has_constraints else ("search",)
    return ("zero", "shared") if settings.limits.support_binds(design.shape) else ("zero",)


def _heaviest_lines(coef: Array, limits: Limits) -> Block:
    lines = []
    for axis, size in enumerate(limits.sizes):
        sums = unfold(np.abs(coef)[None], axis)[0].sum(axis=1)
        lines.append(np.sort(np.argsort(-sums, kind="stable")[:size]))
    return (lines[0], lines[0]) if limits.symmetric else tuple(lines)


def _fit_from(
    start: Start, design: Design, tasks: Tasks, settings: Settings, rough: bool
) -> tuple[Classifiers, list[Record]]:
    working = design if start.block is None else design.restrict(*start.block)
    step = PrimalStep(
        working,
        tasks.labels,
        tasks.weights,
        settings.loss,
        settings.solver,
        settings.solver_options,
        tasks.offsets,
    )
    regulariser = settings.regulariser(design.shape)
    jobs, workers = _share_out(step, regulariser, settings.n_jobs)
    run = Run(step, start, tasks.ridge, settings, regulariser, rough, in_parallel=workers > 1)
    parts = run_jobs(run, jobs, workers, settings.verbose, "Fitting levels")
    coefs, nuisances, records = zip(*parts, strict=True)

    coef = embed(np.vstack(coefs), start.block, design.shape)
    if regulariser and not rough and (astray := regulariser.violation(coef) > FEASIBLE).any():
        coef[astray] = settings.project(coef[astray])
    # The last step's intercept belongs to B; after a second step it needs refitting for S.
    refit = not rough and (regulariser is not None or settings.is_limited(working.shape))
    fitted = assess(design, tasks, settings.loss, coef, np.vstack(nuisances), refit)
    if regulariser:
        fitted.objective[:] += settings.penalty_weight * regulariser(coef)
    return fitted, [own for part in records for own in part]


def _share_out(
    step: PrimalStep, regulariser: Regulariser | None, n_jobs: int | None
) -> tuple[list[list[Index]], int]:
    """Jobs, each a list of batches of tasks, and the number of workers that they are worth."""
    count, size, workers = len(step.labels), step.batch_size, effective_n_jobs(n_jobs)
    if regulariser and not regulariser.is_native:
        size = min(size, _CVXPY_BATCH)
    elif step.solver == NATIVE and np.prod(step.design.shape) < _WORTH_WORKERS:
        workers = 1
    elif workers > 1:
        size = min(size, -(-count // (2 * workers)))
    batches = np.array_split(np.arange(count), -(-count // size))
    # A worker compiles its own copy of the problem, so workers get few, long jobs.
    pieces = len(batches) if workers == 1 else min(len(batches), 2 * workers)
    shares = np.array_split(np.arange(len(batches)), pieces)
    return [[batches[k] for k in share] for share in shares], workers

"""Fit every level from several starts, and keep each level's lowest objective."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from assist_cvx.admm import History, admm, norms
from assist_cvx.arrays import Array, Index
from assist_cvx.factors import unfold
from assist_cvx.parallel import run_jobs
from assist_cvx.projection import Block, Limits
from assist_cvx.series.classifiers import Classifiers, Tasks, assess, constant_classifiers
from assist_cvx.series.pooling import pool
from assist_cvx.series.settings import Settings
from assist_cvx.series.supports import find_supports, search_applies
from assist_cvx.steps.design import Design
from assist_cvx.steps.primal import PrimalStep
from assist_cvx.steps.solvers import NATIVE

Record = dict[str, Any]

_WORTH_WORKERS = 10_000
"""On fewer entries than this, a native fit ends before its data would reach a worker."""


@dataclass(frozen=True)
class Start:
    """ADMM works on `block` (None: every entry) from `coef` (None: the fit without limits)."""

    name: str
    block: Block | None
    coef: Array | None


def fit_levels(
    design: Design, y: Array, tasks: Tasks, settings: Settings, rough: bool = False
) -> tuple[Classifiers, list[Record]]:
    """Each task's best classifier and its history. A `rough` fit is good enough to tune by."""
    result = constant_classifiers(design, tasks, settings.loss)
    records = [_record("", History(status="constant"), []) for _ in tasks.ridge]
    needed = np.flatnonzero(tasks.constant == 0)
    if len(needed) == 0:
        return result, records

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
    return result, records


def _starts(
    design: Design, y: Array, tasks: Tasks, settings: Settings, best: Classifiers
) -> Iterator[Start]:
    """The starts, one at a time: "shared" reads what the earlier ones have put in `best`."""
    limits, shape = settings.limits, (len(tasks.ridge), *design.shape)
    if not settings.constrains(design.shape):
        yield Start("zero", None, None)
        return
    sparse = limits.support_binds(design.shape)
    automatic = ("zero", "shared") if sparse else ("zero",)
    random = np.random.default_rng(settings.seed)
    for name in settings.starts or (("search",) if search_applies(design, limits) else automatic):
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
    )
    count, workers = len(tasks.ridge), effective_n_jobs(settings.n_jobs)
    if settings.solver == NATIVE and np.prod(working.shape) < _WORTH_WORKERS:
        workers = 1
    # A worker compiles its own copy of the problem, so workers get few, long jobs.
    pieces = -(-count // step.batch_size) if workers == 1 else min(count, 2 * workers)
    job = partial(_run, step, workers > 1, start, tasks.ridge, settings, rough)
    jobs = np.array_split(np.arange(count), pieces)
    parts = run_jobs(job, jobs, workers, settings.verbose, "Fitting levels")
    coef, nuisance, records = zip(*(batch for part in parts for batch in part), strict=True)

    # The last step's intercept belongs to B; after a projection it needs refitting for S.
    refit = settings.constrains(working.shape) and not rough
    fitted = assess(working, tasks, settings.loss, np.vstack(coef), np.vstack(nuisance), refit)
    if start.block is not None:
        whole = np.zeros((count, *design.shape))
        whole[(slice(None), *np.ix_(*start.block))] = fitted.coef
        fitted = Classifiers(whole, fitted.nuisance, fitted.objective)
    return fitted, [record for batch in records for record in batch]


def _run(
    step: PrimalStep,
    own_solver: bool,
    start: Start,
    ridges: Array,
    settings: Settings,
    rough: bool,
    job: Index,
) -> list[tuple[Array, Array, list[Record]]]:
    if own_solver:  # a worker may be a thread, and two must never pose the same problem
        step = copy(step)
    results, constrained = [], settings.constrains(step.design.shape)
    for batch in np.array_split(job, -(-len(job) // step.batch_size)):
        ridge, zero = ridges[batch], np.zeros((len(batch), *step.design.shape))
        project = settings.projector()
        if constrained and start.coef is not None:
            coef = start.coef[batch]
        else:
            # With no ADMM to follow, only a full solve runs DC iteration to its end.
            enough = constrained or (rough and settings.loss.minus is None)
            coef = project(batch, step.solve(batch, zero, ridge, rough=enough), ridge)
        if constrained:
            coef, histories = admm(step, project, batch, coef, ridge, settings.schedule)
        else:
            objectives = step.risk(batch, coef) + ridge * norms(coef) ** 2
            histories = [History([value], [0.0], [0.0], "converged") for value in objectives]
        records = [
            _record(start.name, h, step.notes[k]) for k, h in zip(batch, histories, strict=True)
        ]
        results.append((coef, step.nuisance(batch, coef), records))
    return results


def _record(start: str, history: History, fallbacks: list[str]) -> Record:
    return {
        "objective": np.array(history.objective),
        "primal_residual": np.array(history.primal_residual),
        "dual_residual": np.array(history.dual_residual),
        "iterations": len(history.objective),
        "status": history.status,
        "start": start,
        "fallbacks": fallbacks,
    }

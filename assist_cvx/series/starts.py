"""Solve every level from several starts, and keep each level's lowest objective."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.method.admm import History, norms
from assist_cvx.method.factors import unfold
from assist_cvx.method.problem import Classifiers, LevelProblem
from assist_cvx.method.projection import Block, Limits
from assist_cvx.method.solve import Record, Start, record, solve
from assist_cvx.series.elimination import find_support
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.supports import find_supports, search_applies
from assist_cvx.solvers.choice import NATIVE, choose_solver

STARTS = ("search", "zero", "random", "shared")


def best_of_starts(
    problem: LevelProblem, design: Design, guide: Array, recipe: Recipe, rough: bool = False
) -> tuple[Classifiers, list[Record]]:
    """Each row's best classifier and its history.

    The search for a support regresses `guide`, or all its rows together if it has several.
    """
    solver = recipe.solver
    if solver.name == NATIVE and problem.loss is not recipe.loss:  # a sum may have no table
        solver = replace(solver, name=choose_solver("auto", problem.loss))
    result = problem.best_constants()
    records = [record("", History(status="constant"), []) for _ in problem.levels]
    needed = np.flatnonzero(problem.constant == 0)
    if len(needed) > 0:
        problem, best = problem.take(needed), result.take(needed)
        best.objective[:] = np.inf
        for start in _starts(problem, design, guide, recipe, best):
            fitted, histories = solve(
                problem, start, solver, recipe.schedule, recipe.callback, rough
            )
            better = ~(fitted.objective >= best.objective) | np.isinf(best.objective)
            if problem.basis is not None:  # the levels are one problem
                better[:] = fitted.objective.sum() < best.objective.sum()
            best.put(better, fitted.take(better))
            for k, history, is_better in zip(needed, histories, better, strict=True):
                fallbacks = records[k]["fallbacks"] + history["fallbacks"]
                records[k] = (history if is_better else records[k]) | {"fallbacks": fallbacks}
        result.put(needed, best)
    for entry, objective in zip(records, result.objective, strict=True):
        entry["final_objective"] = float(objective)
    return result, records


def default_starts(recipe: Recipe, shape: tuple[int, ...], n: int) -> tuple[str, ...]:
    """The search where it applies, and otherwise zero.

    The search and the shared start fix a support, in ignorance of a penalty's constraints.
    """
    penalty = recipe.penalty
    if penalty and not penalty.allows_zero:
        return ("zero",)
    if recipe.series == "turning" or search_applies(recipe.limits, shape, n):
        return ("search", "zero") if penalty and penalty.has_constraints else ("search",)
    return ("zero", "shared") if recipe.limits.support_binds(shape) else ("zero",)


def mean_direction(problem: LevelProblem, fitted: Classifiers) -> tuple[Array, Array]:
    """The feasible average direction and its covariate part, together of unit length (or zero).

    A level counts by how far it beats the best constant.
    """
    constants = replace(problem, penalty=None).best_constants().objective
    gains = np.nan_to_num(constants - fitted.objective, posinf=1.0, neginf=0.0)
    sizes = lengths(fitted)
    shares = (np.maximum(gains, 0) + 1e-9) / np.maximum(sizes, 1e-12) * (sizes > 0)
    total = shares.sum() or 1
    coef = problem.project(np.tensordot(shares, fitted.coef, axes=1)[None] / total)[0]
    covariates = shares @ fitted.nuisance[:, 1:] / total
    length = np.hypot(np.linalg.norm(coef), np.linalg.norm(covariates)) or 1.0
    return coef / length, covariates / length


def lengths(fitted: Classifiers) -> Array:
    """The length of each classifier's coefficients, those of the covariates included."""
    return np.hypot(norms(fitted.coef), np.linalg.norm(fitted.nuisance[:, 1:], axis=1))


def _starts(
    problem: LevelProblem,
    design: Design,
    guide: Array,
    recipe: Recipe,
    best: Classifiers,
) -> Iterator[Start]:
    """The starts, one at a time: "shared" reads what the earlier ones have put in `best`."""
    limits, shape = problem.limits, (len(problem), *design.shape)
    starts = recipe.starts or default_starts(recipe, design.shape, guide.shape[-1])
    if not problem.is_limited:  # only a given matrix can matter, to a loss that is not convex
        starts = tuple(start for start in starts if not isinstance(start, str)) or ("zero",)
        starts = ("search",) if problem.basis is not None and not recipe.starts else starts
    sparse, random = limits.support_binds(design.shape), np.random.default_rng(recipe.seed)
    for start in starts:
        if not isinstance(start, str):
            yield Start("given", None, np.broadcast_to(start, shape) * design.scale)  # type: ignore[attr-defined]
        elif start == "search":
            blocks: list[Block | None] = [None]
            if sparse and guide.ndim > 1:
                blocks = [find_support(design, guide, limits)]
            elif sparse:
                # A fit at a given ridge keeps the search that it was released with.
                blocks = [*find_supports(design, guide, limits, recipe.scaling is not None)]
            yield from (Start(start, block) for block in blocks)
        elif start == "zero":
            yield Start(start, None, np.zeros(shape))
        elif start == "random":
            yield Start(start, None, problem.project(random.standard_normal(shape)))
        else:
            direction = mean_direction(problem, best)[0]
            block = _heaviest_block(direction, limits)
            coef = np.multiply.outer(norms(best.coef), direction[np.ix_(*block)])
            yield Start(start, block if sparse else None, coef)


def _heaviest_block(coef: Array, limits: Limits) -> Block:
    kept = []
    for axis, size in enumerate(limits.sizes):
        sums = unfold(np.abs(coef)[None], axis)[0].sum(axis=1)
        kept.append(np.sort(np.argsort(-sums, kind="stable")[:size]))
    return (kept[0], kept[0]) if limits.symmetric else tuple(kept)

"""Solve every level from several starts, and keep each level's lowest objective."""

from dataclasses import dataclass, replace

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.admm import History, norms
from assist_cvx.method.factors import unfold
from assist_cvx.method.projection import Block, Limits
from assist_cvx.series.elimination import find_support
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.supports import find_supports
from assist_cvx.stages.problem import Classifiers, LevelProblem
from assist_cvx.stages.solve import Record, Start, record, solve
from assist_cvx.stages.structure import within

STARTS = ("search", "zero", "random", "shared")


@dataclass(frozen=True)
class Posed:
    """A problem, which has all its rows once for each ridge, and its `default` starts.

    The search for a support regresses `guide`, or all its rows together if it has several.
    """

    problem: LevelProblem
    guide: Array
    default: tuple[str, ...]


@dataclass(frozen=True)
class Solved:
    """A problem, with each row's best classifier and its history."""

    problem: LevelProblem
    classifiers: Classifiers
    records: list[Record]


def best_of_starts(posed: Posed, recipe: Recipe, rough: bool = False) -> Solved:
    """Solve from the recipe's starts, or else from the default ones."""
    problem, guide = posed.problem, posed.guide
    result = problem.best_constants()
    records = [record("", History(status="constant"), []) for _ in problem.levels]
    needed, starts = np.flatnonzero(problem.constant == 0), recipe.starts or posed.default
    if not problem.is_limited:  # only a given matrix can matter, to a loss that is not convex
        starts = tuple(start for start in starts if not isinstance(start, str)) or ("zero",)
        starts = ("search",) if problem.structure.is_joint and not recipe.starts else starts
    if len(needed) > 0:
        solver, schedule = recipe.solver.for_loss(problem.loss), recipe.schedule_on(problem.design)
        problem, best = problem.take(needed), result.take(needed)
        best.objective[:], random = np.inf, np.random.default_rng(recipe.seed)
        for given in starts:
            for start in _starts(given, problem, guide, recipe.search, best, random):
                fitted, histories = solve(problem, start, solver, schedule, recipe.callback, rough)
                better = ~(fitted.objective >= best.objective) | np.isinf(best.objective)
                if problem.structure.is_joint:
                    better[:] = fitted.objective.sum() < best.objective.sum()
                best.put(better, fitted.take(better))
                for k, history, is_better in zip(needed, histories, better, strict=True):
                    fallbacks = records[k]["fallbacks"] + history["fallbacks"]
                    records[k] = (history if is_better else records[k]) | {"fallbacks": fallbacks}
        result.put(needed, best)
    for entry, objective in zip(records, result.objective, strict=True):
        entry["final_objective"] = float(objective)
    return Solved(posed.problem, result, records)


def mean_direction(problem: LevelProblem, fitted: Classifiers) -> tuple[Array, Array]:
    """The feasible average direction and its covariate part, together of unit length (or zero).

    A level counts by how far it beats the best constant.
    """
    constants = (
        replace(problem, structure=within(problem.structure.limits)).best_constants().objective
    )
    gains = np.nan_to_num(constants - fitted.objective, posinf=1.0, neginf=0.0)
    sizes = lengths(fitted)
    shares = (np.maximum(gains, 0) + 1e-9) / np.maximum(sizes, 1e-12) * (sizes > 0)
    total = shares.sum() or 1
    coef = problem.structure.nearest(np.tensordot(shares, fitted.coef, axes=1)[None] / total)[0]
    covariates = shares @ fitted.nuisance[:, 1:] / total
    length = np.hypot(np.linalg.norm(coef), np.linalg.norm(covariates)) or 1.0
    return coef / length, covariates / length


def lengths(fitted: Classifiers) -> Array:
    """The length of each classifier's coefficients, those of the covariates included."""
    return np.hypot(norms(fitted.coef), np.linalg.norm(fitted.nuisance[:, 1:], axis=1))


def _starts(
    given: str | Array,
    problem: LevelProblem,
    guide: Array,
    scattered: bool,
    best: Classifiers,
    random: np.random.Generator,
) -> list[Start]:
    """Those that a matrix or a name stands for. "shared" is made from the `best` fits so far."""
    design, limits = problem.design, problem.structure.limits
    shape, sparse = (len(problem), *design.shape), limits.support_binds(design.shape)
    if not isinstance(given, str):
        return [Start("given", None, np.broadcast_to(given, shape) * design.scale)]  # type: ignore[attr-defined]
    if given == "zero":
        return [Start(given, None, np.zeros(shape))]
    if given == "random":
        return [Start(given, None, problem.structure.nearest(random.standard_normal(shape)))]
    if given == "shared":
        direction = mean_direction(problem, best)[0]
        block = _heaviest_block(direction, limits)
        coef = np.multiply.outer(norms(best.coef), direction[np.ix_(*block)])
        return [Start(given, block if sparse else None, coef)]
    if not sparse:
        return [Start(given)]
    if guide.ndim > 1:
        return [Start(given, find_support(design, guide, limits))]
    return [Start(given, block) for block in find_supports(design, guide, limits, scattered)]


def _heaviest_block(coef: Array, limits: Limits) -> Block:
    kept = []
    for axis, size in enumerate(limits.sizes):
        sums = unfold(np.abs(coef)[None], axis)[0].sum(axis=1)
        kept.append(np.sort(np.argsort(-sums, kind="stable")[:size]))
    return (kept[0], kept[0]) if limits.symmetric else tuple(kept)

"""Fit a sign series on all the samples: one recipe, or the average of a few."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.linear import ScoreFunctions
from assist_cvx.series.calibration import OutOfFold
from assist_cvx.series.designs import Designs
from assist_cvx.series.kinds import KINDS
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.starts import Solved, best_of_starts
from assist_cvx.stages.responses import Response
from assist_cvx.stages.solve import Record


@dataclass(frozen=True)
class Member:
    """One fit of all the levels, and its share of the average."""

    recipe: Recipe
    share: float = 1.0


def fit_series(
    designs: Designs, response: Response, members: Sequence[Member], held_out: OutOfFold | None
) -> tuple[ScoreFunctions, list[list[Record]]]:
    """The levels' score functions, and each member's history.

    The members share their kind of series and their limits, and a callback sees the first alone.
    `held_out` is what their average said of held-out samples, if there were folds.
    """
    lead, kind = members[0].recipe, KINDS[members[0].recipe.series]
    solved: list[Solved] = []
    fits = []
    for member in members:
        recipe = replace(member.recipe, callback=None) if solved else lead
        one = best_of_starts(kind.prepare(designs, response, recipe, [recipe.ridge]), recipe)
        solved.append(one)
        fits.append((one.problem.design, kind.finish(one.problem, one.classifiers, recipe)))
    common = designs.common([design for design, _ in fits])
    parts = [(common.place(design, fitted.coef), fitted.nuisance) for design, fitted in fits]

    # Averaging and rescaling can take a coefficient just outside its limits.
    moved = len(members) > 1 or lead.search or not kind.by_level
    nearest = solved[0].problem.structure.nearest
    project = nearest if moved and common is designs.whole else lambda stack: stack
    average = _average(common, parts, np.array([member.share for member in members]))
    coef, nuisance = kind.complete(common, response, average, project, held_out)
    return common.score_functions(coef, nuisance), [one.records for one in solved]


def _average(
    design: Design, parts: list[tuple[Array, Array]], shares: Array
) -> tuple[Array, Array]:
    """Average each level's scores, each member's at the spread of the first's."""
    spreads = np.array([design.spreads(*part) for part in parts])
    ratios = np.divide(spreads[0], spreads, out=np.ones_like(spreads), where=spreads > 0)
    coef, nuisance = (
        np.einsum("mk,mk...->k...", shares[:, None] * ratios, np.array(values))
        for values in zip(*parts, strict=True)
    )
    return coef, nuisance

"""Fit a sign series on all the samples: one recipe, or the average of a few."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.base import Design
from assist_cvx.design.linear import ScoreFunctions
from assist_cvx.method.solve import Record
from assist_cvx.series.calibration import HeldOut, calibrated_levels
from assist_cvx.series.designs import Designs
from assist_cvx.series.kinds import KINDS
from assist_cvx.series.recipe import Recipe
from assist_cvx.series.response import Response
from assist_cvx.series.starts import best_of_starts


@dataclass(frozen=True)
class Member:
    """One fit of all the levels, and its share of the average."""

    recipe: Recipe
    share: float = 1.0


def fit_series(
    designs: Designs, response: Response, members: Sequence[Member], held_out: HeldOut | None
) -> tuple[ScoreFunctions, list[list[Record]]]:
    """The levels' score functions, and each member's history.

    The members share their kind of series and their limits. A calibrated series needs the scores
    that their average gave to `held_out` samples.
    """
    lead, chosen = members[0].recipe, [designs.for_recipe(m.recipe, response) for m in members]
    kind, common = KINDS[lead.series], designs.common([design for design, _ in chosen])
    parts, records = [], []
    for member, (design, guide) in zip(members, chosen, strict=True):
        problem = kind.pose(design, response, member.recipe)
        fitted, history = best_of_starts(problem, design, guide, member.recipe)
        fitted = kind.finish(problem, fitted, response)
        parts.append((common.place(design, fitted.coef), fitted.nuisance))
        records.append(history)

    coef, nuisance = _average(common, parts, np.array([member.share for member in members]))
    project = problem.project if common is designs.whole else lambda stack: stack
    if held_out is not None:
        coef, nuisance = calibrated_levels(common, response, coef, held_out, project)
    elif len(members) > 1 or lead.scaling is not None:
        coef = project(coef)  # the limits hold exactly, whatever rescaling has rounded
    return common.score_functions(coef, nuisance), records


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

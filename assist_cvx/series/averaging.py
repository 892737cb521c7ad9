"""The final fit of what tuning chose: one or a few members, made into a single series."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.design.linear import Design
from assist_cvx.series.calibration import HeldOut, calibrate
from assist_cvx.series.fitted import Series, fit_free, score_spreads
from assist_cvx.series.joint import fit_joint
from assist_cvx.series.pooling import pooled
from assist_cvx.series.response import Ladder
from assist_cvx.series.runs import Record
from assist_cvx.series.settings import Settings
from assist_cvx.series.structure import Structure, Workspaces

_STEEPEST = 4.0
"""The bound on how far disagreement between folds may steepen a curve. More gained nothing."""


@dataclass(frozen=True)
class Member:
    """One fit of all the levels, and its share of the average."""

    structure: Structure
    ridge: float
    share: float = 1.0


@dataclass(frozen=True)
class Evidence:
    """What calibration takes from cross-validation.

    The members' average score of held-out samples, its direction in each fold, and the number of
    rival limits that it was chosen from.
    """

    held_out: HeldOut
    directions: Array
    rivals: int


def fit_series(
    design: Design,
    ladder: Ladder,
    members: Sequence[Member],
    kind: str,
    evidence: Evidence | None,
    settings: Settings,
) -> tuple[Series, list[list[Record]]]:
    """The series, and each member's records.

    Members share their limits. Only those of a calibrated series may share a structure too.
    """
    workspaces, parts, records = Workspaces(design, ladder.guide, settings), [], []
    for structure, group in groupby(members, attrgetter("structure")):
        own, ridges = workspaces.for_fit(structure), np.array([member.ridge for member in group])
        if kind == "calibrated":
            directions, history = fit_joint(own.design, ladder, ridges, own.settings)
            none = np.zeros((1, len(design.nuisance)))
            parts += [(direction[None], none) for direction in own.lift(directions)]
            records += [[record] for record in history]
        else:
            tasks, fitted, history = fit_free(own.design, ladder, ridges, own.settings)
            if kind == "pooled":
                fitted = pooled(own.design, tasks, own.settings, fitted, ladder.interpolated)
            parts.append((own.lift(fitted.coef), fitted.nuisance))
            records.append(history)

    settings = members[0].structure.within(settings)
    coef, nuisance = _average(design, parts, np.array([member.share for member in members]))
    if evidence is not None:
        coef, nuisance = _calibrated(design, ladder, coef, evidence, settings)
    elif len(members) > 1 or members[0].structure.scaling is not None:
        coef = settings.project(coef)  # exact limits, whatever scaling has rounded
    return Series.of(design, coef, nuisance), records


def _average(
    design: Design, parts: list[tuple[Array, Array]], shares: Array
) -> tuple[Array, Array]:
    """Average each level's scores, each member's at the spread of the first's."""
    spreads = np.array([score_spreads(design, *part) for part in parts])
    ratios = np.divide(spreads[0], spreads, out=np.ones_like(spreads), where=spreads > 0)
    coef, nuisance = (
        np.einsum("mk,mk...->k...", shares[:, None] * ratios, np.array(values))
        for values in zip(*parts, strict=True)
    )
    return coef, nuisance


def _calibrated(
    design: Design, ladder: Ladder, direction: Array, evidence: Evidence, settings: Settings
) -> tuple[Array, Array]:
    steeper = 1.0
    if ladder.binary:
        # Averaging with the folds' directions shrinks the lines that they disagree on.
        voices = np.concatenate([direction, evidence.directions])
        direction = settings.project(voices.mean(axis=0, keepdims=True))
        # The average covaries with y as its members do, but varies less, so its slope is steeper
        # by the ratio of variances. Squaring that allows for the samples that the folds lack,
        # which cost most where the folds agree least.
        both = np.concatenate([voices, direction])
        variances = score_spreads(design, both, np.zeros((len(both), len(design.nuisance)))) ** 2
        ratio = variances[:-1].mean() / (variances[-1] or 1.0)
        steeper = min(ratio**2, _STEEPEST)
        spread = steeper / np.sqrt(ratio or 1.0)
    else:
        direction, spread = settings.project(direction), 1.0

    index, cuts = calibrate(evidence.held_out, ladder, evidence.rivals, spread)
    crossed = np.isfinite(cuts)
    slopes = index.covariate_coef[0]
    intercept = np.where(
        crossed, index.intercept[0] + slopes @ design.covariate_mean - cuts, -np.sign(cuts)
    )
    return (
        np.multiply.outer(crossed, index.slope[0] * steeper * direction[0]),
        np.column_stack([intercept, np.outer(crossed, slopes * design.covariate_scale)]),
    )

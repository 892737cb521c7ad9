"""Thresholds for the levels, from scores that were computed out of fold.

With more entries than samples, training scores fit too well to tell how sure a level should be.
Scores of held-out samples can. A regression combines the score and the covariates into one index;
a rising curve maps that index to the estimate; and each level's threshold is where it crosses.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import brentq, isotonic_regression

from assist_cvx.arrays import Array
from assist_cvx.design.kernels import Combined
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import SampleSet
from assist_cvx.series.units import Units
from assist_cvx.stages.aggregation import Aggregation, LevelScores
from assist_cvx.stages.responses import Response

_STEEPEST = 4.0
"""The bound on how far disagreement between folds may steepen a curve. More gained nothing."""

ALL_BUT_FLAT = 1e-3
"""The slope given to a score that points the wrong way, so that it still orders the samples."""


@dataclass(frozen=True)
class OutOfFold:
    """What the folds say of their held-out `samples`, for one candidate and one series.

    `readings` come from `Response.read`. A calibrated series also leaves its `scores`, and for two
    classes its direction in each fold. The chosen candidate was the best of so many `rivals`.
    """

    samples: SampleSet
    readings: Array
    scores: Array | None = None
    directions: Array | None = None
    rivals: int = 1

    @staticmethod
    def average(said: Sequence["OutOfFold"], shares: Array, rivals: int) -> "OutOfFold":
        def mean(name: str) -> Any:
            values = [getattr(one, name) for one in said]
            return None if any(v is None for v in values) else np.tensordot(shares, values, axes=1)

        arrays = {name: mean(name) for name in ("readings", "scores", "directions")}
        return OutOfFold(said[0].samples, **arrays, rivals=rivals)


@dataclass(frozen=True)
class FoldScores:
    """One fold's `response`, with a row for each ridge: the scores of its held-out `part`, those of
    its `training` samples, and any directions."""

    response: Response
    part: SampleSet
    scores: Array
    training: Array
    directions: Array | None


@dataclass(frozen=True)
class HeldOut:
    """Out-of-fold scores, with a row for each candidate, of responses on [-1, 1].

    `counts` are weights that sum to the number of distinct samples.
    """

    scores: Array
    covariates: Array
    y: Array
    counts: Array

    @classmethod
    def of(cls, scores: Array, samples: SampleSet, response: Response) -> "HeldOut":
        y, size = response.observed(samples.y), float(len(np.unique(samples.rows)))
        if samples.groups is not None:
            size = min(size, Units.of(samples).effective_size((y - y.mean())[None]))
        counts = samples.weights * size / samples.weights.sum()
        return cls(scores, samples.covariates, response.to_unit(samples.y), counts)


@dataclass(frozen=True)
class LinearIndex:
    """For each candidate, a linear function of its score and the covariates."""

    slope: Array
    intercept: Array
    covariate_coef: Array

    def __call__(self, scores: Array, covariates: Array) -> Array:
        linear = self.slope[:, None] * scores + self.covariate_coef @ covariates.T
        return linear + self.intercept[:, None]


def fit_index(data: HeldOut, response: Response) -> LinearIndex:
    """Logistic regression for a probability (Platt scaling), and otherwise the target's own."""
    scores, counts = data.scores[:, None], data.counts
    covariates = np.broadcast_to(data.covariates.T, (len(scores), *data.covariates.T.shape))
    features = np.concatenate([scores, covariates], axis=1)
    mean = features @ counts / counts.sum()
    features -= mean[:, :, None]
    spread = np.sqrt(features**2 @ counts / counts.sum())
    spread[spread <= 1e-12 * np.abs(mean)] = np.inf
    features = np.concatenate([features / spread[:, :, None], np.ones_like(scores)], axis=1)

    coef = response.regress(features, features.shape[1], data.y, counts)
    if (backwards := coef[:, 0] <= 0).any():
        features[backwards, 0] = 0
        coef[backwards] = response.regress(features[backwards], features.shape[1], data.y, counts)
        coef[backwards, 0] = ALL_BUT_FLAT * data.y.std()
    slopes = coef[:, :-1] / spread
    return LinearIndex(slopes[:, 0], coef[:, -1] - np.vecdot(slopes, mean), slopes[:, 1:])


def cross_fitted(
    folds: Sequence[FoldScores], held_out: SampleSet, aggregation: Aggregation
) -> list[OutOfFold]:
    """For each ridge, read each fold by a curve through its training samples' held-out scores."""
    scores, readings = np.hstack([fold.scores for fold in folds]), []
    for fold in folds:
        response = fold.response
        if len(usable := np.flatnonzero(np.isin(held_out.rows, response.samples.rows))):
            known = HeldOut.of(scores[:, usable], held_out.take(usable), response)
        else:  # a single split has no other fold to learn from
            known = HeldOut.of(fold.training, response.samples, response)
        if aggregation.finds_the_turn:  # the levels would only trace the curve
            index = fit_index(known, response)
            seen, new = (
                index(known.scores, known.covariates),
                index(fold.scores, fold.part.covariates),
            )
            unit = response.quick_curve(seen, known.y, known.counts, new)
            readings.append(response.span.from_unit(unit))
        else:
            readings.append(
                np.array([_read(fold, known, k, aggregation) for k in range(len(scores))])
            )
    directions: Any = [None] * len(scores)
    if all(fold.directions is not None for fold in folds):
        directions = np.stack([fold.directions for fold in folds], axis=1)  # type: ignore[misc]
    rows = zip(np.concatenate(readings, axis=-1), scores, directions, strict=True)
    return [OutOfFold(held_out, *row) for row in rows]


def _read(fold: FoldScores, known: HeldOut, ridge: int, aggregation: Aggregation) -> Array:
    """A fold's reading at one ridge, by way of every level's score."""
    response, row = fold.response, slice(ridge, ridge + 1)
    index, cuts = _thresholds(replace(known, scores=known.scores[row]), response, 1.0, 1)
    cuts = cuts[response.shown, None]

    def scorer(samples: SampleSet) -> LevelScores:
        scores = fold.scores if samples is fold.part else fold.training
        values = np.where(
            np.isfinite(cuts), index(scores[row], samples.covariates) - cuts, -np.sign(cuts)
        )
        spreads = np.isfinite(cuts[:, 0]) * index.slope
        return LevelScores(values, response.shown_levels, spreads, response.span)

    return response.read(scorer, aggregation, fold.part)


def calibrated_levels(
    design: LinearDesign | Combined,
    response: Response,
    direction: Array,
    held_out: OutOfFold,
    project: Callable[[Array], Array],
) -> tuple[Array, Array]:
    """Every level's coefficient and nuisance coefficients, from the one fitted direction."""
    steeper = spread = 1.0
    if held_out.directions is None:
        direction = project(direction)
    else:
        # Averaging with the folds' directions shrinks the rows and columns that they disagree on.
        fits = np.concatenate([direction, held_out.directions])
        direction = project(fits.mean(axis=0, keepdims=True))
        # The average covaries with y as its members do, but varies less, so its slope is steeper
        # by the ratio of variances. Squaring that allows for the samples that the folds lack,
        # which cost most where the folds agree least.
        variances = design.spreads(np.concatenate([fits, direction])) ** 2
        ratio = variances[:-1].mean() / (variances[-1] or 1.0)
        steeper = min(ratio**2, _STEEPEST)
        spread = steeper / np.sqrt(ratio or 1.0)

    assert held_out.scores is not None
    known = HeldOut.of(held_out.scores[None], held_out.samples, response)
    index, cuts = _thresholds(known, response, spread, held_out.rivals)
    crossed, slopes = np.isfinite(cuts), index.covariate_coef[0]
    intercept = np.where(
        crossed, index.intercept[0] + slopes @ design.covariate_mean - cuts, -np.sign(cuts)
    )
    return (
        np.multiply.outer(crossed, index.slope[0] * steeper * direction[0]),
        np.column_stack([intercept, np.outer(crossed, slopes * design.covariate_scale)]),
    )


def _thresholds(
    data: HeldOut, response: Response, spread: float, rivals: int
) -> tuple[LinearIndex, Array]:
    """One candidate's index, and each level's threshold on it; infinite if it is never crossed.

    The scores to come will be `spread` times as wide as the held-out ones.
    """
    index = fit_index(data, response)
    seen = index(data.scores, data.covariates)[0]
    coming = index(spread * data.scores, data.covariates)[0]
    # Rounding aside, an index that never varies still gets a curve, which is flat.
    width = max(np.ptp(np.append(seen, coming)), 1e-6)
    grid = np.linspace(seen.min() - width / 2, seen.max() + width / 2, 400)
    curve = response.curve(seen, data.y, data.counts, grid, rivals)
    density = np.bincount(np.searchsorted(grid, seen), data.counts, len(grid)) + 1e-6
    curve = isotonic_regression(curve, weights=density).x + np.linspace(-1e-6, 1e-6, len(grid))

    if response.binary:  # wider scores would inflate a rare class, unless they are moved
        base = np.average(data.y, weights=data.counts)

        def excess(shift: float) -> float:
            return float(
                np.average(np.interp(coming + shift, grid, curve), weights=data.counts) - base
            )

        if excess(-width) < 0 < excess(width):
            shift = brentq(excess, -width, width, xtol=1e-9 * width)
            index, coming = replace(index, intercept=index.intercept + shift), coming + shift
    return index, _crossings(grid, curve, response.crossings, np.quantile(coming, [0.02, 0.98]))


def _crossings(grid: Array, curve: Array, levels: Array, ends: Array) -> Array:
    """Where a rising curve crosses each level. The outermost two are never crossed.

    The nearest level on either side of the curve gets a threshold too, placed so that interpolating
    towards it follows the curve out to `ends`. Estimates can then be any value, however flat it is.
    """
    cuts = np.interp(levels, curve, grid, left=-np.inf, right=np.inf)
    ends = np.array([min(ends[0], grid[190]), max(ends[1], grid[210])])
    values = np.interp(ends, grid, curve)
    inside = np.flatnonzero((levels > values[0]) & (levels < values[1]))
    below, above = (
        np.searchsorted(levels, values[0], "right") - 1,
        np.searchsorted(levels, values[1]),
    )
    for side, k, nearest in ((0, below, inside[:1]), (1, above, inside[-1:])):
        if 0 <= k < len(levels) and np.isinf(cuts[k]):
            t, value = ends[1 - side], values[1 - side]
            if len(nearest):
                t, value = cuts[nearest[0]], levels[nearest[0]]
            cuts[k] = t + (ends[side] - t) * (levels[k] - value) / (values[side] - value)
    if np.isfinite(cuts[1:-1]).sum() > 1:
        cuts[0], cuts[-1] = -np.inf, np.inf
    return cuts

"""The reduction for the whole conditional distribution.

With unit weights, a level's classifier estimates whether y exceeds the level.
`method.cumulative_logit` turns the levels' scores into probabilities.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from assist_cvx.arrays import Array
from assist_cvx.design.linear import ScoreFunctions
from assist_cvx.design.samples import SampleSet
from assist_cvx.method import distribution
from assist_cvx.method.cumulative_logit import CumulativeLogit, summary_matrix
from assist_cvx.method.levels import ResponseRange
from assist_cvx.method.targets import MEAN, ScaledTarget
from assist_cvx.stages.aggregation import LINEAR_PARTS, Aggregation, LevelScores
from assist_cvx.stages.responses import Response, Scorer

_TO_TUNE, _TO_PREDICT = 12, 60
"""Half the numbers of thresholds. Few are enough to rank candidates, but a narrow distribution in
the tail of y needs many."""

_BLOCK = 2**20
"""The most values of distribution functions that are held at once."""


@dataclass(frozen=True)
class Distribution(Response):
    """Unit weights at every level. Its error is the continuous ranked probability score.

    `series.distribution` says whether least squares sees y `in_normal_scores`, and gives the score
    of the `spread`.
    """

    in_normal_scores: bool = False
    spread: ScoreFunctions | None = None

    has_residuals: ClassVar = False
    doubt: ClassVar = 2.0
    """Calibration flatters separate levels, which give it more to fit. Without this allowance the
    pinball loss on real tasks was 3% higher."""
    aggregate: ClassVar = "distribution"

    @classmethod
    def place(
        cls, y: Array, shares: Array, span: ResponseRange, resolution: int, spacing: str
    ) -> tuple[Array, Array]:
        """Counts and grades have levels at their own values: at all of them, if they are few."""
        levels, values = super().place(y, shares, span, resolution, spacing)
        seen = np.unique(y.clip(span.low, span.high))
        if len(distribution.atoms(y)) < len(np.unique(y)):
            return levels, values
        if len(seen) > len(values):
            seen = np.unique(seen[np.abs(seen - values[:, None]).argmin(axis=1)])
        return span.to_unit(seen), seen

    @cached_property
    def target(self) -> ScaledTarget:
        return MEAN

    @cached_property
    def y(self) -> Array:
        return self.to_unit(self.samples.y)

    @cached_property
    def crossings(self) -> Array:
        return self.to_unit(self.values)

    def to_unit(self, y: Array) -> Array:
        if not self.in_normal_scores:
            return super().to_unit(y)
        values, at = np.unique(self.samples.y, return_inverse=True)
        shares = np.bincount(at, self.samples.weights) / self.samples.weights.sum()
        scores = ndtri((np.cumsum(shares) - shares / 2).clip(1e-9, 1 - 1e-9))
        return np.interp(y, values, ResponseRange.of(scores).to_unit(scores))

    def classifications(self) -> tuple[Array, Array]:
        labels = np.where(self._clip(self.samples.y) > self.values[:, None], 1.0, -1.0)
        return labels, np.ones(labels.shape)

    def typical_weight(self) -> float:
        return 1.0

    def read(self, scorer: Scorer, aggregation: Aggregation, part: SampleSet) -> Array:
        matrix, centres = self._summary(scorer(self.samples))
        summary = matrix @ (scorer(part).values - centres[:, None])
        return np.vstack([self._spread.on(part), summary])

    def residuals(self, readings: Array, held_out: SampleSet) -> Array:
        """Each sample's score, under the calibration on all of them."""
        model, count = self._calibration(readings, held_out, _TO_TUNE), len(held_out)
        blocks = np.array_split(
            np.arange(count), min(count, -(-count * len(model.knots) // _BLOCK))
        )
        cdfs = ((model(readings[:, at]), held_out.y[at]) for at in blocks)
        return np.hstack([distribution.ranked_probability_score(model.knots, *one) for one in cdfs])

    def losses(self, residuals: Array) -> Array:
        return residuals

    def learn(self, training: LevelScores, held_out: Any) -> dict[str, Array]:
        """What the aggregation needs. A single sample has no folds, and is its own distribution."""
        matrix, centres = self._summary(training)
        known = np.zeros((1 + len(matrix), len(self.samples))), self.samples
        if held_out is not None:
            known = held_out.readings, held_out.samples
        spread = {f"spread_{name}": getattr(self._spread, name) for name in LINEAR_PARTS}
        return (
            vars(self._calibration(*known, _TO_PREDICT))
            | {"matrix": matrix, "centres": centres}
            | spread
        )

    @cached_property
    def _spread(self) -> ScoreFunctions:
        """The score of the spread, with mean 0 and variance 1 on the training samples."""
        assert self.spread is not None
        centre = np.average(self.spread.on(self.samples), weights=self.samples.weights, axis=1)
        parts = self.spread.coef, self.spread.intercept - centre, self.spread.covariate_coef
        factor = 1 / self.spread.scale[0] if self.spread.scale[0] > 1e-12 else 0.0
        coef, intercept, covariate_coef = (factor * part for part in parts)
        return ScoreFunctions(coef, intercept, covariate_coef, np.ones(1))

    def _summary(self, training: LevelScores) -> tuple[Array, Array]:
        """The map from the levels' scores, less their centres, to the summary that is calibrated.

        The average score has variance 1 on the training samples, in a fold as in the final fit.
        """
        weights, values = self.samples.weights / self.samples.weights.sum(), training.values
        shares = (self._clip(self.samples.y) <= training.levels[:, None]) @ weights
        used = (training.spreads > 0) & (shares > 0) & (shares < 1 - 1e-12)
        matrix, centres = summary_matrix(shares[used]) @ np.eye(len(used))[used], values @ weights
        spread = np.sqrt((matrix[0] @ (values - centres[:, None])) ** 2 @ weights)
        return matrix / (spread or 1.0), centres

    def _calibration(
        self, readings: Array, held_out: SampleSet, resolution: int
    ) -> CumulativeLogit:
        counts = held_out.weights * len(np.unique(held_out.rows)) / held_out.weights.sum()
        placed = CumulativeLogit.placed(
            self._clip(self.samples.y), self.samples.weights, resolution
        )
        return placed.fit(readings, self._clip(held_out.y), self.to_unit(held_out.y), counts)

    def _clip(self, y: Array) -> Array:
        return y.clip(self.span.low, self.span.high)

"""The aggregation: from the levels' scores to an estimate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from assist_cvx.arrays import Array, Index
from assist_cvx.design.linear import ScoreFunctions
from assist_cvx.method import authors, distribution
from assist_cvx.method.cumulative_logit import CumulativeLogit
from assist_cvx.method.functions import UserFunction, recorded_rows
from assist_cvx.method.levels import ResponseRange, read_levels

LINEAR_PARTS = ("coef", "intercept", "covariate_coef")


@dataclass(frozen=True)
class LevelScores:
    """`values` has a row for each of the `levels`, which are in y's units, and a column a sample.

    `spreads` are those of each level's training scores, and `span` is the range of the response.
    `predictors` are the flattened matrices, these samples' rows of them, and their covariates.
    """

    values: Array
    levels: Array
    spreads: Array
    span: ResponseRange
    predictors: tuple[Array, Index, Array] | None = None

    def on_one_scale(self) -> tuple[Array, Array]:
        """The scores over their spreads, and their levels, which reach both ends of the range.

        A level with constant scores, like an end that is added, has only a sign: it is infinite.
        """
        signs, spreads = np.where(self.values > 0, np.inf, -np.inf), self.spreads[:, None]
        scores = np.divide(self.values, spreads, out=signs, where=spreads > 0)
        low, high, sure = self.span.low, self.span.high, np.full((1, scores.shape[1]), np.inf)
        rounding = 1e-12 * (high - low) + 4 * np.spacing(max(-low, high))
        levels = np.where(np.abs(self.levels - high) <= rounding, high, self.levels)
        if levels[0] > low + rounding:
            scores, levels = np.vstack([sure, scores]), np.append(low, levels)
        if levels[-1] < high:
            scores, levels = np.vstack([scores, -sure]), np.append(levels, high)
        return scores, levels


@dataclass(frozen=True)
class Aggregation:
    """The paper's mean of the signs, and the interface of every aggregation.

    One that `finds_the_turn` estimates where the scores turn from positive to negative, so tuning
    may use any other that does, and it uses fewer levels if it `takes_any_levels`. One that
    `interpolates` reads the scores' sizes too. `learnt` holds the arrays that a fit leaves for it.
    """

    learnt: Mapping[str, Array] = field(default_factory=dict, kw_only=True)

    finds_the_turn: ClassVar = True
    interpolates: ClassVar = False
    takes_any_levels: ClassVar = True

    def __call__(self, scores: LevelScores) -> Array:
        """Each sample's estimate, in y's units."""
        return read_levels(*scores.on_one_scale(), self.interpolates)

    def for_folds(self) -> "Aggregation":
        """Folds have few levels, so they read between them."""
        return Interpolated() if self.finds_the_turn else self

    def fitted(self, training: LevelScores, response: Any, held_out: Any) -> Self:
        """The same, with what it learns from the training scores and any held-out ones."""
        return self


class Interpolated(Aggregation):
    """The point between two levels at which the sorted scores cross zero."""

    interpolates: ClassVar = True


@dataclass(frozen=True)
class ByFunction(Aggregation):
    """A function of `level_scores` and `levels_`."""

    given: UserFunction

    finds_the_turn: ClassVar = False
    takes_any_levels: ClassVar = False

    def __call__(self, scores: LevelScores) -> Array:
        if self.learnt:
            again = self._estimates(self.learnt["scores"], self.learnt["levels"])
            self.given.check_unchanged(again, self.learnt["estimates"], "Fit the model again")
        return self._estimates(scores.values.T, scores.levels)

    def fitted(self, training: LevelScores, response: Any, held_out: Any) -> Self:
        count, levels = training.values.shape[1], training.levels
        few = training.values.T[recorded_rows(count)]
        self.given.check_each_alone(lambda scores: self._estimates(scores, levels), few)
        learnt = {"scores": few, "levels": levels, "estimates": self._estimates(few, levels)}
        return replace(self, learnt=learnt)

    def _estimates(self, scores: Array, levels: Array) -> Array:
        return self.given.evaluate((len(scores),), scores, levels)


class DistributionMean(Aggregation):
    """The mean of the distribution function that `stages.distribution` calibrates."""

    finds_the_turn: ClassVar = False
    interpolates: ClassVar = True

    def __call__(self, scores: LevelScores) -> Array:
        return distribution.mean(*self.distribution(scores))

    def fitted(self, training: LevelScores, response: Any, held_out: Any) -> Self:
        return replace(self, learnt=response.learn(training, held_out))

    def distribution(self, scores: LevelScores) -> tuple[Array, Array]:
        """The knots, and a row of probabilities for each sample."""
        learnt = dict(self.learnt)
        summary = learnt.pop("matrix") @ (scores.values - learnt.pop("centres")[:, None])
        coef, intercept, covariate_coef = (learnt.pop(f"spread_{name}") for name in LINEAR_PARTS)
        assert scores.predictors is not None
        spread = ScoreFunctions(coef, intercept, covariate_coef, np.ones(1))(*scores.predictors)
        return learnt["knots"], CumulativeLogit(**learnt)(np.vstack([spread, summary]))


def by_function(function: Callable[[Array, Array], Array]) -> Aggregation:
    return ByFunction(UserFunction.of("aggregate", function))


AGGREGATIONS: dict[str, Aggregation] = {
    "signs": Aggregation(),
    "interpolated": Interpolated(),
    "authors": by_function(authors.aggregate),
    "distribution": DistributionMean(),
}


def get_aggregation(aggregate: Any) -> Aggregation:
    """The built-in aggregation of that name, or that of a user's function."""
    if callable(aggregate):
        return by_function(aggregate)
    if not isinstance(aggregate, str) or aggregate not in AGGREGATIONS:
        raise ValueError(
            f"aggregate must be a function of the scores and the levels, None, or one of "
            f"{', '.join(AGGREGATIONS)}; not {aggregate!r}."
        )
    return AGGREGATIONS[aggregate]

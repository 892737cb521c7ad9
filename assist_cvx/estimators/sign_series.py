"""The sign series over any scikit-learn classifier that takes sample weights."""

from functools import partial
from inspect import Parameter, signature
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, check_random_state, get_tags

from assist_cvx.arrays import Array
from assist_cvx.checks import check_count
from assist_cvx.estimators.conventions import all_or_nothing
from assist_cvx.estimators.inputs import check_new, check_training, constant_entries
from assist_cvx.estimators.responses import Classification, Regression
from assist_cvx.levels import (
    ResponseRange,
    classifications,
    constant_signs,
    default_resolution,
    level_grid,
    mean_sign,
)
from assist_cvx.parallel import run_jobs
from assist_cvx.steps.samples import count_observations


class _SignSeries(MetaEstimatorMixin, BaseEstimator):
    _encode: Any

    def __init__(
        self,
        estimator: Any,
        *,
        resolution: int | None = None,
        response_range: tuple[float, float] | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.resolution, self.response_range = estimator, resolution, response_range
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit a clone of the classifier at each level.

        Parameters
        ----------
        X : array of shape (n, d1, d2) or (n, p)
            The classifier sees each matrix flattened, followed by its covariates.
        y : array of shape (n,)
        covariates : array of shape (n, q), optional
        sample_weight : array of shape (n,), optional
            Multiplies the weights |y - level|.
        """
        keyword = _weight_keyword(self.estimator)
        if self.resolution is not None:
            check_count("resolution", self.resolution)
        data = check_training(self, X, y, covariates, sample_weight)
        features, given = _features(data.X, data.covariates), data.weights
        response = self._encode(data)
        self.constant_entries_ = constant_entries(data.X).reshape(data.shape)

        span = ResponseRange.of(response[given > 0], self.response_range)
        levels = level_grid(self.resolution or default_resolution(count_observations(given)))
        labels, weights = classifications(span.to_unit(response), levels)
        fit_level = partial(_fit_level, self._seeded(), keyword, features)
        jobs = list(zip(labels, weights * given, strict=True))
        self.estimators_ = run_jobs(fit_level, jobs, self.n_jobs, self.verbose, "Levels")
        self.levels_, self.response_range_ = span.from_unit(levels), (span.low, span.high)
        return self

    def _seeded(self) -> Any:
        estimator = clone(self.estimator)
        if self.random_state is not None:
            seed = check_random_state(self.random_state).randint(2**31)
            names = [name for name in estimator.get_params() if name.endswith("random_state")]
            estimator.set_params(**dict.fromkeys(names, seed))
        return estimator

    def _mean_sign(self, X: ArrayLike, covariates: ArrayLike | None) -> Array:
        features = _features(*check_new(self, X, covariates))
        return mean_sign(np.array([level.predict(features) for level in self.estimators_]))

    @property
    def coef_(self) -> Array:
        """Each level's coefficient matrix, if the classifier is linear; 0 at constant levels."""
        coef = np.zeros((len(self.estimators_), self.n_features_in_))
        for row, level in zip(coef, self.estimators_, strict=True):
            if not isinstance(level, DummyClassifier):
                row[:] = np.ravel(level.coef_)[: len(row)]
        return coef.reshape(-1, *self.matrix_shape_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags


def _features(flat: Array, covariates: Array) -> Array:
    return np.hstack([flat, covariates]) if covariates.size else flat


def _weight_keyword(estimator: Any) -> str:
    """The argument of `fit` that carries the weights. In a pipeline they go to the last step."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    if not is_classifier(estimator):
        raise ValueError(f"A sign series needs a classifier at each level, not {estimator!r}.")
    parameters = signature(estimator.fit).parameters.values()
    if not any(p.name == "sample_weight" or p.kind is Parameter.VAR_KEYWORD for p in parameters):
        raise ValueError(
            f"{type(estimator).__name__}.fit takes no sample_weight, which a sign series needs."
        )
    return "sample_weight"


def _fit_level(estimator: Any, keyword: str, features: Array, job: tuple[Array, Array]) -> Any:
    labels, weights = job
    if sign := int(constant_signs(labels, weights)):
        return DummyClassifier().fit(features[:1], [sign])
    rows = weights > 0
    # Classes 0 and 1 suit more libraries than signs do. The weights are ours, not routed metadata.
    with config_context(enable_metadata_routing=False):
        classes = (labels[rows] > 0).astype(int)
        return clone(estimator).fit(features[rows], classes, **{keyword: weights[rows]})


class SignSeriesRegressor(Regression, _SignSeries):
    """Regression by a series of weighted classifications, with a classifier of your choice.

    With y mapped to [-1, 1], each level's classifier learns sign(y - level) under the weights
    |y - level|. The prediction is the mean of their signs, mapped back.

    Parameters
    ----------
    estimator : classifier or pipeline
        Its `fit`, or that of its last step, must take `sample_weight`.
    resolution : int, optional
        H, for 2H + 1 levels. By default min(20, sqrt(n)), rounded.
    response_range : (low, high), optional
        The responses that map to -1 and 1. By default the least and the greatest.
    n_jobs, verbose
        As in scikit-learn.
    random_state : int, optional
        If given, it seeds the classifier in place of the classifier's own seed.

    Attributes
    ----------
    levels_ : ndarray of shape (2H + 1,)
        The levels, in the response's units.
    estimators_ : list
        Each level's classifier. Where all weight lies on one side, it is a constant.
    coef_ : ndarray of shape (2H + 1, d1, d2)
        Only with a linear classifier. `assist_cvx.explain` and the plots then work too.
    """


class SignSeriesClassifier(Classification, _SignSeries):
    """Probabilities of two classes, from a classifier that need give only labels.

    The parameters and attributes are those of `SignSeriesRegressor`, with the classes at -1 and
    +1. A classifier that fits its training data perfectly ignores the weights, so that all
    levels agree and the probabilities are extreme: regularise it.
    """

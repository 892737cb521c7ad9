"""The sign series over any scikit-learn classifier that takes sample weights."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from inspect import Parameter, signature
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import MetaEstimatorMixin, clone, is_classifier
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags, check_random_state, get_tags

from assist_cvx.arrays import Array, Index
from assist_cvx.checks import check_resolution
from assist_cvx.estimators.conventions import KeepsFunctions, all_or_nothing
from assist_cvx.estimators.descriptions import CLASSES, PARAMETERS, SERIES, TIES
from assist_cvx.estimators.docstrings import documented
from assist_cvx.estimators.inputs import check_new, check_training, constant_entries
from assist_cvx.estimators.notices import warn_of_estimates, warn_of_idle_readout
from assist_cvx.estimators.resolve import aggregate_of, reduction_of
from assist_cvx.estimators.responses import Classification, Regression
from assist_cvx.method.levels import constant_signs, default_resolution
from assist_cvx.method.targets import Target
from assist_cvx.parallel import run_jobs
from assist_cvx.stages.aggregation import LevelScores, get_aggregation


class _SignSeries(MetaEstimatorMixin, KeepsFunctions):
    _keep_aggregation: Any
    _stacked: Any
    _unstacked: Any

    def __init__(
        self,
        estimator: Any,
        *,
        target: str | Target = "mean",
        resolution: int | None = None,
        levels: str = "auto",
        interpolate: bool | str = "auto",
        aggregate: Callable[[Array, Array], Array] | str | None = None,
        response_range: tuple[float, float] | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.estimator, self.resolution, self.response_range = estimator, resolution, response_range
        self.target, self.levels, self.interpolate = target, levels, interpolate
        self.aggregate = aggregate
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
        X : array of shape (n, d1, ..., dK) or (n, p)
            The classifier sees each matrix flattened, followed by its covariates.
        y : array of shape (n,)
        covariates : array of shape (n, q), optional
        sample_weight : array of shape (n,), optional
            Multiplies the weights |y - level|.
        """
        keyword = _weight_keyword(self.estimator)
        if self.resolution is not None:
            check_resolution(self.resolution)
        data = check_training(self, X, y, covariates, sample_weight)
        parameters, samples = self.get_params(deep=False), data.samples()
        reduction = reduction_of(parameters, np.asarray(getattr(self, "classes_", ())).tolist())
        if reduction.kind(samples).aggregate:
            raise ValueError(
                f"The target {reduction.target.name!r} is calibrated in folds, which a sign series "
                "over another classifier does not have. Use AssistRegressor."
            )
        if _score_method(self.estimator) is None:
            if self.interpolate != "auto" and self.interpolate:
                raise ValueError(
                    f"interpolate=True needs scores, but {self.estimator!r} has neither "
                    "decision_function nor predict_proba."
                )
            parameters["interpolate"] = False
        warn_of_idle_readout(parameters, samples)
        aggregate = aggregate_of(parameters)
        responses = reduction.responses(
            samples, self.resolution or default_resolution(samples.size)
        )
        features, scored = _features(data.X, data.covariates), _reads_sizes(aggregate)
        fit_level = partial(_fit_level, self._seeded(), keyword, features, data.weights, scored)
        estimators, training = [], []
        for response in responses:
            jobs = list(
                zip(*(rows[response.shown] for rows in response.classifications()), strict=True)
            )
            fitted = run_jobs(fit_level, jobs, self.n_jobs, self.verbose, "Levels")
            classifiers, scores, spreads = zip(*fitted, strict=True)
            estimators.append(list(classifiers))
            training.append(
                LevelScores(
                    np.array(scores), response.shown_levels, np.array(spreads), response.span
                )
            )

        self.estimators_ = estimators[0] if len(estimators) == 1 else estimators
        self.levels_ = self._stacked([scores.levels for scores in training])
        self.score_scale_ = self._stacked([scores.spreads for scores in training])
        self.response_range_ = response.span.low, response.span.high
        self.constant_entries_ = constant_entries(data.X).reshape(data.shape)
        warn_of_estimates(responses, self._keep_aggregation(aggregate, responses, training, None))
        return self

    def _seeded(self) -> Any:
        estimator = clone(self.estimator)
        if self.random_state is not None:
            seed = check_random_state(self.random_state).randint(2**31)
            names = [name for name in estimator.get_params() if name.endswith("random_state")]
            estimator.set_params(**dict.fromkeys(names, seed))
        return estimator

    def _scorers(
        self, X: ArrayLike, covariates: ArrayLike | None
    ) -> tuple[Array, Array, list[Callable[[Index], Array]]]:
        flat, checked = check_new(self, X, covariates)
        features, scored = _features(flat, checked), _reads_sizes(self.aggregate_)

        def score(classifiers: list[Any], rows: Index) -> Array:
            block = features[rows]
            return np.array([_score(level, block, scored) for level in classifiers])

        return flat, checked, [partial(score, one) for one in self._unstacked(self.estimators_)]

    @property
    def coef_(self) -> Array:
        """Each level's coefficient matrix, if the classifier is linear; 0 at constant levels."""
        levels = [level for series in self._unstacked(self.estimators_) for level in series]
        coef = np.zeros((len(levels), np.prod(self.matrix_shape_)))
        for row, level in zip(coef, levels, strict=True):
            if not isinstance(level, DummyClassifier):
                row[:] = np.ravel(level.coef_)[: len(row)]
        return coef.reshape(*self.levels_.shape, *self.matrix_shape_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags


def _features(flat: Array, covariates: Array) -> Array:
    return np.hstack([flat, covariates]) if covariates.size else flat


def _reads_sizes(aggregate: Any) -> bool:
    aggregation = get_aggregation(aggregate)
    return aggregation.interpolates or not aggregation.finds_the_turn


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


def _score_method(estimator: Any) -> str | None:
    return next((n for n in ("decision_function", "predict_proba") if hasattr(estimator, n)), None)


def _score(classifier: Any, features: Array, scored: bool) -> Array:
    """Numbers that are positive where the classifier says "above"; its labels, unless `scored`."""
    method = _score_method(classifier)
    if not scored or method is None or isinstance(classifier, DummyClassifier):
        return np.asarray(classifier.predict(features), dtype=float)
    values = np.asarray(getattr(classifier, method)(features), dtype=float)
    return values.ravel() if method == "decision_function" else values[:, 1] - 0.5


def _fit_level(
    estimator: Any,
    keyword: str,
    features: Array,
    given: Array,
    scored: bool,
    job: tuple[Array, Array],
) -> tuple[Any, Array, float]:
    """A level's classifier, its training scores, and their spread."""
    labels, weights = job[0], job[1] * given
    if sign := int(constant_signs(labels, weights)):
        return DummyClassifier().fit(features[:1], [sign]), np.full(len(features), sign), 0.0
    rows = weights > 0
    # Classes 0 and 1 suit more libraries than signs do. The weights are ours, not routed metadata.
    with config_context(enable_metadata_routing=False):
        classes = (labels[rows] > 0).astype(int)
        classifier = clone(estimator).fit(features[rows], classes, **{keyword: weights[rows]})
    variance = np.cov(_score(classifier, features, True), aweights=given, ddof=0)
    return (
        classifier,
        _score(classifier, features, scored),
        float(np.sqrt(variance)) if variance > 1e-24 else 0.0,
    )


_PARAMETERS = f"""{PARAMETERS}estimator : classifier or pipeline
    Its `fit`, or that of its last step, must take `sample_weight`.
levels : {{"auto", "even", "quantile"}} or increasing numbers
    "quantile", which "auto" means here, puts more levels where the responses are.
interpolate : bool or "auto"
    Predict where the levels' scores cross zero, and not in steps. "auto" does so if the classifier
    has `decision_function` or `predict_proba`.
random_state : int, optional
    If given, it seeds the classifier in place of the classifier's own seed.
"""

_FITTED = f"""{SERIES}
estimators_ : list
    Each level's classifier. Where all the weight lies on one side, it is a constant.
coef_ : array of shape (levels, d1, ..., dK)
    Only with a linear classifier. `assist_cvx.explain` and the plots then work too."""


@documented(_PARAMETERS, _FITTED + TIES)
class SignSeriesRegressor(Regression, _SignSeries):
    """Regression by a series of weighted classifications, with a classifier of your choice.

    With y mapped to [-1, 1], each level's classifier learns sign(y - level) under the weights
    `abs(y - level)`. The prediction is the level at which their answers turn, mapped back.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> X = np.random.default_rng(0).normal(size=(100, 3, 4))
    >>> model = SignSeriesRegressor(LogisticRegression(C=100)).fit(X, X[:, 0, 1])
    >>> model.score(X, X[:, 0, 1]) > 0.9
    True
    """


@documented(_PARAMETERS, _FITTED + CLASSES)
class SignSeriesClassifier(Classification, _SignSeries):
    """Probabilities of classes, from a classifier that need give only labels.

    Two classes are the responses -1 and +1, and more get a series each. A classifier that fits its
    training data perfectly ignores the weights, so that all levels agree and the probabilities are
    extreme: regularise it.

    Examples
    --------
    >>> from sklearn.svm import SVC
    >>> X = np.random.default_rng(0).normal(size=(100, 3, 4))
    >>> SignSeriesClassifier(SVC()).fit(X, X[:, 0, 1] > 0).predict_proba(X).shape
    (100, 2)
    """

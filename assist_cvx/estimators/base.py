"""What all four estimators do: validate, resolve their settings, fit the series, and score."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from assist_cvx.arrays import Array, Index
from assist_cvx.design.kernels import KernelTerm
from assist_cvx.design.linear import LinearDesign, ScoreFunctions
from assist_cvx.design.samples import SampleSet
from assist_cvx.estimators import notices
from assist_cvx.estimators.conventions import all_or_nothing
from assist_cvx.estimators.inputs import Training, check_new, check_training, constant_entries
from assist_cvx.estimators.level_problems import LevelProblems
from assist_cvx.estimators.resolve import aggregate_of, as_given, resolve, resolved_parameters
from assist_cvx.parallel import one_thread
from assist_cvx.series.calibration import ALL_BUT_FLAT
from assist_cvx.series.designs import Designs, level_scores
from assist_cvx.series.distribution import on_best_scale, with_spread
from assist_cvx.series.fit import Member, fit_series
from assist_cvx.series.kinds import FREE, KINDS
from assist_cvx.series.recipe import Recipe
from assist_cvx.stages.aggregation import Interpolated
from assist_cvx.stages.responses import Response
from assist_cvx.stages.solve import Record
from assist_cvx.tuning.choices import Choices
from assist_cvx.tuning.selection import Tuned, tune
from assist_cvx.tuning.splits import Fold

_ARRAYS = {
    "coef_": "coef",
    "intercept_": "intercept",
    "covariate_coef_": "covariate_coef",
    "score_scale_": "scale",
}
"""The fitted attributes that hold the fields of each series' `ScoreFunctions`."""


class AssistBase(LevelProblems):
    """Subclasses supply the parameters and the folds, and `responses` the kind of response."""

    _keep_aggregation: Callable[..., list[Array]]
    _stacked: Callable[[list[Any]], Any]
    _unstacked: Callable[[Any], Any]
    kernels_: list[dict[str, Any]]

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Choose whatever is left to the data, and fit the sign series on all the samples.

        Parameters
        ----------
        X : array of shape (n, d1, ..., dK), or flat rows with `matrix_shape`
        y : array of shape (n,)
            Under `Target.from_weights` it may have further columns.
        covariates : array of shape (n, q), optional
            Predictors that get no ridge and no constraints, such as age.
        sample_weight : array of shape (n,), optional
            A whole weight is the same as repeating the sample.
        groups : array of shape (n,), optional
            Samples of one group, such as twins or a subject's visits, are held out together and
            count as one piece of evidence.
        """
        data = check_training(self, X, y, covariates, sample_weight, groups)
        given, recipe, choices = self._resolve(data)
        parameters, samples = self.get_params(deep=False), given.merged()
        notices.warn_of_idle_readout(parameters, samples)
        if hasattr(self, "n_features_in_"):
            notices.warn_of_flat_rows(parameters, choices)
        responses = recipe.reduction.responses(samples, recipe.resolution)
        with one_thread():
            designs = Designs(LinearDesign(samples, recipe.standardize))
            responses = [on_best_scale(response, designs) for response in responses]
            tuned = self._tune(designs, responses, given, recipe, choices)
            responses = [with_spread(one, designs, tuned.members[0].recipe) for one in responses]
            fits, training = [], []
            for response, held_out in zip(responses, tuned.held_out, strict=True):
                fits.append(fit_series(designs, response, tuned.members, held_out))
                training.append(level_scores(fits[-1][0], response, samples))
        self._keep_series(responses, fits)
        self._keep_settings(designs.whole, tuned, choices)
        estimates = self._keep_aggregation(
            aggregate_of(parameters), responses, training, tuned.held_out[0]
        )
        self.constant_series_ = np.array(
            [
                not KINDS[self.series_].by_level and _ignores_matrices(functions, response)
                for response, (functions, _) in zip(responses, fits, strict=True)
            ]
        )
        notices.warn_of_idle_options(parameters, recipe, choices, designs, self.history_)
        notices.warn_of_projection(parameters, recipe, samples.shape)
        notices.warn_of_estimates(responses, estimates)
        notices.warn_of_trouble(self.history_, self.fallbacks_)
        return self

    @property
    def coef_(self) -> Array:
        """Each level's coefficient B, in the units of X. A fit through a kernel has none."""
        if vars(self).get("kernels_"):
            raise AttributeError(
                "coef_ has no meaning under a kernel, where the level sets curve. "
                "explain.node_importance shows which rows and columns matter."
            )
        if "coef_" not in vars(self):
            raise AttributeError(f"This {type(self).__name__} has no coef_ until it is fitted.")
        return vars(self)["coef_"]

    @coef_.setter
    def coef_(self, value: Array) -> None:
        self.__dict__["coef_"] = value

    def level_scores(self, X: ArrayLike, covariates: ArrayLike | None = None) -> Array:
        """Each level's score of each sample. It is positive where f(X) is put above the level.

        The result has shape (n, levels), or (n, classes, levels) for more than two classes.
        """
        flat, _, scorers = self._scorers(X, covariates)
        scores = self._stacked([scorer(np.arange(len(flat))) for scorer in scorers])
        return np.moveaxis(scores, -1, 0)

    def _resolve(self, data: Training) -> tuple[SampleSet, Recipe, Choices]:
        """The samples in the order given, the recipe, and what is left to choose."""
        given, classes = data.samples(), np.asarray(getattr(self, "classes_", ())).tolist()
        counted = given.take(np.flatnonzero(data.weights))
        return given, *resolve(self.get_params(deep=False), counted, classes)

    def _tune(
        self,
        designs: Designs,
        responses: list[Response],
        given: SampleSet,
        recipe: Recipe,
        choices: Choices,
    ) -> Tuned:
        """Cross-validate if there is anything to choose, to calibrate or to report."""
        samples = designs.whole.samples
        calibrates = bool(responses[0].aggregate) or not KINDS[recipe.series].by_level
        # A calibrated series at a given ridge must keep its results, and so its order of samples.
        if choices.are_open or responses[0].aggregate:
            samples = samples.in_order_of_distance()
        if choices.reported or ((choices.are_open or calibrates) and len(samples) > 1):
            return tune(designs, responses, self._folds(given, samples, recipe), recipe, choices)
        if choices.are_open or calibrates:  # there is no sample to hold out
            recipe = replace(recipe, series=FREE.name)
        return Tuned([Member(recipe)], [None] * len(responses))

    def _folds(self, given: SampleSet, merged: SampleSet, recipe: Recipe) -> list[Fold]:
        raise NotImplementedError

    def _keep_series(
        self,
        responses: list[Response],
        fits: list[tuple[ScoreFunctions, list[list[Record]]]],
    ) -> None:
        span, levels, functions, self.history_, self.fallbacks_ = responses[0].span, [], [], [], []
        for response, (fitted, records) in zip(responses, fits, strict=True):
            values, rows = response.shown_levels, response.shown
            levels.append(values)
            functions.append(fitted.take(rows))
            history = [entry for _, entry in zip(response.levels, cycle(records[0]))]
            self.history_ += [
                {**response.tags, "level": level, **history[row]}
                for level, row in zip(values.tolist(), rows, strict=True)
            ]
            self.fallbacks_ += [n for part in records for entry in part for n in entry["fallbacks"]]
        self.levels_ = self._stacked(levels)
        for name, part in _ARRAYS.items():
            setattr(self, name, self._stacked([getattr(series, part) for series in functions]))
        terms = [(k, term) for k, series in enumerate(functions) for term in series.kernels]
        self.X_fit_ = terms[0][1].centres if terms else None
        self.kernels_ = [
            {"series": k} | {name: value for name, value in vars(term).items() if name != "centres"}
            for k, term in terms
        ]
        self.response_range_ = span.low, span.high
        self.n_iter_ = max(1, *(entry["iterations"] for entry in self.history_))

    def _keep_settings(self, design: LinearDesign, tuned: Tuned, choices: Choices) -> None:
        lead, samples = tuned.members[0].recipe, design.samples
        parameters = self.get_params(deep=False)
        self.resolved_params_ = resolved_parameters(parameters, lead, choices, design)
        self.ridge_, self.penalty_weight_ = as_given(lead.ridge), lead.penalty_weight
        self.series_, self.solver_ = lead.series, lead.solver.name
        self.scalings_: dict[str, float] = {}
        for member in tuned.members:
            scaling = member.recipe.view.scaling
            self.scalings_[scaling] = self.scalings_.get(scaling, 0.0) + float(member.share)
        self.fallbacks_ = [*tuned.fallbacks, *self.fallbacks_]
        self.constant_entries_ = constant_entries(samples.X).reshape(samples.shape)
        self.entry_spreads_ = design.scale * np.sqrt(design.variance).reshape(samples.shape)

    def _scorers(
        self, X: ArrayLike, covariates: ArrayLike | None
    ) -> tuple[Array, Array, list[Callable[[Index], Array]]]:
        flat, checked = check_new(self, X, covariates)

        def score(functions: ScoreFunctions, rows: Index) -> Array:
            return functions(flat, rows, checked[rows])

        series: list[Callable[[Index], Array]] = []
        for k, arrays in enumerate(
            zip(*(self._unstacked(vars(self)[n]) for n in _ARRAYS), strict=True)
        ):
            terms = [
                KernelTerm(t["kernel"], t["block"], t["weights"], self.X_fit_, t["dual_coef"])  # type: ignore[arg-type]
                for t in self.kernels_
                if t["series"] == k
            ]
            series.append(partial(score, replace(ScoreFunctions(*arrays), kernels=terms)))
        return flat, checked, series

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def _ignores_matrices(functions: ScoreFunctions, response: Response) -> bool:
    """Whether the estimates are all but constant once the covariates are held at their means."""
    samples = response.samples
    some = samples.take(np.arange(0, len(samples), -(-len(samples) // 500)))
    some = replace(some, covariates=np.tile(samples.covariates.mean(axis=0), (len(some), 1)))
    estimates = Interpolated()(level_scores(functions, response, some))
    return bool(estimates.std() <= 3 * ALL_BUT_FLAT * response.y.std() * response.span.unit)

"""What all four estimators do: validate, resolve their settings, fit the series, and score."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Bunch, Tags

from assist_cvx.arrays import Array, Index
from assist_cvx.checks import is_auto
from assist_cvx.design.kernels import KernelTerm
from assist_cvx.design.linear import LinearDesign, ScoreFunctions
from assist_cvx.design.samples import Samples, count_observations
from assist_cvx.design.scalings import PLAIN
from assist_cvx.estimators.conventions import all_or_nothing
from assist_cvx.estimators.inputs import Training, check_new, check_training, constant_entries
from assist_cvx.estimators.level_problems import LevelProblems
from assist_cvx.estimators.resolve import resolve, resolved_parameters
from assist_cvx.method.solve import Record
from assist_cvx.parallel import one_thread
from assist_cvx.series.calibration import ignores_matrices
from assist_cvx.series.designs import Designs
from assist_cvx.series.fit import Member, fit_series
from assist_cvx.series.recipe import Choices, Recipe
from assist_cvx.series.response import Readout, Response
from assist_cvx.solvers.choice import NATIVE
from assist_cvx.tuning.selection import Tuned, tune
from assist_cvx.tuning.splits import Fold

PAPER: dict[str, Any] = {
    "loss": "hinge",
    "series": "free",
    "levels": "even",
    "interpolate": False,
    "starts": "zero",
    "rho_growth": 1.1,
    "max_iter": 200,
    "exact_steps": True,
    "symmetric": False,
    "solver": "SCS",
}
"""What makes an estimator Algorithm 1, besides a given ridge."""

_ARRAYS = {
    "coef_": "coef",
    "intercept_": "intercept",
    "covariate_coef_": "covariate_coef",
    "score_scale_": "scale",
}
"""The fitted attributes that hold the fields of each series' `ScoreFunctions`."""


class AssistBase(LevelProblems):
    """Subclasses supply the parameters and the folds, and `responses` the kind of response."""

    _readout: Callable[[bool], Readout]
    _check_response: Callable[[Training, Readout], None]
    _encode: Callable[[Array], list[Array]]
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
        samples = given.merged()
        _warn_of_flat_rows(self, choices)
        responses = [
            recipe.readout.response(values, samples.weights, samples.size, recipe.resolution)
            for values in self._encode(samples.y)
        ]
        with one_thread():
            designs = Designs(LinearDesign(samples, recipe.standardize))
            tuned = Tuned([Member(recipe)], [None] * len(responses))
            if choices.reported or (choices.need_folds and len(samples) > 1):
                folds = self._folds(given, samples, recipe)
                tuned = tune(designs, responses, self._encode, folds, recipe, choices)
            elif choices.need_folds:  # there is no sample to hold out
                tuned = replace(tuned, members=[Member(replace(recipe, series="free"))])
            fits = []
            for k, response in enumerate(responses):
                members = self._watched(tuned.members, k)
                fits.append(fit_series(designs, response, members, tuned.held_out[k]))
        self._keep_series(responses, fits, recipe.readout)
        self._keep_settings(designs.whole, tuned, choices)
        self.constant_series_ = np.array(
            [
                self.series_ == "calibrated" and ignores_matrices(functions, samples, response)
                for response, (functions, _) in zip(responses, fits, strict=True)
            ]
        )
        _warn_of_trouble(self.history_, self.fallbacks_)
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
        count, scorers = self._scorers(X, covariates)
        scores = self._stacked([scorer(np.arange(count)) for scorer in scorers])
        return np.moveaxis(scores, -1, 0)

    def _resolve(self, data: Training) -> tuple[Samples, Recipe, Choices]:
        """The samples in the order given, the recipe, and what is left to choose."""
        parameters = self.get_params(deep=False)
        readout = self._readout(is_auto(parameters.get("ridge", "auto")))
        self._check_response(data, readout)
        rows, size = np.arange(len(data.X)), count_observations(data.weights)
        given = Samples(
            data.X, data.shape, rows, data.y, data.covariates, data.weights, size, data.groups
        )
        return given, *resolve(parameters, given.take(np.flatnonzero(data.weights)), readout)

    def _folds(self, given: Samples, merged: Samples, recipe: Recipe) -> list[Fold]:
        raise NotImplementedError

    def _class_of(self, series: int) -> dict[str, Any]:
        """Which class a series belongs to, where there are several series."""
        classes = np.asarray(getattr(self, "classes_", ())).tolist()
        return {"class": classes[series]} if len(classes) > 2 else {}

    def _watched(self, members: list[Member], series: int) -> list[Member]:
        """The members, the first of which reports its iterates to the user's callback."""
        callback, name = members[0].recipe.callback, self._class_of(series)
        reports = [callback and (lambda iterate: callback(Bunch(**name, **iterate)))]
        reports += [None] * (len(members) - 1)
        return [
            replace(member, recipe=replace(member.recipe, callback=report))
            for member, report in zip(members, reports, strict=True)
        ]

    def _keep_series(
        self,
        responses: list[Response],
        fits: list[tuple[ScoreFunctions, list[list[Record]]]],
        readout: Readout,
    ) -> None:
        span, levels, functions, self.history_, self.fallbacks_ = responses[0].span, [], [], [], []
        for k, (response, (fitted, records)) in enumerate(zip(responses, fits, strict=True)):
            values, rows = readout.shown_levels(response)
            levels.append(values)
            functions.append(fitted.take(rows))
            history = [entry for _, entry in zip(response.levels, cycle(records[0]))]
            self.history_ += [
                {**self._class_of(k), "level": level, **history[row]}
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
        self.response_range_, self.interpolate_ = (span.low, span.high), readout.interpolate
        self.n_iter_ = max(1, *(entry["iterations"] for entry in self.history_))

    def _keep_settings(self, design: LinearDesign, tuned: Tuned, choices: Choices) -> None:
        lead, samples = tuned.members[0].recipe, design.samples
        parameters = self.get_params(deep=False)
        self.resolved_params_ = resolved_parameters(parameters, lead, choices, samples)
        self.ridge_, self.penalty_weight_ = lead.ridge, lead.penalty_weight
        self.series_, self.solver_ = lead.series, lead.solver.name
        self.scalings_: dict[str, float] = {}
        for member in tuned.members:
            scaling = member.recipe.scaling or PLAIN
            self.scalings_[scaling] = self.scalings_.get(scaling, 0.0) + float(member.share)
        self.fallbacks_ = [*tuned.fallbacks, *self.fallbacks_]
        self.constant_entries_ = constant_entries(samples.X).reshape(samples.shape)
        self.entry_spreads_ = design.scale * np.sqrt(design.variance).reshape(samples.shape)

    def _scorers(
        self, X: ArrayLike, covariates: ArrayLike | None
    ) -> tuple[int, list[Callable[[Index], Array]]]:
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
        return len(flat), series

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def _warn_of_flat_rows(model: AssistBase, choices: Choices) -> None:
    parameters = model.get_params(deep=False)
    limited = parameters.get("rank", parameters.get("ranks")) is not None
    limited &= any(pair["rank"] is not None for pair in choices.limits.values())
    if limited and parameters["matrix_shape"] is None and hasattr(model, "n_features_in_"):
        warnings.warn(
            "X has flat rows, and each counts as a matrix of one column, so the rank limits "
            "nothing. Give matrix_shape=(d1, d2), or X of shape (n, d1, d2).",
            stacklevel=4,
        )


def _warn_of_trouble(history: list[Record], notes: list[str]) -> None:
    # That CVXPY finishes a slow native step now and then is by design, so it is only recorded.
    if notes := [note for note in notes if not note.startswith(NATIVE)]:
        warnings.warn(
            f"Another solver took {len(notes)} primal step(s), first because of {notes[0]}. "
            "See fallbacks_.",
            ConvergenceWarning,
            stacklevel=4,
        )
    if stopped := sum(entry["status"] == "max_iter" for entry in history):
        warnings.warn(
            f"ADMM reached max_iter at {stopped} level(s). Raise max_iter or rho_growth.",
            ConvergenceWarning,
            stacklevel=4,
        )

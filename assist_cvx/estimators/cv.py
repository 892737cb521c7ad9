"""`AssistRegressorCV` and `AssistClassifierCV`: choose the rank, support and ridge."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from assist_cvx.arrays import Array
from assist_cvx.checks import is_count
from assist_cvx.design.kernels import LINEAR
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import SampleSet
from assist_cvx.estimators.base import AssistBase
from assist_cvx.estimators.descriptions import CLASSES, FITTED, PARAMETERS, TIES, TUNED
from assist_cvx.estimators.docstrings import documented
from assist_cvx.estimators.labels import check_groups_apart
from assist_cvx.estimators.presets import AUTHORS, PAPER
from assist_cvx.estimators.resolve import as_given, name_of_loss
from assist_cvx.estimators.responses import Classification, Distributions
from assist_cvx.method.admm import Schedule
from assist_cvx.method.losses import Loss
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.projection import Support
from assist_cvx.method.targets import Target
from assist_cvx.series.recipe import Recipe
from assist_cvx.tuning.choices import Choices
from assist_cvx.tuning.results import cv_results
from assist_cvx.tuning.rules import summarise
from assist_cvx.tuning.selection import Tuned
from assist_cvx.tuning.splits import Fold, shuffled_folds


class _AssistCV(AssistBase):
    def __init__(
        self,
        ranks: Iterable[int | None] | None = None,
        supports: Iterable[Support] | None = None,
        ridges: Iterable[float | Callable[[float], float]] | None = None,
        *,
        cv: Any = 5,
        rule: str = "best",
        loss: str | Loss = "hinge",
        losses: Iterable[str | Loss] | None = None,
        penalty: str | Penalty | None = None,
        penalty_weights: Iterable[float] | None = None,
        target: str | Target = "mean",
        resolution: int | None = None,
        levels: str | ArrayLike = "auto",
        interpolate: bool | str = "auto",
        solver: str | Callable[[Any], tuple[Array, float]] = "auto",
        symmetric: bool | str = "auto",
        series: str = "auto",
        kernel: str | Callable[[Array, Array], Array] = "linear",
        bandwidth: float | str = "auto",
        projection: Callable[[Array], Array] | str | None = None,
        schedule: Callable[[Any], float | None] | str | None = None,
        aggregate: Callable[[Array, Array], Array] | str | None = None,
        starts: str | Sequence[str | ArrayLike] = "auto",
        callback: Callable[[Any], Any] | None = None,
        standardize: bool | str = True,
        response_range: tuple[float, float] | None = None,
        rho: float | str = "auto",
        rho_growth: float = Schedule.growth,
        max_iter: int = Schedule.max_iter,
        tol: float = Schedule.tol,
        exact_steps: bool = False,
        solver_options: Mapping[str, Any] | None = None,
        matrix_shape: tuple[int, ...] | None = None,
        n_covariates: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.ranks, self.supports, self.ridges = ranks, supports, ridges
        self.cv, self.rule, self.losses = cv, rule, losses
        self.loss, self.resolution, self.series = loss, resolution, series
        self.penalty, self.penalty_weights = penalty, penalty_weights
        self.target, self.levels, self.interpolate = target, levels, interpolate
        self.symmetric, self.projection, self.starts = symmetric, projection, starts
        self.standardize, self.response_range, self.callback = standardize, response_range, callback
        self.rho, self.rho_growth, self.max_iter, self.tol = rho, rho_growth, max_iter, tol
        self.solver, self.solver_options, self.exact_steps = solver, solver_options, exact_steps
        self.kernel, self.bandwidth = kernel, bandwidth
        self.schedule, self.aggregate = schedule, aggregate
        self.matrix_shape, self.n_covariates = matrix_shape, n_covariates
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    @classmethod
    def paper(
        cls,
        ranks: Iterable[int | None] | None = None,
        supports: Iterable[Support] | None = None,
        **options: Any,
    ) -> Self:
        """The published method, with its rank and support alone chosen by cross-validation.

        Every pair gets a real fit, and the least error wins; `rule="one_se"` gives the paper's
        ASSIST-p. The final fit is that of `AssistRegressor.paper`.

        Parameters
        ----------
        ranks, supports : sequence, optional
            The values to try.
        **options
            Any other parameters. They override the paper's. `ridge` fixes the one ridge.
        """
        return cls._of_preset(ranks, supports, PAPER | options)

    @classmethod
    def authors(
        cls,
        ranks: Iterable[int | None] | None = None,
        supports: Iterable[Support] | None = None,
        **options: Any,
    ) -> Self:
        """`AssistRegressor.authors`, with its rank and support chosen by cross-validation.

        Every pair is fitted in each fold as it is in the end, and the least error wins.

        Parameters
        ----------
        ranks, supports : sequence, optional
            The values to try.
        **options
            Any other parameters. They override the authors'. `ridge` fixes the one ridge.
        """
        return cls._of_preset(ranks, supports, AUTHORS | options)

    @classmethod
    def _of_preset(cls, ranks: Any, supports: Any, options: dict[str, Any]) -> Self:
        defaults: dict[str, Any] = {"ridges": [options.pop("ridge")], "rule": "least"}
        return cls(ranks, supports, **defaults | options)

    def _keep_settings(self, design: LinearDesign, tuned: Tuned, choices: Choices) -> None:
        super()._keep_settings(design, tuned, choices)
        given = self.get_params(deep=False)
        params = [
            {**choices.names_of(recipe), "ridge": as_given(recipe.ridge), "series": recipe.series}
            | ({"penalty_weight": recipe.penalty_weight} if recipe.regulariser else {})
            | ({} if self.losses is None else {"loss": name_of_loss(given, recipe, choices)})
            | (
                {}
                if self.kernel == LINEAR
                else {"kernel": recipe.view.kernel, "bandwidth": recipe.view.bandwidth}
            )
            for recipe in (row.recipe for row in tuned.rows)
        ]
        errors = np.array([row.errors for row in tuned.rows])
        self.cv_results_ = cv_results(params, *summarise(errors), errors) | {
            "stage": [row.stage for row in tuned.rows],
            "scaling": [row.recipe.view.scaling for row in tuned.rows],
        }
        self.best_index_, self.best_params_ = tuned.best, params[tuned.best]

    def _folds(self, given: SampleSet, merged: SampleSet, recipe: Recipe) -> list[Fold]:
        samples, labels = given, given.groups
        cv = 5 if self.cv is None else self.cv
        if is_count(cv):  # shuffled, as files are often sorted; by a fixed seed unless given one
            classes = is_classifier(self) or merged.is_binary
            return shuffled_folds(merged, cv, classes, self.random_state or 0)
        folds = []
        for split in check_cv(cv).split(samples.X, samples.y, labels):
            parts = tuple(split) if np.iterable(split) and not isinstance(split, str) else ()
            if len(parts) != 2:
                raise ValueError(
                    f"cv must be a number, a splitter or (training, test) pairs, not {self.cv!r}."
                )
            training, validation = (samples.take(np.asarray(part)) for part in parts)
            check_groups_apart(labels, training.rows, validation.rows, self.cv)
            if training.weights.any() and validation.weights.any():
                folds.append((training.merged(), validation.merged()))
        if not folds:
            raise ValueError(f"cv={self.cv!r} gives no split with weighted samples on both sides.")
        return folds


@documented(PARAMETERS, FITTED + TUNED + TIES)
class AssistRegressorCV(Distributions, _AssistCV):
    """`AssistRegressor` with its rank, support and ridge chosen by cross-validation.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(150, 8, 8))
    >>> y = np.tanh(X[:, 0, 1] - X[:, 3, 2])
    >>> model = AssistRegressorCV().fit(X[:100], y[:100])
    >>> model.score(X[100:], y[100:]) > 0.9
    True
    """


@documented(PARAMETERS, FITTED + TUNED + CLASSES)
class AssistClassifierCV(Classification, _AssistCV):
    """`AssistClassifier` with its rank, support and ridge chosen by cross-validation.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(150, 8, 8))
    >>> y = X[:, 0, 1] > X[:, 3, 2]
    >>> model = AssistClassifierCV().fit(X[:100], y[:100])
    >>> model.score(X[100:], y[100:]) > 0.8
    True
    """

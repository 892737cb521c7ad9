"""`AssistRegressorCV` and `AssistClassifierCV`: choose the rank, support and ridge."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv

from assist_cvx.arrays import Array
from assist_cvx.checks import check_positive, check_rule, is_count
from assist_cvx.design.samples import Samples
from assist_cvx.estimators.base import AssistBase
from assist_cvx.estimators.conventions import all_or_nothing
from assist_cvx.estimators.inputs import check_training
from assist_cvx.estimators.labels import check_groups_apart
from assist_cvx.estimators.responses import Classification, Regression
from assist_cvx.method.admm import Schedule
from assist_cvx.method.losses import Loss
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.projection import Limits, Support
from assist_cvx.method.targets import Target
from assist_cvx.parallel import one_thread
from assist_cvx.series.scalings import PLAIN
from assist_cvx.tuning.folds import Fold
from assist_cvx.tuning.results import cv_results
from assist_cvx.tuning.scoring import summarise
from assist_cvx.tuning.selection import Grid, tune
from assist_cvx.tuning.splits import splitter

_DEFAULT_RANKS = (1, 3, None)


class _AssistCV(AssistBase):
    def __init__(
        self,
        ranks: Iterable[int | None] | None = None,
        supports: Iterable[Support] | None = None,
        ridges: Iterable[float] | None = None,
        *,
        cv: Any = 5,
        rule: str = "best",
        loss: str | Loss = "hinge",
        penalty: str | Penalty | None = None,
        penalty_weights: Iterable[float] | None = None,
        target: str | Target = "mean",
        resolution: int | None = None,
        levels: str = "auto",
        interpolate: bool | str = "auto",
        solver: str = "auto",
        symmetric: bool | str = "auto",
        series: str = "auto",
        projection: Callable[[Array], Array] | None = None,
        starts: str | Sequence[str] = "auto",
        standardize: bool = True,
        response_range: tuple[float, float] | None = None,
        rho: float | str = "auto",
        rho_growth: float = Schedule.growth,
        max_iter: int = Schedule.max_iter,
        tol: float = Schedule.tol,
        solver_options: Mapping[str, Any] | None = None,
        matrix_shape: tuple[int, ...] | None = None,
        n_covariates: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.ranks, self.supports, self.ridges = ranks, supports, ridges
        self.cv, self.rule = cv, rule
        self.loss, self.resolution, self.series = loss, resolution, series
        self.penalty, self.penalty_weights = penalty, penalty_weights
        self.target, self.levels, self.interpolate = target, levels, interpolate
        self.symmetric, self.projection, self.starts = symmetric, projection, starts
        self.standardize, self.response_range = standardize, response_range
        self.rho, self.rho_growth, self.max_iter, self.tol = rho, rho_growth, max_iter, tol
        self.solver, self.solver_options = solver, solver_options
        self.matrix_shape, self.n_covariates = matrix_shape, n_covariates
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Cross-validate the grid, then fit the chosen setting on all the samples.

        Samples with the same value in `groups`, such as twins, stay in the same fold. The other
        arguments are those of `AssistRegressor.fit`.
        """
        check_rule(self.rule)
        data = check_training(self, X, y, covariates, sample_weight, groups)
        response = self._response(True)
        given = self._samples(data, response)
        samples = given.merged()
        structures = self._structures(samples)
        settings = self._settings(next(iter(structures)))
        studies = self._studies(samples, self._folds(given, data.groups), response)
        weights = (
            None
            if self.penalty_weights is None
            else _as_list("penalty_weights", self.penalty_weights, [])
        )
        grid = Grid(
            list(structures),
            None if self.ridges is None else _positive("ridge", self.ridges),
            self._kinds(studies[0], settings, automatic=True),
            self._penalty_weights(weights, settings),
            rule=self.rule,
            complete=self.ranks is not None and self.supports is not None,
        )
        with one_thread():
            tuned = tune(studies, grid, response, settings)
            self._finish(studies, tuned, response, settings)

        params = [
            {**structures[row.structure.limits], "ridge": float(row.ridge), "series": tuned.kind}
            | ({"penalty_weight": row.structure.penalty_weight} if settings.penalty else {})
            for row in tuned.rows
        ]
        errors = np.array([row.errors for row in tuned.rows])
        self.cv_results_ = cv_results(params, *summarise(errors), errors) | {
            "stage": [row.stage for row in tuned.rows],
            "scaling": [row.structure.scaling or PLAIN for row in tuned.rows],
        }
        self.best_index_, self.best_params_ = tuned.best, params[tuned.best]
        return self

    def _structures(self, samples: Samples) -> dict[Limits, dict[str, Any]]:
        """The distinct pairs of rank and support; a rank above its support is left out."""
        shape, symmetric = samples.shape, self._is_symmetric(samples)
        own = self.projection is not None or self.penalty is not None
        ranks = _as_list("ranks", self.ranks, [None] if own else _DEFAULT_RANKS)
        supports = _as_list("supports", self.supports, [None] if own else _default_supports(shape))
        structures: dict[Limits, dict[str, Any]] = {}
        for support in supports:
            widest = self._limits(shape, None, support, symmetric).rank
            for rank in ranks:
                if not is_count(rank) or rank <= widest:
                    limits = self._limits(shape, rank, support, symmetric)
                    structures.setdefault(limits, {"rank": rank, "support": support})
        if not structures:
            raise ValueError(
                f"Every rank in {ranks} exceeds every support in {supports}, for shape {shape}."
            )
        return structures

    def _folds(self, samples: Samples, labels: Array | None) -> list[Fold]:
        cv = 5 if self.cv is None else self.cv
        if is_count(cv):
            counts = np.unique(samples.y, return_counts=True)[1]
            # Shuffled, as files are often sorted; by a fixed seed unless given one.
            seed = None if labels is not None else self.random_state or 0
            classes = is_classifier(self) or samples.is_binary
            cv = splitter(cv, bool(classes and counts.max() >= cv), labels is not None, seed)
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


def _as_list(name: str, given: Any, default: Iterable[Any]) -> list[Any]:
    values = list(default if given is None else given if np.iterable(given) else [given])
    if not values:
        raise ValueError(f"{name} is empty.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _positive(name: str, given: Any) -> Array:
    return np.array([check_positive(name, value) for value in _as_list(f"{name}s", given, [])])


def _default_supports(shape: tuple[int, ...]) -> list[Support]:
    """Small sizes that about double, half and three quarters of the whole, and no limit."""
    d = max(shape)
    small = [size for size in (2, 3, *(5 * 2**k for k in range(12))) if size < 0.42 * d]
    sizes = sorted({*small, d // 2, 3 * d // 4} - {0})
    return [*(s if s <= min(shape) else tuple(min(s, n) for n in shape) for s in sizes), None]


class AssistRegressorCV(Regression, _AssistCV):
    """`AssistRegressor` with its rank, support and ridge chosen by cross-validation.

    Parameters
    ----------
    ranks, supports, ridges : sequence, optional
        The values to try; None within `ranks` or `supports` means no limit. Each has a default
        that suits the data. Give all three, and every candidate gets a real fit, with X unscaled.
        Otherwise ridge regression screens them first.
    penalty_weights : sequence, optional
        The weights of `penalty` to try.
    cv : int, splitter or iterable of splits
        A number means shuffled folds, stratified for classes, that keep `groups` whole.
    rule : {"best", "one_se"}
        "best" keeps the widest limits unless narrower ones beat them by more than the luckiest of
        so many would. "one_se" takes the smallest support, and then rank, within one standard
        error of the least error: the paper's ASSIST-p.

    The other parameters are those of `AssistRegressor`, but `solver` and `symmetric` default to
    "auto", and `random_state` also shuffles the folds.

    Attributes
    ----------
    best_params_ : dict
        The chosen `rank`, `support` and `series`, and the leading fit's `ridge` and any
        `penalty_weight`.
    cv_results_ : dict
        Columns for a DataFrame, a row a candidate: its parameters and `scaling`, whether its
        `stage` was the "screen" or a real "fit", and its error in each fold with their mean and
        standard error. The error is absolute for the mean, and otherwise the target's own loss.
        `best_index_` is the leading row.

    The other attributes are those of `AssistRegressor`.
    """


class AssistClassifierCV(Classification, _AssistCV):
    """`AssistClassifier` with its rank, support and ridge chosen by cross-validation.

    The parameters and attributes are those of `AssistRegressorCV`. Errors are squared errors on
    [-1, 1], which is four times the Brier score.
    """

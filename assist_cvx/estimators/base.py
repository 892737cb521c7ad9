"""What all four estimators do: validate, fit the chosen series, and predict from it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state

from assist_cvx.admm import Schedule
from assist_cvx.arrays import Array
from assist_cvx.checks import check_count, check_positive
from assist_cvx.estimators.inputs import Training, check_new, constant_entries, first_asymmetric
from assist_cvx.levels import ResponseRange, default_resolution, level_grid, mean_sign
from assist_cvx.losses import Loss, get_loss
from assist_cvx.projection import Limits, Support
from assist_cvx.series.fitted import Choice, Series, fit_series
from assist_cvx.series.settings import SERIES, STARTS, Settings
from assist_cvx.steps.design import Design
from assist_cvx.steps.samples import Samples, count_observations
from assist_cvx.steps.solvers import NATIVE, choose_solver


class AssistBase(BaseEstimator):
    """Subclasses choose the limits and the ridge; `responses` supplies the kind of response."""

    loss: str | Loss
    resolution: int | None
    solver: str
    symmetric: bool | str
    series: str
    projection: Callable[[Array], Array] | None
    starts: str | Sequence[str]
    standardize: bool
    response_range: Any
    rho: float | str
    rho_growth: float
    max_iter: int
    tol: float
    solver_options: Mapping[str, Any] | None
    n_jobs: int | None
    random_state: Any
    verbose: int
    _encode: Callable[..., Array]

    def _samples(self, data: Training) -> Samples:
        rows, size = np.arange(len(data.X)), count_observations(data.weights)
        y = self._encode(data)
        return Samples(data.X, data.shape, rows, y, data.covariates, data.weights, size)

    def _is_symmetric(self, samples: Samples) -> bool:
        if self.symmetric not in (True, False, "auto"):
            raise ValueError(f'symmetric must be True, False or "auto", not {self.symmetric!r}.')
        if not self.symmetric:
            return False
        odd = first_asymmetric(samples.X, samples.shape)
        if odd is not None and self.symmetric != "auto":
            raise ValueError(
                f"symmetric=True needs symmetric matrices, but sample {odd} (of shape "
                f"{samples.shape}) is not. Average each matrix with its transpose first."
            )
        return odd is None

    def _limits(
        self, shape: tuple[int, int], rank: int | None, support: Support, symmetric: bool
    ) -> Limits:
        if self.projection is not None and (rank is not None or support is not None):
            raise ValueError(
                "A projection takes the place of rank and support, so leave those at None. "
                "It can call assist_cvx.project to impose them."
            )
        if self.symmetric == "auto" and np.ndim(support) == 1 and len(set(support)) > 1:  # type: ignore[arg-type]
            symmetric = False
        return Limits.of(shape, rank, support, symmetric)

    def _settings(self, limits: Limits) -> Settings:
        for name in ("tol", "rho_growth", *(() if self.rho == "auto" else ("rho",))):
            check_positive(name, getattr(self, name))
        if self.rho_growth < 1:
            raise ValueError(f"rho_growth must be at least 1, not {self.rho_growth!r}.")
        for name in ("max_iter", *(() if self.resolution is None else ("resolution",))):
            check_count(name, getattr(self, name))
        if self.projection is not None and not callable(self.projection):
            raise ValueError("projection must be a function from a matrix to a matrix.")
        starts = (self.starts,) if isinstance(self.starts, str) else tuple(self.starts)
        if starts != ("auto",) and (
            not starts or not set(starts) <= set(STARTS) or starts[0] == "shared"
        ):
            raise ValueError(
                f'starts must be "auto" or a sequence of {", ".join(STARTS)}, where "shared" '
                f"follows another start; got {self.starts!r}."
            )
        loss = get_loss(self.loss)
        rho = None if self.rho == "auto" else float(self.rho)
        seed = check_random_state(self.random_state).randint(2**31) if "random" in starts else 0
        return Settings(
            loss=loss,
            limits=limits,
            projection=self.projection,
            solver=choose_solver(self.solver, loss),
            solver_options=self.solver_options,
            starts=None if starts == ("auto",) else starts,
            schedule=Schedule(rho, self.rho_growth, self.max_iter, self.tol),
            standardize=self.standardize,
            response_range=self.response_range,
            seed=seed,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )

    def _kinds(self, samples: Samples, tuning: bool) -> tuple[str, ...]:
        """The kinds of series to choose between, the preferred one first."""
        if self.series in SERIES:
            return (self.series,)
        if self.series != "auto":
            raise ValueError(f"series must be auto, {', '.join(SERIES)}; not {self.series!r}.")
        return ("calibrated" if samples.is_binary else "pooled", "free") if tuning else ("free",)

    def _finish(self, samples: Samples, settings: Settings, choice: Choice) -> None:
        """Fit every level on all the samples, and set the fitted attributes."""
        span = ResponseRange.of(samples.y, self.response_range)
        levels = level_grid(self.resolution or default_resolution(samples.size))
        design = Design(samples, self.standardize)
        series, history = fit_series(design, span.to_unit(samples.y), levels, choice, settings)

        self.levels_, self.response_range_ = span.from_unit(levels), (span.low, span.high)
        self.coef_, self.intercept_ = series.coef, series.intercept
        self.covariate_coef_ = series.covariate_coef
        self.ridge_, self.series_, self.solver_ = choice.ridge, choice.kind, settings.solver
        self.history_ = [
            {"level": float(v), **h} for v, h in zip(self.levels_, history, strict=True)
        ]
        self.n_iter_ = max(1, *(record["iterations"] for record in history))
        self.fallbacks_ = [*choice.fallbacks, *(note for h in history for note in h["fallbacks"])]
        self.constant_entries_ = constant_entries(samples.X).reshape(samples.shape)
        _warn_of_trouble(history, self.fallbacks_)

    def _mean_sign(self, X: ArrayLike, covariates: ArrayLike | None) -> Array:
        flat, checked = check_new(self, X, covariates)
        series = Series(self.coef_, self.intercept_, self.covariate_coef_)
        return mean_sign(series.scores(flat, np.arange(len(flat)), checked))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags


def _warn_of_trouble(history: list[dict[str, Any]], notes: list[str]) -> None:
    # That CVXPY finishes a slow native step now and then is by design; it is only recorded.
    if notes := [note for note in notes if not note.startswith(NATIVE)]:
        warnings.warn(
            f"Another solver took {len(notes)} primal step(s), first because of {notes[0]}. "
            "See fallbacks_.",
            ConvergenceWarning,
            stacklevel=5,
        )
    if stopped := sum(record["status"] == "max_iter" for record in history):
        warnings.warn(
            f"ADMM reached max_iter at {stopped} level(s). Raise max_iter or rho_growth.",
            ConvergenceWarning,
            stacklevel=5,
        )

"""What all four estimators do: validate, fit the chosen series, and predict from it."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import cycle
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state

from assist_cvx.arrays import Array
from assist_cvx.checks import check_count, check_positive
from assist_cvx.design.linear import Design
from assist_cvx.design.samples import Samples, count_observations
from assist_cvx.estimators.inputs import Training, check_new, constant_entries, first_asymmetric
from assist_cvx.method.admm import Schedule
from assist_cvx.method.levels import default_resolution
from assist_cvx.method.losses import Loss, get_loss
from assist_cvx.method.penalties import Penalty, get_penalty
from assist_cvx.method.projection import Limits, Support
from assist_cvx.series.averaging import fit_series
from assist_cvx.series.fitted import Series
from assist_cvx.series.response import Response
from assist_cvx.series.scalings import PLAIN
from assist_cvx.series.settings import SERIES, STARTS, Settings
from assist_cvx.solvers.choice import NATIVE, choose_solver
from assist_cvx.tuning.folds import Fold
from assist_cvx.tuning.scoring import Study
from assist_cvx.tuning.selection import Tuned


class AssistBase(BaseEstimator):
    """Subclasses choose the limits and the ridge; `responses` supplies the kind of response."""

    loss: str | Loss
    penalty: str | Penalty | None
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
    _response: Callable[[bool], Response]
    _check_response: Callable[[Training, Response], None]
    _encode: Callable[[Array], list[Array]]
    _stacked: Callable[[list[Any]], Any]
    _unstacked: Callable[[Any], Any]

    def _samples(self, data: Training, response: Response) -> Samples:
        self._check_response(data, response)
        rows, size = np.arange(len(data.X)), count_observations(data.weights)
        return Samples(data.X, data.shape, rows, data.y, data.covariates, data.weights, size)

    def _is_symmetric(self, samples: Samples) -> bool:
        if self.symmetric not in (True, False, "auto"):
            raise ValueError(f'symmetric must be True, False or "auto", not {self.symmetric!r}.')
        if not self.symmetric:
            return False
        if len(samples.shape) > 2 and self.symmetric != "auto":
            raise ValueError(f"symmetric=True is for matrices, not tensors of {samples.shape}.")
        odd = first_asymmetric(samples.X, samples.shape)
        if odd is not None and self.symmetric != "auto":
            raise ValueError(
                f"symmetric=True needs symmetric matrices, but sample {odd} (of shape "
                f"{samples.shape}) is not. Average each matrix with its transpose first."
            )
        return odd is None

    def _limits(
        self, shape: tuple[int, ...], rank: int | None, support: Support, symmetric: bool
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
            seed=seed,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            penalty=get_penalty(self.penalty),
        )

    def _studies(self, samples: Samples, folds: Sequence[Fold], response: Response) -> list[Study]:
        """One for each series: the same samples and folds, with that series' response."""

        def encoded(part: Samples, k: int) -> Samples:
            return replace(part, y=self._encode(part.y)[k])

        resolution = self.resolution or default_resolution(samples.size)
        return [
            Study(
                encoded(samples, k),
                [(encoded(training, k), encoded(held_out, k)) for training, held_out in folds],
                response.ladder(y, samples.weights, samples.size, resolution),
            )
            for k, y in enumerate(self._encode(samples.y))
        ]

    def _kinds(self, study: Study, settings: Settings, automatic: bool) -> tuple[str, ...]:
        """The kinds of series to choose between."""
        if self.series not in ("auto", *SERIES):
            raise ValueError(f"series must be auto, {', '.join(SERIES)}; not {self.series!r}.")
        penalty, shape = settings.penalty, study.samples.shape
        if penalty is not None and not penalty.is_cone(shape):
            if self.series not in ("auto", "free"):
                raise ValueError(
                    f"series={self.series!r} rescales a coefficient, which could break the "
                    f'constraints of the penalty {penalty.name!r}. Use series="free".'
                )
            return ("free",)
        if self.series != "auto" or not automatic:
            return ("free" if self.series == "auto" else self.series,)
        return ("calibrated",) if study.ladder.binary else SERIES

    def _penalty_weights(self, given: list[Any] | None, settings: Settings) -> Array | None:
        """The weights to try, checked; None leaves them to the data."""
        for weight in given or []:
            if isinstance(weight, bool) or not isinstance(weight, Real) or not 0 <= weight < np.inf:  # type: ignore[operator]
                raise ValueError(f'A penalty weight must be "auto" or at least 0, not {weight!r}.')
        if settings.penalty is None and given is not None and any(given):
            raise ValueError("A penalty weight was given, but no penalty.")
        if settings.penalty is None or settings.penalty.function is None:
            return np.zeros(1)
        return None if given is None else np.array(given, dtype=float)

    def _finish(
        self, studies: Sequence[Study], tuned: Tuned, response: Response, settings: Settings
    ) -> None:
        """Fit every level on all the samples, and set the fitted attributes."""
        samples, span, lead = studies[0].samples, studies[0].ladder.span, tuned.members[0]
        design, fitted, history, notes = (
            Design(samples, self.standardize),
            [],
            [],
            [*tuned.fallbacks],
        )
        for k, (study, evidence) in enumerate(zip(studies, tuned.evidence, strict=True)):
            series, records = fit_series(
                design, study.ladder, tuned.members, tuned.kind, evidence, settings
            )
            fitted.append(series)
            notes += [note for own in records for record in own for note in record["fallbacks"]]
            name = {"class": self.classes_.tolist()[k]} if len(studies) > 1 else {}
            levels = span.from_unit(study.ladder.levels).tolist()
            history += [{**name, "level": v, **r} for v, r in zip(levels, cycle(records[0]))]

        self.levels_ = self._stacked([span.from_unit(study.ladder.levels) for study in studies])
        self.coef_, self.intercept_, self.covariate_coef_, self.score_scale_ = (
            self._stacked([getattr(series, part.name) for series in fitted])
            for part in fields(Series)
        )
        self.response_range_, self.interpolate_ = (span.low, span.high), response.interpolate
        self.ridge_, self.penalty_weight_ = lead.ridge, lead.structure.penalty_weight
        self.scalings_: dict[str, float] = {}
        for member in tuned.members:
            scaling = member.structure.scaling or PLAIN
            self.scalings_[scaling] = self.scalings_.get(scaling, 0.0) + float(member.share)
        self.series_, self.solver_ = tuned.kind, settings.solver
        self.history_, self.fallbacks_ = history, notes
        self.n_iter_ = max(1, *(record["iterations"] for record in history))
        self.constant_entries_ = constant_entries(samples.X).reshape(samples.shape)
        self.entry_spreads_ = design.scale * np.sqrt(design.variance).reshape(samples.shape)
        _warn_of_trouble(history, notes)

    def _scores(self, X: ArrayLike, covariates: ArrayLike | None) -> list[Array]:
        flat, checked = check_new(self, X, covariates)
        parts = self.coef_, self.intercept_, self.covariate_coef_, self.score_scale_
        return [
            Series(*own).scores(flat, np.arange(len(flat)), checked)
            for own in zip(*map(self._unstacked, parts), strict=True)
        ]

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

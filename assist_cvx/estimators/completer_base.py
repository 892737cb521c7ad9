"""What the two completers share: everything but how they come by their settings."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from assist_cvx.arrays import Array
from assist_cvx.checks import check_count, check_parameter_types, check_positive
from assist_cvx.completion import search
from assist_cvx.completion.fitting import fit_array
from assist_cvx.completion.labels import Table, as_frame, find
from assist_cvx.completion.new_rows import FEWEST_OWN_ROWS, fold_in, stands_alone
from assist_cvx.completion.observed import Observed, Shape, highest_rank
from assist_cvx.completion.scaling import Scaling
from assist_cvx.completion.series import Series
from assist_cvx.completion.settings import Method, Settings
from assist_cvx.completion.validation import Validation
from assist_cvx.estimators.conventions import all_or_nothing
from assist_cvx.method.levels import ResponseRange, resolve_readout, warn_of_outliers
from assist_cvx.method.losses import Loss, get_loss
from assist_cvx.method.targets import Target, get_target
from assist_cvx.parallel import one_thread, progress_options
from assist_cvx.solvers.choice import choose_solver

PAPER = {
    "loss": "hinge",
    "ridge_on": "scores",
    "solver": "SCS",
    "series": "free",
    "smoothing": 0.0,
    "scale": "none",
    "levels": "even",
    "interpolate": False,
}
"""The parameters that make a completer the published method."""


class BaseCompleter(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    loss: str | Loss
    target: str | Target
    solver: str
    series: str
    smoothing: float | str
    scale: str | Sequence[int]
    levels: str
    interpolate: bool | str
    response_range: tuple[float, float] | None
    ridge_on: str
    rho: float
    rho_growth: float
    max_iter: int
    tol: float
    solver_options: Mapping[str, Any] | None
    n_jobs: int | None
    random_state: Any
    verbose: int

    def _choose(
        self, observed: Observed, method: Method, progress: "tqdm[Any]"
    ) -> tuple[Settings, Validation | None]:
        """The settings, and the held-out errors that chose them if any did."""
        raise NotImplementedError

    @all_or_nothing
    def fit(self, Y: Any, y: None = None, *, shape: Shape | None = None, long: Any = None) -> Self:
        """Fit the observed entries.

        Parameters
        ----------
        Y : array of any order, masked array, DataFrame, sparse array or index lists
            NaN and masked entries are missing. Of a sparse array, the stored entries are the
            observed ones, zeros included. Index lists are a tuple `(rows, columns, ..., values)`
            of vectors, counting from 0. There, in a COO array and in a long table, an entry may
            repeat.
        y : ignored
        shape : tuple of int, optional
            The shape of an array given as index lists, by default the smallest that holds them.
            With it, the lists may also be the columns of one array.
        long : sequence of column names, or "none", optional
            For a DataFrame with one row an observation: its column of ids for each axis, and then
            its column of values. "none" says that a DataFrame is a matrix, whatever it looks like.
        """
        table, method = Table.of(Y, shape, long), self._method()
        observed = table.observed
        observed.check_not_empty()
        ResponseRange.of(observed.values, self.response_range)
        table.warn_of_empty_lines()

        # Both routes minimise one objective, so the faster may choose the settings for either.
        searcher = replace(method, solver=choose_solver("auto", method.loss), options=None)
        bar = tqdm(desc="Tuning", unit=" settings", **progress_options(self.verbose))
        with one_thread(), bar as progress:
            settings, validation = self._choose(observed, searcher, progress)
            fit = fit_array if validation is None or validation.plain else validation.refit
            series = fit(observed, settings, method)
        if self.response_range is None and not settings.scale and settings.levels == "even":
            warn_of_outliers(observed.values)
        _warn_of_trouble(series.history)

        self.rank_, self.ridge_ = settings.rank, settings.ridge
        self.series_, self.smoothing_ = settings.series, settings.smoothing
        self.resolution_, self.solver_ = settings.resolution, method.solver
        self.spacing_, self.interpolate_ = settings.levels, settings.interpolate
        self.scale_, self.response_range_ = settings.scale, series.bounds
        self.centres_, self.spreads_ = list(series.scaling.centres), list(series.scaling.spreads)
        self.levels_, self.factors_ = series.levels, list(series.factors)
        self.intercept_, self.history_ = series.intercepts, series.history
        self.n_iter_ = np.max([1, *(len(level["objective"]) for level in series.history)])
        self.matrix_shape_, self.n_features_in_ = observed.shape, observed.shape[1]
        self.labels_, self.long_ = table.labels, table.long
        self.fingerprint_ = observed.fingerprint()
        return self

    def fit_transform(
        self, Y: Any, y: None = None, *, shape: Shape | None = None, long: Any = None
    ) -> Any:
        """Fit `Y`, which is as for `fit`, and return it with its missing entries filled in."""
        self.fit(Y, shape=shape, long=long)
        return self.transform(Y, shape=shape, long=self.long_ or "none")

    def transform(self, Y: Any, *, shape: Shape | None = None, long: Any = None) -> Any:
        """Fill in the missing entries of `Y`, and leave the observed ones as they are.

        New rows are filled from what the fit learnt of the columns, which are matched by name.
        Where held-out entries of `Y` show that to be clearly worse, it gets a completion of its
        own, at the fitted settings. An entry observed several times gets their mean.

        Returns
        -------
        array of floats, or a DataFrame with the rows of `Y` and the columns in the fitted order.
        For a long table, a long table of all the entries.
        """
        check_is_fitted(self)
        if long is None and self.long_ and set(self.long_) <= set(getattr(Y, "columns", ())):
            long = self.long_
        given = Table.of(Y, shape, long)
        aligned = given.aligned(self.labels_, self.matrix_shape_)
        table = aligned or given
        observed = table.observed
        if observed.shape[1:] != self.matrix_shape_[1:]:
            raise ValueError(
                f"X has {observed.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: its shape is {observed.shape}, and the "
                f"fitted one was {self.matrix_shape_}. Use fit_transform for other columns."
            )
        if observed.fingerprint() == self.fingerprint_:
            array = self._series().whole()
        elif len(observed) and observed.entries[-1] + 1 == np.prod(observed.shape, dtype=float):
            array = np.empty(observed.shape)
        else:
            with one_thread():
                array = self._series_of_new(table, related=aligned is not None).whole()
        observed.write_into(array)
        return table.dress(array)

    def denoised(self) -> Any:
        """The estimate of every entry, observed or not: a DataFrame for a matrix with labels."""
        check_is_fitted(self)
        return as_frame(self._series().whole(), self.labels_)

    def predict(self, rows: Any, columns: Any, *further: Any, by: str = "auto") -> Array:
        """The estimates of chosen entries, without forming the array.

        Parameters
        ----------
        rows, columns, *further : arrays
            One for each axis, which are broadcast against each other as in numpy's indexing.
        by : {"auto", "position", "label"}
            Positions count from 0. "auto" takes numbers as positions, with a warning where they
            could be labels, and anything else as labels.
        """
        check_is_fitted(self)
        given, shape = (rows, columns, *further), self.matrix_shape_
        if not isinstance(by, str) or by not in ("auto", "position", "label"):
            raise ValueError(f'by must be "auto", "position" or "label", not {by!r}.')
        if len(given) != len(shape):
            raise ValueError(f"Give an index for each of the {len(shape)} axes, not {len(given)}.")
        found = [find(part, self.labels_[k], shape[k], k, by) for k, part in enumerate(given)]
        try:
            indices = np.array(np.broadcast_arrays(*found))
        except ValueError:
            shapes = [part.shape for part in found]
            raise ValueError(f"Indices of the shapes {shapes} do not pair up.") from None
        return self._series().at(indices.reshape(len(shape), -1)).reshape(indices.shape[1:])[()]

    @property
    def row_factors_(self) -> Array:
        return self.factors_[0]

    @property
    def column_factors_(self) -> Array:
        return self.factors_[1]

    @property
    def row_labels_(self) -> list[Any] | None:
        return _as_list(self.labels_[0])

    @property
    def column_labels_(self) -> list[Any] | None:
        return _as_list(self.labels_[1])

    @property
    def feature_names_in_(self) -> Array:
        names = self.column_labels_
        if self.long_ or names is None or not all(isinstance(name, str) for name in names):
            raise AttributeError("The fitted columns had no names.")
        return np.array(names, dtype=object)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """The columns' names, which completion leaves as they were."""
        check_is_fitted(self)
        if self.long_:
            return np.array(self.long_, dtype=object)
        if input_features is None and self.column_labels_ is not None:
            input_features = [str(label) for label in self.column_labels_]
        return super().get_feature_names_out(input_features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.three_d_array = True
        return tags

    def _series(self) -> Series:
        scaling = Scaling(self.scale_, self.centres_, self.spreads_)
        parts = self.factors_, self.intercept_, self.levels_, self.interpolate_
        return Series(*parts, scaling, self.response_range_)

    def _series_of_new(self, table: Table, related: bool) -> Series:
        observed, method, fitted = table.observed, self._method(), self._series()
        settings = Settings(
            rank=min(self.rank_, highest_rank(observed.shape)),
            ridge=self.ridge_,
            series=self.series_,
            smoothing=self.smoothing_,
            resolution=self.resolution_,
            scale=self.scale_,
            levels=self.spacing_,
            interpolate=self.interpolate_,
        )
        if related and not stands_alone(observed, fitted, settings, method):
            table.warn_of_empty_lines(slice(1))
            return fold_in(observed, fitted, settings, method)
        if observed.seen()[0].sum() < FEWEST_OWN_ROWS:
            raise ValueError(
                "No column has a name that the fit saw, and the rows are too few to be completed "
                "on their own. Give the columns their fitted names, or pass an array."
            )
        table.warn_of_empty_lines()
        series = fit_array(observed, settings, method)
        _warn_of_trouble(series.history)
        return series

    def _method(self) -> Method:
        check_parameter_types(self.get_params(deep=False))
        check_count("max_iter", self.max_iter)
        if not _within(self.tol, 0, np.inf):
            raise ValueError(f"tol must be a number from 0 up, not {self.tol!r}.")
        if not isinstance(self.ridge_on, str) or self.ridge_on not in ("factors", "scores"):
            raise ValueError(f'ridge_on must be "factors" or "scores", not {self.ridge_on!r}.')
        if not _within(self.rho_growth, 1, np.inf):
            raise ValueError(f"rho_growth must be a number from 1 up, not {self.rho_growth!r}.")
        loss = get_loss(self.loss)
        return Method(
            loss=loss,
            seed=int(check_random_state(self.random_state).randint(2**31 - 1)),
            solver=choose_solver(self.solver, loss),
            options=self.solver_options,
            max_iter=self.max_iter,
            tol=self.tol,
            target=get_target(self.target),
            response_range=self.response_range,
            ridge_on=self.ridge_on,
            rho=check_positive("rho", self.rho),
            rho_growth=self.rho_growth,
        )

    def _grid(
        self,
        observed: Observed,
        ranks: Sequence[Any] | None,
        ridges: Sequence[Any] | None,
        resolutions: Sequence[Any],
        automatic: bool = True,
    ) -> dict[str, Sequence[Any]]:
        """Check the values that each setting may take. None stands for the default ones.

        Unless `automatic`, whatever is left at "auto" is as in the paper.
        """
        shape = observed.shape
        if self.ridge_on == "scores":
            if self.series == "pooled" or self.smoothing not in ("auto", 0):
                raise ValueError('Pooled levels and smoothing need ridge_on="factors".')
            automatic = False
            ridges = [min(0.1, 1 / len(observed))] if ridges is None else ridges
            if ranks is None:
                ranks = [min(rank, highest_rank(shape)) for rank in range(2, 21, 2)]
        for resolution in resolutions:
            check_count("A resolution", resolution)
        if self.series not in ("auto", *search.SERIES):
            raise ValueError(f'series must be "auto", "free" or "pooled", not {self.series!r}.')
        if not search.is_auto(self.smoothing) and not _within(self.smoothing, 0, 1):
            raise ValueError(
                f'smoothing must be "auto", or at least 0 and below 1, not {self.smoothing!r}.'
            )
        interpolate, spacing = resolve_readout(self.interpolate, self.levels, automatic)
        choices: dict[str, Sequence[Any]] = {
            "series": search.SERIES if self.series == "auto" else [self.series],
            "smoothing": search.SMOOTHINGS if self.smoothing == "auto" else [float(self.smoothing)],
            "scale": search.allowed_scales(self.scale, len(shape)),
        }
        ridges = search.RIDGES if ridges is None else ridges
        return {
            "rank": search.allowed_ranks(shape, ranks),
            "ridge": sorted({check_positive("ridge", ridge) for ridge in ridges}),
            "resolution": sorted({int(resolution) for resolution in resolutions}),
            "levels": [spacing],
            "interpolate": [interpolate],
            **{name: values if automatic else values[:1] for name, values in choices.items()},
        }


def _warn_of_trouble(history: list[dict[str, Any]]) -> None:
    if notes := [note for level in history for note in level["fallbacks"]]:
        message = f"Another solver took some steps, first because of {notes[0]}. See history_."
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    if stopped := sum(level["status"] == "max_iter" for level in history):
        message = f"The fit reached max_iter at {stopped} level(s). Raise max_iter, tol or ridge."
        warnings.warn(message, ConvergenceWarning, stacklevel=4)


def _within(value: Any, low: float, below: float) -> bool:
    return isinstance(value, Real) and low <= float(value) < below


def _as_list(labels: pd.Index | None) -> list[Any] | None:
    return None if labels is None else labels.tolist()

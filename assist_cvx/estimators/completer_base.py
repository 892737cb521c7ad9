"""What the two completers share: everything but how they come by their settings."""

from __future__ import annotations

from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from assist_cvx.arrays import Array, Index
from assist_cvx.checks import is_auto
from assist_cvx.completion import declared, new_rows, notices
from assist_cvx.completion.completed import Completed, complete
from assist_cvx.completion.labels import Labelled, as_frame, find
from assist_cvx.completion.observed import Observed, Shape, highest_rank
from assist_cvx.completion.regression import ColumnRegression
from assist_cvx.completion.resolve import aggregate_of, as_symmetric, method_of
from assist_cvx.completion.scaling import Ranges, SliceScaling, column_ranges, has_column_units
from assist_cvx.completion.series import Series
from assist_cvx.completion.settings import FixedSettings, Settings
from assist_cvx.completion.space import SearchSpace
from assist_cvx.completion.symmetry import looks_symmetric, mirrored
from assist_cvx.completion.validation import Validation
from assist_cvx.estimators.conventions import KeepsFunctions, all_or_nothing
from assist_cvx.method.functions import Unsaved
from assist_cvx.method.levels import ResponseRange, warn_of_outliers
from assist_cvx.parallel import one_thread, progress_options
from assist_cvx.stages.aggregation import get_aggregation
from assist_cvx.values import frame_columns

PAPER = {
    "loss": "hinge",
    "ridge_on": "scores",
    "solver": "SCS",
    "series": "free",
    "smoothing": 0.0,
    "levels": "even",
    "interpolate": False,
}
"""The parameters that make a completer the published method."""


class BaseCompleter(OneToOneFeatureMixin, TransformerMixin, KeepsFunctions):
    aggregate: Any

    def _choose(
        self, observed: Observed, choices: SearchSpace, method: FixedSettings, progress: tqdm[Any]
    ) -> tuple[Settings, Validation | None]:
        """The settings, and the held-out errors that chose them if any did."""
        raise NotImplementedError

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
        self._fit(Labelled.of(Y, shape, long))
        return self

    def fit_transform(
        self, Y: Any, y: None = None, *, shape: Shape | None = None, long: Any = None
    ) -> Any:
        """Fit `Y`, which is as for `fit`, and return it with its missing entries filled in."""
        table = self._fit(Labelled.of(Y, shape, long))
        return self._filled(table, self._completed().whole(), self.symmetric_)

    def transform(self, Y: Any, *, shape: Shape | None = None, long: Any = None) -> Any:
        """Fill in the missing entries of `Y`, and leave the observed ones as they are.

        New rows are filled from what the fit learnt of the columns, which are matched by name.
        Where held-out entries of `Y` show that to be clearly worse, the columns that it observes
        get a completion of their own, at the fitted settings. An entry observed several times gets
        their mean. A fit under `ridge=0`, or under your own `solver`, `schedule` or `projection`,
        fills only the array that it was given.

        Returns
        -------
        array of floats, or a DataFrame with the rows of `Y` and the columns in the fitted order.
        For a long table, a long table of all the entries.
        """
        check_is_fitted(self)
        if long is None and self.long_ and set(self.long_) <= set(frame_columns(Y) or ()):
            long = self.long_
        given = Labelled.of(Y, shape, long, [self.labels_[1][k] for k in self.categorical_])  # type: ignore[index]
        if self.symmetric_ and self._is_an_edge_list(given):
            given = given.on_shared_ids()
        aligned = given.aligned(self.labels_, self.matrix_shape_)
        table = aligned or given
        observed = table.observed
        if observed.shape[1:] != self.matrix_shape_[1:]:
            raise ValueError(
                f"X has {observed.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: its shape is {observed.shape}, and the "
                f"fitted one was {self.matrix_shape_}. Use fit_transform for other columns."
            )
        if aligned is None and self._output_is_named():
            raise ValueError(
                "No column has a name that the fit saw, so set_output would put the fitted names "
                "on other columns. Give the columns their fitted names, or use fit_transform."
            )
        if observed.fingerprint() == self.fingerprint_:
            return self._filled(table, self._completed().whole(), self.symmetric_)
        if len(observed) and observed.entries[-1] + 1 == np.prod(observed.shape, dtype=float):
            return self._filled(table, np.empty(observed.shape))
        settings, method = self._for_new_rows(observed)
        square = table.in_mirror_order() if self.symmetric_ else None
        with one_thread():
            if square and looks_symmetric(square, not is_auto(self.get_params()["symmetric"])):
                rows, method = table.mirror_columns(), replace(method, symmetric=True)
                alone = replace(table, observed=mirrored(square), labels=[table.labels[1]] * 2)
                estimates = new_rows.estimate_afresh(alone, settings, method)
                alone.observed.write_into(estimates)
                estimates = estimates[rows]
            elif aligned is None:
                estimates = new_rows.estimate_afresh(table, settings, method)
            else:
                estimates = new_rows.estimate(table, self._completed(), settings, method)
        return self._filled(table, estimates)

    def denoised(self) -> Any:
        """The estimate of every entry, observed or not: a DataFrame for a matrix with labels."""
        check_is_fitted(self)
        estimates = self._completed().whole()
        estimates[:, self.categorical_] = np.nan
        self._warn_of_strays(estimates, np.indices(self.matrix_shape_, sparse=True)[1])
        return as_frame(estimates, self.labels_)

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
        estimates = self._completed().at(indices.reshape(len(shape), -1)).reshape(indices.shape[1:])
        self._warn_of_strays(estimates, indices[1])
        return np.where(np.isin(indices[1], self.categorical_), np.nan, estimates)[()]

    @property
    def resolved_params_(self) -> dict[str, Any]:
        check_is_fitted(self)
        only_cv = ("ranks", "ridges", "resolutions", "cv", "rule")
        given = {k: v for k, v in self.get_params(deep=False).items() if k not in only_cv}
        solver = given["solver"] if callable(given["solver"]) else self.solver_
        settings = self._settings().parameters(self.interpolate_, given["projection"] is not None)
        return given | settings | {"solver": solver, "symmetric": self.symmetric_}

    @property
    def fallbacks_(self) -> list[str]:
        return [note for level in self.history_ for note in level["fallbacks"]]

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

    @all_or_nothing
    def _fit(self, table: Labelled) -> Labelled:
        """Fit the table, and return it as it was fitted."""
        parameters = self.get_params(deep=False)
        method = method_of(parameters)
        table.observed.check_not_empty()
        ResponseRange.of(table.observed.values, method.response_range)
        if symmetric := as_symmetric(parameters, table, method):
            table, method = symmetric, replace(method, symmetric=True)
        observed = method.prepared(mirrored(table.observed) if symmetric else table.observed)
        choices = SearchSpace.of(parameters, table.observed, observed, method)
        notices.warn_of_idle_options(parameters, method, choices.has_a_ridge)
        replace(table, observed=observed).warn_of_empty_slices(projected=bool(method.projection))

        searcher = choices.searcher(method)
        bar = tqdm(desc="Tuning", unit=" settings", **progress_options(parameters["verbose"]))
        with one_thread(), bar as progress:
            settings, validation = self._choose(observed, choices, searcher, progress)
            if validation is None:
                completed = complete(observed, settings, method)
            else:
                completed = validation.refit(settings, method)
        series = completed.series
        if method.response_range is None and not settings.scale and settings.levels == "even":
            warn_of_outliers(observed.values)
        if is_auto(parameters["scale"]) and choices.grid["scale"] == [()] and not method.symmetric:
            notices.warn_of_units(observed, series)
        notices.warn_of_levels(observed, series, method)
        if len(choices.grid["ridge"]) == 1 and not settings.blend:
            notices.warn_of_no_signal(observed, series, method)
        notices.warn_of_solver(series.history)

        self.rank_, self.ridge_ = settings.rank, settings.given_ridge
        self.series_, self.smoothing_ = settings.series, settings.smoothing
        self.resolution_, self.solver_ = settings.resolution, method.solver
        self.spacing_, self.interpolate_ = settings.levels, series.aggregation.interpolates
        self.aggregate_ = aggregate_of(parameters)
        self.aggregate_state_ = dict(series.aggregation.learnt)
        self.scale_, self.symmetric_ = settings.scale, method.symmetric
        self.response_range_ = series.limits.low, series.limits.high
        self.column_ranges_ = series.limits.columns
        self.centres_, self.spreads_ = list(series.scaling.centres), list(series.scaling.spreads)
        self.levels_, self.factors_ = series.levels, list(series.factors)
        self.intercept_, self.history_ = series.intercepts, series.history
        self.blend_ = {name: np.array(weights) for name, weights in settings.blend}
        self.estimates_ = completed.estimates
        self.regression_ = completed.regression and asdict(completed.regression)
        self.n_iter_ = np.max([1, *(len(level["objective"]) for level in series.history)])
        self.matrix_shape_, self.n_features_in_ = observed.shape, observed.shape[1]
        self.labels_, self.long_ = table.labels, table.long
        self.categorical_ = list(table.categories)
        self.fingerprint_ = table.observed.fingerprint()
        self.declared_ = declared.record(observed, series, settings, method)
        return table

    def _settings(self) -> Settings:
        return Settings(
            rank=self.rank_,
            ridge=self.ridge_,
            series=self.series_,
            smoothing=self.smoothing_,
            resolution=self.resolution_,
            scale=self.scale_,
            levels=self.spacing_,
            blend=tuple((name, tuple(row.tolist())) for name, row in self.blend_.items()),
        )

    def _completed(self) -> Completed:
        scaling = SliceScaling(self.scale_, self.centres_, self.spreads_)
        limits = Ranges(*self.response_range_, self.column_ranges_, has_column_units(self.scale_))
        # A model file holds no function, so a model that was loaded takes it as given again.
        aggregate = self.aggregate if isinstance(self.aggregate_, Unsaved) else self.aggregate_
        aggregation = replace(get_aggregation(aggregate), learnt=self.aggregate_state_)
        parts = self.factors_, self.intercept_, self.levels_, aggregation
        regression = ColumnRegression(**self.regression_) if self.regression_ else None
        return Completed(
            Series(*parts, scaling, limits, self.symmetric_), self.estimates_, regression
        )

    def _filled(self, table: Labelled, estimates: Array, mirror: bool = False) -> Any:
        """The table with these estimates in its gaps, or with their `mirror` images if observed."""
        estimates[:, self.categorical_] = np.nan
        known = mirrored(table.observed) if mirror else table.observed
        known.write_into(estimates)
        self._warn_of_strays(estimates, np.indices(known.shape, sparse=True)[1], table)
        return table.in_its_form(estimates, known)

    def _warn_of_strays(self, fills: Array, columns: Index, table: Labelled | None = None) -> None:
        """Warn of fills outside their columns' ranges, if the columns may be variables.

        They may if they have names, or if there are many more rows.
        """
        ranges, shape, names = self.column_ranges_, self.matrix_shape_, self.labels_[1]
        is_table = hasattr(self, "feature_names_in_") or shape[0] >= 3 * shape[1]
        if ranges is None or self.symmetric_ or not is_table:
            return
        if table is not None:
            own, names = column_ranges(table.observed), table.labels[1]
            ranges = np.array([np.minimum(ranges, own)[0], np.maximum(ranges, own)[1]])
        notices.warn_of_strays(fills, columns, ranges, names)

    def _is_an_edge_list(self, table: Labelled) -> bool:
        """Whether a long table spans a network, as opposed to the edges of a few of its nodes."""
        shared = table.on_shared_ids().observed
        spans = 2 * min(table.observed.shape) > shared.shape[0] == self.matrix_shape_[0]
        return spans or shared.fingerprint() == self.fingerprint_

    def _for_new_rows(self, observed: Observed) -> tuple[Settings, FixedSettings]:
        """The settings of the fit, for another array. Its declarations must be the fitted ones."""
        parameters, fitted = self.get_params(deep=False), getattr(self, "declared_", {})
        declared.check_available(fitted, parameters)  # older model files have no record
        # A generator's state has moved on since the fit, and a model file does not hold it.
        seed = parameters["random_state"]
        method = method_of(parameters | {"random_state": seed if isinstance(seed, Integral) else 0})
        declared.check_unchanged(fitted, observed, self.levels_, method)
        ridge = declared.fitted_ridge(fitted, self.ridge_, parameters)
        rank, series = min(self.rank_, highest_rank(observed.shape)), self._completed().series
        method = replace(method, aggregation=series.aggregation)
        return replace(self._settings(), rank=rank, ridge=ridge), method

    def _output_is_named(self) -> bool:
        """Whether scikit-learn will wrap the output in a frame with the fitted columns' names."""
        config = getattr(self, "_sklearn_output_config", {})
        return bool(config.get("transform", get_config()["transform_output"]) != "default")


def _as_list(labels: pd.Index | None) -> list[Any] | None:
    return None if labels is None else labels.tolist()

"""What the two completers share: everything but how they come by their settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted
from tqdm import tqdm

from assist_cvx.arrays import Array, Index
from assist_cvx.checks import check_count, check_positive
from assist_cvx.completion.observed import Observed, Shape, positions
from assist_cvx.completion.search import RANKS, RIDGES, SERIES, SMOOTHINGS, Grid
from assist_cvx.completion.series import Method, Series, Settings, fit_series
from assist_cvx.completion.similarity import similarity_laplacian
from assist_cvx.levels import ResponseRange, level_grid, warn_of_outliers
from assist_cvx.losses import Loss, get_loss
from assist_cvx.parallel import one_thread, progress_options
from assist_cvx.projection import Limits
from assist_cvx.steps.solvers import choose_solver


class BaseCompleter(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    loss: str | Loss
    solver: str
    series: str
    smoothing: float | str
    response_range: tuple[float, float] | None
    max_iter: int
    tol: float
    solver_options: Mapping[str, Any] | None
    n_jobs: int | None
    random_state: Any
    verbose: int

    def _choose(
        self, observed: Observed, scale: float, method: Method, progress: "tqdm[Any]"
    ) -> Settings:
        """The settings for observations on [-1, 1], where 1 stands for `scale` of their units."""
        raise NotImplementedError

    def fit(self, Y: Any, y: None = None, *, shape: Shape | None = None) -> Self:
        """Fit the observed entries.

        Parameters
        ----------
        Y : array, masked array, DataFrame, sparse matrix or triplets
            NaN and masked entries are missing. Of a sparse matrix, the stored entries are the
            observed ones, zeros included. Triplets are a tuple `(rows, columns, values)` of
            vectors, counting from 0; there and in a COO matrix, an entry may repeat.
        y : ignored
        shape : (int, int), optional
            The shape of a matrix given as triplets, by default the smallest that holds them.
            With it, the triplets may also be the rows of an n x 3 array.
        """
        observed, method = Observed.of(Y, shape), self._method()
        labels = _labels(Y) if shape is None else (None, None)
        observed.warn_of_empty_lines(labels)
        scale = ResponseRange.of(observed.values, self.response_range)
        if self.response_range is None:
            warn_of_outliers(observed.values)
        unit = replace(observed, values=scale.to_unit(observed.values))

        # Both routes minimise one objective, so the faster may choose the settings for either.
        searcher = replace(method, solver=choose_solver("auto", method.loss), options=None)
        bar = tqdm(desc="Tuning", unit=" settings", **progress_options(self.verbose))
        with one_thread(), bar as progress:
            settings = self._choose(unit, (scale.high - scale.low) / 2, searcher, progress)
            series = _fit(unit, settings, method)

        self.rank_, self.ridge_ = settings.rank, settings.ridge
        self.series_, self.smoothing_ = settings.series, settings.smoothing
        self.resolution_, self.solver_ = settings.resolution, method.solver
        self.response_range_ = (scale.low, scale.high)
        self.levels_ = scale.from_unit(level_grid(settings.resolution))
        self.row_factors_ = np.ascontiguousarray(series.row_factors)
        self.column_factors_ = np.ascontiguousarray(series.column_factors)
        self.intercept_, self.history_ = series.intercepts, series.history
        self.n_iter_ = np.array([len(level["objective"]) for level in series.history])
        self.matrix_shape_, self.n_features_in_ = observed.shape, observed.shape[1]
        self.row_labels_, self.column_labels_ = labels
        self.fingerprint_ = observed.fingerprint()
        return self

    def fit_transform(self, Y: Any, y: None = None, *, shape: Shape | None = None) -> Any:
        """Fit `Y`, which is as for `fit`, and return it with its missing entries filled in."""
        return self.fit(Y, shape=shape).transform(Y, shape=shape)

    def transform(self, Y: Any, *, shape: Shape | None = None) -> Any:
        """Fill in the missing entries of `Y`, and leave the observed ones as they are.

        A matrix other than the fitted one gets a completion of its own, at the fitted settings.
        An entry observed several times gets their mean.

        Returns
        -------
        array of floats, or a DataFrame with the labels of `Y`
        """
        check_is_fitted(self)
        observed = Observed.of(Y, shape)
        if observed.shape[1] != self.n_features_in_:
            raise ValueError(
                f"The matrix has shape {observed.shape}, but the fitted one had "
                f"{self.matrix_shape_}. Use fit_transform for a matrix with other columns."
            )
        if observed.fingerprint() == self.fingerprint_:
            matrix = ResponseRange(*self.response_range_).from_unit(self._series().block())
        else:
            observed.warn_of_empty_lines(_labels(Y) if shape is None else (None, None))
            matrix = self._estimate_afresh(observed)
        observed.write_into(matrix)
        if isinstance(Y, pd.DataFrame) and shape is None:
            return pd.DataFrame(matrix, index=Y.index, columns=Y.columns, copy=False)
        return matrix

    def denoised(self) -> Any:
        """The estimate of every entry, observed or not: a DataFrame if one was fitted."""
        check_is_fitted(self)
        matrix = ResponseRange(*self.response_range_).from_unit(self._series().block())
        if self.row_labels_ is None or self.column_labels_ is None:
            return matrix
        return pd.DataFrame(matrix, pd.Index(self.row_labels_), pd.Index(self.column_labels_))

    def predict(self, rows: ArrayLike, columns: ArrayLike) -> Array:
        """The estimates of chosen entries, without forming the matrix.

        Parameters
        ----------
        rows, columns : arrays of integers
            Positions, counting from 0, which are broadcast against each other as in numpy's
            indexing. Text is looked up among the labels of a fitted DataFrame.
        """
        check_is_fitted(self)
        rows, columns = np.broadcast_arrays(
            _find(rows, self.row_labels_, self.matrix_shape_[0], "row"),
            _find(columns, self.column_labels_, self.matrix_shape_[1], "column"),
        )
        estimates = self._series().at(rows.ravel(), columns.ravel()).reshape(rows.shape)
        return ResponseRange(*self.response_range_).from_unit(estimates)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Array:
        """The columns' names, which completion leaves as they were."""
        check_is_fitted(self)
        if input_features is None and self.column_labels_ is not None:
            input_features = [str(label) for label in self.column_labels_]
        return super().get_feature_names_out(input_features)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _series(self) -> Series:
        return Series(self.row_factors_, self.column_factors_, self.intercept_)

    def _estimate_afresh(self, observed: Observed) -> Array:
        scale = ResponseRange.of(observed.values, self.response_range)
        rank = min(self.rank_, *observed.shape)
        settings = Settings(rank, self.ridge_, self.series_, self.smoothing_, self.resolution_)
        unit = replace(observed, values=scale.to_unit(observed.values))
        with one_thread():
            return scale.from_unit(_fit(unit, settings, self._method()).block())

    def _method(self) -> Method:
        check_count("max_iter", self.max_iter)
        if not _within(self.tol, 0, np.inf):
            raise ValueError(f"tol must be a number from 0 up, not {self.tol!r}.")
        loss = get_loss(self.loss)
        solver = choose_solver(self.solver, loss)
        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        return Method(loss, seed, solver, self.solver_options, self.max_iter, self.tol)

    def _grid(
        self,
        shape: Shape,
        ranks: Sequence[Any] | None,
        ridges: Sequence[Any] | None,
        resolutions: Sequence[Any],
    ) -> Grid:
        """Check the values that each setting may take. None stands for the default ones."""
        if ranks is None:
            ranks = [min(rank, *shape) for rank in RANKS]
        for resolution in resolutions:
            check_count("A resolution", resolution)
        if self.series not in ("auto", *SERIES):
            raise ValueError(f'series must be "auto", "free" or "pooled", not {self.series!r}.')
        if self.smoothing != "auto" and not _within(self.smoothing, 0, 1):
            raise ValueError(
                f'smoothing must be "auto", or at least 0 and below 1, not {self.smoothing!r}.'
            )
        return {
            "rank": sorted({Limits.of(shape, rank, None).rank for rank in ranks}),
            "ridge": RIDGES
            if ridges is None
            else sorted({check_positive("ridge", r) for r in ridges}),
            "series": SERIES if self.series == "auto" else [self.series],
            "smoothing": SMOOTHINGS if self.smoothing == "auto" else [float(self.smoothing)],
            "resolution": sorted({int(resolution) for resolution in resolutions}),
        }


def _fit(observed: Observed, settings: Settings, method: Method) -> Series:
    laplacian = similarity_laplacian(observed, method.seed) if settings.smoothing > 0 else None
    return fit_series(observed, settings, method, laplacian)


def _within(value: Any, low: float, below: float) -> bool:
    return isinstance(value, Real) and low <= float(value) < below


def _labels(Y: Any) -> tuple[list[Any] | None, list[Any] | None]:
    """A DataFrame's labels as plain data, which a model file can hold."""
    if not isinstance(Y, pd.DataFrame):
        return None, None
    return [_plain(label) for label in Y.index], [_plain(label) for label in Y.columns]


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(_plain(part) for part in label)
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return label if isinstance(label, int | float) else str(label)


def _find(given: ArrayLike, labels: list[Any] | None, size: int, kind: str) -> Index:
    given = np.asarray(given)
    if labels is None or given.dtype.kind not in "UO":
        return positions(given, size, kind)
    names = pd.Index(labels)
    if not names.is_unique:
        raise ValueError(f"The {kind} labels repeat, so give {kind}s by position.")
    found = names.get_indexer(given.ravel()).reshape(given.shape)
    if (found < 0).any():
        raise ValueError(f"There is no {kind} labelled {str(given[found < 0][0])!r}.")
    return found

"""A data frame's column names count, whatever library made it."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from assist_cvx import AssistRegressor

RNG = np.random.default_rng(0)
X, Z = RNG.normal(size=(40, 2, 3)), RNG.normal(size=(40, 2))


class ArrowLike:
    """As in pyarrow, `columns` holds the data, and `column_names` the names."""

    def __init__(self, values, names):
        self.columns, self.column_names = list(values.T), names

    def __len__(self):
        return len(self.columns[0])

    def __iter__(self):
        return iter(self.columns)

    def __array__(self, dtype=None, copy=None):
        return np.column_stack(self.columns)


MAKERS = [
    lambda values, names: pd.DataFrame(values, columns=names),
    lambda values, names: pl.DataFrame(values, schema=names, orient="row"),
    ArrowLike,
]


@pytest.mark.parametrize("first", MAKERS)
@pytest.mark.parametrize("second", MAKERS)
def test_names_are_compared_between_fit_and_prediction(first, second):
    def data(make, channels="abc", covariates=("age", "dose")):
        return [make(matrix, list(channels)) for matrix in X], make(Z, list(covariates))

    samples, covariates = data(first)
    model = AssistRegressor(1, 1, ridge=0.01, resolution=2, solver="auto")
    model.fit(samples, X[:, 0, 1], covariates)
    assert_allclose(model.predict(*data(second)), model.predict(X, Z))
    for other in (data(second, channels="bac"), data(second, covariates=("dose", "age"))):
        with pytest.raises(ValueError, match="same names, in the same order"):
            model.predict(*other)

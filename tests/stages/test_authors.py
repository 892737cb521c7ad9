"""The authors' preset. `authors.npz` holds a problem of ours, and what their R code gave for it."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import KFold

from assist_cvx import AssistClassifier, AssistRegressor, AssistRegressorCV, load, save
from assist_cvx.method import authors

CASE = dict(np.load(Path(__file__).with_name("authors.npz")))
X, Y, NEW = CASE["X"], CASE["y"], CASE["X_new"]


@pytest.mark.parametrize("solver", ["native", "SCS"])
def test_the_probabilities_are_those_of_their_code(solver):
    model = AssistClassifier.authors(2, 4, resolution=10, solver=solver).fit(X, Y)
    # One score lies within 0.0001 of zero, so another machine may round it to the other side.
    assert np.abs(model.predict_proba(NEW)[:, 1] - CASE["probability"]).mean() < 0.001


def test_the_public_stages_suffice():
    settings = {"standardize": False, "ridge": 0, "resolution": 3, "solver": "native"}
    by_hand = AssistRegressor.paper(
        rho=0.2 * np.linalg.norm(X, axis=(1, 2)).mean() ** 2 / len(X) ** 1.5,
        projection=authors.projection(2, (4, 3)),
        schedule=authors.schedule(2, (4, 3)),
        aggregate=lambda scores, levels: np.sign(scores[:, 1:-1]).sum(axis=1) / 6,
        **settings,
    )
    preset = AssistRegressor.authors(2, (4, 3), **settings).fit(X, Y)
    assert_allclose(by_hand.fit(X, Y).predict(NEW), preset.predict(NEW), atol=1e-12)


@pytest.mark.parametrize("support", [(2, 5), (6, 1), (3, 3), (6, 7)])
def test_the_projection_drops_a_row_and_a_column_in_turn(support):
    B = np.random.default_rng(0).normal(size=(6, 7))
    rows, columns = list(range(6)), list(range(7))
    while (len(rows), len(columns)) != support:
        if len(rows) > support[0]:
            rows.remove(min(rows, key=lambda i: np.linalg.norm(B[i, columns])))
        if len(columns) > support[1]:
            columns.remove(min(columns, key=lambda j: np.linalg.norm(B[rows, j])))
    expected = np.zeros((6, 7))
    expected[np.ix_(rows, columns)] = B[np.ix_(rows, columns)]
    assert_allclose(authors.projection(min(support), support)(B), expected, atol=1e-12)


def test_cross_validation_fits_each_fold_as_the_preset_does():
    settings, y = {"resolution": 2, "solver": "native"}, np.tanh(X[:, 0, 0])
    tuned = AssistRegressorCV.authors([1], [1, 8], cv=KFold(2), **settings).fit(X, y)
    fold = AssistRegressor.authors(1, 1, **settings).fit(X[40:], y[40:])
    error = np.abs(fold.predict(X[:40]) - y[:40]).mean()
    assert tuned.cv_results_["split0_test_error"][0] == pytest.approx(error, rel=0.05)
    assert tuned.best_params_["support"] == 1


@pytest.mark.filterwarnings("error")
def test_it_is_saved_without_code(tmp_path):
    model = AssistClassifier.authors(2, 4, resolution=2, solver="native").fit(X, Y)
    save(model, tmp_path / "model")
    assert_array_equal(
        load(tmp_path / "model").fit(X, Y).predict_proba(NEW), model.predict_proba(NEW)
    )

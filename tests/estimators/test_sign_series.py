import numpy as np
import pytest
from sklearn import config_context
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils.estimator_checks import parametrize_with_checks

from assist_cvx import SignSeriesClassifier, SignSeriesRegressor, explain


@parametrize_with_checks(
    [
        SignSeriesRegressor(LogisticRegression(solver="newton-cholesky"), resolution=5),
        SignSeriesClassifier(LogisticRegression(solver="newton-cholesky"), resolution=2),
    ]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_a_tree_on_a_discrete_input_gives_each_cell_its_weighted_mean():
    rng = np.random.default_rng(0)
    cell, weights = rng.integers(4, size=400), rng.random(400)
    y = 50 + 10 * cell + rng.exponential(10, 400)
    model = SignSeriesRegressor(DecisionTreeClassifier(), resolution=50)
    model.fit(cell[:, None], y, sample_weight=weights)
    means = [np.average(y[cell == k], weights=weights[cell == k]) for k in range(4)]
    np.testing.assert_allclose(model.predict(np.arange(4)[:, None]), means, atol=np.ptp(y) / 100)


def test_labels_alone_yield_probabilities():
    rng = np.random.default_rng(1)
    x = rng.integers(3, size=(600, 1))
    y = np.where(rng.random(600) < np.array([0.1, 0.5, 0.8])[x[:, 0]], "yes", "no")
    model = SignSeriesClassifier(DecisionTreeClassifier()).fit(x, y)
    shares = [np.mean(y[x[:, 0] == k] == "yes") for k in range(3)]
    np.testing.assert_allclose(model.predict_proba([[0], [1], [2]])[:, 1], shares, atol=1 / 40)


@pytest.mark.parametrize("routing", [False, True])
def test_a_pipeline_learns_a_curved_function_of_matrices_and_covariates(routing):
    rng = np.random.default_rng(2)
    X, age = rng.uniform(-1, 1, (500, 1, 2)), rng.uniform(20, 60, 500)
    y = X[:, 0, 1] ** 2 + age / 40
    with config_context(enable_metadata_routing=routing):
        model = SignSeriesRegressor(make_pipeline(StandardScaler(), SVC(C=30)))
        model.fit(X[:300], y[:300], age[:300])
        assert model.score(X[300:], y[300:], covariates=age[300:]) > 0.9
    assert not hasattr(model, "coef_")


def test_a_linear_series_can_be_explained():
    X = np.random.default_rng(3).normal(size=(100, 2, 3))
    model = SignSeriesRegressor(LogisticRegression()).fit(X, -X[:, 1, 2], X[:, 0, 0] ** 2)
    row, column, weight = explain.top_edges(model).iloc[0]
    assert (row, column, np.sign(weight)) == (1, 2, -1)


def test_the_seed_reaches_the_classifier_on_any_number_of_workers():
    X = np.random.default_rng(4).normal(size=(60, 2, 2))
    one, two = (
        SignSeriesRegressor(RandomForestClassifier(3), n_jobs=n_jobs, random_state=0)
        .fit(X[:40], X[:40, 0, 0])
        .predict(X[40:])
        for n_jobs in (1, 2)
    )
    np.testing.assert_array_equal(one, two)


def test_mistakes_are_named():
    X = np.random.default_rng(5).normal(size=(20, 3, 4))
    y = X[:, 0, 0]
    with pytest.raises(ValueError, match="takes no sample_weight"):
        SignSeriesRegressor(KNeighborsClassifier()).fit(X, y)
    with pytest.raises(ValueError, match="needs a classifier"):
        SignSeriesRegressor(Ridge()).fit(X, y)
    model = SignSeriesRegressor(SVC()).fit(X, y, covariates=y)
    with pytest.raises(ValueError, match=r"\(4, 3\).*\(3, 4\)"):
        model.predict(X.swapaxes(1, 2), y)
    with pytest.raises(ValueError, match="takes 1 covariates"):
        model.predict(X)

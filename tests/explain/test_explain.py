import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

from assist_cvx import AssistClassifier, AssistRegressor, SignSeriesClassifier, explain, pack

NODES = ["a", "b", "c"]


def model_with(coef):
    model = AssistRegressor()
    model.coef_, model.levels_ = coef, np.linspace(-1, 1, len(coef))
    return model


@pytest.fixture
def model():
    coef = np.zeros((9, 3, 3))
    coef[:, 0, 1] = 1.0
    coef[:3, 1, 0] = -3.0  # matters at the lowest levels only
    coef[:, 1, 1] = np.linspace(0, 0.4, 9)
    return model_with(coef)


def test_level_weights_are_a_centred_rolling_mean(model):
    table = explain.level_weights(model, window=3, nodes=NODES)
    assert list(table.columns) == [("b", "a"), ("a", "b"), ("b", "b")]
    expected = pd.Series(model.coef_[:, 1, 0]).rolling(3, center=True, min_periods=1).mean()
    np.testing.assert_allclose(table["b", "a"], expected)
    np.testing.assert_array_equal(table.index, model.levels_)


def test_an_edge_that_matters_at_few_levels_keeps_its_weight(model):
    assert explain.edge_weights(model, nodes=NODES).loc["b", "a"] == -3
    top = explain.top_edges(model, nodes=NODES)
    assert top.to_numpy().tolist() == [
        ["b", "a", -3],
        ["a", "b", 1],
        ["b", "b", pytest.approx(0.35)],
    ]


def test_an_undirected_edge_is_listed_once(model):
    X = np.random.default_rng(0).normal(size=(5, 3, 3))
    top = explain.top_edges(model, X + X.swapaxes(1, 2), nodes=NODES)
    assert top[["row", "column"]].to_numpy().tolist() == [["a", "b"], ["b", "b"]]
    assert top["weight"].iloc[0] == -1


def test_p_values_say_where_they_come_from(model):
    rng = np.random.default_rng(1)
    X, y = rng.normal(size=(40, 3, 3)), rng.normal(size=40)
    X[:, 1, 1] = 1
    model.constant_entries_ = np.zeros((3, 3), dtype=bool)  # it did vary in training
    p = explain.top_edges(model, X, y)["p_value_in_sample"]
    assert p[1] == pytest.approx(stats.linregress(X[:, 1, 0], y).pvalue)
    assert np.isnan(p[3])
    p = explain.top_edges(model, X, np.where(y > 0, "u", "v"), held_out=True)["p_value_held_out"]
    assert p[2] == pytest.approx(
        stats.ttest_ind(X[y > 0, 0, 1], X[y <= 0, 0, 1], equal_var=False)[1]
    )


def test_the_diagonal_of_correlation_matrices_is_no_top_edge():
    X = np.array([np.corrcoef(s) for s in np.random.default_rng(3).normal(size=(60, 3, 20))])
    model = AssistRegressor(1, 2, ridge=0.01, resolution=2, symmetric=True).fit(X, X[:, 0, 2])
    assert model.coef_[:, 0, 0].any()
    assert explain.top_edges(model, X)[["row", "column"]].to_numpy().tolist() == [[0, 2]]


def test_active_nodes(model):
    for nodes in (NODES, (NODES, NODES)):
        assert explain.active_nodes(model, nodes=nodes)["edges"].to_dict() == {"b": 2, "a": 1}
    coef = np.zeros((3, 2, 3))
    coef[1, 1, 2] = 1
    table = explain.active_nodes(model_with(coef), nodes=(None, NODES))
    assert table["axis"].to_dict() == {1: "row", "c": "column"}


def test_a_model_without_edges_gives_empty_tables():
    model, X = model_with(np.zeros((3, 2, 2))), np.ones((4, 2, 2))
    assert explain.top_edges(model, X, [1, 2, 3, 4]).empty
    assert explain.active_nodes(model).empty
    assert explain.level_weights(model).empty


def test_a_planted_edge_is_selected_every_time_from_packed_rows():
    rng = np.random.default_rng(2)
    X, age = rng.normal(size=(80, 3, 3)), rng.normal(size=80)
    model = AssistRegressor(ridge=0.1, resolution=2, matrix_shape=(3, 3), n_covariates=1)
    table = explain.selection_frequency(
        model, pack(X, age), X[:, 2, 0] + age, count=2, resamples=5, nodes=NODES, random_state=0
    )
    assert table.iloc[0].tolist() == ["c", "a", 1.0]
    assert table["frequency"].sum() == pytest.approx(2)


def test_resamples_keep_groups_whole_and_pass_them_on():
    seen = []

    class Spy(BaseEstimator):
        def fit(self, X, y, covariates=None, groups=None):
            seen.append((y, covariates, groups))
            self.coef_ = np.eye(2)
            return self

    rows = np.arange(24)
    explain.selection_frequency(
        Spy(), np.ones((24, 2, 2)), rows, covariates=-rows, groups=rows // 3, resamples=4
    )
    assert len(seen) == 4
    for y, covariates, groups in seen:
        assert np.unique(groups, return_counts=True)[1].tolist() == [3] * 4
        np.testing.assert_array_equal([-covariates, 3 * groups], [y, y - y % 3])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda m: explain.top_edges(m, nodes=["a", "b"]), "names 2 rows"),
        (lambda m: explain.top_edges(m, nodes=["a", "b", "a"]), "'a' is repeated"),
        (lambda m: explain.top_edges(m, count=0), "count"),
        (lambda m: explain.top_edges(m, y=[1, 2]), "need X"),
        (lambda m: explain.top_edges(m, np.ones((4, 3, 2))), r"\(3, 3\)"),
        (lambda m: explain.level_weights(m, window=4), "odd"),
    ],
)
def test_mistakes_are_named(model, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(model)


def test_an_unfitted_model_is_refused():
    with pytest.raises(NotFittedError):
        explain.top_edges(AssistRegressor())


@pytest.fixture
def three_classes():
    """Class k uses entry (k, 2) alone, with weight k + 1, on uneven levels of its own."""
    model = AssistClassifier()
    model.classes_, model.coef_ = np.array(["u", "v", "w"]), np.zeros((3, 5, 3, 3))
    model.levels_ = np.linspace(-1, 1, 5) ** np.array([[1], [3], [5]])
    for k in range(3):
        model.coef_[k, :, k, 2] = k + 1
    return model


def test_each_of_several_classes_has_its_own_tables(three_classes):
    top = explain.top_edges(three_classes, nodes=NODES)
    assert top.index.names == ["class", "rank"]
    assert top.to_numpy().tolist() == [["a", "c", 1], ["b", "c", 2], ["c", "c", 3]]
    for tabulate in (explain.top_edges, explain.edge_weights, explain.active_nodes):
        one = tabulate(three_classes, nodes=NODES, of_class="v")
        pd.testing.assert_frame_equal(tabulate(three_classes, nodes=NODES).loc["v"], one)
    curve = explain.level_weights(three_classes).loc["v"][1, 2]
    assert curve.to_dict() == dict.fromkeys(three_classes.levels_[1], 2.0)
    with pytest.raises(ValueError, match=r"one of \['u', 'v', 'w'\], not 'x'"):
        explain.top_edges(three_classes, of_class="x")


def test_a_class_is_tested_against_the_rest(three_classes):
    X, y = np.random.default_rng(4).normal(size=(30, 3, 3)), np.resize(["u", "v", "w"], 30)
    expected = stats.ttest_ind(X[y == "v", 1, 2], X[y != "v", 1, 2], equal_var=False).pvalue
    p = explain.top_edges(three_classes, X, y)["p_value_in_sample"]
    assert p["v", 1] == pytest.approx(expected)


def test_the_first_of_two_classes_mirrors_the_second(model):
    with pytest.raises(ValueError, match="of_class is for classifiers"):
        explain.edge_weights(model, of_class=0)
    model.classes_ = np.array([0, 1])
    np.testing.assert_allclose(
        explain.edge_weights(model, of_class=0), -explain.edge_weights(model)
    )


def test_a_tensors_entries_are_named_on_each_axis():
    X = np.random.default_rng(5).normal(size=(60, 2, 3, 3))
    X += X.swapaxes(2, 3)  # an undirected network in each of two bands
    y, names = X[:, 1, 0, 2], [["alpha", "beta"], NODES, NODES]
    model = AssistRegressor(ridge=0.1, resolution=2, solver="auto").fit(X, y)
    top = explain.top_edges(model, X, y, count=None, nodes=names)
    assert top.loc[1, "axis_0":"axis_2"].tolist() == ["beta", "a", "c"]
    assert top.loc[1, "p_value_in_sample"] < 1e-20
    assert len(top) == 2 * 6
    weight = explain.edge_weights(model, X=X, nodes=names).loc[("beta", "a"), "c"]
    assert weight == top.loc[1, "weight"]
    assert explain.level_weights(model, X=X, nodes=names).columns[0] == ("beta", "a", "c")
    assert explain.active_nodes(model, nodes=names)["axis"].value_counts()["axis_0"] == 2
    stable = explain.selection_frequency(model, X, y, count=1, resamples=2, random_state=0)
    assert stable.to_numpy().tolist() == [[1, 0, 2, 1]]
    with pytest.raises(ValueError, match="names 3 positions on axis_0"):
        explain.top_edges(model, nodes=NODES)


def test_a_series_of_several_classes_is_explained_from_frames_in_their_order():
    X = np.random.default_rng(6).normal(size=(90, 3, 3))
    frames, y = [pd.DataFrame(matrix, NODES, NODES) for matrix in X], X[:, :, 0].argmax(axis=1)
    model = SignSeriesClassifier(LogisticRegression(), resolution=2).fit(frames, y)
    top = explain.top_edges(model, frames, y, count=1)
    assert top[["row", "column"]].to_numpy().tolist() == [[0, 0], [1, 0], [2, 0]]
    stable = explain.selection_frequency(model, frames, y, count=1, resamples=20, random_state=0)
    assert stable.groupby("class")["row"].first().tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="same order"):
        explain.top_edges(model, [frame[::-1] for frame in frames], y)


def test_an_edge_that_hardly_varies_does_not_lead_a_rescaled_fit():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2, 3)) * [[0.05, 1, 1], [1, 1, 1]]
    y = 10 * X[:, 0, 0] + X[:, 1, 2] + 0.1 * rng.normal(size=200)
    model = AssistRegressor(solver="auto").fit(X, y)
    assert set(model.scalings_) != {"plain"}
    top = explain.top_edges(model, count=2)
    assert top[["row", "column"]].to_numpy().tolist() == [[1, 2], [0, 0]]
    assert top.weight[2] > 5 * top.weight[1]


def test_a_kernel_for_correlations_is_only_given_correlations():
    def kernel(A, B):
        np.testing.assert_allclose(np.einsum("nii->ni", A), 1)
        left, right = (np.linalg.cholesky(side).reshape(len(side), -1) for side in (A, B))
        return left @ right.T

    series = np.random.default_rng(0).normal(size=(60, 4, 6))
    matrices = np.array(list(map(np.corrcoef, series)))
    model = AssistRegressor(kernel=kernel, ridge=0.01, resolution=4, solver="auto")
    table = explain.node_importance(model.fit(matrices, matrices[:, 0, 1]), matrices)
    assert set(table.index[:2]) == {0, 1}

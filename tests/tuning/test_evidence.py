"""What tuning takes for evidence: units, groups, repeats, ties, losses and heavy penalties."""

import cvxpy as cp
import numpy as np
import pytest

from assist_cvx import (
    AssistClassifier,
    AssistClassifierCV,
    AssistRegressor,
    AssistRegressorCV,
    Loss,
    Penalty,
    Target,
    explain,
    load,
    save,
)


@pytest.mark.parametrize("sites", [2, 4])
@pytest.mark.parametrize("estimator", [AssistRegressorCV, AssistClassifierCV, AssistRegressor])
def test_few_groups_get_a_fold_each(planted, estimator, sites):
    X, y = planted(300)
    y = y > 0 if estimator is AssistClassifierCV else y
    model = estimator(solver="auto").fit(X[:100], y[:100], groups=np.arange(100) % sites)
    assert model.score(X[100:], y[100:]) > 0.75


def test_one_group_is_refused(planted):
    with pytest.raises(ValueError, match="one group"):
        AssistRegressorCV().fit(*planted(30), groups=np.zeros(30))


def test_random_state_shuffles_grouped_folds(planted):
    X, y = planted(60)
    errors = [
        AssistRegressorCV([1], [2], [0.01], random_state=seed)
        .fit(X, y, groups=np.arange(60) // 3)
        .cv_results_["split0_test_error"][0]
        for seed in (1, 1, 2)
    ]
    assert errors[0] == errors[1] != errors[2]


@pytest.mark.parametrize("shape", [(6, 1), (1, 8), (6, 8)], ids=["rows", "columns", "entries"])
@pytest.mark.parametrize("dense", [False, True])
def test_mixed_units_hide_nothing(shape, dense):
    rng = np.random.default_rng(0)
    X, units = rng.normal(size=(500, 6, 8)), 10 ** rng.uniform(-4, 4, shape)
    y = (X[:, 1:3].sum(axis=(1, 2)) / 4 if dense else X[:, 1, 2]) + rng.normal(0, 0.3, 500)
    model = AssistRegressorCV().fit(X[:150] * units, y[:150])
    assert model.score(X[150:] * units, y[150:]) > 0.8
    assert not model.constant_entries_.any()


def test_entries_that_share_no_row_or_column_get_the_support_that_holds_them():
    X = np.random.default_rng(0).normal(size=(120, 12, 12))
    model = AssistRegressorCV().fit(X, X[:, 1, 7] - X[:, 9, 3])
    assert model.best_params_["support"] == 2


def test_a_low_rank_is_found_where_no_support_helps():
    rng = np.random.default_rng(0)
    X, B = rng.normal(size=(700, 15, 15)), np.outer(*rng.choice([-1, 1], (2, 15))) / 15
    y = np.tensordot(X, B) + 0.2 * rng.normal(size=700)
    model = AssistRegressorCV().fit(X[:180], y[:180])
    assert model.best_params_["rank"] == 1
    assert model.score(X[180:], y[180:]) > 0.85


def test_repeats_in_any_order_are_whole_weights():
    rng = np.random.default_rng(1)
    X, y, counts = rng.normal(size=(60, 6, 6)), rng.normal(size=60), rng.integers(1, 4, 60)
    rows = rng.permutation(np.repeat(np.arange(60), counts))
    weighted = AssistRegressorCV().fit(X, y, sample_weight=counts)
    np.testing.assert_allclose(
        AssistRegressorCV().fit(X[rows], y[rows]).predict(-X), weighted.predict(-X)
    )


@pytest.mark.parametrize("by_splitter", [False, True])
def test_families_of_noise_earn_nothing(by_splitter):
    family = np.repeat(np.arange(30), 6)
    folds = [(np.flatnonzero(family % 5 != k), np.flatnonzero(family % 5 == k)) for k in range(5)]
    spreads = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(30, 6, 6))[family] + 0.1 * rng.normal(size=(180, 6, 6))
        y = rng.normal(size=30)[family] + 0.1 * rng.normal(size=180)
        model = AssistRegressorCV(cv=folds if by_splitter else 5)
        model.fit(X, y, groups=None if by_splitter else family)
        assert model.best_params_["support"] is None
        spreads.append(model.predict(rng.normal(size=(300, 6, 6))).std() / y.std())
    # With the families ignored, it is about 1. A splitter does not say how many there are.
    assert np.median(spreads) < (0.7 if by_splitter else 0.3)


def test_a_model_that_predicts_a_constant_has_no_top_edges():
    flat = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, y = rng.normal(size=(100, 5, 5)), rng.normal(size=100)
        model = AssistRegressorCV().fit(X, y)
        if model.predict(X).std() < 0.002 * y.std():
            flat += 1
            assert explain.top_edges(model).empty
    assert flat > 0


def test_one_shared_direction_has_one_weight_at_every_level(planted):
    model = AssistRegressor(1, 2, series="calibrated", solver="auto").fit(*planted(150))
    weights = explain.level_weights(model).to_numpy()
    weights = weights[weights.any(axis=1)]
    np.testing.assert_allclose(weights, np.tile(weights[0], (len(weights), 1)))


@pytest.mark.parametrize("kind", ["counts", "grades", "many zeros"])
def test_an_interval_of_tied_responses_covers(kind):
    rng = np.random.default_rng(0)
    X, noise = rng.normal(size=(2000, 3, 3)), rng.normal(size=2000)
    y = {
        "counts": rng.poisson(np.exp(0.6 * X[:, 1, 1])),
        "grades": np.round(3 + X[:, 1, 1] + noise).clip(1, 5),
        "many zeros": np.maximum(X[:, 1, 1] / 2 + noise, 0),
    }[kind]
    low, high = (
        AssistRegressor(1, 1, target=Target.quantile(tau), solver="auto").fit(X[:400], y[:400])
        for tau in (0.05, 0.95)
    )
    assert np.mean((low.predict(X[400:]) <= y[400:]) & (y[400:] <= high.predict(X[400:]))) > 0.85


@pytest.mark.parametrize("size", [cp.abs, cp.square], ids=["lasso", "ridge"])
def test_one_heavy_term_does_not_switch_off_the_rest_of_a_penalty(size):
    X = np.random.default_rng(0).normal(size=(60, 5, 6))
    heavy = np.ones((5, 6))
    heavy[4] = 1e6

    def weights_tried(W):
        penalty = Penalty(lambda B: cp.sum(cp.multiply(W, size(B))))
        model = AssistRegressorCV(penalty=penalty, series="calibrated").fit(
            X, X[:, 0, 1] + X[:, 4, 4] / 9
        )
        return max(model.cv_results_["param_penalty_weight"])

    assert weights_tried(heavy) > weights_tried(np.ones((5, 6))) / 10


def test_the_loss_that_resists_wrong_responses_is_chosen_and_saved(planted, tmp_path):
    X, y = planted(200)
    y[np.argsort(y)[-15:]] *= -1
    mine = Loss(lambda z: cp.square(cp.pos(1 - z)) ** 2, name="quartic")
    model = AssistRegressorCV([1], [2], losses=["squared", "psi", mine]).fit(X, y)
    assert set(model.cv_results_["param_loss"]) == {"squared", "psi", mine}
    assert model.best_params_["loss"] == model.resolved_params_["loss"] == "psi"
    save(model, tmp_path / "model.assist")
    assert load(tmp_path / "model.assist").best_params_ == model.best_params_


def test_mapie_makes_prediction_sets_from_matrices():
    classification = pytest.importorskip("mapie.classification")
    X = np.random.default_rng(0).normal(size=(400, 3, 4))
    y = X[:, :, 0].argmax(axis=1)
    model = AssistClassifier(solver="auto").fit(X[:100], y[:100])
    sets = classification.SplitConformalClassifier(model, 0.9, prefit=True)
    found = sets.conformalize(X[100:250], y[100:250]).predict_set(X[250:])[1]
    assert found[np.arange(150), y[250:], 0].mean() == pytest.approx(0.9, abs=0.07)

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, LeaveOneGroupOut, ShuffleSplit

from assist_cvx import AssistClassifierCV, AssistRegressorCV
from assist_cvx.tuning import trials

GRID = {"ranks": [1], "supports": [1, 2, None], "ridges": [1e-3, 0.1]}


def test_the_default_grid_finds_the_planted_structure(planted):
    X, y = planted(200, (8, 8))
    model = AssistRegressorCV().fit(X[:150], y[:150])
    assert model.best_params_["support"] in (2, 3)  # a spare line costs too little to tell
    weights = np.abs(model.coef_.sum(axis=0))
    assert weights[:2, :2].sum() > 0.95 * weights.sum()
    assert model.score(X[150:], y[150:]) > 0.9
    table = pd.DataFrame(model.cv_results_)
    assert table.params[model.best_index_] == model.best_params_
    np.testing.assert_allclose(table.filter(like="split").mean(axis=1), table.mean_test_error)


def test_a_clear_lead_wins_and_the_one_se_rule_is_no_larger(planted):
    X, y = planted(100)
    best = AssistRegressorCV([1], [1, 2], [1e-3, 10]).fit(X, y)
    assert best.best_index_ == best.cv_results_["mean_test_error"].argmin()

    X, y = planted(100, noise=0.6)
    small = AssistRegressorCV([1, 2], [4, 3, 2, 1], [0.01], rule="one_se").fit(X, y)
    table = pd.DataFrame(small.cv_results_)
    least = table.loc[table.mean_test_error.idxmin()]
    tied = table[table.mean_test_error <= least.mean_test_error + least.sem_test_error]
    assert small.best_params_["support"] == tied.param_support.min()


def test_the_one_se_rule_narrows_a_weak_and_spread_signal():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 12, 12))
    y = X.sum(axis=(1, 2)) / 12 + 3 * rng.normal(size=150)
    best, narrow = (AssistRegressorCV(rule=rule).fit(X, y) for rule in ("best", "one_se"))
    assert best.best_params_["support"] is None
    assert narrow.best_params_["support"] < 12


@pytest.mark.parametrize("cv", [4, LeaveOneGroupOut()])
def test_groups_never_straddle_folds(planted, monkeypatch, cv):
    X, y = planted(60)
    groups, seen, design = np.arange(60) % 6, [], trials.LinearDesign
    monkeypatch.setattr(
        trials, "LinearDesign", lambda s, flag: seen.append(s.rows) or design(s, flag)
    )
    AssistClassifierCV(cv=cv, **GRID).fit(X, y > 0, groups=groups)
    assert len(seen) >= 4
    assert all(set(np.bincount(groups[rows], minlength=6)) == {0, 10} for rows in seen)


def test_a_splitter_that_ignores_groups_is_refused(planted):
    split = list(KFold(3).split(np.arange(30)))
    with pytest.raises(ValueError, match="group on both sides"):
        AssistRegressorCV(cv=split).fit(*planted(30), groups=np.arange(30) % 5)


@pytest.mark.parametrize("estimator", [AssistRegressorCV, AssistClassifierCV])
def test_validation_samples_do_not_touch_each_others_errors(planted, estimator):
    """Scaling or screening on a wild validation sample would move the others' predictions."""
    X, y = planted(61)
    y = y > 0 if estimator is AssistClassifierCV else y
    X[60] *= 1000
    train, tame, wild = np.arange(40), np.arange(40, 60), np.array([60])

    def total(validation):
        model = estimator(cv=[(train, validation)], series="calibrated", **GRID).fit(X, y)
        return model.cv_results_["mean_test_error"] * len(validation)

    np.testing.assert_allclose(total(np.append(tame, wild)), total(tame) + total(wild))


def test_shuffled_responses_give_chance():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(1150, 10, 10)), rng.random(1150) < 0.3
    p = AssistClassifierCV().fit(X[:150], y[:150]).predict_proba(X[150:])[:, 1]
    assert roc_auc_score(y[150:], p) == pytest.approx(0.5, abs=0.06)
    assert np.abs(p - y[:150].mean()).mean() < 0.07


def test_workers_and_any_splitter_give_the_same_result(planted):
    X, y = planted(60)
    model = AssistClassifierCV(cv=ShuffleSplit(3, test_size=0.3, random_state=0), **GRID)
    expected = model.fit(X, y > 0).predict_proba(X)
    np.testing.assert_array_equal(
        model.set_params(n_jobs=2).fit(X, y > 0).predict_proba(X), expected
    )


def test_the_grid_runs_through_cvxpy(planted):
    X, y = planted(40)
    model = AssistRegressorCV([1], [1, 2], [0.01], cv=2, solver="SCS", resolution=2).fit(X, y)
    assert (model.solver_, model.best_params_["support"]) == ("SCS", 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rule": "worst"}, "rule must be"),
        ({"ranks": [3], "supports": [2]}, "Every rank"),
        ({"ridges": []}, "ridges is empty"),
        ({"supports": [9]}, "support=9 exceeds"),
    ],
)
def test_a_bad_grid_is_named(planted, options, message):
    with pytest.raises(ValueError, match=message):
        AssistRegressorCV(**options).fit(*planted(20))

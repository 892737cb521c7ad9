"""`target="distribution"`, against known distributions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.linear_model import LogisticRegression

from assist_cvx import (
    AssistClassifier,
    AssistCompleter,
    AssistRegressor,
    AssistRegressorCV,
    Loss,
    SignSeriesRegressor,
    load,
    save,
)
from assist_cvx.method import distribution
from assist_cvx.method.distribution import TAUS, is_covered, pinball_loss
from assist_cvx.problems.distributions import RESPONSES, known_distribution

QUICK = {"target": "distribution", "ridge": 0.01, "resolution": 4, "solver": "auto"}
RNG = np.random.default_rng(0)
X, NEW = RNG.normal(size=(2, 150, 3, 3))
Y = X[:, 0, 1] + 0.5 * RNG.normal(size=150)


def over_the_oracle(quantiles, y, truth):
    return pinball_loss(y, quantiles).mean() / pinball_loss(y, truth).mean()


@pytest.mark.parametrize("response", RESPONSES)
def test_told_nothing_it_is_near_the_oracle(response):
    data = known_distribution(response, 500, 5, random_state=7)
    model = AssistRegressorCV(target="distribution").fit(data.X, data.y)
    quantiles = model.predict_quantile(data.X_test, TAUS)
    assert over_the_oracle(quantiles, data.y_test, data.quantiles(TAUS)) < 1.1
    if response in ("grades", "counts"):
        assert np.isin(quantiles, data.y).all()
    else:
        assert 0.86 < is_covered(data.y_test, quantiles).mean() < 0.94


@pytest.mark.parametrize(
    "options",
    [
        *({"loss": loss} for loss in ("logistic", "psi", Loss.from_function(lambda z: np.exp(-z)))),
        *({"series": series} for series in ("free", "pooled", "turning", "calibrated")),
        {"rank": 1, "support": 2, "solver": "SCS"},
        {"penalty": "lasso", "penalty_weight": 0.01},
        {"kernel": "rbf", "support": 1},
        {"levels": [-1, 0, 1], "resolution": None},
    ],
    ids=str,
)
def test_it_works_with_the_other_options(options):
    model, rng = AssistRegressor(**QUICK | options).fit(X, Y), np.random.default_rng(1)
    truth = NEW[:, 0, 1, None] + 0.5 * stats.norm.ppf(TAUS)
    y = NEW[:, 0, 1] + 0.5 * rng.normal(size=150)
    assert over_the_oracle(model.predict_quantile(NEW, TAUS), y, truth) < 1.25


def test_the_three_methods_describe_one_distribution():
    model = AssistRegressor(1, 2, **QUICK).fit(X, Y)
    far, taus = 3 * NEW[:5], (np.arange(4000) + 0.5) / 4000
    quantiles, cdf = (
        model.predict_quantile(far, taus),
        model.predict_cdf(far, np.linspace(-9, 9, 99)),
    )
    assert np.diff(quantiles).min() >= 0
    assert np.diff(cdf).min() >= 0
    assert_array_equal(
        model.predict_cdf(far, [-np.inf, Y.min(), Y.max(), np.inf]), [[0, 0, 1, 1]] * 5
    )
    assert_allclose(quantiles.mean(axis=1), model.predict(far), atol=2e-3)
    assert_allclose(model.predict_cdf(far[:1], quantiles[0, 100::400]), [taus[100::400]])


def test_differences_are_the_probabilities_of_grades():
    grades, rng = np.array([0.1, 0.2, 0.3, 0.7]), np.random.default_rng(0)
    X, cuts = rng.normal(size=(1500, 2, 2)), np.array([-1.0, 0.0, 1.5])
    y = grades[np.digitize(2 * X[:, 0, 1] + rng.logistic(size=1500), cuts)]
    model = AssistRegressor(**QUICK).fit(X, y)
    cdf = model.predict_cdf(X, grades)
    assert np.abs(cdf[:, :3] - stats.logistic.cdf(cuts - 2 * X[:, 0, 1, None])).mean() < 0.025
    assert_array_equal(model.predict_cdf(X, [0.15, 0.29, 0.1 * 3, 0.8]), cdf)
    assert_allclose(np.diff(cdf, prepend=0) @ grades, model.predict(X))


def test_an_atom_within_a_continuous_response_is_kept():
    model = AssistRegressor(1, 1, **QUICK).fit(X, np.maximum(Y, 0))
    below, at = model.predict_cdf(NEW, [-1e-9, 0]).T
    assert not below.any()
    assert np.abs(at - stats.norm.cdf(-2 * NEW[:, 0, 1])).mean() < 0.06


def test_tuning_finds_an_entry_that_sets_only_the_spread():
    rng = np.random.default_rng(0)
    X, new = rng.normal(size=(2, 400, 8, 8))
    y = X[:, 0, 1] + 0.5 * np.exp(0.6 * X[:, 5, 6]) * rng.normal(size=400)
    low, high = (
        AssistRegressorCV(target="distribution").fit(X, y).predict_quantile(new, [0.1, 0.9]).T
    )
    assert np.polyfit(new[:, 5, 6], np.log(high - low), 1)[0] == pytest.approx(0.6, abs=0.2)


def test_covariates_move_the_centre_and_the_spread_of_tensors_in_groups():
    rng = np.random.default_rng(0)
    X, Z = rng.normal(size=(400, 2, 2, 2)), rng.normal(size=(400, 2))
    y = X[:, 0, 1, 1] + Z[:, 0] + 0.5 * np.exp(Z[:, 1] / 2) * rng.normal(size=400)
    model = AssistRegressor(1, 1, **QUICK).fit(X, y, Z, groups=np.arange(400) // 2)
    truth = (X[:, 0, 1, 1] + Z[:, 0])[:, None] + np.outer(
        np.exp(Z[:, 1] / 2), stats.norm.ppf(TAUS) / 2
    )
    assert over_the_oracle(model.predict_quantile(X, TAUS, covariates=Z), y, truth) < 1.06


def test_a_whole_weight_is_a_repeat():
    counts = np.resize([1, 2, 3], 150)
    weighted = AssistRegressor(1, 2, **QUICK).fit(X, Y, sample_weight=counts)
    repeated = AssistRegressor(1, 2, **QUICK).fit(X.repeat(counts, axis=0), Y.repeat(counts))
    assert_allclose(weighted.predict_quantile(NEW, TAUS), repeated.predict_quantile(NEW, TAUS))


@pytest.mark.filterwarnings("ignore:Every level")
@pytest.mark.parametrize("y", [[3.0], [3.0] * 6, [1.0, 2.0], [0, 0, 0, 0, 0, 1]], ids=str)
def test_very_few_responses_give_a_distribution_on_their_values(y):
    model = AssistRegressor(target="distribution", solver="auto").fit(X[: len(y)], y)
    assert np.isin(model.predict_quantile(NEW, TAUS), y).all()


def test_the_score_is_twice_the_integral_of_the_pinball_loss():
    knots, cdf = np.array([0.0, 1, 1, 3, 4]), np.array([[0, 0.2, 0.5, 0.6, 1]] * 4)
    y, taus = np.array([-1, 1, 2.5, 6]), (np.arange(20000) + 0.5) / 20000
    residuals = y[:, None] - distribution.quantile(knots, cdf, taus)
    expected = 2 * (residuals * (taus - (residuals < 0))).mean(axis=1)
    assert_allclose(distribution.ranked_probability_score(knots, cdf, y), expected, rtol=1e-4)


def test_tuning_reports_that_score():
    model = AssistRegressorCV([1], [1], target="distribution").fit(X, Y)
    score = model.cv_results_["mean_test_error"][model.best_index_]
    assert score == pytest.approx(0.5 / np.sqrt(np.pi), rel=0.15)  # that of the true normal


def test_it_is_saved_and_pickled(tmp_path):
    model = AssistRegressor(1, 2, **QUICK).fit(X, Y)
    save(model, tmp_path / "model")
    for copy in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(copy.predict_cdf(NEW, [-1, 0.5]), model.predict_cdf(NEW, [-1, 0.5]))


@pytest.mark.parametrize("taus", [0, [0.5, 1], [-0.1], [np.nan], [], [[0.1, 0.2]]], ids=str)
def test_a_tau_must_lie_between_0_and_1(taus):
    with pytest.raises(ValueError, match="tau"):
        AssistRegressor(**QUICK).fit(X, Y).predict_quantile(NEW, taus)


@pytest.mark.parametrize("method", ["predict_cdf", "predict_quantile"])
def test_another_target_has_no_distribution(method):
    model = AssistRegressor(**QUICK | {"target": "median"}).fit(X, Y)
    with pytest.raises(ValueError, match='target="distribution"'):
        getattr(model, method)(NEW, [0.5])


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda: AssistClassifier(**QUICK).fit(X, Y > 0), "use a regressor"),
        (lambda: AssistRegressor(**QUICK, aggregate="signs").fit(X, Y), "aggregate.*distribution"),
        (lambda: AssistRegressor(aggregate="distribution").fit(X, Y), "aggregate.*mean"),
        (lambda: AssistCompleter(1, target="distribution").fit(X[0]), "distribution"),
        (
            lambda: SignSeriesRegressor(LogisticRegression(), target="distribution").fit(X, Y),
            "distribution.*AssistRegressor",
        ),
    ],
)
def test_what_cannot_give_a_distribution_says_so(job, message):
    with pytest.raises(ValueError, match=message):
        job()

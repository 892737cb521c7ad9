import re

import numpy as np
import pytest
from scipy.stats import sem
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score, roc_auc_score
from sklearn.model_selection import KFold, cross_val_predict

from assist_cvx import AssistRegressor
from assist_cvx.cli.measures import _auc, _r2, summary
from assist_cvx.experiments.baselines import Ridge

FIT = "fit x.npz -o m.assist --rank 1 --support 1 --ridge 0.01 --resolution 4 --solver auto"
TUNE = "fit x.npz -o m.assist --rank 1 --support 1 --solver auto --response y"
RNG = np.random.default_rng(0)
X, AGE, NOISE = RNG.normal(size=(100, 3, 3)), RNG.normal(size=100), RNG.normal(size=100)
Y = X[:, 0, 1] + AGE + NOISE / 2


@pytest.fixture(autouse=True)
def study(command):
    np.savez("x.npz", A=X, y=Y, age=AGE, old=1 * (AGE + NOISE / 2 > 0), sign=1 * (AGE > 0))


def figures(output, method, measure):
    """A score and its standard error, from the line of one method."""
    found = re.search(rf"{method}.*?{measure}:? (\S+) \+/- ([\d.]+)", output)
    return float(found[1]), float(found[2])


def test_every_method_is_scored_on_the_same_folds(command):
    output = command(f"{FIT} --response y --covariates age")
    folds = KFold(5, shuffle=True, random_state=0)
    ours = AssistRegressor(1, 1, ridge=0.01, resolution=4, solver="auto")

    def errors(model):
        parts = [
            model.fit(X[a], Y[a], AGE[a]).predict(X[b], AGE[b]) - Y[b] for a, b in folds.split(Y)
        ]
        return np.abs(np.concatenate(parts))

    for method, expected in {
        "cross-validated": errors(ours),
        "ridge regression": errors(Ridge(random_state=0)),
        "covariates alone": abs(
            cross_val_predict(LinearRegression(), AGE[:, None], Y, cv=folds) - Y
        ),
    }.items():
        assert figures(output, method, "error") == pytest.approx(
            (expected.mean(), sem(expected)), rel=0.01
        )
    lead, error = figures(output, "covariates alone", "lead in R2")
    assert lead > 2 * error


def test_useless_matrices_show_no_lead(command):
    output = command(f"{FIT} --response old --covariates age")
    assert figures(output, "cross-validated", "AUC")[0] > 0.8
    lead, error = figures(output, "covariates alone", "lead in AUC")
    assert lead < 2 * error
    assert figures(command(f"{FIT} --response old"), "a constant", "AUC") == (0.5, 0)


@pytest.mark.parametrize(("flags", "plain"), [("", "a constant"), ("--covariates age", "alone")])
def test_a_quantile_is_scored_against_rivals_that_aim_at_it(flags, plain, command):
    output = command(f"{FIT} --response y --target 0.9 {flags}")
    for method in ("cross-validated", plain, "ridge regression"):
        assert figures(output, method, "coverage")[0] == pytest.approx(0.9, abs=0.07)
    assert figures(output, plain, "lead in pinball loss")[0] > 0


def test_a_covariate_that_gives_the_class_away_is_named_once(command):
    assert command(f"{FIT} --response sign --covariates age").count("'age' alone separates") == 1


def test_a_rival_that_cannot_be_fitted_does_not_cost_the_model(command, monkeypatch):
    monkeypatch.setattr("assist_cvx.cli.rivals._RIDGE_COPIES", 10**15)
    output = command(f"{FIT} --response y")
    assert re.search("ridge regression: not scored.*memory", output)
    assert "Wrote" in output


@pytest.mark.parametrize("measure", ["R2", "AUC"])
def test_standard_errors_agree_with_the_jackknife_over_groups(measure):
    rng, units = np.random.default_rng(1), np.repeat(np.arange(80), 3)
    y = rng.normal(size=80)[units] + 0.3 * rng.normal(size=240)
    estimates = 0.6 * y + 0.5 * rng.normal(size=80)[units]
    if measure == "AUC":
        y, plain = y > 0, roc_auc_score
        ours = _auc(np.array([False, True]), y, np.c_[-estimates, estimates], [np.arange(240)])
    else:
        plain, ours = r2_score, _r2(y, estimates, [])
    without = [plain(y[units != unit], estimates[units != unit]) for unit in range(80)]
    score, error = map(float, summary(ours, units, ".6f").split("+/-"))
    assert score == pytest.approx(plain(y, estimates), abs=1e-6)
    assert error == pytest.approx(np.std(without) * np.sqrt(79), rel=0.06)


@pytest.mark.parametrize("flags", ["", "--groups pair"])
def test_copies_of_a_matrix_are_no_further_evidence(flags, command):
    noise = np.random.default_rng(1).normal(size=(40, 8, 8))
    np.savez(
        "x.npz", A=np.tile(noise, (4, 1, 1)), y=np.tile(NOISE[:40], 4), pair=np.arange(160) // 2
    )
    output = command(f"{FIT} --response y --rank none --support none {flags}")
    assert "only 40 of the 160 matrices differ" in output
    assert f"across the {20 if flags else 40} groups" in output
    for method in ("cross-validated", "ridge regression"):
        assert figures(output, method, "R2")[0] < 0.2


@pytest.mark.parametrize("count", [2, 4])
def test_fewer_groups_than_folds(count, command):
    np.savez("x.npz", A=X, y=X[:, 0, 1] + NOISE / 4, site=np.arange(100) % count)
    output = command(f"{TUNE} --groups site")
    assert f"the same {count} grouped folds" in output
    assert figures(output, "cross-validated", "R2")[0] > 0.7


@pytest.mark.parametrize(
    "curve", [np.exp(AGE), np.tanh(2 * (AGE + NOISE))], ids=["one", "an index"]
)
def test_matrices_of_noise_do_not_lead_curved_covariates(curve, command):
    y = curve + 0.05 * np.random.default_rng(1).normal(size=100)
    np.savez("x.npz", A=X, y=y, age=AGE, dose=NOISE)
    output = command(f"{TUNE} --covariates age,dose")
    assert "failed" not in output
    assert figures(output, "covariates alone", "R2")[0] > 0.9
    lead, error = figures(output, "covariates alone", "lead in R2")
    assert lead < 2 * error


def test_a_small_standard_error_keeps_two_digits():
    assert summary(np.array([0.0001, 0.0004]), np.arange(2), "+.3f") == "+0.00025 +/- 0.00015"

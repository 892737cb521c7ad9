import re

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score

from assist_cvx import AssistRegressor
from assist_cvx.experiments.baselines import Ridge

FIT = "fit x.npz -o m.assist --rank 1 --support 1 --ridge 0.01 --resolution 4 --solver auto"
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
        return np.array(
            [
                np.abs(model.fit(X[a], Y[a], AGE[a]).predict(X[b], AGE[b]) - Y[b]).mean()
                for a, b in folds.split(Y)
            ]
        )

    scoring = "neg_mean_absolute_error"
    for method, expected in {
        "cross-validated": errors(ours),
        "ridge regression": errors(Ridge(random_state=0)),
        "covariates alone": -cross_val_score(
            LinearRegression(), AGE[:, None], Y, cv=folds, scoring=scoring
        ),
    }.items():
        summary = expected.mean(), expected.std(ddof=1) / np.sqrt(5)
        assert figures(output, method, "error") == pytest.approx(summary, rel=0.01)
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

"""A fit at a given ridge keeps the results of release 0.3.0, which `released.npz` holds.

To pin another case, run this file with the Python of an installation of that release.
"""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from sklearn.model_selection import KFold

from assist_cvx import (
    AssistClassifier,
    AssistClassifierCV,
    AssistRegressor,
    AssistRegressorCV,
    Loss,
    Penalty,
    Target,
    pack,
)

pytestmark = pytest.mark.filterwarnings("ignore:ADMM reached max_iter")

RELEASED = Path(__file__).with_name("released.npz")

# Each tolerance bounds a quantity's mean absolute change, as a share of its mean absolute value.
# The file holds seven digits. Other processors and older libraries change a native fit by less.
ROUNDING = dict.fromkeys(["scores", "objectives", "predictions", "errors"], 1e-6)
# SCS and ECOS stop near the optimum, at a point that depends on how the problem is written down.
# These tolerances allow for that and no more. Versions of SCS differ by up to half as much.
SOLVER_ACCURACY = {"scores": 0.02, "objectives": 0.005, "predictions": 0.015}


def quadratic(first, second):
    return (1 + np.tensordot(first, second, axes=([1, 2], [1, 2])) / 48) ** 2


LIMITS = {"rank": 1, "support": 2}
BETWEEN = {"levels": "quantile", "interpolate": True}
GRID = {"ranks": [1, 2], "supports": [2, 4], "cv": 3, "resolution": 2}
START = np.outer(np.eye(6)[0], np.eye(8)[0])
SCALINGS = ["plain", "rows", "columns", "axes", "whitened", "coloured", "neighbours", "adaptive"]
LOSSES = ["truncated_hinge", "squared_hinge", "huberized_hinge", "logistic", "squared"]

# Besides the estimator's parameters, a case may hold `paper` and the arguments of `simulate`.
EITHER_RESPONSE = {
    "no limits": {},
    "search": LIMITS,
    "wide support": {"rank": 2, "support": (5, 7)},
    "rank": {"rank": 1, "loss": "psi"},
    "starts": {"rank": 1, "support": 3, "starts": ("random", "zero", "shared"), "random_state": 1},
    "raw": {"support": 2, "standardize": False, "response_range": (-1, 1)},
    "turning": {**LIMITS, "series": "turning", **BETWEEN},
    "pooled": {**LIMITS, "series": "pooled", **BETWEEN},
    "calibrated": {**LIMITS, "series": "calibrated", **BETWEEN},
    "calibrated, wide": {"support": (5, 6), "series": "calibrated"},
    "lasso": {"penalty": "lasso", "penalty_weight": 0.01},
    "bounded": {"support": 3, "penalty": "nonnegative"},
    "projection": {"projection": lambda B: np.maximum(B, 0)},
    "rbf": {"kernel": "rbf", "support": 2},
    "given levels": {**LIMITS, "levels": [-0.6, -0.1, 0.2, 0.7]},
    "groups": {**LIMITS, "series": "calibrated", "groups": True},
    "tensor": {**LIMITS, "predictors": "tensors", "resolution": 2},
    "paper": {**LIMITS, "paper": True},
    "CV": GRID,
    "CV, paper": {**GRID, "paper": True},
}
REGRESSION = {
    "default resolution": {**LIMITS, "resolution": None},
    "no covariates or weights": {**LIMITS, "covariates": False, "weights": False},
    "packed": {**LIMITS, "matrix_shape": (6, 8), "n_covariates": 1},
    "narrow range": {**LIMITS, "response_range": (-0.5, 0.8)},
    "interpolated": {**LIMITS, "interpolate": True},
    "turning, no limits": {"series": "turning"},
    "turning, rank": {"rank": 1, "series": "turning"},
    "pooled, no limits": {"series": "pooled"},
    "laplacian": {"kernel": "laplacian", "bandwidth": 2.0},
    "rbf, calibrated": {"kernel": "rbf", "bandwidth": 2.0, "support": 2, "series": "calibrated"},
    "rbf, turning": {"kernel": "rbf", "series": "turning"},
    "rbf, scaled": {"kernel": "rbf", "standardize": "entries", "predictors": "uneven"},
    "chosen kernel": {"kernel": "auto", "support": 2, "resolution": 2},
    "own kernel": {"kernel": quadratic},
    **{name: {"rank": 2, "standardize": name, "predictors": "uneven"} for name in SCALINGS},
    **{
        name: {"support": 3, "standardize": name, "predictors": "uneven"}
        for name in ["entries", "moderated entries", "rows, coloured"]
    },
    **{
        name: {"penalty": name, "penalty_weight": 0.01}
        for name in ["scad", "mcp", "row_groups", "column_groups", "nuclear", "smooth"]
    },
    "total variation": {"penalty": "total_variation", "penalty_weight": 0.003},
    "scad, limits": {**LIMITS, "penalty": Penalty.scad(0.2, 3.0), "penalty_weight": 0.02},
    "lasso, calibrated": {"penalty": "lasso", "penalty_weight": 0.01, "series": "calibrated"},
    "box": {"penalty": Penalty(constraints=lambda B: [B >= -0.1, B <= 0.2])},
    **{
        f"{name} start": {**LIMITS, "starts": [name], "random_state": 0}
        for name in ["search", "zero", "random"]
    },
    "given start": {**LIMITS, "starts": [START]},
    "given start, psi": {"loss": "psi", "starts": [START]},
    **{name: {**LIMITS, "loss": name} for name in [*LOSSES, "dwd", "lum", "savage"]},
    "own loss": {**LIMITS, "loss": Loss(lambda z: cp.pos(1 - z) + cp.pos(1 - z) ** 2)},
    "own spline": {**LIMITS, "loss": Loss.from_function(lambda z: 1 - np.tanh(z))},
    "median": {**LIMITS, "target": "median"},
    "quantile": {"target": Target.quantile(0.8), "series": "calibrated", **BETWEEN},
    "expectile": {**LIMITS, "target": Target.expectile(0.3), **BETWEEN},
    "symmetric": {"rank": 2, "support": 3, "symmetric": True, "predictors": "networks"},
    "symmetric, rank": {"rank": 1, "symmetric": "auto", "predictors": "networks"},
    "tensor, rank": {"rank": 2, "predictors": "tensors", "resolution": 1},
    "exact steps": {"rank": 1, "exact_steps": True},
    "rho": {"rank": 1, "rho": 0.5},
    "rho growth": {"rank": 1, "rho_growth": 1.5},
    "max_iter": {"rank": 1, "max_iter": 4},
    "tol": {"rank": 1, "tol": 0.05},
    "CV, one_se": {**GRID, "rule": "one_se", "series": "free", "groups": True},
    "CV, least": {**GRID, "rule": "least", "series": "pooled", "cv": KFold(3)},
    "CV, losses": {**GRID, "ranks": [1], "losses": ["hinge", "logistic"], "series": "free"},
    "CV, weights": {**GRID, "ranks": [None], "penalty": "lasso", "penalty_weights": [0.003, 0.03]},
    "CV, kernel": {**GRID, "ranks": [None], "kernel": "rbf", "series": "calibrated"},
}
# The last has a native primal step, but SCS finds its penalty's proximal map.
THROUGH_A_SOLVER = {
    "SCS": {**LIMITS, "solver": "SCS"},
    "SCS, no limits": {"solver": "SCS", "solver_options": {"eps": 1e-6}},
    "SCS, paper": {"rank": 1, "support": 4, "solver": "SCS", "paper": True},
    "SCS, exact steps": {**LIMITS, "solver": "SCS", "exact_steps": True},
    "SCS, psi": {"solver": "SCS", "loss": "psi", "exact_steps": True},
    "SCS, lasso": {"solver": "SCS", "penalty": "lasso", "penalty_weight": 0.01},
    "SCS, calibrated": {"solver": "SCS", "series": "calibrated"},
    "SCS, turning": {"solver": "SCS", "series": "turning"},
    "SCS, rbf": {"solver": "SCS", "kernel": "rbf", "support": 2},
    "ECOS": {**LIMITS, "solver": "ECOS"},
    "own penalty": {
        "penalty": Penalty(lambda B: cp.max(cp.abs(B)), lambda B: [cp.sum(B) == 0]),
        "penalty_weight": 0.05,
    },
}
FITS = EITHER_RESPONSE | REGRESSION
FITS |= {
    name: {"resolution": 2, "interpolate": True} | fit for name, fit in THROUGH_A_SOLVER.items()
}
CASES = [
    *((name, 0) for name in FITS),
    *((name, 2) for name in [*EITHER_RESPONSE, "SCS"]),
    *((name, 3) for name in ["search", "calibrated", "rbf", "paper", "CV"]),
]
SIMULATION = ("predictors", "covariates", "weights", "groups")


def simulate(classes, predictors="matrices", covariates=True, weights=True, groups=False):
    """The arguments of `fit` for 70 samples, and those of `predict` for 40 more."""
    rng = np.random.default_rng(0)
    X, age = rng.normal(size=(110, 6, 8)), rng.normal(size=110)
    y = np.tanh(X[:, 0, 0] - X[:, 1, 1] / 2 + age / 3) + 0.3 * rng.normal(size=110)
    y = np.digitize(y, [0.0, 0.5][: classes - 1]) if classes else y.round(6)
    X = {
        "matrices": X,
        "tensors": X.reshape(110, 3, 4, 4),
        "networks": X[:, :, :6] + X[:, :, :6].transpose(0, 2, 1),
        # Neighbours are correlated and variances differ, so that every scaling has work to do.
        "uneven": X.cumsum(axis=1).cumsum(axis=2),
    }[predictors]
    training = {
        "X": X[:70],
        "y": y[:70],
        "covariates": age[:70] if covariates else None,
        # With whole weights, a hinge's optimal intercepts can fill an interval; rounding picks one.
        "sample_weight": rng.uniform(0.5, 2, 70) if weights else None,
        "groups": np.arange(70) // 5 if groups else None,
    }
    return training, {"X": X[70:], "covariates": age[70:] if covariates else None}


def results(name, classes, ridge=0.02):
    options = {"resolution": 4, "solver": "native"} | FITS[name]
    training, new = simulate(classes, **{k: options.pop(k) for k in SIMULATION if k in options})
    if "n_covariates" in options:
        for data in (training, new):
            data["X"] = pack(data["X"], data.pop("covariates"))
    if "ranks" in options:
        estimator = AssistClassifierCV if classes else AssistRegressorCV
        options["ridges"] = [ridge, 5 * ridge]
        if classes:  # that release's own folds for classes depended on the order of the entries
            options["cv"] = KFold(5)
    else:
        estimator = AssistClassifier if classes else AssistRegressor
        options["ridge"] = ridge
    model = (estimator.paper if options.pop("paper", False) else estimator)(**options)
    model.fit(**training)
    scores = model.level_scores(**new)
    found = {
        # A constant level's score means only its sign, and its size can hang on the last bit of y.
        "scores": np.where(np.ptp(scores, axis=0) > 1e-3, scores, np.sign(scores)),
        "objectives": [level["final_objective"] for level in np.ravel(model.history_)],
        "predictions": (model.predict_proba if classes else model.predict)(**new),
    }
    if "ranks" in options:
        found["errors"] = np.sort(model.cv_results_["mean_test_error"])
    return found


def departures(name, classes, **changes):
    """The quantities that are further from the release's than their tolerance, and how far."""
    if name == "ECOS" and name not in cp.installed_solvers():
        pytest.skip("ECOS has no wheel for this Python")
    tolerances, gaps = SOLVER_ACCURACY if name in THROUGH_A_SOLVER else ROUNDING, {}
    with np.load(RELEASED) as released:
        for quantity, found in results(name, classes, **changes).items():
            expected = released[f"{name}, {classes}: {quantity}"]
            assert np.shape(found) == expected.shape
            gaps[quantity] = np.abs(found - expected).mean() / np.abs(expected).mean()
    return {quantity: gap for quantity, gap in gaps.items() if not gap <= tolerances[quantity]}


@pytest.mark.parametrize(("name", "classes"), CASES)
def test_a_given_ridge_keeps_its_results(name, classes):
    assert departures(name, classes) == {}


@pytest.mark.parametrize(("name", "classes"), CASES)
def test_a_ridge_five_percent_higher_is_noticed(name, classes):
    assert departures(name, classes, ridge=0.021)


def test_the_papers_ridge_is_one_over_the_sample_size():
    training, _ = simulate(0, weights=False)
    model = AssistRegressor.paper(1, 2, solver="native", resolution=2).fit(**training)
    assert model.ridge_ == pytest.approx(1 / 70)


if __name__ == "__main__":
    pins = {
        f"{name}, {classes}: {quantity}": np.float32(found)
        for name, classes in CASES
        for quantity, found in results(name, classes).items()
    }
    np.savez_compressed(RELEASED, **pins)

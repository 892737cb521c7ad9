"""A completion at a given ridge keeps the results of release 0.3.0, which a fixture holds.

To pin another case, run this file with the Python of an installation of that release.
"""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from assist_cvx import AssistCompleter, AssistCompleterCV, Loss, Target

pytestmark = pytest.mark.filterwarnings("ignore:The fit reached max_iter")

RELEASED = Path(__file__).parent / "fixtures/released.npz"

# Each tolerance bounds a quantity's mean absolute change, as a share of its mean absolute value.
# With the ridge on the factors, a fit is in single precision, which can move where it stops.
SINGLE_PRECISION = dict.fromkeys(["scores", "estimates", "new rows", "errors"], 2e-3)
# With the ridge on the scores, only new rows are fitted in single precision.
DOUBLE_PRECISION = dict.fromkeys(["scores", "estimates", "errors"], 1e-6) | {"new rows": 1e-4}
# SCS and ECOS stop near the optimum, at a point that depends on how the problem is written down.
# These tolerances allow for that and no more. One changed sign moves the two new rows by 3%.
SOLVER_ACCURACY = {"scores": 0.007, "estimates": 0.01, "new rows": 0.04}

BETWEEN = {"levels": "quantile", "interpolate": True}
GRID = {"ranks": [1, 3], "resolutions": [2, 3], "cv": 3}
WEIGHTS = {"series": 0.5, "regression": 0.3, "neighbours_0": 0.1, "neighbours_1": 0.1}

# Besides the estimator's parameters, a case may hold `paper`, and the `kind` of `incomplete` array.
ON_FACTORS = {
    "plain": {"resolution": None},
    "no rank limit": {"rank": None},
    **{name: {"loss": name} for name in ["hinge", "psi", "logistic", "dwd"]},
    "own spline": {"loss": Loss.from_function(lambda z: 1 - np.tanh(z))},
    "interpolated": BETWEEN,
    "pooled": {"series": "pooled", **BETWEEN},
    "smoothed": {"smoothing": 0.7, **BETWEEN},
    **{f"scale {name}": {"scale": name, **BETWEEN} for name in ["rows", "columns", "both"]},
    "median": {"target": "median", **BETWEEN},
    "quantile": {"target": Target.quantile(0.8)},
    "expectile": {"target": Target.expectile(0.3)},
    "narrow range": {"response_range": (-0.5, 0.8)},
    "symmetric": {"kind": "network", "symmetric": True},
    "given blend": {"blend": WEIGHTS, **BETWEEN},
    "learnt blend": {"blend": True, **BETWEEN},
    "max_iter": {"max_iter": 4},
    "tol": {"tol": 0.01},
    "table": {"kind": "table", "scale": "columns", **BETWEEN},
    "table, blend": {"kind": "table", "scale": "columns", "blend": WEIGHTS, **BETWEEN},
    "tensor": {"kind": "tensor", "rank": 2, "max_iter": 20, **BETWEEN},
    "tensor, pooled": {"kind": "tensor", "series": "pooled", "scale": (2,), **BETWEEN},
    "CV": {**GRID, "series": "free", "smoothing": 0, "scale": "none", "blend": False},
    "CV, one_se": {**GRID, "rule": "one_se", "series": "pooled", "smoothing": 0, "scale": "none"},
}
ON_SCORES = {
    "scores": {"ridge_on": "scores", **BETWEEN},
    "scores, rho": {"ridge_on": "scores", "rho": 0.3, "rho_growth": 1.3},
    "paper": {"paper": True},
    "paper, psi": {"paper": True, "loss": "psi"},
    "paper, symmetric": {"paper": True, "kind": "network", "symmetric": True},
    "paper, tensor": {"paper": True, "kind": "tensor", "resolution": 2},
    "paper, CV": {"paper": True, **GRID, "resolutions": [2]},
}
THROUGH_A_SOLVER = {
    "SCS": {"solver": "SCS", "resolution": 2, "ridge": 3.0},
    "SCS, paper": {"solver": "SCS", "paper": True, "resolution": 2},
    "ECOS, paper": {"solver": "ECOS", "paper": True, "resolution": 2, "max_iter": 5},
}
CASES = ON_FACTORS | ON_SCORES | THROUGH_A_SOLVER


def incomplete(kind):
    """An array with 30% of its entries hidden."""
    rng = np.random.default_rng(0)
    shape = {"tensor": (10, 6, 5), "network": (16, 14)}.get(kind, (26, 14))
    grids = np.ix_(*(rng.uniform(-1, 1, side) for side in shape))
    whole = np.tanh(sum(grids) + grids[0] * grids[1]) + 0.05 * rng.normal(size=shape)
    if kind == "network":  # the last two rows are new nodes
        whole[:14] = (whole[:14] + whole[:14].T) / 2
    Y = np.where(rng.random(shape) < 0.3, np.nan, whole)
    if kind == "table":
        return pd.DataFrame(Y * np.arange(1, 15) + np.arange(14)).add_prefix("column ")
    return Y


def results(name, factor=1.0):
    options = {"solver": "native", "random_state": 0} | CASES[name]
    Y, paper = incomplete(options.pop("kind", "matrix")), options.pop("paper", False)
    ridge = factor * options.pop("ridge", 0.1 if paper or name in ON_SCORES else 1.0)
    if "ranks" in options:
        estimator, options = AssistCompleterCV, {"ridges": [ridge, 3 * ridge]} | options
    else:
        estimator, options = AssistCompleter, {"rank": 3, "ridge": ridge, "resolution": 4} | options
    model = (estimator.paper if paper else estimator)(**options).fit(Y[:-2])
    # The factors are determined only up to a rotation, but their products are unique.
    product = "kir,kjr->kij" if Y.ndim == 2 else "kir,kjr,klr->klij"
    scores = np.einsum(product, *model.factors_).T + model.intercept_
    found = {
        # A constant level's intercept is a huge number that means only its sign.
        "scores": np.where(np.abs(scores) < 1e6, scores, np.sign(scores))[::3],
        "estimates": np.asarray(model.denoised()),
        "new rows": np.asarray(model.transform(Y[-2:])),
    }
    if "ranks" in options:
        found["errors"] = np.sort(model.cv_results_["mean_test_error"])
    return found


def departures(name, **changes):
    """The quantities that are further from the release's than their tolerance, and how far."""
    if name.startswith("ECOS") and "ECOS" not in cp.installed_solvers():
        pytest.skip("ECOS has no wheel for this Python")
    tolerances = DOUBLE_PRECISION if name in ON_SCORES else SINGLE_PRECISION
    tolerances, gaps = SOLVER_ACCURACY if name in THROUGH_A_SOLVER else tolerances, {}
    with np.load(RELEASED) as released:
        for quantity, found in results(name, **changes).items():
            expected = released[f"{name}: {quantity}"]
            assert found.shape == expected.shape
            gaps[quantity] = np.abs(found - expected).mean() / np.abs(expected).mean()
    return {quantity: gap for quantity, gap in gaps.items() if not gap <= tolerances[quantity]}


@pytest.mark.parametrize("name", CASES)
def test_a_given_ridge_keeps_its_results(name):
    assert departures(name) == {}


@pytest.mark.parametrize("name", CASES)
def test_a_ridge_five_percent_higher_is_noticed(name):
    assert departures(name, factor=1.05)


if __name__ == "__main__":
    pins = {
        f"{name}: {quantity}": np.float32(found)
        for name in CASES
        for quantity, found in results(name).items()
    }
    np.savez_compressed(RELEASED, **pins)

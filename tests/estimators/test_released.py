"""A fit at a given ridge predicts as release 0.2.0 did. That release wrote `released.npz`."""

from pathlib import Path

import numpy as np
import pytest

from assist_cvx import AssistClassifier, AssistRegressor, Target

BETWEEN = {"levels": "quantile", "interpolate": True}
FITS = {
    "no limits": {},
    "search": {"rank": 1, "support": 2},
    "SCS": {"rank": 1, "support": 2, "solver": "SCS", "resolution": 2},
    "wide support": {"rank": 2, "support": (5, 7)},
    "rank": {"rank": 1, "loss": "psi"},
    "starts": {"rank": 1, "support": 3, "starts": ("random", "zero", "shared"), "random_state": 1},
    "raw": {"support": 2, "standardize": False, "response_range": (-1, 1)},
    "pooled": {"rank": 1, "support": 2, "series": "pooled", **BETWEEN},
    "calibrated": {"rank": 1, "support": 2, "series": "calibrated", **BETWEEN},
    "calibrated, wide": {"support": (5, 6), "series": "calibrated"},
    "quantile": {"target": Target.quantile(0.8), "series": "calibrated", **BETWEEN},
    "lasso": {"penalty": "lasso", "penalty_weight": 0.01},
    "bounded": {"support": 3, "penalty": "nonnegative"},
    "projection": {"projection": lambda B: np.maximum(B, 0)},
}
CASES = [
    (name, classes) for name in FITS for classes in (0, 2) if name != "quantile" or not classes
]
CASES += [("search", 3), ("calibrated", 3)]


def predictions(name, classes):
    rng = np.random.default_rng(0)
    X, age = rng.normal(size=(110, 6, 8)), rng.normal(size=110)
    y = np.tanh(X[:, 0, 0] - X[:, 1, 1] / 2 + age / 3) + 0.3 * rng.normal(size=110)
    y = np.digitize(y, [0.0, 0.5][: classes - 1]) if classes else y
    options = {"ridge": 0.02, "resolution": 4, "solver": "native"} | FITS[name]
    model = (AssistClassifier if classes else AssistRegressor)(**options)
    model.fit(X[:70], y[:70], age[:70], sample_weight=np.resize([1, 1, 2], 70))
    return (model.predict_proba if classes else model.predict)(X[70:], age[70:])


@pytest.mark.parametrize(("name", "classes"), CASES)
def test_a_given_ridge_keeps_its_predictions(name, classes):
    with np.load(Path(__file__).with_name("released.npz")) as released:
        expected = released[f"{name}, {classes}"]
    # On another machine, rounding may move a score that lies on a level to its other side.
    assert np.isclose(predictions(name, classes), expected, atol=1e-3).mean() >= 0.95

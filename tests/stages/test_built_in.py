"""One set of checks runs on every built-in instance of each stage, a new one included."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from assist_cvx import AssistRegressor, Target, load, save
from assist_cvx.method.penalties import PENALTIES
from assist_cvx.method.targets import TARGETS
from assist_cvx.series.kinds import KINDS
from assist_cvx.stages.aggregation import AGGREGATIONS
from assist_cvx.stages.reduction import RESPONSES
from assist_cvx.stages.schedule import SCHEDULES
from assist_cvx.stages.structure import PROJECTIONS

OWNED = {kind.aggregate for kind in RESPONSES.values()}
LIMITS = {"rank": 1, "support": 2}
INSTANCES = [
    *({"target": target} for target in [*TARGETS, Target.expectile(0.6)]),
    *({"solver": name} for name in ("SCS", "ECOS", "CLARABEL") if name in cp.installed_solvers()),
    *({"projection": name} for name in PROJECTIONS),
    *({"penalty": name, "penalty_weight": 0.001} for name in PENALTIES if name != "nonnegative"),
    {"penalty": "nonnegative"},
    *({"schedule": name} for name in SCHEDULES),
    {"penalty": "lasso", "penalty_weight": 0.01, "rank": None, "support": None},  # a balanced rho
    *({"aggregate": name} for name in AGGREGATIONS if name not in OWNED),
    *({"series": name} for name in KINDS),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("instance", INSTANCES, ids=lambda one: " ".join(map(str, one.values())))
def test_an_instance_keeps_what_the_other_stages_assume(instance, tmp_path):
    rng = np.random.default_rng(0)
    X, age, order = rng.normal(size=(260, 3, 4)), rng.normal(size=260), rng.permutation(60)
    truth = np.tanh(X[:, 0, 0] + X[:, 0, 1] + age / 2)
    y, new = truth[:60] + 0.2 * rng.normal(size=60), (X[60:], age[60:])
    settings = LIMITS | {"ridge": 0.003, "resolution": 3, "solver": "native"} | instance
    model = AssistRegressor(**settings).fit(X[:60], y, age[:60])
    estimates = model.predict(*new)

    assert np.abs(estimates - truth[60:]).mean() < 0.25
    assert y.min() <= estimates.min() <= estimates.max() <= y.max()
    assert_allclose(model.predict(X[60:62], age[60:62]), estimates[:2])
    assert {level["status"] for level in model.history_} <= {"converged", "constant"}
    if settings["rank"]:
        assert np.linalg.matrix_rank(model.coef_).max() == 1
        assert max(model.coef_.any(axis=axis).sum(axis=1).max() for axis in (1, 2)) <= 2

    other = AssistRegressor(**settings).fit(8 * X[order], 4 * y[order], 2 * age[order])
    assert np.abs(other.predict(8 * X[60:], 2 * age[60:]) / 4 - estimates).mean() < 1e-3

    save(model, tmp_path / "model")
    loaded = load(tmp_path / "model")
    assert_array_equal(loaded.predict(*new), estimates)
    assert "not saved" not in repr(loaded.get_params())

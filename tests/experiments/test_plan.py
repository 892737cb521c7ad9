import cvxpy as cp
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

import assist_cvx
from assist_cvx import AssistClassifier, AssistRegressor, AssistRegressorCV, Loss
from assist_cvx.experiments import Method, baselines, get
from assist_cvx.experiments.runs.plan import StudyPlan
from assist_cvx.experiments.storage.keys import describe
from assist_cvx.method.penalties import Penalty, get_penalty
from assist_cvx.method.targets import Target


def keys(experiment, **options):
    return {run.method: run.key for run in StudyPlan(experiment, **options).runs}


@pytest.mark.parametrize("change", [{"loss": "logistic"}, {"solver": "ECOS"}])
def test_loss_and_solver_reach_assist_and_nothing_else(toy, change):
    experiment = toy(
        methods=[
            Method("plain", AssistRegressor()),
            Method("nested", make_pipeline(AssistRegressor())),
            Method("fixed", AssistRegressor(), fixed=["loss", "solver"]),
            Method("foreign", LogisticRegression()),
        ]
    )
    before, after = keys(experiment), keys(experiment, **change)
    assert [name for name in before if before[name] != after[name]] == ["plain", "nested"]
    assert StudyPlan(experiment, **change).runs[0].estimator.get_params().items() >= change.items()
    assert keys(experiment) == before


def test_a_method_that_cannot_take_an_option_keeps_its_key_and_is_named(toy):
    experiment = toy(
        methods=[
            Method("regressor", AssistRegressor()),
            Method("classifier", AssistClassifier()),
            Method("foreign", Ridge()),
        ]
    )
    before, after = keys(experiment), keys(experiment, target=Target.quantile(0.9))
    assert [name for name in before if before[name] != after[name]] == ["regressor"]
    [notice] = StudyPlan(experiment, target="median").notices
    assert "target does not apply to classifier in" in notice
    assert keys(experiment, penalty_weight=0.1) == before


@pytest.mark.parametrize(("weight", "grid"), [(0.1, [0.1]), ("auto", None)])
def test_a_penalty_and_its_weight_reach_single_and_tuned_fits(toy, weight, grid):
    methods = [Method("single", AssistRegressor()), Method("tuned", AssistRegressorCV())]
    plan = StudyPlan(toy(methods=methods), replicates=1, penalty="lasso", penalty_weight=weight)
    single, tuned = (run.estimator for run in plan.runs[:2])
    assert (single.penalty, single.penalty_weight) == ("lasso", weight)
    assert (tuned.penalty, tuned.penalty_weights) == ("lasso", grid)
    assert plan.notices == []


def test_keys_ignore_the_release(toy, monkeypatch):
    before = keys(toy())
    monkeypatch.setattr(assist_cvx, "__version__", "99.0")
    assert keys(toy()) == before
    assert describe(Ridge()) != describe(baselines.Ridge())
    assert describe(Ridge(alpha=2.0, tol=1e-4))["parameters"] == {"alpha": 2.0}


def test_a_loss_is_known_by_its_declaration():
    def power(p):
        return describe(Loss(lambda z: cp.pos(1 - z) ** p, name="mine"))

    def kinked(at):
        kink = cp.Constant(at)
        return describe(Loss(lambda z: cp.logistic(-z) + cp.pos(z - kink), name="mine"))

    assert power(2) == power(2) != power(4)
    assert kinked(50) == kinked(50) != kinked(500)


def test_a_loss_from_a_function_keeps_its_key_through_a_fit(planted):
    def made(width):
        return Loss.from_function(lambda z: np.logaddexp(0, -z / width), name="mine")

    used = made(1)
    AssistRegressor(loss=used, ridge=0.1, resolution=1, solver="auto").fit(*planted())
    assert describe(used) == describe(made(1)) != describe(made(1.01))


def test_a_target_is_known_by_its_declaration():
    def huber(width):
        return describe(Target(lambda r: cp.huber(r, width), name="mine"))

    assert len({str(huber(width)) for width in (1e-6, 2e-6, 1, 1e6, 2e6)}) == 5
    assert describe(huber(1)) == describe(huber(1))


def test_a_penalty_is_known_by_its_function_and_its_constraints():
    def weighted(weight):
        weights = np.full((9, 13), weight)
        return Penalty(lambda B: cp.norm1(cp.multiply(weights, B)))

    different = [
        Penalty(cp.norm1),
        Penalty(lambda B: 2 * cp.norm1(B)),
        Penalty(lambda B: cp.norm1(B[:30])),
        Penalty(lambda B: cp.norm1(B[:40])),
        Penalty(cp.norm1, lambda B: [B >= 0]),
        Penalty(cp.norm1, lambda B: [B <= 0]),
        Penalty(cp.norm1, lambda B: [B == 0]),
        Penalty(cp.norm1, lambda B: [B >= -1e4]),
        Penalty(cp.norm1, lambda B: [B >> 0]),
        weighted(1.0),
        weighted(2.0),
        get_penalty("smooth_axis1"),
    ]
    assert len({str(describe(penalty)) for penalty in different}) == len(different)
    assert describe(weighted(1.0)) == describe(weighted(1.0))


def test_the_keys_of_release_0_1_0_hold():
    assert StudyPlan(get("smooth-link"), loss="psi").runs[0].key == "74e66cc0f8585fe70f76"


def test_editing_a_function_or_a_class_changes_its_key():
    def described(source):
        scope = {"Ridge": Ridge, "__name__": "script"}
        exec(source, scope)
        return describe(scope["item"])

    function = "SCALE = 2\ndef item(cell): return [SCALE * n for n in range(3)]"
    assert described(function) == described("\n# moved down\n" + function)
    assert described(function) != described(function.replace("= 2", "= 5"))
    assert described(function) != described(function.replace("*", "+"))
    estimator = "class Mine(Ridge):\n  def predict(self, X): return X[0]\nitem = Mine()"
    assert described(estimator) == described(estimator) != described(estimator.replace("0", "1"))


def test_a_quick_run_is_not_taken_for_a_full_one():
    experiment = get("smooth-link")
    quick, full = (
        {run.key for run in StudyPlan(experiment, quick).runs} for quick in (True, False)
    )
    assert quick
    assert not quick & full

import cvxpy as cp
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

import assist_cvx
from assist_cvx import AssistRegressor, Loss
from assist_cvx.experiments import Method, get
from assist_cvx.experiments.keys import describe
from assist_cvx.experiments.plan import Plan


def keys(experiment, **options):
    return {run.method: run.key for run in Plan(experiment, **options).runs}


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
    assert Plan(experiment, **change).runs[0].estimator.get_params().items() >= change.items()
    assert keys(experiment) == before


def test_keys_ignore_the_release(toy, monkeypatch):
    before = keys(toy())
    monkeypatch.setattr(assist_cvx, "__version__", "99.0")
    assert keys(toy()) == before
    assert describe(Ridge(alpha=2.0, tol=1e-4))["parameters"] == {"alpha": 2.0}


def test_a_loss_is_known_by_its_values():
    def power(p):
        return describe(Loss(lambda z: cp.pos(1 - z) ** p, name="mine"))

    assert power(2) == power(2) != power(4)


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
    quick, full = ({run.key for run in Plan(experiment, quick).runs} for quick in (True, False))
    assert quick
    assert not quick & full

"""The preset against the one-file reference, which shares no code with it."""

import ast
import inspect
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import scs
from sklearn.base import clone

from assist_cvx import (
    AssistClassifier,
    AssistClassifierCV,
    AssistRegressor,
    AssistRegressorCV,
    Loss,
    reference,
)
from assist_cvx.method import projection
from assist_cvx.problems import smooth_link


@pytest.fixture(scope="module")
def data():
    return smooth_link(80, 7, 2, 3, n_test=500, random_state=0)


@pytest.mark.parametrize(("rank", "support"), [(1, 3), (2, (2, 4)), (None, None)])
def test_the_preset_predicts_as_the_reference_does(data, rank, support):
    fitted = reference.fit(data.X, data.y, rank=rank, support=support, resolution=3)
    expected = reference.predict(fitted, data.X_test)
    # The native step is within 0.4% of its optimum, which can tip a level to another support.
    for solver, tolerance in (("SCS", 0.01), ("native", 0.05)):
        model = AssistRegressor.paper(rank, support, resolution=3, solver=solver)
        found = model.fit(data.X, data.y).predict(data.X_test)
        assert np.abs(found - expected).mean() < tolerance


def test_both_take_the_users_loss_and_two_classes(data):
    def squared_hinge(z):
        return cp.square(cp.pos(1 - z))

    y = np.where(data.y > 0, 1, -1)
    fitted = reference.fit(data.X, y, 1, 3, resolution=2, ridge=0.05, loss=squared_hinge)
    model = AssistClassifier.paper(1, 3, resolution=2, ridge=0.05, loss=Loss(squared_hinge))
    found = model.fit(data.X, y).decision_function(data.X_test)
    assert np.abs(found - reference.predict(fitted, data.X_test)).mean() < 0.01


def test_the_reference_is_short_and_stands_alone():
    source = Path(reference.__file__).read_text(encoding="utf-8")
    nodes = [n for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Import | ast.ImportFrom)]
    imported = {getattr(node, "module", None) or node.names[0].name for node in nodes}
    assert imported == {"collections.abc", "dataclasses", "cvxpy", "numpy"}
    assert len(source.splitlines()) <= 200


def test_the_projection_sees_the_whole_matrix_at_every_iteration(data, monkeypatch):
    shapes, call = [], projection.Limits.__call__

    def spy(self, stack):
        shapes.extend(matrix.shape for matrix in stack)
        return call(self, stack)

    monkeypatch.setattr(projection.Limits, "__call__", spy)
    model = AssistRegressor.paper(2, 2, solver="native").fit(data.X, data.y)
    assert shapes == [(7, 7)] * sum(level["iterations"] for level in model.history_)


def test_few_frames_lie_between_fit_and_cvxpy_and_none_in_tuning(data, monkeypatch):
    frames, solve = [], scs.SCS.solve

    def spy(self, **options):
        frames[:] = frames or [frame.filename for frame in inspect.stack(0)]
        return solve(self, **options)

    monkeypatch.setattr(scs.SCS, "solve", spy)
    AssistRegressor.paper(1, 2, resolution=1).fit(data.X, data.y)
    package = Path(reference.__file__).parent
    ours = [Path(f).relative_to(package) for f in frames if Path(f).is_relative_to(package)]
    manual = (package.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    guards = ("conventions.py", "interrupts.py")
    assert len([path for path in ours if path.name not in guards]) <= 8
    assert [path for path in ours if "tuning" in path.parts or path.as_posix() not in manual] == []


@pytest.mark.parametrize(
    ("tuned", "plain"),
    [(AssistRegressorCV, AssistRegressor), (AssistClassifierCV, AssistClassifier)],
)
def test_the_tuned_preset_chooses_the_rank_and_support_alone(data, tuned, plain):
    y = data.y if plain is AssistRegressor else data.y > 0
    model = clone(tuned.paper([1, 2], [2, 3], solver="native")).fit(data.X, y)
    results, best = model.cv_results_, model.best_params_
    assert set(results["param_ridge"]) == {1 / 80}
    assert results["stage"] == ["fit"] * 4
    assert model.best_index_ == results["mean_test_error"].argmin()
    same = plain.paper(best["rank"], best["support"], solver="native").fit(data.X, y)
    np.testing.assert_array_equal(model.coef_, same.coef_)


def test_the_reference_predicts_only_matrices_of_the_shape_that_it_was_fitted_on():
    fitted = reference.Fitted(np.arange(3.0), np.ones((3, 2, 4)), np.zeros(3))
    with pytest.raises(ValueError, match=r"shape \(2, 4\)"):
        reference.predict(fitted, np.ones((5, 2, 1)))

"""The second step under a penalty: what is recognised, and each map against plain CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

from assist_cvx import Penalty
from assist_cvx.method.penalties import get_penalty
from assist_cvx.method.projection import Limits, Nearest
from assist_cvx.solvers.proximal.feasible import nearest_feasible
from assist_cvx.solvers.proximal.regulariser import Regulariser
from assist_cvx.solvers.proximal.step import ProximalStep

SHAPE = (4, 5)
W = np.arange(20.0).reshape(SHAPE) / 10
UPPER = np.where(W > 0.7, np.inf, 0.1)
NAMES = ["lasso", "row_groups", "column_groups", "nuclear", "total_variation", "smooth"]
NAMES += ["nonnegative", "smooth_axis0", "total_variation_axis1"]
KNOWN = {
    "norm1": Penalty(cp.norm1),
    "weighted lasso": Penalty(lambda B: cp.sum(cp.multiply(W, cp.abs(B)))),
    "lasso of weighted entries": Penalty(lambda B: cp.norm1(cp.multiply(W, B))),
    "towards a guess": Penalty(lambda B: cp.mean(cp.abs(B.T - W.T))),
    "elastic net": Penalty(lambda B: 2 * cp.norm1(B) + cp.sum(B**2) / 3),
    "mixed norm": Penalty(lambda B: cp.mixed_norm(B, 2, 1)),
    "weighted columns": Penalty(lambda B: W[1] @ cp.norm(B, 2, axis=0)),
    "sparse groups": Penalty(lambda B: cp.sum(cp.norm(B, axis=1)) + cp.norm1(B) / 2),
    "frobenius": Penalty(lambda B: cp.norm(B, "fro")),
    "nuclear of a part": Penalty(lambda B: cp.norm(B[1:, ::2], "nuc")),
    "isotropic": Penalty(cp.tv),
    "graph": Penalty(lambda B: cp.sum_squares(W @ B.T)),
    "box": Penalty(cp.norm1, lambda B: [B >= -0.2, B <= W]),
    "size": Penalty(constraints=lambda B: cp.abs(B) <= 0.3),
    "simplex": Penalty(constraints=lambda B: [cp.NonNeg(B), cp.sum(B) == 1]),
    "shifted": Penalty(lambda B: cp.norm1(B) + 1),
    "tilted": Penalty(lambda B: cp.sum_squares(B) + cp.sum(cp.multiply(W, B)) - 3),
    "some bounds": Penalty(constraints=lambda B: [B <= UPPER, -np.inf <= B]),
    "rising": Penalty(constraints=lambda B: [cp.diff(B, axis=1) >= 0, B[0, 0] == 0]),
}
UNKNOWN = {
    "largest column": Penalty(lambda B: cp.norm(B, 1)),
    "spectral": Penalty(cp.sigma_max, lambda B: [B >= 0]),
    "huber": Penalty(lambda B: cp.sum(cp.huber(cp.diff(B), 0.2))),
    "bridge": Penalty(lambda B: cp.sum(cp.abs(B) ** 1.5)),
    "quadratic form": Penalty(lambda B: cp.quad_form(B[0], np.eye(5) + 1) + cp.sum(B) + 1),
    "running sums": Penalty(constraints=lambda B: [cp.cumsum(B, axis=1) >= 0]),
    "running variation": Penalty(lambda B: cp.norm1(cp.cumsum(B, axis=0))),
    "largest entries": Penalty(lambda B: cp.sum_largest(cp.abs(B), 3)),
    "some sizes": Penalty(constraints=lambda B: [cp.abs(B) <= UPPER]),
    "soft bounds": Penalty(lambda B: cp.sum(cp.pos(B - UPPER))),
    "entropy": Penalty(lambda B: -cp.sum(cp.entr(B))),
    "ball": Penalty(cp.norm1, lambda B: [cp.norm(B, "fro") <= 1]),
}


def plainly(penalty, point, weight, rho):
    B = cp.Variable(point.shape)
    function, constraints = penalty.declare(B)
    objective = weight * function + rho * cp.sum_squares(B - point)
    cp.Problem(cp.Minimize(objective), constraints).solve("CLARABEL", canon_backend="SCIPY")
    return B.value, function.value


def check_map(penalty, shape, native):
    regulariser = Regulariser(get_penalty(penalty), shape)
    if native:  # what else is recognised depends on CVXPY's release
        assert regulariser.is_native
    points, rho = np.random.default_rng(0).normal(size=(2, *shape)), np.array([0.4, 2.0])
    step = ProximalStep(regulariser, 0.3, count=2)
    for _ in range(100 if native else 2):
        found = step(np.arange(2), points, rho)
    for ours, value, point, own in zip(found, regulariser(found), points, rho, strict=True):
        expected, expected_value = plainly(regulariser.penalty, point, 0.3, own)
        np.testing.assert_allclose(ours, expected, atol=2e-3)
        assert value == pytest.approx(expected_value, abs=1e-2)


@pytest.mark.parametrize("name", [*NAMES, *KNOWN, *UNKNOWN])
def test_the_map_agrees_with_cvxpy(name):
    check_map({**KNOWN, **UNKNOWN}.get(name, name), SHAPE, native=name not in UNKNOWN)


@pytest.mark.parametrize("name", [*NAMES[:7], "groups_axis2", "huber"])
def test_the_map_of_a_tensor_agrees_with_cvxpy(name):
    check_map(UNKNOWN.get(name, name), (3, 2, 4), native=name not in UNKNOWN)


@pytest.mark.parametrize("axis", range(3))
def test_groups_along_any_axis_of_a_cube_are_that_axis(axis):
    penalty = Penalty(lambda B: cp.sum(cp.norm(B, 2, axis=axis)))
    point = np.random.default_rng(0).normal(size=(3, 3, 3))
    step = ProximalStep(Regulariser(penalty, point.shape), 2.0, count=1)
    expected = point * np.maximum(1 - 1 / np.linalg.norm(point, axis=axis, keepdims=True), 0)
    np.testing.assert_allclose(step(np.arange(1), point[None], np.ones(1))[0], expected)


class misread(cp.abs):
    """An atom whose values are not those of the one that it is taken for."""

    def numeric(self, values):
        return 2 * np.abs(values[0])


@pytest.mark.parametrize(
    "penalty",
    [
        Penalty(lambda B: cp.sum(misread(B))),
        Penalty(constraints=lambda B: [misread(B) <= 1]),
        Penalty(cp.sigma_max, lambda B: [B >= 0, cp.sum(misread(B), axis=0) <= 1]),
    ],
)
def test_what_is_compiled_to_other_values_is_refused(penalty, monkeypatch):
    monkeypatch.setitem(CANON_METHODS, misread, CANON_METHODS[cp.abs])
    with pytest.raises(ValueError, match="CVXPY compiles it to a function with other values"):
        Regulariser(penalty, SHAPE)


HEAVY = {
    "entries": lambda B, w: cp.sum(cp.multiply(w, cp.abs(B))),
    "differences": lambda B, w: cp.norm1(cp.multiply(w[1:], cp.diff(B))),
    "squares": lambda B, w: cp.sum_squares(cp.multiply(w[1:], cp.diff(B))),
    "groups": lambda B, w: cp.sum(cp.norm(cp.multiply(w, B), axis=1)),
    "a second term": lambda B, w: cp.normNuc(B) + w[-1, -1] * cp.abs(B[-1, -1]),
}


@pytest.mark.parametrize("name", HEAVY)
def test_one_heavy_weight_leaves_the_rest_of_the_map_accurate(name):
    def weighted(heavy):
        weights = np.ones(SHAPE)
        weights[-1, -1] = heavy
        return Penalty(lambda B: HEAVY[name](B, weights))

    point = np.random.default_rng(0).normal(size=(1, *SHAPE))
    step = ProximalStep(Regulariser(weighted(1e6), SHAPE), 0.3, count=1)
    for _ in range(100):
        found = step(np.arange(1), point, np.ones(1))[0]
    # A weight of 1,000 already holds its term at zero.
    np.testing.assert_allclose(found, plainly(weighted(1e3), point[0], 0.3, 1.0)[0], atol=2e-3)


def test_zeros_and_bounds_are_exact():
    point = np.random.default_rng(0).normal(size=(1, *SHAPE))
    step = ProximalStep(Regulariser(Penalty(cp.norm1, lambda B: [B >= 0]), SHAPE), 1.0, count=1)
    found = step(np.arange(1), point, np.ones(1))
    np.testing.assert_array_equal(found == 0, point < 0.5)


def test_a_block_pays_for_its_edges():
    block, point = (np.array([1, 2]), np.array([0, 1, 4])), np.ones((1, 2, 3))
    penalty, outside = get_penalty("total_variation"), np.ones(SHAPE)
    outside[np.ix_(*block)] = 0
    step = ProximalStep(Regulariser(penalty, SHAPE), 0.3, 1, Nearest(Limits(2, (2, 3))), block)
    for _ in range(100):
        found = step(np.arange(1), point, np.ones(1))[0]
    confined = Penalty(penalty.function, lambda B: [cp.multiply(outside, B) == 0])
    expected, _ = plainly(confined, 1 - outside, 0.3, 1.0)
    np.testing.assert_allclose(found, expected[np.ix_(*block)], atol=1e-3)


def test_a_step_that_scs_fails_is_taken_by_another_solver(monkeypatch):
    from assist_cvx.solvers.proximal import cvxpy_map

    monkeypatch.setitem(cvxpy_map._OPTIONS, "max_iters", 2)
    point, penalty = np.random.default_rng(0).normal(size=SHAPE), UNKNOWN["spectral"]
    step = ProximalStep(Regulariser(penalty, SHAPE), 0.3, count=1)
    found = step(np.arange(1), point[None], np.ones(1))[0]
    np.testing.assert_allclose(found, plainly(penalty, point, 0.3, 1.0)[0], atol=1e-3)
    assert "CLARABEL took the step" in step.release(0)[0]


@pytest.mark.parametrize("name", ["box", "simplex", "rising", "ball"])
def test_the_nearest_feasible_matrix_is_not_shrunk(name):
    penalty, point = {**KNOWN, **UNKNOWN}[name], np.random.default_rng(0).normal(size=SHAPE)
    free = Nearest(Limits.of(SHAPE, None, None))
    found = nearest_feasible(Regulariser(penalty, SHAPE), point[None], free)[0]
    np.testing.assert_allclose(found, plainly(penalty, point, 0.0, 1.0)[0], atol=1e-3)

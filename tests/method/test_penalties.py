"""Declaring a penalty: the built-in names, and what is refused."""

import pickle

import cvxpy as cp
import numpy as np
import pytest

from assist_cvx import Penalty
from assist_cvx.method.penalties import get_penalty
from assist_cvx.solvers.proximal.regulariser import Regulariser

DEFINITIONS = {
    "lasso": lambda B: np.abs(B).sum(),
    "row_groups": lambda B: sum(map(np.linalg.norm, B)),
    "Column groups": lambda B: sum(map(np.linalg.norm, B.swapaxes(0, 1))),
    "groups_axis1": lambda B: sum(map(np.linalg.norm, B.swapaxes(0, 1))),
    "nuclear": lambda B: np.mean(
        [np.linalg.norm(B.swapaxes(0, a).reshape(d, -1), "nuc") for a, d in enumerate(B.shape)]
    ),
    "total-variation": lambda B: sum(np.abs(np.diff(B, axis=a)).sum() for a in range(B.ndim)),
    "total_variation_axis0": lambda B: np.abs(np.diff(B, axis=0)).sum(),
    "smooth": lambda B: sum((np.diff(B, 2, axis=a) ** 2).sum() for a in range(B.ndim)),
    "smooth_axis1": lambda B: (np.diff(B, 2, axis=1) ** 2).sum(),
}


@pytest.mark.parametrize("shape", [(4, 5), (1, 6), (3, 4, 2)])
@pytest.mark.parametrize("name", DEFINITIONS)
def test_a_built_in_name_means_what_the_manual_says(name, shape):
    B = np.random.default_rng(0).normal(size=shape)
    if (name, shape) == ("total_variation_axis0", (1, 6)):
        with pytest.raises(ValueError, match="axis longer than 1"):
            Regulariser(get_penalty(name), shape)
        return
    penalty = pickle.loads(pickle.dumps(get_penalty(name)))
    assert Regulariser(penalty, shape)(B[None])[0] == pytest.approx(DEFINITIONS[name](B))


@pytest.mark.parametrize(
    ("constraints", "is_cone"),
    [
        (None, True),
        (lambda B: [B >= 0, cp.diff(B) <= 0, cp.sum(B[0]) == 0], True),
        (lambda B: [B >> 0, B == B.T], True),
        (lambda B: [cp.norm(B[0]) <= B[1, 1]], True),
        (lambda B: [B <= 1e4], False),
        (lambda B: [B >= -1e-4], False),
        (lambda B: [B >= 0, cp.sum(B) == 1], False),
        (lambda B: [cp.sum_squares(B) <= B[0, 0]], False),
    ],
)
def test_whether_the_feasible_set_is_a_cone(constraints, is_cone):
    assert Penalty(cp.norm1, constraints).is_cone((3, 3)) is is_cone


@pytest.mark.parametrize(
    ("function", "constraints", "message"),
    [
        (None, None, "needs a function"),
        ("lasso", None, "must be a function of B"),
        (None, [cp.Variable() >= 0], "must be a function of B"),
        (lambda B: -cp.norm1(B), None, "not convex"),
        (lambda B: cp.sum(cp.sqrt(cp.abs(B))), None, "not convex"),
        (cp.abs, None, "one CVXPY scalar"),
        (lambda B: 1.0, None, "one CVXPY scalar"),
        (lambda B: np.linalg.norm(B), None, "CVXPY atoms"),
        (lambda B: cp.norm1(B - np.ones((2, 2))), None, r"shape \(3, 4\)"),
        (lambda B: cp.norm1(B - np.nan), None, "NaN"),
        (lambda B: cp.norm1(B - cp.Variable()), None, "no Parameter or Variable"),
        (None, lambda B: [cp.Parameter(value=1.0) >= B], "no Parameter or Variable"),
        (None, lambda B: [cp.norm1(B) >= 1], "constraint that is not convex"),
        (None, lambda B: [True], "CVXPY constraints"),
        (None, lambda B: [B >= 1, B <= 0], "infeasible"),
        (None, lambda B: [np.inf == B], "only for a missing bound"),
        (lambda B: cp.norm1(cp.multiply([1, 1, 1, np.inf], B)), None, "only for a missing bound"),
        (None, lambda B: [cp.norm(B, "fro") <= 1, cp.sum(B) >= 10], "infeasible"),
        (lambda B: -cp.sum(cp.log(B)), lambda B: [B <= -1], "infeasible"),
    ],
)
def test_a_bad_declaration_is_refused(function, constraints, message):
    with pytest.raises(ValueError, match=message):
        Regulariser(Penalty(function, constraints), (3, 4))


def test_a_bad_name_is_refused():
    with pytest.raises(ValueError, match=r"Unknown penalty 'laso'.*lasso"):
        get_penalty("laso")
    with pytest.raises(ValueError, match="no axis 2"):
        Regulariser(get_penalty("smooth_axis2"), (3, 4))

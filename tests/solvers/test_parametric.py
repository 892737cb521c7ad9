"""A problem that keeps its SCS solver, against the same problem solved afresh by Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
import scs

from assist_cvx.solvers.choice import UnsolvedError
from assist_cvx.solvers.parametric import ParametricProblem

MIXING = np.random.default_rng(0).normal(size=(4, 4))
BOUNDS = np.array([0.1, np.inf, np.inf, -0.2])

# Each term is added to rho |x|^2, in the Parameter p. True if one factorisation serves throughout.
TERMS = {
    "p moves c": (lambda x, p: cp.norm1(x) / 9 - p @ x, True),
    "p moves b, in another order": (lambda x, p: cp.norm2(x - 2 * p[::-1]), True),
    "no constraint": (lambda x, p: p @ x, True),
    "exponential cone": (lambda x, p: cp.sum(cp.logistic(p - x)), True),
    "semidefinite cone": (lambda x, p: cp.sigma_max(cp.reshape(x - p, (2, 2), "C")), True),
    "entries of p mix": (lambda x, p: cp.norm1(x - MIXING @ p), True),
    "entries of p cancel": (lambda x, p: cp.norm1(x - cp.diff(p)[0]), True),
    "p changes A": (lambda x, p: cp.norm1(cp.multiply(p, x) - 1), False),
    "P changes out of proportion": (lambda x, p: cp.sum_squares(p - x), False),
    "P is not diagonal": (lambda x, p: cp.quad_form(x, MIXING @ MIXING.T) - p @ x, False),
}


def declare(term, constraints=lambda x: []):
    x, p = cp.Variable((4,)), cp.Parameter(4, name="p")
    cost = cp.Parameter(name="rho", nonneg=True) * cp.sum_squares(x) + term(x, p)
    return ParametricProblem(cp.Problem(cp.Minimize(cost), constraints(x)), "SCS", None, [x]), x


def follow(rhos, *declaration):
    """Check each step of a schedule, and return the SCS solvers that took them."""
    (ours, _), (plain, x), solvers = declare(*declaration), declare(*declaration), []
    for rho, p in zip(rhos, np.random.default_rng(1).normal(size=(len(rhos), 4)), strict=True):
        [found], note = ours.solve(0, {"rho": rho, "p": p}, eps_abs=1e-8, eps_rel=1e-8)
        plain.pose({"rho": rho, "p": p})
        plain.problem.solve("CLARABEL")
        np.testing.assert_allclose(found, x.value, atol=5e-4)
        assert note is None
        solvers.append(ours.workspaces[0].solver)
    return set(solvers)


@pytest.mark.parametrize("name", TERMS)
def test_a_solver_is_kept_just_when_the_matrices_allow_it(name):
    term, is_kept = TERMS[name]
    assert len(follow([1.0, 2.0, 0.5, 3.0], term)) == (1 if is_kept else 4)


def test_rho_may_leap_up_and_down():
    assert len(follow([0.01, 0.02, 1e4, 1e4, 0.1], TERMS["p moves b, in another order"][0])) == 3


def test_an_infinite_bound_is_no_bound():
    assert len(follow([0.1, 0.2], lambda x, p: p @ x, lambda x: [x <= BOUNDS])) == 1


def test_a_task_is_not_affected_by_the_others():
    def last(tasks):
        problem, _ = declare(TERMS["p moves c"][0])
        return [problem.solve(k, {"rho": 1.0 + k, "p": MIXING[k]})[0] for k in tasks][-1]

    np.testing.assert_array_equal(last([0, 1, 2, 0, 1]), last([1, 1]))


def test_a_problem_without_an_optimum_names_every_solver_that_tried():
    problem, _ = declare(lambda x, p: p @ x, lambda x: [x <= 1])
    with pytest.raises(UnsolvedError, match=r"SCS: unbounded; CLARABEL: unbounded"):
        problem.solve(0, {"rho": 0.0, "p": np.ones(4)})


def test_a_solver_that_stalls_is_replaced_by_one_that_starts_from_the_last_solution(monkeypatch):
    starts, solve = [], scs.SCS.solve

    def stalls_once(solver, **start):
        starts.append(start.get("x"))
        result = solve(solver, **start)
        if len(starts) == 2:
            result["x"] += 1e6
            result["info"]["status_val"] = scs.SOLVED_INACCURATE
        return result

    monkeypatch.setattr(scs.SCS, "solve", stalls_once)
    assert len(follow([1.0, 2.0], TERMS["p moves c"][0])) == 2
    np.testing.assert_array_equal(starts[2], starts[1])


def test_multipliers_that_do_not_depend_on_rho_start_at_their_solution(monkeypatch):
    x, rho = cp.Variable(4), cp.Parameter(name="rho", nonneg=True)
    cost = rho * cp.sum_squares(x) + cp.norm1(x - 100)  # they are the slopes of this term
    problem = ParametricProblem(cp.Problem(cp.Minimize(cost)), "SCS", {"eps": 1e-8}, [x])
    errors, solve = [], scs.SCS.solve

    def spy(solver, **start):
        result = solve(solver, **start)
        errors.append(abs(result["y"] - start.get("y", 0)).max())
        return result

    monkeypatch.setattr(scs.SCS, "solve", spy)
    for value in (1.0, 3.0, 9.0):  # the last needs a new factorisation
        problem.solve(0, {"rho": value})
    assert max(errors[1:]) < 1e-4 * errors[0]

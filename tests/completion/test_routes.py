"""The native and CVXPY routes against each other, and against the convex problem itself."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning

from assist_cvx import AssistCompleter, Loss
from assist_cvx.completion.factored import route
from assist_cvx.completion.fitting import Standardised
from assist_cvx.completion.objective import Objective, Solution
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.settings import FixedSettings
from assist_cvx.method.levels import classifications
from assist_cvx.method.losses import LOSSES
from assist_cvx.problems.matrices import hide_entries, single_index_matrix

DATA = hide_entries(
    single_index_matrix(14, steepness=1, random_state=0)[:, :10], 0.3, random_state=0
)
OBSERVED = Observed.of(DATA.Y)
RIDGE = 0.3
QUARTIC = Loss(lambda z: cp.pos(1 - z) ** 4, name="quartic")


def laplacian(observed):
    return Standardised.of(observed, (), FixedSettings(QUARTIC, 0)).laplacian


def problem(loss, smoothing=0.0, pooled=False):
    penalty = (1 - smoothing) * sparse.eye_array(24) + smoothing * laplacian(OBSERVED)
    levels = np.array([-0.5, 0.1, 0.5] if pooled else [0.1])
    signed_weights = np.multiply(*classifications(OBSERVED.values, levels))
    return Objective(OBSERVED, loss, sparse.csr_array(penalty), pooled), signed_weights


def minimum(objective, signed_weights, solver, rank, size=0.1):
    factors = size * np.random.default_rng(0).standard_normal((24, rank))
    method = FixedSettings(objective.loss, 0, solver, tol=1e-6 if solver == "native" else 3e-4)
    solution = route(objective, method).solve(
        signed_weights, RIDGE, Solution(factors, np.zeros(len(signed_weights)))
    )
    assert solution.history["status"] == "converged"
    value = objective(signed_weights, RIDGE, solution)
    assert solution.history["objective"][-1] == pytest.approx(value, rel=0.01)
    return value


def nuclear_norm_minimum(objective, signed_weights):
    values, vectors = np.linalg.eigh(objective.penalty.toarray())
    root = vectors * np.sqrt(values) @ vectors.T
    Z, b = cp.Variable(OBSERVED.shape), cp.Variable(len(signed_weights))
    cost = RIDGE * cp.normNuc(root[:14, :14] @ Z @ root[14:, 14:])
    for k, level in enumerate(signed_weights):
        scores = Z[OBSERVED.rows, OBSERVED.columns] + objective.pooled * b[k]
        losses = objective.loss.convex(cp.multiply(np.sign(level), scores))
        cost += np.abs(level) @ losses / len(signed_weights)
    return cp.Problem(cp.Minimize(cost)).solve(solver="SCS")


@pytest.mark.parametrize(
    "loss", [QUARTIC, *(loss for loss in LOSSES.values() if loss.minus is None)], ids=repr
)
def test_native_route_minimises_the_nuclear_norm_problem_of_any_convex_loss(loss):
    case = problem(loss)
    assert minimum(*case, "native", 10) == pytest.approx(nuclear_norm_minimum(*case), rel=0.005)


@pytest.mark.parametrize(("smoothing", "pooled"), [(0, False), (0.7, False), (0, True)])
def test_all_routes_reach_the_convex_minimum(smoothing, pooled):
    case = problem(LOSSES["squared_hinge"], smoothing, pooled)
    expected = nuclear_norm_minimum(*case)
    for solver in ("native", "SCS"):
        assert minimum(*case, solver, 10) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("solver", ["SCS", "ECOS"])
@pytest.mark.parametrize(
    ("loss", "rel"), [("squared_hinge", 0.005), ("hinge", 0.02), ("psi", 0.05)]
)
def test_routes_agree_under_a_rank_limit(solver, loss, rel):
    if solver not in cp.installed_solvers():
        pytest.skip(f"{solver} is not installed")
    case = problem(LOSSES[loss])
    assert minimum(*case, "native", 2) == pytest.approx(minimum(*case, solver, 2), rel=rel)


@pytest.mark.parametrize("series", ["free", "pooled"])
def test_routes_give_the_same_completion(series):
    native, convex = (
        AssistCompleter(3, ridge=RIDGE, resolution=3, series=series, solver=solver, random_state=0)
        for solver in ("auto", "scs")
    )
    same = native.set_params(tol=1e-5).fit(DATA.Y).denoised() == convex.fit(DATA.Y).denoised()
    assert (native.solver_, convex.solver_) == ("native", "SCS")
    assert same.mean() > 0.9


@pytest.mark.parametrize("smoothing", [0, 0.7])
def test_routes_agree_on_a_tensor(smoothing):
    rng = np.random.default_rng(0)
    whole = np.tanh(np.einsum("i,j,k", *rng.standard_normal((3, 8))))
    observed = Observed.of(hide_entries(whole, 0.3, random_state=0).Y)
    penalty = (1 - smoothing) * sparse.eye_array(24) + smoothing * laplacian(observed)
    objective = Objective(observed, LOSSES["squared_hinge"], sparse.csr_array(penalty), False)
    case = objective, np.multiply(*classifications(observed.values, np.zeros(1)))
    assert minimum(*case, "native", 1, 0.7) == pytest.approx(
        minimum(*case, "SCS", 1, 0.7), rel=0.02
    )


def test_skipping_distant_levels_leaves_the_pooled_objective_as_it_is():
    observed = Observed.of(single_index_matrix(30, steepness=1, random_state=0))
    levels = np.linspace(-0.9, 0.9, 19)
    signed_weights = np.multiply(*classifications(observed.values, levels))
    objective = Objective(observed, LOSSES["squared_hinge"], sparse.eye_array(60).tocsr(), True)
    start = Solution(np.random.default_rng(0).standard_normal((60, 2)), -levels)
    solution = route(objective, FixedSettings(objective.loss, 0)).solve(signed_weights, 1e-3, start)
    assert np.ptp(solution.intercepts) > 10  # so most levels are beyond most entries' margin
    exact = objective(signed_weights, 1e-3, solution)
    assert solution.history["objective"][-1] == pytest.approx(exact, rel=0.01)


def test_a_capped_solver_is_replaced_and_recorded():
    model = AssistCompleter(2, ridge=RIDGE, resolution=1, solver="SCS", max_iter=3)
    with pytest.warns(ConvergenceWarning) as caught:
        level = model.set_params(solver_options={"max_iters": 1}).fit(DATA.Y).history_[1]
    assert "Another solver" in str(caught[0].message)
    assert "max_iter" in str(caught[1].message)
    assert level["status"] == "max_iter"
    assert "took the step" in level["fallbacks"][0]


def denoised(loss, ridge=RIDGE):
    model = AssistCompleter(2, ridge=ridge, resolution=3, loss=loss, random_state=0)
    return model.fit(DATA.Y).denoised()


def test_a_loss_is_read_again_when_a_variable_in_it_has_changed():
    width = 1.0
    loss = Loss(lambda z: cp.square(cp.pos(width - z)))
    before = denoised(loss)
    width = 0.2
    assert np.array_equal(denoised(loss), denoised(Loss(lambda z: cp.square(cp.pos(0.2 - z)))))
    assert not np.array_equal(denoised(loss), before)


@pytest.mark.parametrize("margin", [2**-8, 64, 1024])
def test_the_width_of_the_margin_only_rescales_the_problem(margin):
    found = denoised(Loss(lambda z: cp.square(cp.pos(margin - z))), RIDGE * margin)
    assert np.isclose(found, denoised("squared_hinge")).mean() > 0.8


def test_a_margin_beyond_the_table_is_refused():
    with pytest.raises(ValueError, match="margin"):
        denoised(Loss(lambda z: cp.pos(1e5 - z)))

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from assist_cvx.experiments.baselines.imputers import (
    ALT,
    CP,
    BiasedALS,
    GaussianEM,
    HardImpute,
    SoftImpute,
)
from assist_cvx.problems.matrices import hide_entries


def low_rank(shape, rank, missing, noise=0.0):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1]))
    return hide_entries(matrix + noise * rng.standard_normal(shape), missing, random_state=1)


@pytest.mark.parametrize(("imputer", "rank"), [(SoftImpute, None), (SoftImpute, 3), (ALT, 5)])
def test_solves_the_nuclear_norm_problem(imputer, rank):
    Y = low_rank((26, 24), 2, 0.4, noise=0.1).Y
    seen, Z = ~np.isnan(Y), cp.Variable(Y.shape)
    cost = cp.sum_squares(Z[seen] - Y[seen]) / 2 + 1.5 * cp.normNuc(Z)
    cp.Problem(cp.Minimize(cost)).solve(solver="SCS", eps=1e-7)
    model = imputer(rank, 1.5, center=False, tol=1e-8, max_iter=2000, random_state=0).fit(Y)
    assert_allclose(model.estimate_, Z.value.clip(Y[seen].min(), Y[seen].max()), atol=1e-3)


def test_hard_impute_of_a_full_matrix_is_its_truncated_svd():
    Y = np.random.default_rng(0).standard_normal((9, 7))
    U, values, Vt = np.linalg.svd(Y)
    model = HardImpute(2, 0.0, center=False).fit(Y)
    assert_allclose(
        model.estimate_, (U[:, :2] * values[:2] @ Vt[:2]).clip(Y.min(), Y.max()), atol=1e-9
    )


@pytest.mark.parametrize("imputer", [SoftImpute, HardImpute, ALT])
def test_tuning_recovers_a_low_rank_matrix(imputer):
    data = low_rank((40, 30), 3, 0.4)
    completed = imputer(n_folds=2, random_state=0).fit_transform(data.Y)
    assert data.error(completed) < 0.02 * np.abs(data.truth).mean()
    assert_array_equal(completed[~np.isnan(data.Y)], data.Y[~np.isnan(data.Y)])


def test_biases_cost_no_rank():
    data = low_rank((40, 30), 1, 0.3)
    biases = np.add.outer(np.linspace(-1, 1, 40), np.linspace(0, 2, 30))
    completed = BiasedALS(1, center=False, n_folds=1, random_state=0).fit_transform(data.Y + biases)
    assert data.error(completed - biases) < 0.08


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_gaussian_em_with_one_incomplete_variable_is_its_regression_on_the_others(turn):
    Y = np.random.default_rng(0).standard_normal((60, 4)) @ np.tri(4)
    design, Y[:10, 3] = np.column_stack([Y[:, :3], np.ones(60)]), np.nan
    expected = design[:10] @ np.linalg.lstsq(design[10:], Y[10:, 3])[0]
    completed = turn(GaussianEM(shrinkage=0.0, tol=1e-9).fit_transform(turn(Y)))
    assert_allclose(completed[:10, 3], expected, atol=1e-5)


def test_cp_recovers_a_planted_tensor():
    factors = np.random.default_rng(0).standard_normal((3, 12, 2))
    data = hide_entries(np.einsum("ir,jr,kr", *factors), 0.5, random_state=0)
    completed = CP(center=False, n_folds=1, random_state=0).fit_transform(data.Y)
    assert data.error(completed) < 0.02 * np.abs(data.truth).mean()

from itertools import combinations

import numpy as np
import pytest
from tensorly import cp_to_tensor
from tensorly.decomposition import parafac

from assist_cvx import project
from assist_cvx.method.projection import Limits, Nearest


def least_distance(matrix, rank, rows, columns, symmetric=False):
    """The squared distance to the feasible set, by trying every support."""
    kept = max(
        (np.linalg.svd(matrix[np.ix_(r, c)], compute_uv=False)[:rank] ** 2).sum()
        for r in combinations(range(matrix.shape[0]), rows)
        for c in ([r] if symmetric else combinations(range(matrix.shape[1]), columns))
    )
    return (matrix**2).sum() - kept


def obeys(matrix, rank, rows, columns):
    sizes = np.linalg.matrix_rank(matrix), matrix.any(axis=1).sum(), matrix.any(axis=0).sum()
    return all(np.less_equal(sizes, (rank, rows, columns)))


@pytest.mark.parametrize("seed", range(30))
def test_small_matrices_match_brute_force(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 8, size=2)
    rows, columns = (int(rng.integers(1, d + 1)) for d in shape)
    rank, matrix = int(rng.integers(1, min(rows, columns) + 1)), rng.normal(size=shape)
    nearest = project(matrix, rank, (rows, columns))
    assert obeys(nearest, rank, rows, columns)
    expected = least_distance(matrix, rank, rows, columns)
    assert ((matrix - nearest) ** 2).sum() == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_symmetric_matrices_match_brute_force(rank):
    matrix = np.random.default_rng(rank).normal(size=(7, 7))
    matrix += matrix.T
    nearest = project(matrix, rank, 3, symmetric=True)
    np.testing.assert_array_equal(nearest, nearest.T)
    expected = least_distance(matrix, rank, 3, 3, symmetric=True)
    assert ((matrix - nearest) ** 2).sum() == pytest.approx(expected)


def test_alternation_comes_close_to_brute_force_on_pure_noise():
    stack = np.random.default_rng(0).normal(size=(12, 6, 8))
    results = Limits(2, (3, 4))(stack, max_supports=0)
    assert all(obeys(result, 2, 3, 4) for result in results)
    least = sum(least_distance(matrix, 2, 3, 4) for matrix in stack)
    assert ((stack - results) ** 2).sum() < 1.03 * least


@pytest.mark.parametrize("symmetric", [False, True])
def test_a_planted_block_is_found_in_a_large_matrix(symmetric):
    rng = np.random.default_rng(1)
    rows, columns = [3, 11, 20, 37], [3, 11, 20, 37] if symmetric else [0, 8, 9, 25]
    signal = np.zeros((40, 40))
    signal[np.ix_(rows, columns)] = np.outer([2, -1, 1.5, 1], [2, -1, 1.5, 1])
    found = project(signal + 0.3 * rng.normal(size=(40, 40)), 1, 4, symmetric=symmetric)
    np.testing.assert_array_equal(found != 0, signal != 0)
    np.testing.assert_allclose(project(found, 1, 4, symmetric=symmetric), found, atol=1e-12)


def planted_tensor(rng, shape, rank, sizes):
    factors = [np.zeros((d, rank)) for d in shape]
    for factor, size in zip(factors, sizes, strict=True):
        values = rng.choice([-1, 1], (size, rank)) * rng.uniform(0.7, 1.5, (size, rank))
        factor[rng.permutation(len(factor))[:size]] = values
    return cp_to_tensor((None, factors))


@pytest.mark.parametrize(
    ("shape", "rank"), [((5, 6, 7), 1), ((5, 6, 7), 3), ((2, 6, 7), 4), ((3, 4, 5, 4), 2)]
)
def test_tensors_come_as_near_as_tensorly_does(shape, rank):
    ours, theirs = 0, 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        tensor = planted_tensor(rng, shape, rank, shape) + 0.5 * rng.normal(size=shape)
        ours += ((tensor - project(tensor, rank)) ** 2).sum()
        rival = parafac(tensor, rank, init="random", random_state=seed)
        theirs += ((tensor - cp_to_tensor(rival)) ** 2).sum()
    assert ours < 1.01 * theirs


@pytest.mark.parametrize("rank", [1, 2, None])
@pytest.mark.parametrize("sizes", [(3, 4, 3), (2, 3, 3, 4)])
def test_a_planted_tensor_is_found(rank, sizes):
    rng = np.random.default_rng(0)
    signal = planted_tensor(rng, (8, 9, 10, 4)[: len(sizes)], rank or 3, sizes)
    found = project(signal + 0.1 * rng.normal(size=signal.shape), rank, sizes)
    np.testing.assert_array_equal(found != 0, signal != 0)
    assert np.linalg.norm(found - signal) < 0.12 * np.linalg.norm(signal)


def test_the_rank_of_a_tensor_is_its_cp_rank():
    # Every unfolding of this tensor has rank 2, but no two outer products add up to it.
    rotation = np.array([np.eye(2), [[0, -1], [1, 0]]])
    assert np.linalg.norm(project(rotation, 2) - rotation) > 0.5
    np.testing.assert_allclose(project(rotation, 3), rotation, atol=1e-4)


def test_a_task_resumes_from_its_own_factors_whatever_its_batch():
    path = np.random.default_rng(0).normal(size=(6, 3, 4, 5, 6)).cumsum(axis=0)
    path[0, 1] = 0
    limits = Limits.of((4, 5, 6), 2, (3, 4, 4))
    together, apart = Nearest(limits), Nearest(limits)
    for stack in path:
        alone = [apart(np.array([k]), stack[[k]])[0] for k in (2, 1, 0)]
        np.testing.assert_allclose(together(np.arange(3), stack), alone[::-1], atol=1e-9)
    assert all(tensor.any() for tensor in alone)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"support": (2, 2)}, "each of the 3 axes"),
        ({"support": 4}, "exceeds the tensors' shape"),
        ({"rank": 5, "support": 2}, "allows 4"),
        ({"symmetric": True}, "square matrices"),
    ],
)
def test_limits_that_do_not_suit_a_tensor(limits, message):
    with pytest.raises(ValueError, match=message):
        project(np.ones((3, 3, 4)), **limits)

from itertools import combinations

import numpy as np
import pytest

from assist_cvx import project
from assist_cvx.projection import Limits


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
    results = Limits(2, 3, 4)(stack, max_supports=0)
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

import numpy as np
import pytest
from numpy.linalg import matrix_rank

from assist_cvx.problems import matrices
from assist_cvx.problems.images import load_balloon


@pytest.mark.parametrize(
    "make", [matrices.max_graphon, matrices.banded_matrix, matrices.identity_matrix]
)
def test_full_rank(make):
    assert matrix_rank(make(20)) == 20


def test_the_max_graphon_has_level_sets_of_rank_two():
    matrix = matrices.max_graphon(10)
    assert matrix[2, 6] == pytest.approx(np.log(1.7))
    assert max(matrix_rank(np.where(matrix > level, 1, -1)) for level in matrix[0]) == 2


def test_block_and_single_index_ranks():
    assert matrix_rank(matrices.block_matrix(20, 4, random_state=0)) == 4
    matrix = matrices.single_index_matrix(20, steepness=0.5, random_state=0)
    assert matrix_rank(matrix) > 10
    assert matrix_rank(np.arctanh(matrix), tol=1e-8) == 2


def test_error_counts_the_hidden_entries_only():
    data = matrices.hide_entries(np.ones((10, 5)), 0.8, random_state=0)
    assert np.isnan(data.Y).sum() == 40
    assert data.error(np.where(np.isnan(data.Y), 3, 100)) == 2


def test_balloon(data_dir):
    image = load_balloon()
    assert image.shape == (217, 217)
    assert 0 <= image.min() < 0.2 < 0.8 < image.max() <= 1

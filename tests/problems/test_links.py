from itertools import product
from math import factorial

import numpy as np
import pytest
from scipy import stats

from assist_cvx.problems import smooth_link, step_link
from assist_cvx.problems.links import uniform_sum_cdf


@pytest.mark.parametrize("weights", [[-2.0], [1.0, -0.3, 2.0, 0.7], [0.5, 1, -1, 3, 2, -0.2]])
def test_cdf_matches_inclusion_exclusion(weights):
    weights = np.array(weights)
    lowest, widths = weights[weights < 0].sum(), np.abs(weights)
    x = np.linspace(0, widths.sum(), 101)
    exact = sum(
        (-1) ** sum(corner) * np.maximum(x - widths @ corner, 0) ** len(widths)
        for corner in product([0, 1], repeat=len(widths))
    ) / (factorial(len(widths)) * widths.prod())
    np.testing.assert_allclose(uniform_sum_cdf(weights)(lowest + x)[:-1], exact[:-1], atol=1e-7)


@pytest.mark.parametrize(("rank", "support"), [(1, 1), (2, 2), (5, 10)])
def test_smooth_link_has_a_standard_normal_index(rank, support):
    data = smooth_link(5000, 10, rank, support, n_test=0, random_state=0)
    assert stats.kstest(2 * np.arctanh(data.f), "norm").pvalue > 0.01
    assert stats.spearmanr(np.tensordot(data.X, data.coef), data.f)[0] > 0.999999
    assert np.std(data.y - data.f) == pytest.approx(0.1, rel=0.05)
    assert np.linalg.matrix_rank(data.coef) == rank
    assert data.coef.any(axis=0).sum() == data.coef.any(axis=1).sum() == support


def test_step_link_splits_at_the_median_and_labels_have_mean_f():
    data = step_link(10, 6, 2, 3, binary=True, n_test=5000, random_state=1)
    above = np.tensordot(data.X_test - 0.5, data.coef) > 0
    np.testing.assert_array_equal(data.f_test, np.where(above, 0.6, -0.6))
    assert set(data.y_test) == {-1, 1}
    assert data.y_test[above].mean() == pytest.approx(0.6, abs=0.05)


def test_one_size_does_not_alter_the_other_draws():
    first = smooth_link(20, 5, 1, 2, n_test=3, random_state=2)
    np.testing.assert_array_equal(smooth_link(20, 5, 1, 2, n_test=9, random_state=2).y, first.y)
    larger = smooth_link(30, 5, 1, 2, n_test=3, random_state=2)
    np.testing.assert_array_equal(larger.f_test, first.f_test)


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [((9, 5, 3, 2), "rank <= support"), ((9, 5, 2, 6), "support <= d"), ((0, 5, 1, 2), "n must")],
)
def test_impossible_sizes_are_named(sizes, cause):
    with pytest.raises(ValueError, match=cause):
        smooth_link(*sizes)

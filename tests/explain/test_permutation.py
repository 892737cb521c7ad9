"""The permutation test holds its level whatever covariates and groups explain, and has power."""

import numpy as np
import pytest

from assist_cvx import AssistClassifier, AssistRegressor
from assist_cvx.explain import permutation_test
from benchmarks.permutation import DESIGNS, LeastSquares, rejections, simulate


@pytest.mark.parametrize("design", DESIGNS)
def test_the_level_and_the_power(design):
    assert rejections(design, 0, 60) <= 0.14  # three standard errors above 0.05
    assert rejections(design, 1.5, 10) >= 0.7


def test_our_classifier_with_a_covariate_that_carries_everything():
    X, y, given = simulate("linear", 0, 0)
    model = AssistClassifier(1, ridge=0.1, resolution=3, solver="auto")
    options = {"n_permutations": 19, "cv": 2, "random_state": 0}
    labels = np.where(y > 0, "high", "low")
    assert permutation_test(model, X, labels, **options).pvalue == 0.05
    assert permutation_test(model, X, labels, **given, **options).pvalue > 0.05


def test_matrices_that_never_vary_add_nothing_and_a_seed_repeats():
    X, y, given = simulate("linear", 0, 0)
    assert permutation_test(LeastSquares(), 0 * X + 1, y, **given, n_permutations=9).pvalue == 1
    a, b = (permutation_test(LeastSquares(), X, y, n_permutations=9, random_state=1) for _ in "ab")
    np.testing.assert_array_equal(a.permuted_errors, b.permuted_errors)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_permutations": 0}, "n_permutations"),
        ({"shuffle": "within"}, "with groups"),
        ({"groups": np.arange(100), "shuffle": "within"}, "cannot be exchanged"),
        ({"groups": np.zeros(100)}, "two groups"),
        ({"covariates": np.zeros(7)}, "one row for each"),
        ({"model": AssistRegressor(matrix_shape=(1, 3), n_covariates=1)}, "packed"),
    ],
)
def test_bad_input_is_named(change, message):
    X, y, _ = simulate("plain", 0, 0)
    with pytest.raises(ValueError, match=message):
        permutation_test(**{"model": LeastSquares(), "X": X, "y": y} | change)


def test_the_level_holds_when_many_samples_show_a_wave_in_a_covariate():
    assert rejections("wavy", 0, 40, n=300) <= 0.15


@pytest.mark.parametrize("values", [2, 3, 7, 100])
def test_covariates_with_few_values_constant_ones_and_copies(values):
    X, y, _ = simulate("plain", 1.5, 0)
    z = np.arange(100) % values
    options = {"n_permutations": 19, "cv": 3, "random_state": 0}
    test = permutation_test(LeastSquares(), X, y, covariates=np.c_[z, z, 0 * z], **options)
    assert test.pvalue == 0.05

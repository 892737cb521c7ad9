"""The permutation test holds its level whatever covariates and groups explain, and has power."""

import warnings

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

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


def confounded(term, count, n, seed):
    rng = np.random.default_rng(seed)
    Z = rng.normal(size=(n, count))
    X, y = rng.normal(size=(n, 2, 2)) + term(Z)[:, None, None], term(Z) + rng.normal(size=n)
    options = {"covariates": Z, "n_permutations": 19, "cv": 3, "random_state": seed}
    return permutation_test(LeastSquares(), X, y, **options).pvalue


def test_products_that_the_samples_cannot_all_afford_are_chosen_with_a_warning():
    with pytest.warns(UserWarning, match="covariates: the samples are too few"):
        found = [confounded(lambda Z: 2 * Z[:, 2] * Z[:, 5], 8, 90, seed) for seed in range(10)]
    assert np.mean(np.array(found) <= 0.05) <= 0.2


def test_a_product_of_three_is_adjusted_for_and_nothing_is_said():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = [confounded(lambda Z: 2 * Z.prod(axis=1), 3, 150, seed) for seed in range(10)]
    assert np.mean(np.array(found) <= 0.05) <= 0.2


@pytest.mark.parametrize(
    "term",
    [
        lambda Z: 3 * np.sin(2 * Z[:, 0] * Z[:, 1]),
        lambda Z: 2 * np.sign(Z[:, 1] * Z[:, 3]),
        lambda Z: 1.5 * np.abs(Z[:, 0] - Z[:, 2]),
    ],
)
def test_a_shared_effect_that_the_terms_miss_gets_a_warning(term):
    with pytest.warns(UserWarning, match="still vary"):
        confounded(term, 4, 200, 0)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_error_that_is_not_finite_is_refused(value):
    X, y, _ = simulate("plain", 0, 0)
    model = TransformedTargetRegressor(
        func=np.positive, inverse_func=lambda y: y + value, check_inverse=False
    )
    with pytest.raises(ValueError, match="finite"):
        permutation_test(model, X, y, n_permutations=3)


def test_wrapped_estimators_get_matrices_covariates_and_groups():
    X, y, given = simulate("subjects", 1, 0)
    options = {**given, "n_permutations": 1, "cv": 2, "random_state": 0}
    ours = AssistRegressor(1, ridge=0.1, resolution=2, solver="auto")
    for plain, wrapped in [
        (ours, make_pipeline(ours)),
        (Ridge(), make_pipeline(GridSearchCV(Ridge(), {"alpha": [1.0]}, cv=GroupKFold(2)))),
    ]:
        errors = [permutation_test(model, X, y, **options).error for model in (plain, wrapped)]
        assert errors[0] == pytest.approx(errors[1])

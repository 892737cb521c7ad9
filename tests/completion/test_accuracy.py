import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from assist_cvx import AssistCompleter, AssistCompleterCV, AssistRegressor
from assist_cvx.completion.folds import hold_out
from assist_cvx.completion.observed import Observed
from assist_cvx.experiments.baselines.imputers import SoftImpute
from assist_cvx.problems.images import load_balloon
from assist_cvx.problems.matrices import hide_entries, max_graphon, single_index_matrix

SMALL = hide_entries(single_index_matrix(30, random_state=0), 0.4, random_state=1)


@pytest.mark.parametrize(
    ("matrix", "series"),
    [(max_graphon(50), "free"), (single_index_matrix(50, random_state=0), "pooled")],
)
def test_high_rank_matrices_beat_soft_impute_by_the_fitting_series(matrix, series):
    data = hide_entries(matrix, 0.7, random_state=1)
    model = AssistCompleterCV(resolutions=[20, 40], random_state=0)
    error = data.error(model.fit_transform(data.Y))
    assert error < 0.5 * data.error(SoftImpute(n_folds=2, random_state=0).fit_transform(data.Y))
    assert (model.series_, model.resolution_) == (series, 40)


def test_a_few_nearly_constant_lines_do_not_decide_the_settings():
    data = hide_entries(max_graphon(100), 0.5, random_state=[103, 1])  # its last rows hardly vary
    ours, soft = AssistCompleterCV(random_state=103), SoftImpute(random_state=0)
    assert data.error(ours.fit_transform(data.Y)) < data.error(soft.fit_transform(data.Y))


@pytest.mark.parametrize(("missing", "bound"), [(0.4, 0.019), (0.8, 0.033)])
def test_balloon_in_any_order_of_rows_and_columns(data_dir, missing, bound):
    data = hide_entries(load_balloon(), missing, random_state=0)
    order = np.ix_(*(np.random.default_rng(seed).permutation(217) for seed in (0, 1)))
    model, unshuffled = AssistCompleter(20, random_state=0), np.empty((217, 217))
    error = data.error(model.fit_transform(data.Y))
    unshuffled[order] = model.fit_transform(data.Y[order])
    assert error < bound
    assert data.error(unshuffled) == pytest.approx(error, rel=0.05)


def test_denoising_brings_observed_entries_closer_to_the_truth():
    truth = single_index_matrix(40, random_state=0)
    Y = truth + 0.3 * np.random.default_rng(1).standard_normal(truth.shape)
    denoised = AssistCompleter(random_state=0).fit(Y).denoised()
    assert np.abs(denoised - truth).mean() < 0.6 * np.abs(Y - truth).mean()


@pytest.mark.parametrize("series", ["free", "pooled"])
def test_estimates_are_the_mean_sign_of_the_published_factors(series):
    model = AssistCompleter(3, ridge=0.1, series=series, random_state=0).fit(SMALL.Y)
    scores = model.row_factors_ @ model.column_factors_.swapaxes(1, 2)
    share = (scores + model.intercept_[:, None, None] > 0).mean(axis=0)
    assert_allclose(model.levels_, np.linspace(np.nanmin(SMALL.Y), np.nanmax(SMALL.Y), 41))
    assert_allclose(model.denoised(), model.levels_[0] + share * np.ptp(model.levels_), atol=1e-12)
    assert_allclose(model.predict(np.arange(30)[:, None], np.arange(30)), model.denoised())


@pytest.mark.filterwarnings("ignore:Nothing is observed")
def test_the_whole_matrix_is_never_formed():
    rng, shape = np.random.default_rng(0), (20_000, 10_000)
    rows, columns = (rng.integers(side, size=20_000) // 8 * 8 for side in shape)
    model = AssistCompleter(2, ridge=0.1, resolution=2, smoothing=0.7, max_iter=20, random_state=0)
    model.fit(SMALL.Y)  # compiles
    tracemalloc.start()
    try:
        model.fit((rows, columns, rows / 2e4), shape=shape).predict(rows, columns)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < np.prod(shape)  # not even a byte an entry


def test_folds_keep_the_repeats_of_an_entry_together():
    observed = Observed.of(([0, 0, 1, 1] * 3, [0, 1, 0, 1] * 3, np.arange(12)))
    folds = hold_out(observed, 4, seed=0)
    assert sorted(np.concatenate(folds)) == list(range(12))
    assert [len(set(observed.entries[fold])) for fold in folds] == [1] * 4


def test_cv_tries_given_grids_in_full_and_refits_the_best():
    model = AssistCompleterCV([1, 3, None], [0.01, 1.0], [10], cv=3, random_state=0)
    completed, results = model.fit_transform(SMALL.Y), model.cv_results_
    tried = set(zip(results["param_rank"], results["param_ridge"], strict=True))
    assert tried == {(rank, ridge) for rank in (1, 3, 30) for ridge in (0.01, 1.0)}
    assert model.best_params_ == results["params"][results["mean_test_error"].argmin()]
    splits = [results[f"split{k}_test_error"] for k in range(3)]
    assert_allclose(np.mean(splits, axis=0), results["mean_test_error"], rtol=1e-3)
    alone = AssistCompleter(**model.best_params_, random_state=0)
    assert_array_equal(alone.fit_transform(SMALL.Y), completed)


def test_held_out_error_is_honest_on_pure_noise():
    Y = 100 * np.random.default_rng(0).random((30, 30))  # no estimate can beat 25
    model = AssistCompleterCV([10], [0.01], [10], series="free", smoothing=0.7, random_state=0)
    assert 24 < model.fit(Y).cv_results_["mean_test_error"][0] < 35


def test_one_se_takes_the_lowest_rank_that_is_as_good():
    model = AssistCompleterCV([1, 4, 8, 16], [0.5], [5], rule="one_se", series="free", smoothing=0)
    results = model.set_params(random_state=0).fit(SMALL.Y).cv_results_
    errors, best = results["mean_test_error"], results["mean_test_error"].argmin()
    close = np.array(results["param_rank"])[
        errors <= errors[best] + results["sem_test_error"][best]
    ]
    assert model.rank_ == close.min() == 4


def test_workers_do_not_change_the_result():
    one, two = (
        AssistCompleterCV([2, 3], [0.1], [5], cv=2, n_jobs=n_jobs, random_state=0).fit(SMALL.Y)
        for n_jobs in (1, 2)
    )
    assert_array_equal(one.cv_results_["mean_test_error"], two.cv_results_["mean_test_error"])


def test_multi_task_learning_beats_one_regression_a_task():
    rng = np.random.default_rng(0)
    B = np.outer(rng.standard_normal(12), rng.standard_normal(10)) / 3
    task, features = np.arange(1200) % 12, rng.standard_normal((1200, 10))
    X = np.eye(12)[task][:, :, None] * features[:, None, :]
    y = np.tanh(np.tensordot(X, B))
    # Flat rows hide the tasks: given matrices, even a fit with no limit learns the low rank.
    errors = [
        np.abs(model.fit(data[:180], y[:180]).predict(data[180:]) - y[180:]).mean()
        for model, data in (
            (AssistRegressor(1, solver="auto"), X),
            (AssistRegressor(solver="auto"), X.reshape(1200, -1)),
        )
    ]
    assert errors[0] < 0.8 * errors[1]


def test_compressed_sensing_recovers_a_direction_through_a_saturating_sensor():
    rng = np.random.default_rng(0)
    B = np.outer(rng.standard_normal(16), rng.standard_normal(16))
    B /= np.linalg.norm(B)
    X = rng.standard_normal((200, 16, 16))
    y = np.clip(2 * np.tensordot(X, B), -1, 1)
    estimate = AssistRegressor(1, solver="auto", random_state=0).fit(X, y).coef_.mean(axis=0)
    assert np.vdot(estimate, B) / np.linalg.norm(estimate) > 0.95

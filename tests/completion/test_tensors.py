import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import assist_cvx
from assist_cvx import AssistCompleter
from assist_cvx.experiments.baselines.imputers import CP
from assist_cvx.problems import hide_entries, load_tensor

SIDES = np.ix_(*(np.linspace(0, 1, side) for side in (14, 12, 10)))
DATA = hide_entries(np.maximum(np.maximum(*SIDES[:2]), SIDES[2]), 0.6, random_state=0)
AT = np.nonzero(~np.isnan(DATA.Y))


def completer(**settings):
    return AssistCompleter(**{"rank": 3, "ridge": 0.1, "random_state": 0, **settings})


def test_a_tensor_of_low_sign_rank_is_completed_better_than_by_cp():
    ours = DATA.error(AssistCompleter(random_state=0).fit_transform(DATA.Y))
    assert ours < 0.7 * DATA.error(
        CP(8, center=False, n_folds=1, random_state=0).fit_transform(DATA.Y)
    )


def test_every_form_gives_the_same_completion():
    expected, values = completer().fit_transform(DATA.Y), DATA.Y[AT]
    assert_array_equal(completer().fit_transform((*AT, values)), expected)
    listed = np.column_stack([*AT, values])
    assert_array_equal(completer().fit_transform(listed, shape=expected.shape), expected)
    table = pd.DataFrame({"i": AT[0] + 50, "j": AT[1], "k": AT[2], "value": values})
    assert_array_equal(completer().fit_transform(table, long=list(table)).value, expected.ravel())
    if hasattr(sparse.coo_array, "tensordot"):  # scipy 1.15 on
        assert_array_equal(completer().fit_transform(sparse.coo_array((values, AT))), expected)


def test_estimates_are_the_mean_sign_of_the_cp_scores_and_survive_a_file(tmp_path):
    assist_cvx.save(completer().fit(DATA.Y), tmp_path / "model.assist")
    model = assist_cvx.load(tmp_path / "model.assist")
    scores = np.einsum("hir,hjr,hkr->ijkh", *model.factors_) + model.intercept_
    expected = model.levels_[0] + (scores > 0).mean(axis=-1) * np.ptp(model.levels_)
    assert_allclose(model.denoised(), expected)
    assert_allclose(model.predict(*AT), expected[AT])
    with pytest.raises(ValueError, match="each of the 3 axes"):
        model.predict(0, 0)


def test_any_axis_of_any_order_can_be_scaled():
    rng = np.random.default_rng(0)
    signal = np.einsum("i,j,k,l", *(rng.uniform(1, 2, side) for side in (7, 6, 4, 8)))
    units = np.array([1e-3, 1, 50, 1e4])[:, None]
    data = hide_entries(signal, 0.4, random_state=0)
    model = AssistCompleter(2, series="pooled", smoothing=0, random_state=0)
    assert data.error(model.fit_transform(data.Y * units) / units) < 0.1 * signal.std()
    assert model.scale_[0] == 2


def test_new_slices_are_filled_from_the_other_axes():
    model = completer(interpolate=True).fit(np.delete(DATA.Y, 5, axis=0))
    assert np.abs(model.transform(DATA.Y[5:6]) - DATA.truth[5]).mean() < 0.03


@pytest.mark.filterwarnings("ignore")
def test_the_whole_tensor_is_never_formed():
    at = np.random.default_rng(0).integers(2000, size=(3, 5000))
    model = completer(resolution=2, smoothing=0.7, scale=(2,), max_iter=20).fit(DATA.Y)  # compiles
    tracemalloc.start()
    try:
        model.fit((*at, at[0] / 2000)).predict(*at)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2000**3 / 100


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_pooled_fit_of_sparse_counts_does_not_stop_at_a_constant(seed):
    rng = np.random.default_rng(0)
    rate = np.einsum("ir,jr,kr", *(rng.exponential(0.5, (side, 3)) for side in (60, 50, 17)))
    data = hide_entries(np.log1p(rng.poisson(rate)), 0.2, random_state=0)
    model = completer(ridge=1.0, series="pooled", resolution=8, tol=6e-3, random_state=seed)
    model.set_params(levels="quantile", interpolate=True)
    assert np.corrcoef(model.fit(data.Y).denoised().ravel(), rate.ravel())[0, 1] > 0.8


def test_real_counts_are_completed_better_than_by_tuned_cp(data_dir):
    data = hide_entries(load_tensor("Birmingham"), 0.4, random_state=1001)
    rival = CP("auto", center=False, n_folds=1, random_state=0).fit_transform(data.Y)
    assert data.error(AssistCompleter(random_state=0).fit_transform(data.Y)) < data.error(rival)

"""`.paper()` against Algorithm 1 written out plainly."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import assist_cvx
from assist_cvx import AssistCompleter, AssistCompleterCV
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.primal import CvxpyStep, NativeStep
from assist_cvx.completion.settings import FixedSettings
from assist_cvx.method.losses import LOSSES
from assist_cvx.problems.images import load_balloon
from assist_cvx.problems.matrices import hide_entries, max_graphon, single_index_matrix

RNG = np.random.default_rng(0)
NOISY = single_index_matrix(12, steepness=1, random_state=0)[:, :9] + 0.2 * RNG.normal(size=(12, 9))
Y = hide_entries(NOISY, 0.25, random_state=0).Y


def algorithm_1(Y, rank, H, rng):
    seen = np.nonzero(~np.isnan(Y))
    low, high = Y[seen].min(), Y[seen].max()
    y, ridge, signs = 2 * (Y[seen] - low) / (high - low) - 1, 1 / len(seen[0]), []
    for level in np.arange(1 - H, H) / H:  # the signs at -1 and 1 cancel
        S, Lambda, rho = 0.01 * rng.standard_normal(Y.shape), np.zeros(Y.shape), 0.01
        while True:
            B, b = cp.Variable(Y.shape), cp.Variable()
            loss = np.abs(y - level) @ cp.pos(1 - cp.multiply(np.sign(y - level), B[seen] + b))
            coupling = rho * cp.sum_squares(B - S) + cp.sum(cp.multiply(Lambda, B - S))
            cp.Problem(cp.Minimize(loss + ridge * cp.sum_squares(B) + coupling)).solve("CLARABEL")
            U, values, Vt = np.linalg.svd(B.value + Lambda / (2 * rho))
            before, S = S, U[:, :rank] * values[:rank] @ Vt[:rank]
            Lambda, rho = Lambda + 2 * rho * (B.value - S), 1.1 * rho
            if max(map(np.linalg.norm, (B.value - S, S - before))) <= 2e-3 * np.linalg.norm(S):
                break
        signs.append(np.sign(S + b.value))
    return low + (np.sum(signs, axis=0) / (2 * H + 1) + 1) / 2 * (high - low)


@pytest.fixture(scope="module")
def plain():
    return algorithm_1(Y, 2, 3, np.random.default_rng(np.random.RandomState(0).randint(2**31 - 1)))


@pytest.mark.parametrize("options", [{}, {"solver": "native"}])
def test_the_preset_is_algorithm_1(plain, options):
    model = AssistCompleter.paper(2, resolution=3, random_state=0, **options).fit(Y)
    assert model.solver_ == options.get("solver", "SCS")
    assert np.isclose(model.denoised(), plain).mean() > 0.97


@pytest.mark.parametrize("loss", LOSSES)
def test_both_primal_steps_agree_for_any_loss_and_with_repeated_entries(loss):
    rng = np.random.default_rng(1)
    observed = Observed.of((*rng.integers(5, size=(2, 60)), rng.uniform(-1, 1, 60)), (6, 5))
    offset, results = rng.normal(size=(1, 6, 5)), []
    for kind, solver in ((NativeStep, "native"), (CvxpyStep, "CLARABEL")):
        step = kind(observed, observed.values - 0.2, FixedSettings(LOSSES[loss], 0, solver), 0.2)
        for strength in (0.3, 0.5):  # the second step has a tangent to the loss's minus part
            B = step.solve(np.arange(1), offset, np.array([strength]), rough=False)
        results.append(np.append(B, step.intercept))
    assert_allclose(*results, atol=0.02)


def test_the_preset_is_an_ordinary_estimator_with_the_papers_values(tmp_path):
    model = AssistCompleter.paper(2, solver="native", random_state=0)
    filled = model.fit_transform(Y)
    assert type(model) is AssistCompleter
    assert (model.ridge_, model.resolution_) == (1 / 81, 9)
    assert_array_equal(clone(model).fit_transform(Y), filled)
    assist_cvx.save(model, tmp_path / "model.assist")
    loaded = assist_cvx.load(tmp_path / "model.assist")
    assert loaded.get_params() == model.get_params()
    assert_array_equal(loaded.transform(Y[:2]), model.transform(Y[:2]))


def test_options_override_the_paper_or_are_refused_by_name():
    def fit(**options):
        return AssistCompleter.paper(2, solver="native", random_state=0, **options).fit(Y)

    for options in ({"loss": "psi"}, {"ridge": 0.1}, {"rho": 1.0}, {"interpolate": True}):
        assert not np.allclose(fit(**options).denoised(), fit().denoised())
    with pytest.raises(ValueError, match='ridge_on="factors"'):
        fit(series="pooled")


def test_cross_validation_tunes_the_rank_alone():
    data = hide_entries(np.sign(single_index_matrix(30, random_state=0)), 0.3, random_state=0)
    options = {"solver": "native", "random_state": 0}
    model = AssistCompleterCV.paper([1, 2, 12], resolutions=[2], **options).fit(data.Y)
    assert model.cv_results_["param_rank"] == [1, 2, 12]
    assert model.rank_ == 2
    assert_array_equal(model.cv_results_["criterion"], model.cv_results_["mean_test_error"])
    alone = AssistCompleter.paper(2, resolution=2, **options).fit(data.Y)
    assert_array_equal(model.denoised(), alone.denoised())


def test_new_rows_and_tensors_are_filled():
    model = AssistCompleter.paper(2, solver="native", random_state=0)
    data = hide_entries(max_graphon(40), 0.4, random_state=0)
    filled = model.fit(np.delete(data.Y, [10, 25], axis=0)).transform(data.Y[[10, 25]])
    assert np.abs(filled - data.truth[[10, 25]]).mean() < 0.02
    cube = hide_entries(np.maximum.outer(max_graphon(9), np.arange(8) / 8), 0.3, random_state=0)
    assert cube.error(model.fit_transform(cube.Y)) < 0.3 * cube.truth.std()


def test_the_balloon_has_about_the_published_error(data_dir):
    data = hide_entries(load_balloon(), 0.8, random_state=0)
    model = AssistCompleter.paper(4, solver="native", random_state=0)
    assert data.error(model.fit_transform(data.Y)) == pytest.approx(0.0422, rel=0.15)

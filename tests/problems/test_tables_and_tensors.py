import numpy as np
import pytest

from assist_cvx.problems import load_table, load_tensor, tensor_model


@pytest.mark.parametrize(
    ("load", "name", "shape", "missing", "span"),
    [
        (load_table, "flu", (273, 79), 0.8, (-2, 11)),
        (load_table, "Davis", (68, 442), 0, (5, 10.8)),
        (load_table, "Jester", (1000, 100), 0.26, (-9.95, 9.9)),
        (load_table, "Birmingham", (30, 1386), 0.15, (1, 4327)),
        (load_tensor, "Hangzhou", (80, 25, 108), 0.03, (1, 3334)),
        (load_tensor, "MRN", (68, 68, 114), 0, (0, 1)),
        (load_tensor, "NIPS", (100, 200, 17), 0, (0, 2.2)),
    ],
)
def test_real_arrays_have_their_shape_gaps_and_range(data_dir, load, name, shape, missing, span):
    array = load(name)
    assert array.shape == shape
    assert np.isnan(array).mean() == pytest.approx(missing, abs=0.01)
    assert (np.nanmin(array), np.nanmax(array)) == pytest.approx(span, abs=0.01)


@pytest.mark.parametrize(("model", "noise"), [(1, 0.173), (2, 0.15), (3, 0.058), (4, 0.15)])
def test_tensor_models_have_their_noise(model, noise):
    data = tensor_model(model, 20, 0.7, random_state=0)
    assert np.isnan(data.Y).mean() == pytest.approx(0.7)
    assert np.nanstd(data.Y - data.truth) == pytest.approx(noise, rel=0.05)

import numpy as np
import pytest
from sklearn.svm import LinearSVC

from assist_cvx.problems import TURNING, turning_levels


@pytest.mark.parametrize("kind", TURNING)
def test_the_scale_the_noise_and_the_planted_entries(kind):
    data = turning_levels(kind, 4000, 5, noise=0.3, n_test=10, random_state=0)
    assert data.f.std() == pytest.approx(1, abs=0.05)
    assert (data.y - data.f).std() == pytest.approx(0.3, abs=0.02)
    assert max(data.regions.any(axis=k).sum() for k in (0, 1)) == TURNING[kind][1]
    idle = data.X[:, data.regions == 0]
    assert np.abs(np.corrcoef(data.f, idle.T)[0, 1:]).max() < 0.06
    other_size = turning_levels(kind, 7, 5, noise=0.3, n_test=10, random_state=0)
    np.testing.assert_array_equal(data.f_test, other_size.f_test)


@pytest.mark.parametrize("kind", TURNING)
def test_level_sets_are_half_spaces_that_turn_but_for_the_controls(kind):
    data = turning_levels(kind, 1500, 3, random_state=1)
    X, directions, accuracies = data.X.reshape(1500, -1), [], []
    for level in np.quantile(data.f, [0.2, 0.8]):
        model = LinearSVC(C=100).fit(X, data.f > level)
        accuracies.append(model.score(X, data.f > level))
        directions.append(model.coef_[0] / np.linalg.norm(model.coef_))
    assert (min(accuracies) > 0.99) == (kind != "largest")
    if kind != "largest":
        assert (directions[0] @ directions[1] > 0.99) == (kind == "parallel")


@pytest.mark.parametrize(
    ("bad", "message"), [({"kind": "spiral"}, "ratio"), ({"d": 2}, "d "), ({"noise": -1}, "noise")]
)
def test_bad_settings_are_named(bad, message):
    with pytest.raises(ValueError, match=message):
        turning_levels(**{"kind": "fan", "n": 10} | bad)

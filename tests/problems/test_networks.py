import pickle

import numpy as np
import pytest

from assist_cvx.problems import PATTERNS, network, pattern_regions


def test_patterns_have_their_stated_geometry():
    cross, block, star, circle = map(pattern_regions, PATTERNS)
    assert (cross > 0).sum() == 4 * 4 * 8
    assert not cross[32:36, 32:36].any()
    assert np.bincount(block.ravel())[1:].tolist() == [81, 100, 100, 100]
    assert [star[14, 28], star[25, 48], star[45, 45]] == [1, 2, 3]
    assert (star > 0).sum() == pytest.approx(5 * 18 * 7 * np.sin(np.pi / 5), rel=0.1)
    assert (circle > 0).sum() == pytest.approx(np.pi * 17**2, rel=0.02)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_edges_are_their_function_plus_symmetric_noise(pattern):
    data = pickle.loads(pickle.dumps(network(pattern, 50, sigma=0.5, random_state=0)))
    np.testing.assert_array_equal(data.X, data.X.swapaxes(1, 2))
    shuffled = pattern_regions(pattern)[np.ix_(data.permutation, data.permutation)]
    np.testing.assert_array_equal(data.regions, shuffled)
    assert data.X[:, data.regions == 0].std() == pytest.approx(0.5, rel=0.02)
    for region, function in enumerate(data.functions, start=1):
        noise = data.X[:, data.regions == region] - function((data.f + 1) / 2)[:, None]
        assert np.sqrt(np.mean(noise**2)) == pytest.approx(0.5, rel=0.1)


def test_labels_have_mean_f():
    data = network("cross", 1000, n_test=0, random_state=1)
    assert np.polyfit(data.f, data.y, 1) == pytest.approx([1, 0], abs=0.1)


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match="cross, block, star, circle"):
        network("square")
    with pytest.raises(ValueError, match="sigma"):
        network("star", sigma=-1)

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


def test_without_symmetry_every_arm_and_quadrant_is_a_subregion():
    cross, block, star, circle = (pattern_regions(name, symmetric=False) for name in PATTERNS)
    assert np.bincount(cross.ravel())[1:].tolist() == [32] * 4
    np.testing.assert_array_equal(block, pattern_regions("block"))
    assert star[[14, 25, 45, 48, 29], [28, 48, 45, 24, 14]].tolist() == [1, 2, 3, 4, 5]
    assert np.bincount(circle.ravel())[1:] == pytest.approx([np.pi * 17**2 / 4] * 4, rel=0.02)


def test_given_functions_come_first_and_mirror_entries_have_their_own_noise():
    data = network("star", 50, sigma=0.01, symmetric=False, functions=[np.exp], random_state=0)
    assert len(data.functions) == 5
    strength = data.X[:, data.regions == 1].mean(axis=1)
    np.testing.assert_allclose(strength, np.exp((data.f + 1) / 2), atol=0.005)
    inactive = np.triu(data.regions + data.regions.T == 0, 1)
    mirrored = np.corrcoef(data.X[:, inactive].ravel(), data.X.swapaxes(1, 2)[:, inactive].ravel())
    assert abs(mirrored[0, 1]) < 0.02


def test_in_the_drafts_model_the_probability_picks_one_subregion():
    data = network("block", 40, sigma=0, symmetric=False, model="draft", random_state=0)
    assert data.regions.any(axis=0).sum() == 46
    for X, p in zip(data.X, (data.f + 1) / 2, strict=True):
        picked = data.regions == 1 + int(5 * p)
        np.testing.assert_allclose(X, (data.regions > 0) + picked * (p - 0.5) ** 2)


def test_labels_have_mean_f():
    data = network("cross", 1000, n_test=0, random_state=1)
    assert np.polyfit(data.f, data.y, 1) == pytest.approx([1, 0], abs=0.1)


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match="cross, block, star, circle"):
        network("square")
    with pytest.raises(ValueError, match="sigma"):
        network("star", sigma=-1)
    with pytest.raises(ValueError, match="text, draft"):
        network("star", model="paper")
    with pytest.raises(ValueError, match="2 subregions"):
        network("cross", functions=[np.exp] * 4)

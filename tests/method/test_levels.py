"""Placing the levels, and reading an estimate from their scores."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from assist_cvx.method.levels import (
    ResponseRange,
    level_grid,
    place_levels,
    probability_levels,
    read_levels,
)

RNG = np.random.default_rng(0)
RESPONSES = {
    "lognormal": RNG.lognormal(size=300),
    "mostly zero": RNG.exponential(size=300) * (RNG.random(300) < 0.1),
    "five values": RNG.choice([1.0, 2, 3, 4, 5], 300, p=[0.7, 0.2, 0.05, 0.03, 0.02]),
    "two values": np.arange(300.0) % 2,
}


def on_unit(y):
    return ResponseRange.of(y).to_unit(y)


@pytest.mark.parametrize("name", RESPONSES)
@pytest.mark.parametrize("resolution", [1, 4, 20])
def test_levels_rise_strictly_from_end_to_end(name, resolution):
    levels = place_levels(on_unit(RESPONSES[name]), None, resolution, "quantile")
    assert len(levels) == 2 * resolution + 1
    assert_allclose(levels[[0, -1]], [-1, 1])
    assert np.diff(levels).min() > 0


def test_levels_follow_the_responses_without_leaving_the_tail():
    y = on_unit(RESPONSES["lognormal"])
    levels = place_levels(y, None, 10, "quantile")
    assert np.histogram(y, levels)[0].max() < np.histogram(y, level_grid(10))[0].max() / 2
    assert np.diff(levels).max() < 0.35


def test_a_whole_weight_places_levels_as_a_repeat_does():
    y, counts = on_unit(RESPONSES["lognormal"]), np.arange(300) % 3 + 1
    assert_allclose(
        place_levels(y, counts, 5, "quantile"), place_levels(y.repeat(counts), None, 5, "quantile")
    )


@pytest.mark.parametrize("n", [50, 5000])
def test_probability_levels_reach_one_sample_in_n(n):
    shares = (probability_levels(10, n) + 1) / 2
    assert 0 == shares[0] < shares[1] < 1 / n
    assert_allclose(shares, 1 - shares[::-1], atol=1e-12)


def test_scores_that_are_straight_in_the_level_are_read_exactly():
    levels, truth = np.array([-1, -0.9, -0.5, 0.2, 0.3, 1]), np.linspace(-0.99, 0.99, 50)
    assert_allclose(read_levels(3 * (truth - levels[:, None]), levels, interpolate=True), truth)


def test_levels_that_cross_are_read_in_order_and_within_a_step_of_the_signs():
    rng, levels = np.random.default_rng(1), level_grid(5)
    scores = rng.uniform(-1, 1, 200) - levels[:, None] + rng.normal(0, 0.4, (11, 200))
    scores[0], scores[-1] = np.inf, -np.inf
    estimates = read_levels(scores, levels, interpolate=True)
    assert_array_equal(estimates, read_levels(rng.permutation(scores), levels, interpolate=True))
    assert np.abs(estimates - read_levels(scores, levels, interpolate=False)).max() < 0.2


def test_estimates_keep_rising_beyond_the_outermost_fitted_level():
    levels, index = level_grid(5), np.linspace(-6, 6, 2001)
    scores = index - levels[:, None]
    scores[0], scores[-1] = np.inf, -np.inf
    estimates = read_levels(scores, levels, interpolate=True)
    assert 0 < np.diff(estimates).min() <= np.diff(estimates).max() < 1.01 * (index[1] - index[0])
    assert np.abs(estimates).max() < 1


def test_only_a_lone_stray_is_drawn_in():
    y, ones = np.append(np.linspace(0, 1, 40), 1e6), np.ones(41)
    assert ResponseRange.without_a_stray(y, ones).high < 2.1
    assert ResponseRange.without_a_stray(np.append(y, 1e6), np.ones(42)).high == 1e6

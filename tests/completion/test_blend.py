"""What the sign series is blended with, and the held-out entries that weigh it."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from assist_cvx import AssistCompleter, AssistCompleterCV
from assist_cvx.completion import blend
from assist_cvx.completion.folds import hold_out, like_the_gaps
from assist_cvx.completion.gaussian import Conditional
from assist_cvx.completion.interpolation import between_neighbours
from assist_cvx.completion.observed import Observed


def hide(whole, share=0.2):
    return np.where(np.random.default_rng(1).random(whole.shape) < share, np.nan, whole)


def rmse(found, whole, given):
    return np.sqrt(np.mean((found - whole)[np.isnan(given)] ** 2))


def curved(rows):
    x, z = np.random.default_rng(0).uniform(-2, 2, (2, rows))
    return np.column_stack([x, 100 * np.cos(2 * x), z, x * z, x + z])


def test_conditional_means_are_the_textbook_ones_with_or_without_a_column():
    rng = np.random.default_rng(0)
    root, mean, table = (
        rng.normal(size=(5, 9)),
        rng.normal(size=5),
        hide(rng.normal(size=(9, 5)), 0.4),
    )
    covariance = root @ root.T

    def textbook(row):
        seen = ~np.isnan(row)
        block = covariance[np.ix_(seen, seen)]
        return mean + covariance[:, seen] @ np.linalg.solve(block, (row - mean)[seen])

    given = Conditional(table, mean, covariance)
    assert_allclose(given.filled, [textbook(row) for row in table])
    table[:, 2] = np.nan
    assert_allclose(given.without(2), [textbook(row) for row in table])


def test_the_weights_solve_least_squares_on_the_simplex():
    errors = np.random.default_rng(0).normal(size=(6, 7, 4)) + np.array([0, 0, 1, 3])
    for found, matrix in zip(
        blend._on_the_simplex(errors.mT @ errors, range(4)), errors, strict=True
    ):
        w = cp.Variable(4, nonneg=True)
        cp.Problem(cp.Minimize(cp.sum_squares(matrix @ w)), [cp.sum(w) == 1]).solve("CLARABEL")
        assert_allclose(found, w.value, atol=1e-4)


def test_neighbours_carry_a_shared_season_through_a_gap_and_past_the_end():
    rng = np.random.default_rng(0)
    whole = rng.uniform(1, 50, (12, 1)) * np.sin(np.arange(60)) + rng.normal(0, 99, (12, 1))
    given = whole.copy()
    given[0, 10:20] = given[1, 55:] = np.nan
    model = AssistCompleter(2, ridge=0.1, scale="rows", blend={"neighbours_1": 1}, random_state=0)
    lines = pd.DataFrame(given).interpolate(axis=1).to_numpy()
    assert rmse(model.fit_transform(given), whole, given) < 0.1 * rmse(lines, whole, given)


def test_neighbours_are_joined_by_straight_lines_if_nothing_is_shared():
    sequence = np.array([[np.nan, 1, np.nan, np.nan, 7, np.nan], [np.nan] * 6])
    assert_allclose(between_neighbours(sequence, 1), [[1, 1, 3, 5, 7, 7], [np.nan] * 6])


@pytest.mark.parametrize("axis", [0, 1])
def test_runs_of_gaps_in_random_walks_are_filled_about_as_by_straight_lines(axis):
    rng = np.random.default_rng(0)
    whole = rng.normal(size=(25, 60)).cumsum(axis=1) + rng.normal(0, 5, (25, 1))
    given = np.where((np.arange(60) - rng.integers(52, size=(25, 1))) % 60 < 8, np.nan, whole)
    lines = pd.DataFrame(given).interpolate(axis=1, limit_direction="both").to_numpy()
    turn, model = np.asarray if axis else np.transpose, AssistCompleter(random_state=0)
    assert rmse(turn(model.fit_transform(turn(given))), whole, given) < 1.05 * rmse(
        lines, whole, given
    )
    assert model.blend_[f"neighbours_{axis}"].mean() > 0.5


def test_a_curved_relation_is_learnt_and_serves_new_rows_in_any_order():
    whole = curved(200)
    new = whole[150:].copy()
    new[:, 1] = np.nan
    model = AssistCompleter(random_state=0).fit(hide(whole[:150], 0.1))
    assert model.blend_["regression"][1] > 0.5
    assert rmse(model.transform(new), whole[150:], new) < 0.3 * whole[:, 1].std()
    assert_allclose(model.transform(new[::-1])[::-1], model.transform(new), atol=1)


def test_yes_or_no_answers_are_filled_with_their_probabilities():
    rng = np.random.default_rng(0)
    chances = 1 / (1 + np.exp(-rng.normal(1, 0.5, 12) - 0.5 * rng.normal(size=(200, 1))))
    given = hide((rng.random(chances.shape) < chances).astype(float))
    for options in ({}, {"blend": False}):
        filled = AssistCompleter(random_state=0, **options).fit_transform(given)
        assert rmse(filled, chances, given) < 0.13  # answers filled as certain would give 0.3


def test_folds_copy_runs_of_gaps_and_leave_scattered_ones_to_chance():
    rng = np.random.default_rng(0)
    whole = rng.normal(size=(60, 40))
    runs = Observed.of(
        np.where((np.arange(40) - rng.integers(33, size=(60, 1))) % 40 < 7, np.nan, whole)
    )
    for fold in like_the_gaps(runs, hold_out(runs, 3, 0), 0):
        held = ~np.isnan(runs[fold].dense())
        assert (held[:, 1:] & held[:, :-1]).sum() > 0.7 * held.sum()
    scattered = Observed.of(hide(whole))
    folds = hold_out(scattered, 3, 0)
    assert like_the_gaps(scattered, folds, 0) is folds


@pytest.mark.parametrize(
    "model",
    [AssistCompleter(), AssistCompleterCV(cv=2), AssistCompleter.paper(2, solver="auto")],
    ids=["tuned", "cv", "paper"],
)
@pytest.mark.filterwarnings("ignore:Some columns vary")
def test_the_resolved_parameters_refit_the_model_with_no_tuning(model):
    given = hide(curved(50))
    filled, resolved = model.set_params(random_state=0).fit_transform(given), model.resolved_params_
    assert set(resolved) == set(AssistCompleter().get_params())
    assert not any(isinstance(value, str) and value == "auto" for value in resolved.values())
    assert_array_equal(AssistCompleter(**resolved).fit_transform(given), filled)


def test_a_given_rank_or_ridge_is_blended_only_on_request():
    given = hide(curved(50))
    for settings in ({"rank": 2}, {"ridge": 0.3, "scale": "columns"}):
        assert AssistCompleter(**settings, random_state=0).fit(given).blend_ == {}
    asked = AssistCompleter(2, ridge=0.3, scale="columns", blend=True, random_state=0)
    assert "regression" in asked.fit(given).blend_


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"blend": {"trees": 1}}, "no predictor 'trees'"),
        ({"blend": {"series": [1, 2]}}, "each of 5 columns"),
        ({"blend": {"series": -1}}, "from 0 up"),
        ({"blend": "yes"}, "blend must be"),
        ({"blend": True, "target": "median"}, 'target="mean"'),
        ({"symmetric": True}, "square"),
        ({"resolution": 1001}, "at most 1,000"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        AssistCompleter(**settings).fit(curved(20))

"""Fills that could be true: ranges, symmetry, categories, and new rows unlike the fitted ones."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from assist_cvx import AssistCompleter

RNG = np.random.default_rng(0)
SIZE = RNG.normal(size=(100, 1))
PEOPLE = pd.DataFrame(
    (SIZE + 0.2 * RNG.normal(size=(100, 4))) * [9, 12, 0.05, -800] + [170, 70, 0.9, 0],
    columns=["height", "weight", "ratio", "balance"],
).assign(rate=np.exp(2 * SIZE[:, 0]))
GIVEN = PEOPLE.mask(RNG.random(PEOPLE.shape) < 0.15)
POINTS = RNG.normal(size=(16, 2))
DISTANCES = cdist(POINTS, POINTS)
SETTINGS = [{}, {"rank": 2, "ridge": 0.05, "scale": "columns", "interpolate": True}]


def quick(**settings):
    return AssistCompleter(**{**SETTINGS[1], **settings}, random_state=0)


@pytest.mark.parametrize("settings", SETTINGS)
def test_estimates_stay_within_their_columns_range(settings):
    model = AssistCompleter(**settings, random_state=0).fit(GIVEN)
    for found in (model.denoised(), model.transform(GIVEN[::-1])):
        assert (found >= GIVEN.min()).all(axis=None)
        assert (found <= GIVEN.max()).all(axis=None)


def test_a_given_ridge_on_mixed_units_names_scale_at_the_users_line():
    with pytest.warns(UserWarning, match='scale="columns"') as caught:
        AssistCompleter(2, ridge=0.3, random_state=0).fit_transform(GIVEN)
    assert {warning.filename for warning in caught if "scale=" in str(warning.message)} == {
        __file__
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        AssistCompleter(2, ridge=0.3, random_state=0).fit(DISTANCES[:12])


@pytest.mark.parametrize("settings", [{}, {"rank": 4, "ridge": 0.003, "series": "pooled"}])
def test_a_symmetric_table_comes_back_symmetric(settings):
    gaps = np.triu(np.random.default_rng(0).random((16, 16)) < 0.25, 1)
    model = AssistCompleter(**settings, random_state=0)
    filled = model.fit_transform(np.where(gaps | gaps.T, np.nan, DISTANCES))
    assert_array_equal(filled, filled.T)
    assert np.abs(filled - DISTANCES)[gaps].mean() < 0.4 * DISTANCES.std()
    assert_allclose(model.predict(*np.nonzero(gaps)), filled[gaps], rtol=1e-5)
    gaps[0, 5] = gaps[1, 7] = True
    again = model.transform(np.where(gaps | gaps.T, np.nan, DISTANCES))
    assert_array_equal(again, again.T)


def test_a_gap_takes_its_mirror_image_if_the_table_is_or_is_declared_symmetric():
    upper = np.triu(np.ones((16, 16), bool), 1)
    some = np.where(upper & (np.random.default_rng(0).random((16, 16)) < 0.3), np.nan, DISTANCES)
    assert_array_equal(AssistCompleter(random_state=0).fit_transform(some), DISTANCES)
    declared = AssistCompleter(2, ridge=0.1, symmetric=True)
    assert_array_equal(declared.fit_transform(np.where(upper, np.nan, DISTANCES)), DISTANCES)
    some[3, 0] = some[0, 3] = 1.0
    some[0, 3] += 0.01
    assert not AssistCompleter(2, random_state=0).fit(some).symmetric_
    names = list("abcdefghijklmnop")
    with pytest.raises(ValueError, match="same order"):
        declared.fit(pd.DataFrame(some, names, names[::-1]))


@pytest.mark.parametrize("codes", [[10, 20, 70], ["north", "south", "east"]])
def test_unordered_categories_are_left_alone_with_a_notice(codes):
    site = pd.Series(codes * 33 + [None], dtype="category")
    with pytest.warns(UserWarning, match="'site'"):
        filled = (model := quick()).fit_transform(GIVEN.assign(site=site))
    pd.testing.assert_series_equal(filled.site, site.rename("site"))
    assert filled.drop(columns="site").notna().all(axis=None)
    assert model.denoised().site.isna().all()
    assert np.isnan(model.predict(99, "site"))
    from_a_file = GIVEN.assign(site=site.astype(object))[97:].iloc[:, ::-1]
    with pytest.warns(UserWarning, match="'site'"):
        assert model.transform(from_a_file).site.tolist()[:2] == codes[1:]


@pytest.mark.parametrize("settings", SETTINGS)
@pytest.mark.parametrize(("rows", "kept"), [(1, 0), (30, 0), (30, 1)])
def test_a_shifted_column_does_not_spoil_one_that_new_rows_lack(settings, rows, kept):
    table = PEOPLE.assign(year=np.r_[2015 + np.arange(70) % 4, [2030] * 30])
    new = table[70 : 70 + rows].copy()
    new.iloc[kept:, 1] = np.nan
    model = AssistCompleter(**settings, random_state=0).fit(table[:70])
    with pytest.warns(UserWarning, match="'year'"):
        assert (model.transform(new).weight - table.weight).abs().mean() < 5


def test_a_column_that_was_empty_at_the_fit_is_set_aside_and_filled_in_its_own_units():
    with pytest.warns(UserWarning, match="'cost'"):
        model = quick().fit(PEOPLE[:90].assign(cost=np.nan))
    new = PEOPLE[90:93].assign(weight=np.nan, cost=[5000, np.nan, 5200])
    with pytest.warns(UserWarning, match="'cost'"):
        filled = model.transform(new)
    assert_allclose(filled.weight, model.transform(new.assign(cost=np.nan)).weight)
    assert filled.cost[91] == 5100


@pytest.mark.filterwarnings("ignore:Nothing is observed")
def test_rows_that_are_completed_alone_keep_the_units_of_a_column_that_they_lack():
    other = (PEOPLE * [1, 1, -1, -1, 1]).assign(weight=np.nan, height=lambda t: 500 - t.height)
    given = other.mask(GIVEN.isna())
    filled = quick().fit(GIVEN).transform(given)
    assert (filled.height - other.height)[given.height.isna()].abs().mean() < 4
    assert filled.weight.between(GIVEN.weight.min(), GIVEN.weight.max()).all()


@pytest.mark.parametrize(
    "names", [range(2001, 2006), range(5), pd.date_range("2024", periods=5), np.arange(5) / 2]
)
def test_names_that_a_file_turned_into_text_are_still_the_fitted_columns(names):
    given = GIVEN.set_axis(names, axis=1)
    text = given.set_axis(given.columns.astype(str), axis=1)
    expected = quick().fit(given[:90]).transform(given[90:93]).to_numpy()
    assert_array_equal(quick().fit(given[:90]).transform(text.iloc[90:93, ::-1]), expected)
    assert_array_equal(quick().fit(text[:90]).transform(given.iloc[90:93, ::-1]), expected)


def test_set_output_puts_no_fitted_names_on_other_columns():
    model = quick().set_output(transform="pandas").fit(GIVEN)
    with pytest.raises(ValueError, match="set_output"):
        model.transform(GIVEN.iloc[:, ::-1].rename(columns=str.upper))


def test_a_polars_frame_has_names_and_categories_too():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({name: column.to_numpy() for name, column in GIVEN.items()}).fill_nan(None)
    model = quick().fit(frame[:90])
    assert list(model.feature_names_in_) == list(GIVEN)
    expected = quick().fit(GIVEN[:90]).transform(GIVEN[90:])
    assert_array_equal(model.transform(frame[90:].select(frame.columns[::-1])), expected)
    with pytest.raises(ValueError, match="no column labelled 'mass'"):
        model.transform(frame.rename({"weight": "mass"}))
    with pytest.warns(UserWarning, match="'site'"):
        quick().fit(frame.with_columns(site=pl.Series(["10", "70"] * 50, dtype=pl.Categorical)))

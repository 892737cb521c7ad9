"""Tables as people hold them: units, new rows, labels and long form."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.estimator_checks import check_estimator

import assist_cvx
from assist_cvx import AssistCompleter, AssistCompleterCV, Target
from assist_cvx.completion import validation

RNG = np.random.default_rng(0)
WHOLE = pd.DataFrame(RNG.normal(size=(90, 2)) @ RNG.normal(size=(2, 9)) + np.arange(9))
WHOLE.columns = list("abcdefghi")
GIVEN = WHOLE.mask(RNG.random(WHOLE.shape) < 0.25)
LONG = ("user", "item", "rating")


def completer(**settings):
    usual = {"rank": 3, "ridge": 0.02, "series": "pooled", "scale": "columns", "interpolate": True}
    return AssistCompleter(**{**usual, **settings}, random_state=0)


def error(found, rows=slice(None)):
    return np.abs(np.asarray(found) - WHOLE.values[rows])[GIVEN.isna().values[rows]].mean()


def ratings():
    table = GIVEN.set_axis(np.arange(90) * 7 + 100).rename_axis(index="user", columns="item")
    return table.stack().dropna().rename("rating").reset_index().sample(frac=1, random_state=0)


@pytest.mark.parametrize("axis", [0, 1])
def test_lines_in_different_units_are_found_and_scaled(axis):
    units = 10.0 ** np.array([5, 0, 0, 1, 0, -3, 0, 0, -1])
    turn = np.asarray if axis else np.transpose
    model = AssistCompleter(random_state=0)
    assert error(turn(model.fit_transform(turn(GIVEN.values * units))) / units) < 0.1
    assert model.scale_[0] == axis


def test_a_constant_column_stays_constant_beside_large_ones():
    table = (1e4 * GIVEN).assign(same=np.where(GIVEN.a.isna(), np.nan, 0.001))
    assert_allclose(completer().fit_transform(table).same, 0.001)


def test_no_unit_is_too_large_or_too_small():
    for unit in (1e200, 1e-200):
        assert error(completer(ridge="auto").fit_transform(GIVEN * unit) / unit) < 0.1


def test_skewed_counts_are_filled_without_bias():
    rng = np.random.default_rng(1)
    means = np.exp(rng.normal(3, 1.5, (30, 1)) + rng.normal(0, 0.7, 120))
    hidden = rng.random(means.shape) < 0.3
    filled = AssistCompleter(random_state=0).fit_transform(
        np.ma.array(rng.poisson(means), mask=hidden)
    )
    assert np.abs(filled - means)[hidden].mean() < 0.15 * means.mean()
    assert filled[hidden].mean() == pytest.approx(means[hidden].mean(), rel=0.05)


def test_interpolation_beats_steps():
    assert error(completer().fit_transform(GIVEN)) < error(
        completer(interpolate=False).fit_transform(GIVEN)
    )


@pytest.mark.parametrize("scale", ["none", "columns"])
@pytest.mark.parametrize(("target", "share"), [("median", 0.5), (Target.quantile(0.85), 0.85)])
def test_a_quantile_target_has_its_coverage(scale, target, share):
    rng = np.random.default_rng(0)
    seen, fresh = np.linspace(1, 2, 20) * rng.exponential(size=(2, 150, 20))
    model = completer(rank=1, ridge=5.0, scale=scale, levels="quantile", target=target)
    assert np.mean(fresh <= model.fit(seen).denoised()) == pytest.approx(share, abs=0.04)


def test_a_declared_target_is_in_the_tables_units():
    seen = 1000 * np.random.default_rng(0).exponential(size=(300, 6))
    narrow, wide = (
        completer(rank=1, ridge=50.0, target=Target(lambda r, at=at: cp.huber(r, at))).fit(seen)
        for at in (10, 1e5)
    )
    assert narrow.denoised().mean() == pytest.approx(np.median(seen), rel=0.1)
    assert wide.denoised().mean() == pytest.approx(seen.mean(), rel=0.1)


@pytest.mark.parametrize(
    "settings", [{}, {"series": "free", "ridge": 0.1}, {"smoothing": 0.95}, {"scale": "both"}]
)
def test_new_rows_are_filled_from_the_fitted_columns_alone_or_together(settings):
    model = completer(**settings).fit(GIVEN[:70])
    alone = pd.concat([model.transform(GIVEN[i : i + 1]) for i in range(70, 90)])
    of_means = error(GIVEN[70:].fillna(GIVEN[:70].mean()), slice(70, None))
    assert error(alone, slice(70, None)) < 0.35 * of_means
    assert_allclose(
        pd.concat(map(model.transform, (GIVEN[i : i + 2] for i in range(70, 90, 2)))),
        alone,
        atol=0.02,
    )
    assert error(model.transform(GIVEN[70:]), slice(70, None)) < 0.35 * of_means


def test_a_new_row_with_nothing_observed_is_an_average_one():
    with pytest.warns(UserWarning, match="Nothing is observed in row 0"):
        filled = completer().fit(GIVEN).transform(np.full((1, 9), np.nan))
    assert_allclose(filled[0], WHOLE.mean(), atol=0.3)


def test_columns_are_matched_by_name():
    model = completer().set_output(transform="pandas").fit(GIVEN[:70])
    for rows in (GIVEN[:70], GIVEN[70:]):
        pd.testing.assert_frame_equal(model.transform(rows.iloc[:, ::-1]), model.transform(rows))
    with pytest.raises(ValueError, match="no column labelled 'z'"):
        model.transform(GIVEN.rename(columns={"a": "z"}))
    with pytest.raises(ValueError, match="'a' are absent"):
        model.transform(GIVEN.drop(columns="a"))
    with pytest.raises(ValueError, match="No column has a name"):
        model.transform(GIVEN[:2].rename(columns=str.upper))


def test_whole_numbers_are_positions_unless_asked_by_label():
    model = completer().fit(GIVEN.set_axis(range(1, 91)))
    estimates = model.denoised()
    with pytest.warns(UserWarning, match="positions"):
        assert model.predict(1, "b") == pytest.approx(estimates.iloc[1, 1])
    assert model.predict(1, 1, by="position") == pytest.approx(estimates.iloc[1, 1])
    assert model.predict(1, "b", by="label") == pytest.approx(estimates.loc[1, "b"])


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2024", periods=90, tz="Europe/Paris", name="day"),
        pd.period_range("2024", periods=90, freq="M"),
        pd.Index(pd.date_range("2024", periods=90).date),
        pd.MultiIndex.from_product([range(45), ["x", "y"]], names=["site", "arm"]),
    ],
    ids=lambda index: type(index).__name__,
)
def test_labels_come_back_from_a_model_file_and_can_be_asked_for(index, tmp_path):
    assist_cvx.save(completer().fit(GIVEN.set_axis(index)), tmp_path / "model.assist")
    model = assist_cvx.load(tmp_path / "model.assist")
    pd.testing.assert_index_equal(model.denoised().index, index)
    for asked in (index[3:5], list(index[3:5])):
        assert_allclose(model.predict(asked, "c"), model.denoised().c.iloc[3:5], rtol=1e-5)
    assert_allclose(model.predict(index[3], "c"), model.denoised().c.iloc[3], rtol=1e-5)


def test_a_long_table_is_completed_as_its_matrix_and_comes_back_long():
    model, table = completer(), ratings()
    filled = model.fit_transform(table, long=LONG)
    assert list(filled) == list(LONG)
    assert_array_equal(filled.rating, completer().fit_transform(GIVEN).values.ravel())
    gaps = filled[GIVEN.isna().values.ravel()]
    assert_allclose(model.predict(gaps.user, gaps.item, by="label"), gaps.rating, atol=1e-4)
    newcomer = model.transform(table[table.user == 100].assign(user="new"))
    assert_allclose(newcomer.rating, filled.rating[:9], atol=0.2)


def test_a_long_table_is_not_taken_unseen_for_a_matrix():
    table = ratings().assign(item=lambda t: t.item.map(ord))
    with pytest.warns(UserWarning, match="long="):
        completer().fit(table)
    assert completer().fit(table, long="none").matrix_shape_ == table.shape
    with pytest.raises(ValueError, match="needs one column 'film'"):
        completer().fit(table, long="user,film,rating")
    with pytest.raises(ValueError, match="'user' has no id"):
        completer().fit(table.mask(table == 100), long=LONG)


def test_a_failed_fit_leaves_the_old_model_whole():
    model = AssistCompleterCV([2], [0.1], [4], cv=2, random_state=0).fit(GIVEN)
    before = dict(vars(model))
    with pytest.raises(ValueError, match="dates"):
        model.fit(GIVEN.assign(day=pd.to_datetime(["2024-01-01", None] * 45)))
    assert all(vars(model)[name] is value for name, value in before.items())


@pytest.mark.parametrize("failures", [1, 3])
def test_a_collapsed_final_fit_is_started_again(failures, monkeypatch, recwarn):
    seeds, fit = [], validation.fit_array

    def unlucky(observed, settings, method):
        seeds.append(method.seed)
        series = fit(observed, settings, method)
        emptied = replace(series, factors=[0 * side for side in series.factors])
        return emptied if len(seeds) <= failures else series

    monkeypatch.setattr(validation, "fit_array", unlucky)
    found = completer(ridge="auto").fit_transform(GIVEN)
    assert len(set(seeds)) == min(failures + 1, 3)
    assert (error(found) < 0.1) == (failures == 1)
    assert any(w.category is ConvergenceWarning for w in recwarn) == (failures == 3)


@pytest.mark.parametrize("solver", ["native", "SCS"])
def test_threads_give_the_serial_results(solver):
    def fill(rank):
        return completer(rank=rank, ridge=0.5, resolution=2, solver=solver).fit_transform(
            GIVEN[:12]
        )

    with ThreadPoolExecutor(3) as pool:
        assert_array_equal(list(pool.map(fill, [1, 2, 3])), list(map(fill, [1, 2, 3])))


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks_pass_unless_they_call_predict_with_one_array():
    results = check_estimator(completer(rank=1, resolution=2), on_fail=None)
    failed = {
        r["check_name"]: repr(r["exception"].__cause__ or r["exception"])
        for r in results
        if r["status"] == "failed"
    }
    assert {name: why for name, why in failed.items() if "'columns'" not in why} == {}

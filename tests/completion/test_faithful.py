"""A completion keeps what was observed and declared, or says that it does not."""

import warnings
from decimal import Decimal

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from assist_cvx import AssistCompleter, Loss, Target

RNG = np.random.default_rng(0)
POINTS = RNG.normal(size=(11, 2))
DISTANCES = cdist(POINTS, POINTS)
WHOLE = 3 + RNG.normal(size=(30, 1)) + 0.3 * RNG.normal(size=(30, 4))
GIVEN = np.where(RNG.random(WHOLE.shape) < 0.15, np.nan, WHOLE)
ENDS = ("a", "b", "length")
LONG_NUMBERS = [7 * 10**18 + 3 * k for k in range(30)]


def quick(**settings):
    return AssistCompleter(
        **{"rank": 2, "ridge": 0.05, "resolution": 4, **settings}, random_state=0
    )


def edges(ids, flipped=slice(0)):
    """Most of one triangle, in a random order, with the ends of some edges swapped."""
    ends = np.random.default_rng(1).permutation(np.transpose(np.triu_indices(11, 1)))[:48]
    ends[flipped] = ends[flipped, ::-1].copy()
    a, b = ends.T
    return pd.DataFrame({"a": ids[a], "b": ids[b], "length": DISTANCES[a, b]})


@pytest.mark.parametrize("flipped", [slice(0), slice(None, None, 3)])
@pytest.mark.parametrize(
    "ids",
    [
        pd.Index(range(1, 12)),
        pd.Index(LONG_NUMBERS[:11]),
        pd.Index(list("abcdefghijk")),
        pd.CategoricalIndex(list("abcdefghijk")),
        pd.date_range("2024", periods=11),
    ],
)
def test_an_edge_list_is_the_matrix_of_its_ids(ids, flipped):
    table, model = edges(ids, flipped), quick(symmetric=True)
    matrix = np.full((11, 11), np.nan)
    matrix[ids.get_indexer(table.a), ids.get_indexer(table.b)] = table.length
    filled = model.fit_transform(table, long=ENDS)
    assert list(filled.b[:11]) == list(ids)
    assert_array_equal(filled.length, quick(symmetric=True).fit_transform(matrix).ravel())
    pd.testing.assert_frame_equal(model.transform(table), filled)
    fewer = model.transform(table[:-2]).length.to_numpy().reshape(11, 11)
    assert_array_equal(fewer, fewer.T)


@pytest.mark.parametrize("spelt", [int, str])
@pytest.mark.parametrize("first", [0, 1])
def test_a_frame_whose_axes_are_shifted_is_not_mirrored_by_position(first, spelt):
    wide = edges(np.arange(11) + first).pivot(index="a", columns="b", values="length")
    with pytest.raises(ValueError, match="same labels"):
        quick(symmetric=True).fit(wide.rename(columns=spelt))


def test_declared_symmetry_holds_for_another_triangle_in_another_order():
    names = list("abcdefghijk")
    lower = pd.DataFrame(np.where(np.tri(11), DISTANCES, np.nan), names, names)
    other = (2 * lower).iloc[::-1, np.roll(range(11), 4)]
    filled = quick(symmetric=True).fit(lower).transform(other)
    assert list(filled.index) == list(other.index)
    assert_array_equal(filled.loc[names, names], 2 * DISTANCES)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "column",
    [
        pd.Series(LONG_NUMBERS),
        pd.Series([None, *LONG_NUMBERS[1:]], dtype="Int64"),
        pd.Series([None, *map(str, LONG_NUMBERS[1:])], dtype=object),
        pd.Series([Decimal(k) / 7 for k in range(30)]),
    ],
    ids=["int64", "nullable", "text", "decimal"],
)
def test_digits_that_a_float_lacks_come_back(column):
    table, seen = pd.DataFrame(GIVEN).assign(code=column), column.notna()
    model = quick(scale="columns")
    for filled in (model.fit_transform(table), model.transform(table.iloc[::-1, ::-1])[::-1]):
        assert list(filled.code[seen]) == list(column[seen])
        assert filled.notna().all(axis=None)
        assert (filled.dtypes[:-1] == "float64").all()


@pytest.mark.filterwarnings("ignore")
def test_they_come_back_from_every_container():
    pl = pytest.importorskip("polars")
    whole, seen = np.reshape(LONG_NUMBERS, (10, 3)), np.arange(30).reshape(10, 3) % 7 > 0
    lists = np.where(seen, whole.astype(object), None).tolist()
    entries = (*np.nonzero(seen), whole[seen])
    for Y in (
        np.ma.array(whole, mask=~seen),
        sparse.csr_array(whole * seen),
        entries,
        lists,
        pl.DataFrame(lists, orient="row"),
    ):
        assert quick().fit_transform(Y)[seen].tolist() == whole[seen].tolist()
    filled = quick().fit_transform(pd.DataFrame(dict(zip(ENDS, entries, strict=True))), long=ENDS)
    assert list(filled.length[seen.ravel()]) == whole[seen].tolist()


def test_repeats_that_agree_come_back_with_no_rounding():
    entries = [0, 0, 0, 0, 1, 1], [0, 0, 0, 1, 0, 1], [0.1, 0.1, 0.1, 1.0, 2.0, 3.0]
    assert quick().fit_transform(entries)[0, 0] == 0.1


def test_a_fill_outside_the_range_of_a_column_of_another_kind_is_named():
    size = np.linspace(0, 9, 40)
    table = pd.DataFrame({"x": size, "y": size + 0.3, "z": size - 0.2})
    table["grade"] = np.where(size < 4, np.nan, size.round())
    model = quick(series="pooled", scale="rows")
    with pytest.warns(UserWarning, match="range of column 'grade'"):
        assert model.fit_transform(table).grade.min() < 4
    for job in (model.denoised, lambda: model.predict(0, 3), lambda: model.transform(table[:2])):
        with pytest.warns(UserWarning, match="'grade'"):
            job()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert quick(scale="columns").fit_transform(table).grade.min() >= 4


def test_new_rows_say_when_another_loss_stands_in():
    loss = Loss(lambda z: cp.inv_pos(z + 4))
    model = quick(loss=loss, solver="SCS", resolution=2, ridge=0.1).fit(GIVEN[:8])
    with pytest.warns(UserWarning, match="squared hinge"):
        model.transform(GIVEN[8:10])


@pytest.mark.parametrize("change", [{"loss": "logistic"}, {"target": "median"}])
def test_new_rows_are_refused_a_declaration_that_was_not_fitted(change):
    model = quick().fit(GIVEN[:25])
    expected, before = model.transform(GIVEN[25:]), model.get_params()
    with pytest.raises(ValueError, match=f"{next(iter(change))} has changed"):
        model.set_params(**change).transform(GIVEN[25:])
    assert_allclose(model.set_params(**before).transform(GIVEN[25:]), expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"rho": 1.0}, "rho has no effect"),
        ({"rho_growth": 2.0}, "rho_growth has no effect"),
        ({"solver_options": {"eps": 1e-3}}, "solver_options has no effect"),
        ({"response_range": (100, 200)}, "outside response_range"),
        ({"ridge": 1e4}, "constant"),
        ({"ridge": 1e4, "series": "pooled"}, "constant"),
        ({"target": Target.quantile(0.1)}, "too coarse"),
    ],
)
def test_a_fit_that_is_not_what_was_asked_says_so(settings, told):
    with pytest.warns(UserWarning, match=told):
        quick(**settings).fit(np.exp(GIVEN))


@pytest.mark.parametrize("target", ["mean", "median", Target.quantile(0.1)])
def test_an_ordinary_fit_has_nothing_to_say(target):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        quick(target=target, resolution=None, levels="quantile").fit_transform(GIVEN)

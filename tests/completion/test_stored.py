"""Completers in model files of format 3."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from assist_cvx import AssistCompleter, Loss, Target, load, save

FIXTURES = Path(__file__).with_name("fixtures")
RNG = np.random.default_rng(0)
GIVEN = np.where(RNG.random((30, 5)) < 0.2, np.nan, RNG.normal(size=(30, 1)) + RNG.random((30, 5)))


def stored(model, folder):
    save(model, folder / "model.assist")
    return load(folder / "model.assist")


def test_a_version_3_completer_still_opens_and_fills_new_rows():
    """Written by release 0.3.0, with every kind of predictor blended. Never write it again."""
    model = load(FIXTURES / "version-3-completer.assist")
    assert set(model.blend_) == {"series", "regression", "neighbours_0", "neighbours_1"}
    with np.load(FIXTURES / "version-3-completed.npz") as expected:
        assert_array_equal(model.denoised(), expected["denoised"])
        assert_allclose(model.transform(expected["new"]), expected["filled"], rtol=1e-3)


def test_a_random_state_that_the_file_lacks_is_not_needed_for_new_rows(tmp_path):
    model = AssistCompleter(random_state=np.random.RandomState(0)).fit(GIVEN[:22])
    assert_array_equal(stored(model, tmp_path).transform(GIVEN[22:]), model.transform(GIVEN[22:]))


@pytest.mark.parametrize(
    "code",
    [{"loss": Loss(lambda z: cp.pos(2 - z))}, {"target": Target(lambda r: cp.huber(r, 0.1))}],
)
def test_declared_code_is_asked_for_to_fill_new_rows(code, tmp_path):
    model = AssistCompleter(2, ridge=0.1, resolution=3, random_state=0, **code).fit(GIVEN[:27])
    loaded = stored(model, tmp_path)
    assert_array_equal(loaded.transform(GIVEN[:27]), model.transform(GIVEN[:27]))
    with pytest.raises(ValueError, match=rf"new rows.*set_params\({next(iter(code))}="):
        loaded.transform(GIVEN[27:])
    assert_array_equal(loaded.set_params(**code).transform(GIVEN[27:]), model.transform(GIVEN[27:]))


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("estimates_", lambda value: value[1:]),
        ("column_ranges_", lambda value: value[:, 1:]),
        ("blend_", lambda value: {"trees": value["series"]}),
        ("regression_", lambda value: value | {"coefficients": value["coefficients"][1:]}),
    ],
)
def test_parts_that_do_not_fit_together_are_refused(name, damage, tmp_path):
    model = load(FIXTURES / "version-3-completer.assist")
    setattr(model, name, damage(getattr(model, name)))
    with pytest.raises(ValueError, match=name):
        stored(model, tmp_path)

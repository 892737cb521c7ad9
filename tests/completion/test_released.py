"""Fits at a given ridge keep the results of release 0.2, which a fixture holds."""

from pathlib import Path

import numpy as np
import pytest

from assist_cvx import AssistCompleter

READOUT = {"levels": "quantile", "interpolate": True}
CASES = {
    "plain": (2, {}),
    "hinge": (2, {"loss": "hinge", "resolution": 5}),
    "psi": (2, {"loss": "psi", "resolution": 5}),
    "pooled": (2, {"series": "pooled", **READOUT}),
    "smoothed": (2, {"smoothing": 0.7, **READOUT}),
    "scaled": (2, {"scale": "both", **READOUT}),
    "median": (2, {"target": "median", **READOUT}),
    "cvxpy": (2, {"solver": "SCS", "resolution": 2}),
    "tensor": (3, {"resolution": 5, **READOUT}),
}


def incomplete(order):
    rng, shape = np.random.default_rng(0), (26, 14) if order == 2 else (10, 6, 5)
    grids = np.ix_(*(rng.uniform(-1, 1, side) for side in shape))
    whole = np.tanh(sum(grids) + grids[0] * grids[1]) + 0.05 * rng.normal(size=shape)
    return np.where(rng.random(shape) < 0.3, np.nan, whole)


@pytest.mark.parametrize("case", CASES)
def test_a_given_ridge_gives_the_released_estimates_and_new_rows(case):
    order, settings = CASES[case]
    Y = incomplete(order)
    model = AssistCompleter(3, ridge=0.3, random_state=0, **settings).fit(Y[:-2])
    found = np.concatenate([model.denoised(), model.transform(Y[-2:])])
    with np.load(Path(__file__).parent / "fixtures/released.npz") as released:
        # Single precision rounds differently on other processors, which can move a few signs.
        assert np.abs(found - released[case]).mean() < 0.01

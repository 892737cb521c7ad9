"""Completing new rows of a fitted array, from what the fit learnt of the other axes."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from assist_cvx.arrays import Index
from assist_cvx.completion.fitting import Standardised, fit_array
from assist_cvx.completion.graph import neighbours
from assist_cvx.completion.objective import Objective, Solution
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.scaling import Scaling, unit_weights
from assist_cvx.completion.series import Series
from assist_cvx.completion.settings import Method, Settings
from assist_cvx.completion.validation import hold_out
from assist_cvx.method.levels import ResponseRange
from assist_cvx.method.losses import get_loss
from assist_cvx.solvers.choice import NATIVE, choose_solver

FEWEST_OWN_ROWS = 4
"""Fewer rows than this say too little of the columns to be completed on their own."""

_CLEAR_LEAD = 0.9
_MOST_ANCHORS = 1024
_TOL = 1e-5
"""Tight, so that a row's result hardly depends on the rows that come with it."""


def stands_alone(observed: Observed, fitted: Series, settings: Settings, method: Method) -> bool:
    """Whether held-out entries are clearly better told by a fit of their own than by `fitted`."""
    if observed.seen()[0].sum() < FEWEST_OWN_ROWS:
        return False
    (fold,) = hold_out(observed, None, seed=0, enough=1)
    (train, test), weights = observed.split(fold), unit_weights(observed)[fold]
    own, learnt = (
        weights * method.errors(test.values - series.at(test.indices))
        for series in (fit_array(train, settings, method), fold_in(train, fitted, settings, method))
    )
    gains = _CLEAR_LEAD * learnt - own
    return len(gains) > 1 and bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))


def fold_in(observed: Observed, fitted: Series, settings: Settings, method: Method) -> Series:
    """The series of new rows, whose factors minimise the fit's objective with all else held.

    Smoothing draws each towards its anchors: the fitted rows that are most like it.
    """
    from assist_cvx.completion.native import NativeRoute

    count, pooled = observed.shape[0], settings.series == "pooled"
    scaling = Scaling.of(observed, fitted.scaling.axes, fitted.scaling)
    average = fitted.factors[0].mean(axis=1, keepdims=True).repeat(count, axis=1)
    result = replace(fitted, factors=[average, *fitted.factors[1:]], scaling=scaling)
    span = ResponseRange(fitted.levels[0], fitted.levels[-1])
    if len(observed) == 0 or span.unit == 0:
        return result

    unit = replace(observed, values=span.to_unit(scaling.standardise(observed).values))
    levels = span.to_unit(fitted.levels)
    data = Standardised(unit, span, scaling, ResponseRange(*fitted.bounds))
    signed = data.signed_weights(levels, method.target)
    anchors, links = _anchors(unit, replace(fitted, levels=levels))
    shape = (count + len(anchors), *observed.shape[1:])
    differences = sparse.hstack([sparse.eye_array(count), -links], format="csr")
    shrinking = sparse.diags_array(np.arange(shape[0]) < count, dtype=float)
    penalty = (
        1 - settings.smoothing
    ) * shrinking + settings.smoothing * differences.T @ differences
    penalty = sparse.csr_array(penalty)
    penalty.resize(sum(shape), sum(shape))

    # The problem is small and convex, so a loss that only CVXPY can take has a stand-in.
    loss = (
        method.loss if choose_solver("auto", method.loss) == NATIVE else get_loss("squared_hinge")
    )
    objective = Objective(replace(unit, shape=shape), loss, penalty, pooled, moving=count)
    route = NativeRoute(objective, method.max_iter, _TOL)
    # The paper's other factors are orthonormal, so its ridge * |B|^2 is ridge * |row factors|^2.
    ridge = settings.ridge * (2 if method.ridge_on == "scores" else 1)
    varying, seen = np.flatnonzero(~fitted.beyond_reach), observed.seen()[0]
    for k, rows in enumerate(average):
        group = varying if pooled else [k]
        if fitted.factors[0][k].any():
            held = fitted.factors[0][k, anchors]
            start = np.vstack([links @ held, held, *(side[k] for side in fitted.factors[1:])])
            found = route.solve(signed[group], ridge, Solution(start, fitted.intercepts[group]))
            rows[seen] = found.factors[:count][seen]
    return result


def _anchors(unit: Observed, fitted: Series) -> tuple[Index, sparse.csr_array]:
    """Some fitted rows, and each new row's weights on them. Both arrays are on [-1, 1]."""
    sample = np.arange(0, fitted.shape[0], -(-fitted.shape[0] // _MOST_ANCHORS))
    factors = [fitted.factors[0][:, sample], *fitted.factors[1:]]
    standard = replace(fitted, factors=factors, scaling=Scaling(), bounds=(-1.0, 1.0))
    _, first, place = np.unique(unit.indices[1:], True, True, axis=1)
    estimates = standard.fibres(unit.indices[:, first], axis=0)

    at, shape = (unit.rows, place.ravel()), (unit.shape[0], len(first))
    ones, values, squares = (sparse.csr_array((unit.values**p, at), shape) for p in range(3))
    distances = squares.sum(axis=1)[:, None] - 2 * values @ estimates + ones @ estimates**2
    nearest, weights = neighbours(np.maximum(distances, 0))
    used, column = np.unique(nearest, return_inverse=True)
    ends = (np.repeat(np.arange(len(nearest)), nearest.shape[1]), column.ravel())
    return sample[used], sparse.csr_array((weights.ravel(), ends))

"""Completing new rows of a fitted array, from what the fit learnt of the other axes."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from assist_cvx.arrays import Array, Index
from assist_cvx.completion.completed import Completed, complete
from assist_cvx.completion.fitting import Standardised, fit_array
from assist_cvx.completion.folds import hold_out
from assist_cvx.completion.graph import neighbours
from assist_cvx.completion.labels import Labelled
from assist_cvx.completion.messages import warn
from assist_cvx.completion.notices import warn_of_solver
from assist_cvx.completion.objective import Objective, Solution
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.scaling import Ranges, SliceScaling, unit_weights
from assist_cvx.completion.series import Series
from assist_cvx.completion.settings import FixedSettings, Settings
from assist_cvx.completion.weights import signed_weights, wrong_weight
from assist_cvx.method.levels import ResponseRange
from assist_cvx.method.losses import Loss, get_loss
from assist_cvx.solvers.choice import NATIVE, choose_solver
from assist_cvx.stages.aggregation import Interpolated

_FEWEST_ROWS = 4
"""Fewer rows than this say too little of a column for it to be completed from them alone."""


def estimate(
    table: Labelled, fitted: Completed, settings: Settings, method: FixedSettings
) -> Array:
    """The estimates of new rows: from the fit, unless they do clearly better on their own."""
    observed, limits = method.prepared(table.observed), fitted.series.limits
    table.warn_of_empty_slices(slice(1))
    if _native_loss(method) is not method.loss:
        warn(
            f"Only CVXPY can minimise the loss {method.loss.name!r}, so new rows are placed "
            "among the fitted ones under the squared hinge. To fill them under your own loss, "
            "call fit_transform on the old and the new rows together."
        )
    if not stands_alone(observed, fitted, settings, method):
        table.warn_of_unfamiliar(unfamiliar_columns(observed, limits))
        return from_the_fit(observed, fitted, settings, method)
    estimates = _alone(observed, settings, method)
    # Even then, only the fit knows the units of a column that the new rows hardly observe.
    counts = np.bincount(observed.columns, minlength=observed.shape[1])
    scarce = counts < (_FEWEST_ROWS if limits.by_column else 1)
    if scarce.any():
        estimates[:, scarce] = from_the_fit(observed, fitted, settings, method)[:, scarce]
    return estimates


def estimate_afresh(table: Labelled, settings: Settings, method: FixedSettings) -> Array:
    """The estimates of an array that shares nothing with the fitted one but its settings."""
    observed = method.prepared(table.observed)
    if observed.seen()[0].sum() < _FEWEST_ROWS:
        raise ValueError(
            "No column has a name that the fit saw, and the rows are too few to be completed "
            "on their own. Give the columns their fitted names, or pass an array."
        )
    table.warn_of_empty_slices()
    return _alone(observed, settings, method)


def _alone(observed: Observed, settings: Settings, method: FixedSettings) -> Array:
    completed = complete(observed, settings, method)
    warn_of_solver(completed.series.history)
    return completed.whole()


def from_the_fit(
    observed: Observed, fitted: Completed, settings: Settings, method: FixedSettings
) -> Array:
    """The estimates of new rows. Entries that the fit cannot interpret do not inform the others.

    A column that consists mostly of such entries is filled with their mean.
    """
    strange = fitted.series.limits.unfamiliar(observed)
    usable = observed[~strange]
    # The rows of a batch may come in any order, so their neighbours say nothing.
    weights = tuple(pair for pair in settings.blend if pair[0] != "neighbours_0")
    series = fold_in(usable, fitted.series, settings, method)
    estimates = Completed.of(usable, series, weights, fitted.regression).whole()
    for column in unfamiliar_columns(observed, fitted.series.limits):
        estimates[:, column] = observed.values[observed.columns == column].mean()
    return estimates


def unfamiliar_columns(observed: Observed, limits: Ranges) -> Index:
    """The columns that were empty at the fit, or that have since moved far from their range."""
    width = observed.shape[1]
    counts = np.bincount(observed.columns, minlength=width)
    strange = np.bincount(observed.columns[limits.unfamiliar(observed)], minlength=width)
    return np.flatnonzero(2 * strange > counts)


def stands_alone(
    observed: Observed, fitted: Completed, settings: Settings, method: FixedSettings
) -> bool:
    """Whether held-out entries are clearly better told by a fit of their own than by `fitted`."""
    if observed.seen()[0].sum() < _FEWEST_ROWS:
        return False
    (fold,) = hold_out(observed, None, seed=0, enough=1)
    (train, test), weights = observed.split(fold), unit_weights(observed)[fold]
    alone = fit_array(train, settings, method).at(test.indices)
    learnt = from_the_fit(train, fitted, settings, method)[tuple(test.indices)]
    if method.has_own_weights:
        levels = fitted.series.levels
        signed = signed_weights(method.target, test, levels)
        gains = 0.9 * wrong_weight(signed, levels, learnt) - wrong_weight(signed, levels, alone)
    else:  # absolute errors keep the standard error meaningful on the few entries of a small batch
        loss = np.abs if method.estimates_the_mean else method.target
        gains = weights * (0.9 * loss(test.values - learnt) - loss(test.values - alone))
    return len(gains) > 1 and bool(gains.mean() > gains.std(ddof=1) / np.sqrt(len(gains)))


def fold_in(
    observed: Observed, fitted: Series, settings: Settings, method: FixedSettings
) -> Series:
    """The series of new rows, whose factors minimise the fit's objective with all else held.

    Smoothing draws each towards its anchors: the fitted rows that are most like it.
    """
    from assist_cvx.completion.native import NativeRoute

    count, pooled = observed.shape[0], settings.series == "pooled"
    scaling = SliceScaling.of(observed, fitted.scaling.axes, fitted.scaling)
    average = fitted.factors[0].mean(axis=1, keepdims=True).repeat(count, axis=1)
    result = replace(
        fitted, factors=[average, *fitted.factors[1:]], scaling=scaling, symmetric=False
    )
    span = ResponseRange(fitted.levels[0], fitted.levels[-1])
    if len(observed) == 0 or span.unit == 0:
        return result

    unit = replace(observed, values=span.to_unit(scaling.standardise(observed).values))
    levels = span.to_unit(fitted.levels)
    data = Standardised(unit, span, scaling, fitted.limits)
    signed = data.signed_weights(levels, fitted.levels, method)
    anchors, links = _anchors(unit, replace(fitted, levels=levels))
    shape = (count + len(anchors), *observed.shape[1:])
    differences = sparse.hstack([sparse.eye_array(count), -links], format="csr")
    shrinking = sparse.diags_array(np.arange(shape[0]) < count, dtype=float)
    penalty = (
        1 - settings.smoothing
    ) * shrinking + settings.smoothing * differences.T @ differences
    penalty = sparse.csr_array(penalty)
    penalty.resize(sum(shape), sum(shape))

    loss = _native_loss(method)
    objective = Objective(replace(unit, shape=shape), loss, penalty, pooled, moving=count)
    # The tolerance is tight, so that a row's result hardly depends on the rows that come with it.
    route = NativeRoute(objective, method.max_iter, tol=1e-5)
    # The paper's other factors are orthonormal, so its ridge * |B|^2 is ridge * |row factors|^2.
    factor = 2 if method.is_algorithm_1 else 1
    varying, seen = np.flatnonzero(~fitted.beyond_reach), observed.seen()[0]
    for k, rows in enumerate(average):
        group = varying if pooled else [k]
        if fitted.factors[0][k].any():
            held = fitted.factors[0][k, anchors]
            ridge = factor * settings.ridge_at(float(fitted.levels[k]))
            start = np.vstack([links @ held, held, *(side[k] for side in fitted.factors[1:])])
            found = route.solve(signed[group], ridge, Solution(start, fitted.intercepts[group]))
            rows[seen] = found.factors[:count][seen]
    return result


def _native_loss(method: FixedSettings) -> Loss:
    """The declared loss, or the squared hinge if the native solver cannot take that."""
    is_native = choose_solver("auto", method.loss) == NATIVE
    return method.loss if is_native else get_loss("squared_hinge")


def _anchors(unit: Observed, fitted: Series) -> tuple[Index, sparse.csr_array]:
    """Up to 1,024 fitted rows, and each new row's weights on them. Both arrays are on [-1, 1]."""
    sample = np.arange(0, fitted.shape[0], -(-fitted.shape[0] // 1024))
    factors = [fitted.factors[0][:, sample], *fitted.factors[1:]]
    standard = replace(
        fitted, factors=factors, scaling=SliceScaling(), limits=Ranges(-1.0, 1.0), symmetric=False
    )
    if not fitted.aggregation.finds_the_turn:  # a user's function needs y's units
        standard = replace(standard, aggregation=Interpolated())
    _, first, place = np.unique(unit.indices[1:], True, True, axis=1)
    estimates = standard.fibres(unit.indices[:, first], axis=0)

    at, shape = (unit.rows, place.ravel()), (unit.shape[0], len(first))
    ones, values, squares = (sparse.csr_array((unit.values**p, at), shape) for p in range(3))
    distances = squares.sum(axis=1)[:, None] - 2 * values @ estimates + ones @ estimates**2
    nearest, weights = neighbours(np.maximum(distances, 0))
    used, column = np.unique(nearest, return_inverse=True)
    ends = (np.repeat(np.arange(len(nearest)), nearest.shape[1]), column.ravel())
    return sample[used], sparse.csr_array((weights.ravel(), ends))

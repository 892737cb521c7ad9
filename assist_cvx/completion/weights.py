"""The reduction under `Target.from_weights`: the user's labels and weights, and their error."""

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.completion.observed import Observed
from assist_cvx.method.levels import ResponseRange
from assist_cvx.method.targets import Target
from assist_cvx.stages.responses import ByWeights, function_of


def levels_for(y: Array, span: ResponseRange, resolution: int, spacing: str) -> Array:
    """The levels in y's units. One that is an observation but for rounding becomes it."""
    return ByWeights.place(y, np.ones(len(y)), span, resolution, spacing)[1]


def signed_weights(target: Target, observed: Observed, levels: Array) -> Array:
    """Label times weight, one row a level. The function sees every observation, in a fold too."""
    given, (y, places) = function_of(target), observed.source or (observed.values, slice(None))
    result = np.empty((len(levels), len(observed)), np.float32)
    for row, level in zip(result, levels.tolist(), strict=True):
        row[:] = given.evaluate(y.shape, y, level, level=level)[places]
    return result


def typical_size(target: Target, observed: Observed, levels: Array) -> float:
    """The power of ten by which these weights exceed the paper's. The ridges to try follow it."""
    means = [np.abs(signed_weights(target, observed, level)).mean() for level in levels[:, None]]
    if not any(means) and np.ptp(observed.values) > 0:
        raise function_of(target).error("gives every observation a weight of zero at every level")
    return float(10.0 ** np.round(np.log10(float(np.mean(means)) or 1.0)))


def wrong_weight(signed: Array, levels: Array, estimates: Array) -> Array:
    """For each observation, the weight of the levels on whose wrong side its estimate lies."""
    wrong = (estimates > levels[:, None]) != (signed > 0)
    return (np.abs(signed) * wrong).sum(axis=0, dtype=float)

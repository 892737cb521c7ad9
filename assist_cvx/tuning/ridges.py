"""The ridges that get real fits, around the one that suits ridge regression."""

import numpy as np

from assist_cvx.arrays import Array
from assist_cvx.method.projection import Limits
from assist_cvx.series.recipe import Recipe
from assist_cvx.tuning.scoring import Study

JOINT = 4.0 ** np.arange(-2, 3)
"""A joint fit's loss has the curvature of a squared error, so its ridge is much the same."""

BINARY = 4.0 ** np.array([-5, -3.3, -2, -1, 0, 1])
"""For two classes it flattens as they separate, so they need lighter ridges too."""

LEVELS = np.array([0.002, 0.02, 0.2, 2.0])
"""Times a level's mean weight. A heavier ridge widens its margin, and biases its threshold."""

_PENALISED = 1e-3
"""A penalty that suits the data needs next to no ridge. Below this, its levels converge slowly."""


def presumed_ridge(limits: Limits, study: Study) -> float:
    """For a small support: that of a Gaussian coefficient at a usual ratio of noise to signal."""
    return (10.0 if study.ladder.binary else 0.1) * limits.entries / len(study.samples)


def ridges_around(centre: float, joint: bool, study: Study, settings: Recipe) -> Array:
    """For a joint fit, or for separate levels."""
    ladder, shares = study.ladder, study.samples.weights / study.samples.weights.sum()
    slopes = ladder.target.slope(ladder.y - ladder.target.centre(ladder.y, shares))
    if joint:
        unit, ridges = 1.0, centre * (BINARY if ladder.binary else JOINT)
    else:
        unit = np.abs(slopes) @ shares or 1.0
        ridges = centre * unit * LEVELS
    if settings.regulariser is not None and settings.regulariser.penalty.function is not None:
        lowest = min(_PENALISED * unit, centre) if joint else _PENALISED * unit
        ridges = np.geomspace(lowest, max(centre * unit, 10 * lowest), 3 if joint else 2)
    return np.array([float(f"{ridge:.2g}") for ridge in ridges])

"""What a margin loss F implies for classification, computed from its values.

The terms are those of Bartlett, Jordan and McAuliffe (2006). Where the label is +1 with
probability (1 + theta) / 2, a score s has the conditional risk

    (1 + theta) / 2 * F(s) + (1 - theta) / 2 * F(-s).
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import isotonic_regression

from assist_cvx.arrays import Array

Function = Callable[[Array], Array]

_SCORES = np.unique(np.r_[0, np.geomspace(1e-6, 1e6, 250), np.arange(0, 8, 1 / 16)])
"""The sizes of score at which a search for the least risk starts."""

_ZOOMS = 7
"""Each narrows the search four times."""

_NINE_POINTS = np.array([np.interp(np.arange(9), [0, 4, 8], unit) for unit in np.eye(3)])
"""Maps three scores to themselves and three more in each gap."""

_THETAS = np.array([0.003, 0.03, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0])
_ROUNDING = 1e-11


def cost_of_wrong_sign(F: Function, theta: Array) -> Array:
    """The least conditional risk of a score that is not positive, less that of any score."""
    wrong, right = _least_risk(F, -theta), _least_risk(F, theta)
    with np.errstate(invalid="ignore"):
        return np.where(wrong - right > _ROUNDING * np.abs(wrong), wrong - right, 0.0)


def psi_transform(F: Function, theta: Array) -> Array:
    """The greatest convex function below `cost_of_wrong_sign`, at each theta."""
    grid = np.union1d(np.linspace(0, 1, 257), theta)
    blocks = np.array_split(grid, len(grid) // 256)
    costs = np.concatenate([cost_of_wrong_sign(F, block) for block in blocks])
    # The slopes of that function are the isotonic regression of the slopes of the costs.
    widths = np.diff(grid)
    slopes = isotonic_regression(np.diff(costs) / widths, weights=widths).x
    return np.interp(theta, grid, np.append(0, np.cumsum(slopes * widths)))  # type: ignore[no-any-return]


def is_calibrated(F: Function) -> bool:
    """Whether the wrong sign costs something at every theta, down to 0.003."""
    return bool((cost_of_wrong_sign(F, _THETAS) > 0).all())


def flaw(F: Function) -> str | None:
    """Why minimising this loss cannot find the likelier label, if it cannot."""
    left, zero, right = F(np.array([-1.0, 0.0, 1.0]))
    if right <= left and is_unbounded(F):
        return "has no lower bound, so ever wider margins are rewarded. Let it end flat"
    if is_calibrated(F):
        return None
    wrong, right = _least_risk(F, np.array([-1.0, 1.0]))
    if wrong < right - _ROUNDING * abs(right):
        return (
            "rewards wrong signs. A margin is positive where the sign is right, so a loss must "
            "fall as the margin grows, as cp.pos(1 - z) does"
        )
    if zero <= right + _ROUNDING * abs(right):
        return (
            "is lowest at a margin of 0, so the coefficient 0 minimises it. It must fall as the "
            "margin passes 0, as cp.pos(1 - z) does"
        )
    return (
        "is not calibrated: at some probabilities of a label, a score of 0 or of the wrong sign "
        "has the least risk. The estimate can then be biased, however many samples there are"
    )


def is_unbounded(F: Function) -> bool:
    """Whether the loss drops no less from one wide margin to the next, as even -log(z) does."""
    with np.errstate(invalid="ignore"):
        near, far = -np.diff(F(np.outer([1e2, 1e4, 1e6], [-1, 1])), axis=0)
    return bool(((far >= 0.99 * near) & (far > 1e-3 * abs(F(np.zeros(1))[0]) + 1e-9)).any())


def _least_risk(F: Function, theta: Array) -> Array:
    """For each theta, the least conditional risk of a score that is not negative."""
    rows, share = np.arange(len(theta)), (1 + theta[:, None]) / 2
    scores = _SCORES[None]
    for _ in range(1 + _ZOOMS):
        right, wrong = F(np.array([scores, -scores]))
        with np.errstate(all="ignore"):  # a label that never occurs costs nothing, even if F is inf
            risks = np.where(share > 0, share * right, 0) + np.where(
                share < 1, (1 - share) * wrong, 0
            )
        risks[np.isnan(risks)] = np.inf
        best, scores = risks.argmin(axis=1), np.broadcast_to(scores, risks.shape)
        around = (best[:, None] + [-1, 0, 1]).clip(0, scores.shape[1] - 1)
        scores = scores[rows[:, None], around] @ _NINE_POINTS
    return risks[rows, best]  # type: ignore[no-any-return]

"""What the marginal likelihood of ridge regression adds to the held-out errors.

A few hundred held-out samples hardly tell near ties apart. The likelihood of the training samples
is a second and steadier witness, so it enters as a prior over the scalings and the ridges.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from assist_cvx.arrays import Array
from assist_cvx.design.scalings import PLAIN, SOFT
from assist_cvx.tuning.scoring import Study
from assist_cvx.tuning.structure import Structure

_MOST_LOG_ODDS = 3.0
"""The Gaussian model is only roughly true, so clear held-out errors must be able to overrule it."""

_CLEAR, _DOUBT = 0.6, 0.25
"""The gain in log-likelihood at which a signal counts as lying in the leading components.

It turns from no to yes over a few times `_DOUBT`. Real connectomes and EEG mostly fall below it,
and lose 1 to 3% under a heavy ridge; the paper's networks mostly lie above, and gain 15%.
"""


@dataclass(frozen=True)
class Prior:
    """A structure's log weight, and the power of the ridge that weights its fits."""

    log_weight: float = 0.0
    heaviness: float = 0.0

    def __call__(self, ridges: Array) -> Array:
        """The log prior of some ridges, each given over the structure's central one."""
        return self.log_weight + self.heaviness * np.log(ridges)


def priors_of(structures: Sequence[Structure], likelihoods: Array, study: Study) -> list[Prior]:
    """From each structure's `log_likelihood` at the powers 1 and 2.

    Labels are far from Gaussian, so for them the likelihood settles one thing only: whether the
    signal lies in X's leading components. If so, a light ridge just fits the labels' noise with
    the other components, at a cost too small for held-out labels to show.
    """
    priors = []
    for own, (likelihood, _) in zip(structures, likelihoods, strict=True):
        plain = replace(own, scaling=own.scaling and PLAIN)
        usual, leading = likelihoods[structures.index(plain)]
        # A soft scaling has seen y, so its likelihood flatters it.
        gain = 0.0 if own.scaling in SOFT else likelihood - usual
        log_weight = _MOST_LOG_ODDS * float(np.tanh(gain / _MOST_LOG_ODDS))
        if study.ladder.binary:
            wide = own.limits.entries > len(study.samples)
            belief = wide * float(expit((leading - usual - _CLEAR) / _DOUBT))
            priors.append(Prior(belief * log_weight, belief))
        else:
            priors.append(Prior(log_weight))
    return priors

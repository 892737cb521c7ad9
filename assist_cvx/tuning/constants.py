"""The numbers of the search that were set by experiment. Each kind of series has its own too."""

import numpy as np

TEMPERATURE = 4.0
"""Divides log-likelihoods before they become shares, since held-out errors are noisy themselves."""

MOST_VIEWS = 3
"""Each scaling or kernel costs a fit on every fold. Averaging them beats taking the best."""

LEAST_SHARE = 0.1
"""What has less than this share of the best candidate's weight is not worth a fit."""

CLEAR = 3.0
"""The gain in log-likelihood, odds of 20 to 1, that the screen takes for real."""

TIE = 0.25
"""Ridges whose log-likelihoods differ by less are alike, and the heaviest of them is taken."""

CLASS_TIE = 1.5
"""The same for real fits to classes. It lowered the error on the paper's networks by a tenth."""

SURE = 2.0
"""A support that leads the widest by this many times its charge needs no real fit to confirm it."""

BANDWIDTHS = (0.25, 1.0, 4.0, 16.0)
"""From a kernel that is local to one that is all but linear."""

LARGE = 2**22
"""Above this many numbers in X, a decomposition takes seconds. X is then not mixed, scalings are
not averaged, and the levels are not fitted one by one unless they turn."""

PENALTY_WEIGHTS = np.array([0.02, 0.1, 0.35, 1.0, 4.0])
"""Times the weight at which the penalty equals the loss. The best lay between 0.03 and 3."""

FOLD_RESOLUTION = 4
"""Nine levels rank the candidates much as all of them would."""

"""
A new loss, and its theory
==========================

Declare a bounded loss in NumPy, ask whether the paper's guarantee applies to it, and compare it
with two convex losses when some responses are grossly wrong.
"""

import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistRegressor, Loss, plots
from assist_cvx.experiments import l1_error
from assist_cvx.problems import smooth_link


def sigmoid(z):
    return 1 - np.tanh(z)


losses = [Loss.named("hinge"), Loss.named("logistic"), Loss.from_function(sigmoid)]

# %%
# The guarantee needs a loss whose excess risk is at least a multiple of the excess 0-1 risk,
# :math:`\psi(\theta) \ge c\,\theta`. All three are calibrated, but the logistic loss's bound
# is quadratic.

for loss in losses:
    print(loss.name, loss.is_calibrated(), loss.excess_risk([0.01, 0.1]).round(5))

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
plots.losses(losses, ax=left)
plots.excess_risk(losses, ax=right)

# %%
# Now give a share of the responses the wrong sign. Every loss sees the same data. Here the
# bounded loss does no better than the hinge, and both beat the logistic loss.

shares, replications = [0, 0.05, 0.1, 0.2], 4
figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
for loss in losses:
    model = AssistRegressor(2, 3, loss=loss, ridge=0.001, resolution=8, solver="native")
    errors = np.empty((len(shares), replications))
    for row, seed in np.ndindex(errors.shape):
        data = smooth_link(200, d=8, rank=2, support=3, random_state=seed)
        data.y[: round(200 * shares[row])] *= -1
        errors[row, seed] = l1_error(model.fit(data.X, data.y), data)
    standard_error = errors.std(axis=1, ddof=1) / np.sqrt(replications)
    ax.errorbar(shares, errors.mean(axis=1), standard_error, marker="o", capsize=3, label=loss.name)
ax.set(xlabel="Share of responses with the wrong sign", ylabel="L1 error", xticks=shares)
ax.legend()
plt.show()

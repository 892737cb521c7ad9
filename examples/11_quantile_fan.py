"""
A fan of quantiles
==================

One fit gives the whole conditional distribution. Here one entry of the matrix sets the centre of a
skewed response, and another sets only its spread. The estimator is told neither.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm

from assist_cvx import AssistRegressorCV


def response(X, noise):
    return np.exp(X[:, 0, 1] / 2 + 0.25 * np.exp(X[:, 3, 2] / 2) * noise)


rng = np.random.default_rng(0)
X = rng.normal(size=(800, 5, 5))
model = AssistRegressorCV(target="distribution").fit(X, response(X, rng.normal(size=800)))

# %%
# We move each of the two entries in turn, and hold the others at zero.

taus, path = np.array([0.05, 0.25, 0.5, 0.75, 0.95]), np.linspace(-2, 2, 81)
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained", sharey=True)
for ax, (row, column) in zip(axes, [(0, 1), (3, 2)], strict=True):
    new = np.zeros((len(path), 5, 5))
    new[:, row, column] = path
    fan = model.predict_quantile(new, taus).T
    ax.fill_between(path, fan[0], fan[4], color="C0", alpha=0.2, label="90% interval")
    ax.fill_between(path, fan[1], fan[3], color="C0", alpha=0.4, label="50% interval")
    ax.plot(path, fan[2], color="C0", label="Median")
    truth = ax.plot(path, response(new, norm.ppf(taus)[:, None]).T, "k--", linewidth=0.8)
    ax.set(xlabel=f"Entry ({row}, {column})")
truth[0].set_label("True quantiles")
axes[0].set(ylabel="Response")
axes[1].legend(loc="upper left")
plt.show()

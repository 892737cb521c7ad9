"""
Survival curves from censored times
===================================

A reduction of our own turns the sign series into a method for survival. At the level t, the
question is whether a subject outlives t. Those who were censored before t cannot answer, so the
others are weighted by the inverse of their chance of not being censored.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats
from scipy.special import expit

from assist_cvx import AssistRegressor, Target


def censoring_weights(y, level):
    """The columns of y are the time, and whether it is an event and not a censoring."""
    time, event = y[:, 0], y[:, 1] == 1
    uncensored = stats.ecdf(stats.CensoredData.right_censored(time, event)).sf.evaluate
    label = np.where(time > level, 1.0, -1.0 * event)
    return label / uncensored(np.minimum(time, level)).clip(0.01)


# %%
# Each subject has a network of eight nodes. The edges among three of them prolong life.


def simulate(n, rng):
    X = np.triu(rng.normal(size=(n, 8, 8)), 1)
    X += X.transpose(0, 2, 1)
    return X, stats.fisk(3, scale=np.exp(X[:, :3, :3].sum(axis=(1, 2)) / 6))


rng = np.random.default_rng(0)
X, lifetime = simulate(1500, rng)
death, leaving = lifetime.rvs(random_state=rng), rng.exponential(3, 1500)
y = np.column_stack([np.minimum(death, leaving), death <= leaving])

# %%
# Under the logistic loss and a light ridge, a level's score is the log odds of outliving it.

times = np.linspace(0.25, 3, 12)
settings = {"loss": "logistic", "ridge": 1e-4, "levels": times, "symmetric": True, "solver": "auto"}
weighted = AssistRegressor(support=3, target=Target.from_weights(censoring_weights), **settings)
naive = AssistRegressor(
    support=3, target=Target.from_weights(lambda y, t: np.sign(y - t)), **settings
)
new, truth = simulate(500, rng)
true_curves = truth.sf(times[:, None]).T
curves = {
    "Weighted for censoring": expit(weighted.fit(X, y).level_scores(new)),
    "Censoring ignored": expit(naive.fit(X, y[:, 0]).level_scores(new)),
}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained", sharey=True)
shown = np.argsort(truth.median())[[50, 250, 450]]
for ax, (name, estimated) in zip(axes, curves.items(), strict=True):
    estimated = -np.sort(-estimated)  # a survival curve never rises
    ax.plot(times, estimated[shown].T, "o-", markersize=3)
    ax.plot(times, true_curves[shown].T, "k--", linewidth=0.8)
    error = np.abs(estimated - true_curves).mean()
    ax.set(xlabel="Time", title=f"{name}: mean error {error:.3f}")
axes[0].set(ylabel="Survival of three new subjects\n(the truth is dashed)", ylim=(0, 1))
plt.show()

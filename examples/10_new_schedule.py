"""
Change the algorithm
====================

An idea of our own against the published method. Algorithm 1 keeps only the sign of each level's
score, so a level that is unsure counts as much as one that is sure. Here we average
``tanh(score)`` instead, and let rho grow quickly once B and S are close, to save iterations.
"""

import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistRegressor
from assist_cvx.problems import smooth_link


def soft_signs(scores, levels):
    """An aggregation maps a row of scores for each sample to estimates in the units of y."""
    signs = np.tanh(scores).mean(axis=1)
    return levels[0] + (signs + 1) / 2 * (levels[-1] - levels[0])


def hurry_when_close(now):
    """A schedule maps an iterate to the next rho, or to None to stop."""
    gap = np.linalg.norm(now.B - now.S) / (np.linalg.norm(now.S) + 1e-9)
    return None if gap < 0.01 else now.rho * (2.0 if gap < 0.2 else 1.1)


# %%
# Each variant is the published method with one stage replaced.

variants = {
    "Algorithm 1": {},
    "Soft signs": {"aggregate": soft_signs},
    "Hurried rho": {"schedule": hurry_when_close},
}
resolutions, seeds = [2, 4, 8, 16], range(5)
errors, iterations = np.empty((2, len(variants), len(resolutions), len(seeds)))
for seed in seeds:
    data = smooth_link(300, d=6, rank=2, support=3, random_state=seed)
    for v, stage in enumerate(variants.values()):
        for h, resolution in enumerate(resolutions):
            model = AssistRegressor.paper(2, 3, resolution=resolution, solver="native", **stage)
            model.fit(data.X, data.y)
            errors[v, h, seed] = np.abs(model.predict(data.X_test) - data.f_test).mean()
            iterations[v, h, seed] = np.mean([level["iterations"] for level in model.history_])

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, values, name in zip(
    axes, [errors, iterations], ["L1 error", "Iterations a level"], strict=True
):
    for label, rows, style in zip(variants, values, ["o-", "s--", "^:"], strict=True):
        standard_error = rows.std(axis=1, ddof=1) / np.sqrt(len(seeds))
        ax.errorbar(resolutions, rows.mean(axis=1), standard_error, fmt=style, label=label)
    ax.set(xlabel="Resolution H", ylabel=name, xticks=resolutions, ylim=(0, None))
axes[0].legend()
plt.show()

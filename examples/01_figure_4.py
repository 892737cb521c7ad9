"""
The paper's Figure 4
====================

The error falls with the sample size, under a smooth link that the method is not told. This redraws
panel (b) with three replications: as the authors' code ran, as their text says, and by our tuned
default. ``assist-cvx reproduce smooth-link --preset authors`` runs the whole figure.
"""

import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistRegressor
from assist_cvx.experiments import l1_error, published
from assist_cvx.problems import smooth_link

# %%
# Every fit is given the true rank and support. For this figure, the text states a resolution of 20
# and a ridge of 0.01. That ridge flattens the curve, and the authors' code has none.

rank, support, sizes = 2, 3, [150, 250, 350]
stated = {"resolution": 20, "solver": "native"}
methods = {
    "The authors' code": AssistRegressor.authors(rank, support, **stated),
    "The paper's text": AssistRegressor.paper(rank, support, ridge=0.01, **stated),
    "Tuned default": AssistRegressor(rank, support, solver="native"),
}

errors = {name: np.empty((len(sizes), 3)) for name in methods}
for row, n in enumerate(sizes):
    for seed in range(3):
        data = smooth_link(n, d=20, rank=rank, support=support, random_state=seed)
        for name, model in methods.items():
            errors[name][row, seed] = l1_error(model.fit(data.X, data.y), data)

# %%
# ``published`` holds the paper's results as numbers.

paper = published().query(
    "experiment == 'smooth-link' and setting == 'continuous' "
    "and d == 20 and rank == @rank and support == @support"
)

figure, ax = plt.subplots(figsize=(6, 4), layout="constrained")
ax.plot(paper["n"], paper["value"], "kD", markerfacecolor="white", label="Read off the paper")
for name, values in errors.items():
    standard_error = values.std(axis=1, ddof=1) / np.sqrt(values.shape[1])
    ax.errorbar(sizes, values.mean(axis=1), standard_error, marker="o", capsize=3, label=name)
ax.set(xlabel="Sample size n", ylabel="L1 error", ylim=(0, None), title="d = 20, r = 2, s = 3")
ax.legend(loc="lower left", bbox_to_anchor=(0, 0.2), fontsize="small")
plt.show()

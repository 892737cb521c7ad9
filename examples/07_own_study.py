"""
A study of your own
===================

Declare a simulation, a grid of factors and some methods. ``reproduce`` runs them on shared seeds,
stores every run, and gives a LaTeX table, paired comparisons, and rates of convergence.
"""

from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistRegressor
from assist_cvx.experiments import Experiment, Method, Scenario, l1_error, reproduce
from assist_cvx.experiments.baselines import Ridge
from assist_cvx.problems import smooth_link


def heavy_tails(cell):
    """The paper's smooth link, with Student's t in place of normal noise."""
    data = smooth_link(cell.n, d=6, rank=1, support=2, random_state=cell.seed)
    noise = np.random.default_rng(cell.seed).standard_t(cell.options["df"], cell.n)
    data.y[:] = data.f + 0.2 * noise
    return data


options = {"ridge": 0.003, "levels": "quantile", "interpolate": True, "solver": "native"}
study = Experiment(
    "heavy-tails",
    "The mean and the median under heavy-tailed noise",
    problem=heavy_tails,
    scenarios=Scenario.grid(df=[2, 30], n=[50, 100, 200, 400]),
    methods=[
        Method("Mean", AssistRegressor(1, 2, target="mean", **options)),
        Method("Median", AssistRegressor(1, 2, target="median", **options)),
        Method("Ridge regression", Ridge()),
    ],
    metrics={"l1_error": l1_error},
    replicates=6,
)

# %%
# Give a lasting folder in place of this temporary one, and a second call repeats only what you
# have changed.

with TemporaryDirectory() as folder:
    results = reproduce(study, folder, verbose=0)["heavy-tails"]
    results.plot(x="n", col="df", log=True).savefig(f"{folder}/errors.png", dpi=150)
    picture = plt.imread(f"{folder}/errors.png")

plt.figure(figsize=(8, 8 * len(picture) / picture.shape[1])).add_axes((0, 0, 1, 1)).imshow(picture)
plt.axis("off")
plt.show()

# %%
# The table is ready for a paper. The comparison is paired by replication.

print(results.to_latex())
print(results.compare("Median", "Mean"))
print(results.rate("n"))

"""
Inside ADMM
===========

Watch Algorithm 1 at one level. The primal iterate B fits the data, its projection S has the given
rank and support, and a growing step size draws the two together.
"""

import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistRegressor
from assist_cvx.problems import smooth_link

data = smooth_link(150, d=10, rank=2, support=3, random_state=0)

# %%
# The callback gets a record for each level and iteration. We keep those of the middle level.

records = []
model = AssistRegressor.paper(2, 3, resolution=3, solver="native", callback=records.append)
model.fit(data.X, data.y)
level = model.levels_[3]
path = [record for record in records if np.isclose(record.level, level)]

shown = [path[0], path[len(path) // 4], path[len(path) // 2], path[-1]]
size = max(np.abs(record.S).max() for record in shown)
figure, axes = plt.subplots(2, 4, figsize=(8, 4.3), layout="constrained")
for row, name in zip(axes, ["B", "S"], strict=True):
    for ax, record in zip(row, shown, strict=True):
        ax.imshow(getattr(record, name), cmap="RdBu_r", vmin=-size, vmax=size)
        ax.set(title=f"{name}, iteration {record.iteration}", xticks=[], yticks=[])

# %%
# ``level_problem`` is the same level's problem in CVXPY, without the rank and the support. Its
# optimum is therefore a lower bound on what any matrix within those constraints can reach.

problem = model.level_problem(data.X, data.y, level)
bound = problem.solve(solver="SCS")

iterations = [record.iteration for record in path]
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
left.semilogy(iterations, [np.linalg.norm(r.B - r.S) for r in path], label=r"$\|B - S\|_F$")
left.semilogy(iterations, [r.rho for r in path], label=r"Step size $\rho$")
right.plot(iterations, [r.objective for r in path], label="ADMM")
right.axhline(bound, color="0.4", linestyle="--", label="Optimum without the constraints")
left.set(xlabel="Iteration")
right.set(xlabel="Iteration", ylabel="Objective", ylim=(0, None))
left.legend()
right.legend()
plt.show()

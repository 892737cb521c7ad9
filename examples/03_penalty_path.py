"""
A penalty and its path
======================

The true coefficient is two flat blocks. Declare a penalty that says so, in CVXPY, and follow the
estimate as the penalty's weight grows.
"""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistRegressor, Penalty

rng = np.random.default_rng(0)
truth = np.zeros((12, 12))
truth[1:6, 2:7], truth[8:11, 7:11] = 1.0, 0.7
X = rng.normal(size=(1150, 12, 12))
f = np.tanh(np.tensordot(X, truth) / 6)
y = f + 0.1 * rng.normal(size=len(f))
train, test = slice(150), slice(150, None)

# %%
# A penalty is a convex function of B, with any convex constraints. This one is total variation,
# over matrices with no negative entry.


def variation(B):
    return cp.norm1(cp.diff(B, axis=0)) + cp.norm1(cp.diff(B, axis=1))


blocks = Penalty(variation, constraints=lambda B: [B >= 0])
model = AssistRegressor(penalty=blocks, ridge=0.0001, resolution=5, solver="native")

weights, errors, estimates = np.logspace(-5, -1, 9), [], []
for weight in weights:
    model.set_params(penalty_weight=weight).fit(X[train], y[train])
    errors.append(np.abs(model.predict(X[test]) - f[test]).mean())
    estimates.append(model.coef_.mean(axis=0))  # averaged over the levels

# %%
# Too light a penalty leaves noise, and too heavy a one merges the blocks. On real data, leave
# ``penalty_weight="auto"``, and cross-validation chooses it.

figure = plt.figure(figsize=(9, 5.2), layout="constrained")
top, bottom = figure.subfigures(2, 1, height_ratios=[2, 3])
pictures = {"Truth": truth} | {f"Weight {weights[k]:g}": estimates[k] for k in (0, 4, 6, 8)}
for ax, (title, B) in zip(top.subplots(1, 5), pictures.items(), strict=True):
    ax.imshow(B, cmap="Blues", vmin=0)
    ax.set(title=title, xticks=[], yticks=[])
ax = bottom.subplots()
ax.semilogx(weights, errors, marker="o")
ax.set(xlabel="Weight of the penalty", ylabel="L1 error on new matrices", ylim=(0, None))
plt.show()

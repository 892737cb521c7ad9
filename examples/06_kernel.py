"""
Level sets that curve
=====================

A linear classifier cannot enclose a region. Through a kernel, each level's boundary can curve, and
the support still says which rows and columns matter. Here the response is a bump.
"""

import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistRegressor, explain

rng = np.random.default_rng(0)


def f(X):
    return np.exp(-(X[:, 0, 0] ** 2 + X[:, 0, 1] ** 2) / 2)


X, X_test = rng.normal(size=(200, 4, 4)), rng.normal(size=(2000, 4, 4))
y = f(X) + 0.05 * rng.normal(size=len(X))
models = {
    kernel: AssistRegressor(support=(1, 2), kernel=kernel, solver="native").fit(X, y)
    for kernel in ("linear", "rbf")
}

# %%
# A kernel has no coefficient matrix to read. ``node_importance`` shuffles each row and column in
# turn, and finds the one row and the two columns.

print(explain.node_importance(models["rbf"], X_test, random_state=0))

# %%
# Draw each estimate over the two entries that matter.

first, second = np.meshgrid(np.linspace(-2, 2, 60), np.linspace(-2, 2, 60))
plane = np.zeros((first.size, 4, 4))
plane[:, 0, 0], plane[:, 0, 1] = first.ravel(), second.ravel()

surfaces = {"Truth": f(plane)}
for kernel, model in models.items():
    error = np.abs(model.predict(X_test) - f(X_test)).mean()
    surfaces[f"{kernel}: L1 error {error:.3f}"] = model.predict(plane)

figure, axes = plt.subplots(1, 3, figsize=(10, 3.3), sharey=True, layout="constrained")
for ax, (title, values) in zip(axes, surfaces.items(), strict=True):
    levels = np.linspace(0.1, 0.9, 9)
    filled = ax.contourf(first, second, values.reshape(first.shape), levels, extend="both")
    ax.set(title=title, xlabel="X[0, 0]", ylabel="X[0, 1]", aspect="equal")
    ax.label_outer()
figure.colorbar(filled, ax=axes, label="Response")
plt.show()

"""
Level sets that turn
====================

In a single-index model all level sets are parallel. The paper's family is wider: each level has
its own coefficient. Here the response is the angle between two entries, so its level sets fan out.
"""

import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistRegressor

rng = np.random.default_rng(0)


def draw(n):
    X = rng.normal(size=(n, 5, 5))
    X[:, 0, 1] = np.abs(X[:, 0, 1])
    return X


def f(X):
    return np.arctan2(X[:, 0, 0], X[:, 0, 1])


X, X_test = draw(200), draw(2000)
y = f(X) + 0.2 * rng.normal(size=len(X))

# %%
# A calibrated series has one direction for all levels. A free series, which is the paper's, fits
# each level alone. A turning series lets the coefficient move smoothly with the level.

models = {
    series: AssistRegressor(1, (1, 2), series=series, solver="native").fit(X, y)
    for series in ("calibrated", "free", "turning")
}

# %%
# Draw each estimate over the two entries that matter.

first, second = np.meshgrid(np.linspace(-2, 2, 100), np.linspace(0.01, 2, 100))
plane = np.zeros((first.size, 5, 5))
plane[:, 0, 0], plane[:, 0, 1] = first.ravel(), second.ravel()

surfaces = {"Truth": f(plane)}
for series, model in models.items():
    error = np.abs(model.predict(X_test) - f(X_test)).mean()
    surfaces[f"{series}: L1 error {error:.3f}"] = model.predict(plane)

figure, axes = plt.subplots(2, 2, figsize=(8, 5), sharex=True, sharey=True, layout="constrained")
for ax, (title, values) in zip(axes.flat, surfaces.items(), strict=True):
    levels = np.linspace(-1.4, 1.4, 11)
    ax.contourf(first, second, values.reshape(first.shape), levels, cmap="RdBu_r", extend="both")
    ax.set(title=title, xlabel="X[0, 0]", ylabel="X[0, 1]")
    ax.label_outer()
plt.show()

"""
Completing a matrix of high rank
================================

The matrix with entries :math:`|i - j|` has full rank. Yet at every level, the pattern of the
entries above it is the signs of a matrix of rank 3. ASSIST completes those patterns, where a
low-rank method completes the values.
"""

import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistCompleter
from assist_cvx.experiments.baselines import SoftImpute
from assist_cvx.problems import banded_matrix, hide_entries

data = hide_entries(banded_matrix(50), missing=0.7, random_state=0)  # data.Y has NaN
print("Rank:", np.linalg.matrix_rank(data.truth))

methods = {
    "SoftImpute, tuned": SoftImpute(random_state=0),
    "AssistCompleter.paper(3)": AssistCompleter.paper(3, solver="native", random_state=0),
    "AssistCompleter()": AssistCompleter(random_state=0),
}
completions = {name: method.fit_transform(data.Y) for name, method in methods.items()}

# %%
# The upper row has the matrices, and the lower one the absolute errors. Each title gives their
# mean over the hidden entries. With so few observations, the published method is behind
# SoftImpute. The default is far ahead of both.

figure, axes = plt.subplots(2, 4, figsize=(10.5, 5.2), layout="constrained")
for ax, title, matrix in zip(axes[:, 0], ["Truth", "Observed"], [data.truth, data.Y], strict=True):
    values = ax.imshow(matrix, vmin=0, vmax=1)
    ax.set_title(title)
for (upper, lower), (name, completed) in zip(axes.T[1:], completions.items(), strict=True):
    upper.imshow(completed, vmin=0, vmax=1)
    errors = lower.imshow(np.abs(completed - data.truth), cmap="Reds", vmin=0, vmax=0.15)
    upper.set_title(name)
    lower.set_title(f"Error {data.error(completed):.3f}")
figure.colorbar(values, ax=axes[0], label="Value")
figure.colorbar(errors, ax=axes[1], label="Absolute error", extend="max")
plt.setp(axes, xticks=[], yticks=[])
plt.show()

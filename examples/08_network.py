"""
A network, covariates and a permutation test
============================================

Age changes both a trait and every connection of a brain network. Three regions affect the trait
besides. Find them, and test whether the networks add anything to age.
"""

import matplotlib.pyplot as plt
import numpy as np

from assist_cvx import AssistRegressor, explain, plots

rng = np.random.default_rng(0)
nodes = ["PCC", "mPFC", "Angular", "Insula", "Motor", "V1", "FEF", "IPS"]
age = rng.uniform(20, 70, 120)
noise = np.triu(rng.normal(size=(120, 8, 8)), 1)
noise += noise.transpose(0, 2, 1)
X = noise - (age[:, None, None] - 45) / 30 * (1 - np.eye(8))
circuit = noise[:, 0, 1] + noise[:, 0, 2] + noise[:, 1, 2]
memory = 100 - 0.4 * age + 8 * np.tanh(circuit / 2) + rng.normal(0, 2, 120)

# %%
# Covariates get no ridge and no constraints. A symmetric fit keeps one set of nodes.

model = AssistRegressor(support=3, symmetric=True, ridge=0.01, resolution=5, solver="native")
model.fit(X, memory, covariates=age)
print(explain.top_edges(model, count=3, nodes=nodes))

# %%
# The test exchanges networks between subjects of similar age, and refits the model. As a control,
# we also test a trait that depends on age alone, and so is correlated with every connection.

traits = {"Memory": memory, "Control": 100 - 0.4 * age + rng.normal(0, 2, 120)}
figure, axes = plt.subplots(1, 3, figsize=(11.5, 3.6), layout="constrained")
plots.region(model, nodes=nodes, ax=axes[0])
for ax, (name, y) in zip(axes[1:], traits.items(), strict=True):
    test = explain.permutation_test(
        model, X, y, covariates=age, n_permutations=39, cv=3, random_state=0
    )
    ax.hist(test.permuted_errors, color="0.7", label="Permuted")
    ax.axvline(test.error, color="C3", label="Observed")
    ax.set(title=f"{name}: p = {test.pvalue:.3f}", xlabel="Cross-validated squared error")
axes[1].legend()
plt.show()

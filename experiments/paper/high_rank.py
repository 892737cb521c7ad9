"""Figure 1: two matrices of high rank and simple structure."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit
from sklearn.decomposition import TruncatedSVD

from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario, seed_from
from assist_cvx.experiments.outputs import figures
from assist_cvx.problems.matrices import max_graphon


def transformed(cell: Cell) -> np.ndarray:
    """The logistic function of c B, for the same low-rank B at every c."""
    rng = np.random.default_rng(seed_from("high-rank", cell.replicate))
    left, right = rng.standard_normal((2, cell.d or 0, cell.rank or 0))
    return expit(cell.options["c"] * left @ right.T)


def singular_values(svd: TruncatedSVD, matrix: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # At c = 0 there is no variance for the SVD to share out.
        return svd.set_params(n_components=len(matrix)).fit(matrix).singular_values_


def numerical_rank(values: np.ndarray, matrix: np.ndarray, within: float = 0.01) -> int:
    """The least rank that comes `within` this share of the matrix, in Frobenius norm."""
    tails = np.sqrt(np.cumsum(values[::-1] ** 2))
    return int(np.sum(tails > within * np.linalg.norm(matrix)))


def _grid(*scales: float) -> list[Scenario]:
    return [Scenario(f"c = {c}", d=50, rank=5, options={"c": c}) for c in scales]


def _figure(results: Results) -> Figure:
    figure = figures.canvas(9, 3.6)
    left, right = figure.subplots(1, 2, width_ratios=[1.25, 1])
    table = results.summary.astype({"c": float})
    figures.curves(left, table.assign(metric=table.metric.str.replace("_", " ")), "c", by="metric")
    left.legend(loc="upper right", bbox_to_anchor=(1, 0.9))
    for height, label in ((5, "rank of B"), (23, "published plateau")):
        left.axhline(height, ls="--", color="0.45", lw=1)
        left.text(0.99, height - 3, label, ha="right", transform=left.get_yaxis_transform())
    left.set(title="(a) The rank of logistic(cB), d = 50", ylabel="Numerical rank", ylim=(0, None))

    index = np.arange(1, 11)
    graphon = max_graphon(len(index))
    figure.colorbar(right.imshow(graphon, cmap="Blues", extent=(0.5, 10.5, 10.5, 0.5)))
    title = f"(b) log(1 + max(i, j) / d), of rank {np.linalg.matrix_rank(graphon)}"
    right.set(title=title, xlabel="j", ylabel="i", xticks=index, yticks=index)
    return figure


EXPERIMENT = Experiment(
    "high-rank",
    "Figure 1: a monotone transform raises the rank, and a simple matrix has full rank",
    problem=transformed,
    scenarios=_grid(0, 0.5, 1, 2, 5, 10, 20, 40, 60, 80, 100),
    methods=[Method("SVD", TruncatedSVD())],
    metrics={
        "rank_within_1%": numerical_rank,
        "rank_within_10%": partial(numerical_rank, within=0.1),
    },
    figure=_figure,
    quick=_grid(0, 1, 10, 100),
    fit=singular_values,
)

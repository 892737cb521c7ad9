"""The appendix's matrices: their rank against their sign rank, and how well they are completed."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from assist_cvx import AssistCompleter
from assist_cvx.arrays import Array
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario
from assist_cvx.experiments.baselines.imputers import SoftImpute
from assist_cvx.experiments.outputs import figures
from assist_cvx.experiments.paper.balloon import QUICK, complete, mae
from assist_cvx.problems import matrices

_MISSING = 0.7

# Each matrix from its size and a seed, and the paper's bound on the sign rank of its levels.
_MATRICES: dict[str, tuple[Callable[[int, int], Array], int]] = {
    "max graphon": (lambda d, seed: matrices.max_graphon(d), 2),
    "banded": (lambda d, seed: matrices.banded_matrix(d), 3),
    "identity": (lambda d, seed: matrices.identity_matrix(d), 3),
    "block": (lambda d, seed: matrices.block_matrix(d, random_state=seed), 5),
    "single index": (lambda d, seed: matrices.single_index_matrix(d, random_state=seed), 3),
}


def masked_matrix(cell: Cell) -> matrices.Incomplete:
    matrix = _MATRICES[cell.setting][0](cell.d or 0, cell.seed)
    return matrices.hide_entries(matrix, cell.options["missing"], random_state=[cell.seed, 1])


def _published(scenario: Scenario) -> AssistCompleter:
    """As in its simulations, the paper's method is told the rank: the bound on the sign rank."""
    return AssistCompleter.paper(_MATRICES[scenario.setting][1], solver="auto")


def _grid(*sizes: int) -> list[Scenario]:
    return [Scenario(name, d=d, options={"missing": _MISSING}) for name in _MATRICES for d in sizes]


def _figure(results: Results) -> Figure:
    names = list(dict.fromkeys(s.setting for s in results.scenarios if s.setting in _MATRICES))
    figure = figures.canvas(2.7 * len(names), 7.6)
    columns = figure.subplots(3, len(names), squeeze=False).T
    for name, (picture, ranks, errors) in zip(names, columns, strict=True):
        make, bound = _MATRICES[name]
        sizes = sorted({s.d for s in results.scenarios if s.setting == name and s.d})
        picture.imshow(make(sizes[-1], 0), cmap="Blues")
        picture.set(title=name.capitalize(), xticks=[], yticks=[])
        picture.spines[:].set_visible(True)

        found = [np.linalg.matrix_rank(make(d, 0)) for d in sizes]
        ranks.plot(sizes, found, "o-", ms=3.5, color="0.3", label="rank")
        style = {"ms": 3.5, "color": figures.colour("ASSIST"), "label": "sign rank, at most"}
        ranks.plot(sizes, [bound] * len(sizes), "s--", **style)
        ranks.set(xlabel="d", xticks=sizes, ylim=(0, 1.05 * sizes[-1]))

        figures.curves(errors, results.summary[results.summary.setting == name], "d")
        errors.set(ylabel="", ylim=(0, None))
        if name != names[0]:
            errors.legend([])
    columns[0, 1].set_ylabel("Rank")
    columns[0, 1].legend()
    columns[0, 2].set_ylabel(f"Mean absolute error, {_MISSING:.0%} missing")
    return figure


EXPERIMENT = Experiment(
    "sign-rank",
    "Appendix: matrices of high rank and low sign rank, and their completion",
    problem=masked_matrix,
    scenarios=_grid(20, 35, 50),
    methods=[
        Method(
            "ASSIST",
            AssistCompleter(resolution=40, blend=False, symmetric=False),
            quick={**QUICK, "rank": 3},
            paper=_published,
            authors=_published,
        ),
        Method("SoftImpute", SoftImpute(n_folds=2)),
    ],
    metrics={"mae": mae},
    figure=_figure,
    quick=_grid(12, 24),
    fit=complete,
)

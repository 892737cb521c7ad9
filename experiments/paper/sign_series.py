"""Figure 2: a function, its estimated level sets, and their average."""

import numpy as np
from matplotlib.figure import Figure

from assist_cvx import AssistRegressor
from assist_cvx.experiments import Cell, Experiment, Method, Results, Scenario
from assist_cvx.experiments.outputs import figures
from assist_cvx.problems import Simulation

_SIDE = 201
_SHOWN = (-0.6, -0.2, 0.2, 0.6)


def fan(cell: Cell) -> Simulation:
    """A function of two entries whose level sets are half-planes that turn with the level.

    No single direction describes it, so no link function of one linear score could fit it. The
    test matrices are a grid on the unit square.
    """
    rng = np.random.default_rng(cell.seed)
    train = rng.random((cell.n or 0, 1, 2))
    test = np.stack(np.meshgrid(*[np.linspace(0, 1, _SIDE)] * 2), axis=-1).reshape(-1, 1, 2)
    f, f_test = (
        np.arctan2(X[:, 0, 0] - 0.5, X[:, 0, 1] + 0.25) / np.arctan(2) for X in (train, test)
    )
    return Simulation(train, f + 0.1 * rng.standard_normal(len(f)), f, test, f_test, f_test)


def _figure(results: Results) -> Figure:
    data, model = results.example(results.scenarios[0], results.methods[0])
    figure = figures.canvas(11.5, 3.9)
    left, middle, right = figure.subfigures(
        1, 3, squeeze=False, width_ratios=[1.08, 0.95, 1.25]
    ).flat
    truth, estimate = data.f_test.reshape(_SIDE, _SIDE), model.predict(data.X_test)
    style = {"cmap": "RdBu_r", "vmin": -1, "vmax": 1}
    square = {**style, "origin": "lower", "extent": (0, 1, 0, 1)}
    labels = {"xlabel": "$X_{11}$", "ylabel": "$X_{12}$", "xticks": [0, 1], "yticks": [0, 1]}

    left.suptitle("(a) The function f, and noisy samples of it")
    ax = left.subplots()
    ax.imshow(truth, **square)
    ax.scatter(*data.X[:, 0].T, c=data.y, s=12, edgecolors="0.25", linewidths=0.3, **style)
    ax.set(**labels, xlim=(0, 1), ylim=(0, 1))

    middle.suptitle("(b) One classifier a level; the truth dashed")
    for ax, wanted in zip(middle.subplots(2, 2).flat, _SHOWN, strict=True):
        k = np.abs(model.levels_ - wanted).argmin()
        above = np.tensordot(data.X_test, model.coef_[k]) + model.intercept_[k] > 0
        ax.imshow(np.where(above, 0.5, -0.5).reshape(truth.shape), **square)
        ax.contour(truth, [model.levels_[k]], colors="k", linestyles="--", extent=(0, 1, 0, 1))
        ax.set(xticks=[], yticks=[], xlabel=rf"sign$(f - \pi)$, $\pi$ = {model.levels_[k]:.2f}")

    right.suptitle(f"(c) The average of all {len(model.levels_)} signs")
    ax = right.subplots()
    right.colorbar(ax.imshow(estimate.reshape(truth.shape), **square), shrink=0.8, ticks=[-1, 0, 1])
    ax.set(**labels)
    return figure


EXPERIMENT = Experiment(
    "sign-series",
    "Figure 2: a function, its fitted level sets, and their average",
    problem=fan,
    scenarios=[Scenario("fan", n=400)],
    methods=[
        Method(
            "ASSIST",
            AssistRegressor(
                resolution=10,
                levels="even",
                interpolate=False,
                response_range=(-1, 1),
                series="free",
                solver="auto",
            ),
            quick={"resolution": 5},
        )
    ],
    figure=_figure,
    quick=[Scenario("fan", n=100)],
)

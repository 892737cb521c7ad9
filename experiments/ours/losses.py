"""Every built-in loss on the same data, with and without label noise."""

from dataclasses import replace
from functools import partial

import numpy as np

from assist_cvx.experiments import (
    Cell,
    Experiment,
    Method,
    Scenario,
    classification_error,
    l1_error,
    seed_from,
)
from assist_cvx.experiments.paper import links
from assist_cvx.method.losses import LOSSES
from assist_cvx.problems import Simulation, smooth_link


def noisy_link(cell: Cell) -> Simulation:
    """The smooth link, with the sign of some training responses flipped.

    Scenarios share their draws, so that the flips are all that separates clean from noisy.
    """
    seed = seed_from("losses", cell.replicate)
    data = links.simulate(smooth_link, replace(cell, seed=seed))
    count = round(cell.options.get("flipped", 0) * len(data.y))
    y = data.y.copy()
    y[np.random.default_rng(cell.seed).choice(len(y), count, replace=False)] *= -1
    return replace(data, y=y)


def _grid(n: int, d: int) -> list[Scenario]:
    return [
        Scenario(kind + label, n, d, rank=2, support=2, options={"flipped": share})
        for kind in ("continuous", "binary")
        for label, share in (("", 0.0), (", 10% flipped", 0.1))
    ]


EXPERIMENT = Experiment(
    "losses",
    "Ours: every built-in loss under the smooth link, with and without label noise",
    problem=noisy_link,
    scenarios=_grid(n=400, d=20),
    methods=[
        Method(
            name,
            partial(links.assist, loss=name),
            quick=links.QUICK,
            fixed=["loss"],
            paper=partial(links.as_published, loss=name),
            authors=partial(links.as_run, loss=name),
        )
        for name in LOSSES
    ],
    metrics={"l1_error": l1_error, "classification_error": classification_error},
    quick=_grid(n=60, d=5)[:2],
)

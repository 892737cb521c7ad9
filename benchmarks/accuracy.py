"""Simulations: error on fresh data, beside tuned rivals."""

from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from tensorly.regression import CPRegressor

from assist_cvx import AssistClassifier, AssistClassifierCV, AssistRegressor, AssistRegressorCV
from assist_cvx.experiments import baselines, l1_error, reproduce
from assist_cvx.problems import PATTERNS, Simulation, network, smooth_link, step_link
from assist_cvx.problems.indices import RESPONSES, plain_index, tensor_link
from benchmarks.measure import Row

STEPS: dict[str, Any] = {"levels": "even", "interpolate": False}


def mean_error(model: Any, replications: list[Simulation]) -> str:
    errors = [l1_error(clone(model).fit(data.X, data.y), data) for data in replications]
    return f"{np.mean(errors):.3f}"


def published(quick: bool) -> Iterator[Row]:
    """Our error over the published one, on every row of Figures 4 and 5"""
    # The runs are those of `assist-cvx reproduce`, and are shared with it through the folder.
    folder, replicates = ("results/quick", 1) if quick else ("results", None)
    results = reproduce(
        ["smooth-link", "step-link"], folder, replicates=replicates, n_jobs=-1, verbose=0
    )
    rows = pd.concat(result.summary for result in results.values()).dropna(subset="published")
    yield [
        "Rows",
        "Count",
        "Beaten",
        "Within a standard error",
        "Geometric mean ratio",
        "Worst ratio",
    ]
    groups = [(", ".join(key), part) for key, part in rows.groupby(["experiment", "setting"])]
    for name, part in [*groups, ("All", rows)]:
        ratio, within = (
            part.value / part.published,
            part.value - part.standard_error <= part.published,
        )
        counts = len(part), (ratio < 1).sum(), within.sum()
        yield [name, *map(str, counts), f"{np.exp(np.log(ratio).mean()):.2f}", f"{ratio.max():.2f}"]


def rivals(quick: bool) -> Iterator[Row]:
    """L1 error at n = 200 beside the lasso and CP regression, over 10 seeds"""
    yield ["Link", "Response", "d", "r", "s", "ASSIST", "Lasso", "CP"]
    cells = [
        (False, 20, 2, 2),
        (False, 20, 5, 5),
        (False, 60, 2, 2),
        (True, 20, 2, 2),
        (True, 20, 5, 5),
    ]
    for link, (binary, d, rank, support) in product(
        (smooth_link, step_link), cells[: 1 if quick else None]
    ):
        data = [
            link(200, d, rank, support, binary=binary, n_test=500, random_state=seed)
            for seed in range(1 if quick else 10)
        ]
        models = (
            AssistRegressor(rank, support, solver="auto"),
            baselines.Lasso(random_state=0),
            baselines.CPRegressor([rank], random_state=0),
        )
        names = link.__name__.removesuffix("_link"), "binary" if binary else "continuous"
        yield [
            *names,
            *map(str, (d, rank, support)),
            *(mean_error(model, data) for model in models),
        ]


def responses(quick: bool) -> Iterator[Row]:
    """L1 error on other responses of a rank-1 index, at n = 300, over 20 seeds"""
    yield ["Response", "ASSIST", "In even steps", "Lasso", "Our mean residual over our error"]
    draws = {"smooth link": partial(smooth_link, rank=1, support=3)}
    for name, draw in (draws | {own: partial(plain_index, own) for own in RESPONSES}).items():
        data = [draw(n=300, d=20, random_state=seed) for seed in range(1 if quick else 20)]
        ours = AssistRegressor(1, 3, solver="auto")
        misses = np.array([ours.fit(d.X, d.y).predict(d.X_test) - d.f_test for d in data])
        error, steps = np.abs(misses).mean(), AssistRegressor(1, 3, solver="auto", **STEPS)
        others = (mean_error(model, data) for model in (steps, baselines.Lasso(random_state=0)))
        yield [name, f"{error:.3f}", *others, f"{misses.mean() / error:.2f}"]


def tensors(quick: bool) -> Iterator[Row]:
    """L1 error on 8 x 9 x 10 with a rank-1 signal on 3 x 3 x 3, at n = 300, over 10 seeds"""
    data = [tensor_link(300, (8, 9, 10), 3, random_state=s) for s in range(1 if quick else 10)]
    models = {
        "`AssistRegressor(1, 3)`": AssistRegressor(1, 3, solver="auto"),
        "`AssistRegressorCV()`": AssistRegressorCV(verbose=-1),
        "Tuned CP regression of rank 1": baselines.CPRegressor([1], random_state=0),
    }
    yield [*models, "TensorLy's, of rank 1"]
    theirs = CPRegressor(1, random_state=0, verbose=0)
    misses = [np.abs(theirs.fit(d.X, d.y).predict(d.X_test) - d.f_test).mean() for d in data]
    yield [*(mean_error(model, data) for model in models.values()), f"{np.mean(misses):.3f}"]


def robustness(quick: bool) -> Iterator[Row]:
    """L1 error on the smooth link (n = 200, d = 20, r = 2, s = 3), over 10 seeds"""
    yield ["Responses flipped", "Hinge, native", "Hinge, SCS", "Psi, native", "Psi, SCS"]
    for flipped in (0, 20):
        data = [smooth_link(200, 20, 2, 3, random_state=seed) for seed in range(1 if quick else 10)]
        for replication in data:
            replication.y[:flipped] *= -1
        settings = product(("hinge", "psi"), ("native", "SCS"))
        models = (
            AssistRegressor(2, 3, loss=loss, solver=solver, ridge=1e-3) for loss, solver in settings
        )
        yield [f"{flipped / 200:.0%}", *(mean_error(model, data) for model in models)]


def patterns(quick: bool) -> Iterator[Row]:
    """L1 error on the network patterns with no rank or support limit, over 30 seeds"""
    yield ["Pattern", '`AssistClassifier(solver="auto")`', "Ridge logistic"]
    for pattern in PATTERNS:
        data = [network(pattern, random_state=100 + seed) for seed in range(1 if quick else 30)]
        models = AssistClassifier(solver="auto"), baselines.RidgeLogistic(random_state=0)
        yield [pattern, *(mean_error(model, data) for model in models)]


def star(quick: bool) -> Iterator[Row]:
    """Whether `AssistClassifierCV()` finds the star: the share of its 50 strongest edges in it"""
    shares = []
    for seed in range(1 if quick else 30):
        data = network("star", random_state=seed)
        model = AssistClassifierCV(verbose=-1).fit(data.X, data.y)
        edges = np.triu_indices(len(data.regions), 1)
        strength = np.abs(model.coef_.sum(axis=0))[edges]
        top = np.argsort(-strength)[:50]
        shares.append(np.mean((data.regions[edges][top] > 0) & (strength[top] > 0)))
    yield ["Replications", "With most of them in the star", "Mean share"]
    yield [str(len(shares)), str(np.sum(np.array(shares) > 0.5)), f"{np.mean(shares):.2f}"]


TABLES = (published, rivals, responses, tensors, robustness, patterns, star)

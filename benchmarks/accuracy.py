"""Regression and classification: error on fresh data, beside tuned rivals."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import train_test_split

from assist_cvx import AssistClassifier, AssistClassifierCV, AssistRegressor
from assist_cvx.experiments import baselines, l1_error, reproduce
from assist_cvx.problems import PATTERNS, Simulation, load_brain, network, smooth_link, step_link
from benchmarks.measure import Row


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


def real(quick: bool) -> Iterator[Row]:
    """Other real data, and shuffled responses; half held out, over 5 splits"""
    yield [
        "Data",
        "AUC: ASSIST",
        "Ridge logistic",
        "Log loss: ASSIST",
        "Ridge logistic",
        "ASSIST's mean distance from the base rate",
    ]
    digits = load_digits()
    for pair in [(3, 8), (1, 8), (4, 9), (5, 9), (7, 9)][: 1 if quick else None]:
        kept = np.isin(digits.target, pair)
        yield _held_out(
            "Digits {} and {}".format(*pair), digits.images[kept], digits.target[kept], quick
        )
    yield _held_out(
        "The last pair, shuffled", digits.images[kept], digits.target[kept], quick, True
    )
    brain = load_brain()
    yield _held_out("Brain, shuffled", brain.X, brain.y, quick, True)


def _held_out(name: str, X: Any, y: Any, quick: bool, shuffle: bool = False) -> Row:
    scores = []
    for seed in range(1 if quick else 5):
        labels = np.random.default_rng(seed).permutation(y) if shuffle else y
        X_fit, X_new, y_fit, y_new = train_test_split(
            X, labels == y.max(), test_size=0.5, stratify=labels, random_state=seed
        )
        models = AssistClassifierCV(verbose=-1), baselines.RidgeLogistic(random_state=0)
        both = [model.fit(X_fit, y_fit).predict_proba(X_new)[:, 1] for model in models]
        metrics = [metric(y_new, p) for metric in (roc_auc_score, log_loss) for p in both]
        scores.append([*metrics, np.abs(both[0] - y_fit.mean()).mean()])
    return [name, *(f"{value:.3f}" for value in np.mean(scores, axis=0))]


TABLES = (published, rivals, robustness, patterns, real)

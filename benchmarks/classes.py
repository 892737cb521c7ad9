"""Classification off the paper's ground: digits, shuffled labels and a rare class."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import brier_score_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV, train_test_split

from assist_cvx import AssistClassifier, AssistClassifierCV
from assist_cvx.experiments import baselines
from assist_cvx.problems import load_brain
from benchmarks.measure import Row


def pairs(quick: bool) -> Iterator[Row]:
    """Pairs of digits, and shuffled responses; half held out, over 5 splits"""
    yield [
        "Data",
        "AUC: ASSIST",
        "Ridge logistic",
        "Brier score: ASSIST",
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
        metrics = [metric(y_new, p) for metric in (roc_auc_score, brier_score_loss) for p in both]
        scores.append([*metrics, np.abs(both[0] - y_fit.mean()).mean()])
    return [name, *(f"{value:.4f}" for value in np.mean(scores, axis=0))]


def ten_digits(quick: bool) -> Iterator[Row]:
    """Accuracy on the ten digits; half held out, over 3 splits"""
    X, y = load_digits(return_X_y=True)
    models = {
        "`AssistClassifierCV()`": AssistClassifierCV(matrix_shape=(8, 8), verbose=-1),
        "Tuned multinomial ridge logistic regression": GridSearchCV(
            LogisticRegression(max_iter=5000), {"C": np.geomspace(1e-3, 10, 9)}
        ),
    }
    halves = [
        train_test_split(X, y, train_size=200 if quick else 0.5, stratify=y, random_state=seed)
        for seed in range(1 if quick else 3)
    ]
    yield list(models)
    yield [
        f"{np.mean([model.fit(A, a).score(B, b) for A, B, a, b in halves]):.3f}"
        for model in models.values()
    ]


def rare(quick: bool) -> Iterator[Row]:
    """The mean probability of a class of 2% over that rate; no signal, n = 300, d = 10, 30 seeds"""
    yield ["Model", "On average", "At most"]
    for model in AssistClassifier(solver="auto"), AssistClassifierCV():
        y, ratios = np.arange(300) < 6, []
        for seed in range(2 if quick else 30):
            X = np.random.default_rng(seed).normal(size=(1300, 10, 10))
            ratios.append(model.fit(X[:300], y).predict_proba(X[300:])[:, 1].mean() / y.mean())
        yield [f"`{type(model).__name__}`", f"{np.mean(ratios):.2f}", f"{max(ratios):.2f}"]


TABLES = (pairs, ten_digits, rare)

"""What the tuned default costs, beside scikit-learn's tuned linear models, on one thread."""

import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegressionCV, RidgeCV
from sklearn.preprocessing import scale

from assist_cvx import AssistClassifierCV, AssistRegressorCV, problems
from assist_cvx.problems.distributions import RESPONSES, known_distribution
from benchmarks.measure import Row, seconds


def sizes(quick: bool) -> Iterator[Row]:
    """`AssistRegressorCV()` on a dense signal, over `RidgeCV` with 20 ridges"""
    yield ["n", "d", "Seconds", "`RidgeCV`, seconds", "Ratio", "Extra memory, over X's"]
    for n, d in [(300, 10)] if quick else [(5000, 30), (1000, 100), (3000, 60)]:
        rng = np.random.default_rng(0)
        X = rng.normal(size=(n, d, d))
        y = np.tensordot(X, rng.normal(size=(d, d))) / d + rng.normal(0, 0.5, n)
        [peer] = seconds(partial(RidgeCV(np.geomspace(1e-2, 1e5, 20)).fit, X.reshape(n, -1), y))
        model = AssistRegressorCV(verbose=-1).fit(X[:50, :3, :3], y[:50])  # loads compiled code
        tracemalloc.start()
        [ours] = seconds(partial(model.fit, X, y))
        memory = tracemalloc.get_traced_memory()[1] / X.nbytes
        tracemalloc.stop()
        yield [f"{n:,}", str(d), *(f"{value:.1f}" for value in (ours, peer, ours / peer, memory))]


def classes(quick: bool) -> Iterator[Row]:
    """`AssistClassifierCV()`, over `LogisticRegressionCV` on standardised flat rows"""
    brain, sugar, (images, digits) = (
        problems.load_brain(),
        problems.load_sugar("ash"),
        load_digits(return_X_y=True),
    )
    yield ["Data", "Seconds", "`LogisticRegressionCV`, seconds", "Ratio"]
    for name, X, y, covariates in [
        ("Brain, with age and gender", brain.X, brain.y, [brain.covariates]),
        ("Sugar's ash, split at its median", sugar.X, sugar.y > np.median(sugar.y), []),
        ("Digits, odd or even", images.reshape(-1, 8, 8), digits % 2, []),
        ("Ten digits", images.reshape(-1, 8, 8), digits, []),
    ][: 1 if quick else None]:
        flat = scale(np.column_stack([X.reshape(len(y), -1), *covariates]))
        jobs = (
            partial(AssistClassifierCV(verbose=-1).fit, X, y, *covariates),
            partial(LogisticRegressionCV().fit, flat, y),
        )
        with warnings.catch_warnings(action="ignore"):
            first, second = seconds(*jobs, repeats=1 if quick else 3)
        yield [name, f"{first:.2f}", f"{second:.2f}", f"{first / second:.1f}"]


def kernels(quick: bool) -> Iterator[Row]:
    """`kernel="auto"` over the linear default, on real tasks"""
    yield ["Task", "Linear, seconds", '`"auto"`, seconds', "Ratio"]
    for name in ("fuel", "tracts", "crime", "electricity", "evoked", "racket")[
        : 1 if quick else None
    ]:
        data = getattr(problems, f"load_{name}")()
        estimator = AssistClassifierCV if name in ("evoked", "racket") else AssistRegressorCV
        jobs = [
            partial(estimator(kernel=kernel, verbose=-1).fit, data.X, data.y, groups=data.groups)
            for kernel in ("linear", "auto")
        ]
        first, second = seconds(*jobs, repeats=1 if quick else 3)
        yield [name, f"{first:.2f}", f"{second:.2f}", f"{second / first:.1f}"]


def distribution(quick: bool) -> Iterator[Row]:
    """`target="distribution"` over the default fit of the mean, at n = 500 and d = 8"""
    yield ["Response", "Mean, seconds", "Distribution, seconds", "Ratio"]
    for name in list(RESPONSES)[: 1 if quick else None]:
        data = known_distribution(name, 500, 8, random_state=0)
        models = [AssistRegressorCV(target=t, verbose=-1) for t in ("mean", "distribution")]
        jobs = [partial(model.fit, data.X, data.y) for model in models]
        first, second = seconds(*jobs, repeats=1 if quick else 3)
        yield [name, f"{first:.2f}", f"{second:.2f}", f"{second / first:.1f}"]


TABLES = (sizes, classes, kernels, distribution)

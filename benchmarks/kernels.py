"""The memory that tuning a kernel takes."""

from collections.abc import Iterator

import numpy as np
import psutil

from assist_cvx import AssistRegressorCV
from benchmarks.measure import Row, in_fresh_process, peak_megabytes


def extra_gram_matrices(n: int, weighted: bool) -> float:
    """The peak of a fit over what the process held before it, once a small fit has loaded all."""
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(n, 20, 20)), rng.uniform(0.5, 2, n) if weighted else None
    y = np.hypot(X[:, 0, 0], X[:, 2, 2]) + X[:, 0, 2] / 2 + 0.1 * rng.normal(size=n)
    model = AssistRegressorCV(kernel="auto").fit(X[:60, :3, :3], y[:60])
    before = psutil.Process().memory_info().rss
    model.fit(X, y, sample_weight=weights)
    return float((1e6 * peak_megabytes() - before) / (8 * n**2))


def memory(quick: bool) -> Iterator[Row]:
    """The extra memory of `AssistRegressorCV(kernel="auto")` at d = 20, in Gram matrices"""
    n = 500 if quick else 1500
    yield ["Samples", "Equal weights", "Unequal weights"]
    found = (in_fresh_process(extra_gram_matrices, n, weighted) for weighted in (False, True))
    yield [f"{n:,}", *(f"{count:.1f}" for count in found)]


TABLES = (memory,)

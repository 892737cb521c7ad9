"""Completion: error against tuned baselines, speed, and growth with size.

Errors are mean absolute errors on the missing entries, with all tuning done on the observed ones.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from skimage import color, data, restoration

from assist_cvx import AssistCompleter, AssistCompleterCV
from assist_cvx.arrays import Array
from assist_cvx.experiments.baselines.imputers import BiasedALS, SoftImpute
from assist_cvx.problems import load_table, matrices
from assist_cvx.problems.images import load_balloon
from benchmarks.completion_tables import small_tables
from benchmarks.measure import Row, in_fresh_process, peak_megabytes, seconds

PHOTOGRAPHS = ("camera", "astronaut", "chelsea", "coffee", "coins", "rocket")


def error(
    method: Any, matrix: Array | Callable[..., Array], missing: float, masks: int = 1
) -> float:
    """The mean over some masks. `method` is an estimator, or a function of the matrix with NaN."""
    errors = []
    for seed in range(masks):
        truth = matrix(random_state=seed) if callable(matrix) else matrix
        problem = matrices.hide_entries(truth, missing, random_state=[seed, 1])
        complete = (
            method if callable(method) else method.set_params(random_state=seed).fit_transform
        )
        errors.append(problem.error(complete(problem.Y)))
    return float(np.mean(errors))


def inpaint(Y: Array) -> Array:
    return restoration.inpaint_biharmonic(np.nan_to_num(Y), np.isnan(Y))


def thinned(image: Array, side: int) -> Array:
    """Every k-th pixel, so that the longer side is at most `side`."""
    step = -(-max(image.shape) // side)
    return image[::step, ::step]


def shuffled(image: Array) -> Array:
    rng = np.random.default_rng(0)
    return image[np.ix_(*(rng.permutation(side) for side in image.shape))]


def balloon(quick: bool) -> Iterator[Row]:
    """The balloon, over 5 masks"""
    image = thinned(load_balloon(), 60 if quick else 217)
    yield ["Method", "40% missing", "80% missing"]
    for name, method, matrix in (
        ("`AssistCompleterCV()`", AssistCompleterCV(), image),
        ("`AssistCompleter()`", AssistCompleter(), image),
        ("The same, rows and columns shuffled", AssistCompleter(), shuffled(image)),
        ("The series alone, `blend=False`", AssistCompleter(blend=False), image),
        ("`AssistCompleter.paper(8)`", AssistCompleter.paper(8, solver="auto"), image),
        ("`AssistCompleter.paper(4)`", AssistCompleter.paper(4, solver="auto"), image),
        ("SoftImpute", SoftImpute(center=True), image),
        ("Biharmonic inpainting", inpaint, image),
        ("The same, rows and columns shuffled", inpaint, shuffled(image)),
    ):
        errors = (error(method, matrix, missing, 1 if quick else 5) for missing in (0.4, 0.8))
        yield [name, *(f"{value:.4f}" for value in errors)]


def photographs(quick: bool) -> Iterator[Row]:
    """scikit-image's photographs, half missing"""
    yield ["Photograph", "ASSIST", "SoftImpute", "Ratio", "Inpainting"]
    methods, results = (AssistCompleter(), SoftImpute(center=True), inpaint), []
    for name in PHOTOGRAPHS[: 2 if quick else None]:
        image = getattr(data, name)()
        grey = thinned(
            color.rgb2gray(image) if image.ndim == 3 else image / 255, 60 if quick else 128
        )
        ours, soft, painted = (error(method, grey, 0.5) for method in methods)
        results.append((ours, soft, ours / soft, painted))
        yield [name, *_photograph_row(*results[-1])]
    yield ["Mean", *_photograph_row(*np.mean(results, axis=0))]


def _photograph_row(ours: float, soft: float, ratio: float, painted: float) -> Row:
    return [f"{ours:.4f}", f"{soft:.4f}", f"{ratio:.2f}", f"{painted:.4f}"]


def high_rank(quick: bool) -> Iterator[Row]:
    """Noiseless matrices of high rank"""
    d = 40 if quick else 100
    yield [f"Matrix, d = {d}", "Missing", "ASSIST", "SoftImpute", "Ratio"]
    for name, matrix in (
        ("Max graphon", matrices.max_graphon(d)),
        ("tanh(3 U V'), U and V of rank 2", partial(matrices.single_index_matrix, d)),
        ("Banded", matrices.banded_matrix(d)),
    ):
        for missing in (0.8,) if quick else (0.8, 0.5):
            # The series alone, since these matrices are ordered and two are symmetric.
            methods = (AssistCompleterCV(blend=False, symmetric=False), SoftImpute())
            ours, soft = (error(method, matrix, missing, 1 if quick else 2) for method in methods)
            yield [name, f"{missing:.0%}", f"{ours:.4f}", f"{soft:.4f}", f"{ours / soft:.2f}"]


def speed(quick: bool) -> Iterator[Row]:
    """One balloon fit, 40% missing"""
    Y = matrices.hide_entries(load_balloon(), 0.4, random_state=0).Y
    tuned = AssistCompleter(20, random_state=0).fit(Y)
    soft, capped = (SoftImpute(rank, center=True, random_state=0).fit(Y) for rank in (None, 20))
    fits = {
        "SoftImpute at its tuned shrinkage": soft.set_params(shrinkage=soft.shrinkage_),
        "The same, limited to rank 20": capped.set_params(shrinkage=capped.shrinkage_),
        "ASSIST, rank 20, 41 levels, at its tuned settings": AssistCompleter(
            **tuned.resolved_params_
        ),
        "The same, tuning included": tuned,
    }
    jobs = (partial(model.fit, Y) for model in fits.values())
    times = seconds(*jobs, repeats=1 if quick else 2)
    yield ["Fit", "Seconds", "Over the first"]
    for name, taken in zip(fits, times, strict=True):
        yield [name, f"{taken:.2f}", f"{taken / times[0]:.2f}"]


def tuning(quick: bool) -> Iterator[Row]:
    """Tuned fits from scratch"""
    d = 40 if quick else 100
    tables = {f"tanh(3 U V'), d = {d}": matrices.single_index_matrix(d, random_state=0)}
    tables |= {} if quick else {"Birmingham": load_table("Birmingham")}
    yield ["40% missing", "`AssistCompleter()`", "`AssistCompleterCV()`", "ALS with biases"]
    for name, table in tables.items():
        Y = matrices.hide_entries(table, 0.4, random_state=0).Y
        kinds = AssistCompleter, AssistCompleterCV, BiasedALS
        times = seconds(*(partial(kind(random_state=0).fit, Y) for kind in kinds))
        yield [name, *(f"{taken:.1f} s" for taken in times)]


def size(quick: bool) -> Iterator[Row]:
    """Growth with size, on tanh of an array of rank 2; each fit in a fresh process"""
    yield ["Shape", "Observed", "Settings", "Seconds", "Peak memory, MB", "Error"]
    for full, count, settings in (
        ((20_000, 5_000), 250_000, "given"),
        ((20_000, 5_000), 1_000_000, "given"),
        ((20_000, 5_000), 1_000_000, "default"),
        ((1_000, 1_000, 100), 1_000_000, "given"),
        ((1_000, 1_000, 100), 1_000_000, "default"),
    ):
        shape, n = (tuple(side // 10 for side in full), count // 50) if quick else (full, count)
        measured = in_fresh_process(_fit_large, shape, n, settings == "given")
        yield [" x ".join(f"{side:,}" for side in shape), f"{n:,}", settings, *measured]


def _fit_large(shape: tuple[int, ...], n: int, given: bool) -> Row:
    rng = np.random.default_rng(0)
    at = np.array(np.unravel_index(rng.choice(np.prod(shape), n + 10_000, replace=False), shape))
    rows = [rng.standard_normal((side, 2))[index] for side, index in zip(shape, at, strict=True)]
    values = np.tanh(np.prod(rows, axis=0).sum(axis=1))
    AssistCompleter(1, ridge=1.0).fit(rng.random([3] * len(shape)))  # loads the compiled code
    model = AssistCompleter(random_state=0)
    if given:
        model.set_params(rank=5, ridge=0.2, smoothing=0.95, levels="quantile", interpolate=True)
    (taken,) = seconds(partial(model.fit, (*at[:, :n], values[:n]), shape=shape))
    mae = np.abs(model.predict(*at[:, n:]) - values[n:]).mean()
    return [f"{taken:.1f}", f"{peak_megabytes():.0f}", f"{mae:.3f}"]


TABLES = (small_tables, balloon, photographs, high_rank, speed, tuning, size)

"""Regression: time and memory, as ratios to peers measured in the same run."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from sklearn.svm import SVC

from assist_cvx import AssistRegressor, Loss
from assist_cvx.arrays import Array
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import SampleSet
from assist_cvx.method.levels import ResponseRange, level_grid
from assist_cvx.method.losses import LOSSES
from assist_cvx.method.projection import Limits
from assist_cvx.problems import Simulation, network, smooth_link
from assist_cvx.stages.primal import PrimalStep
from assist_cvx.stages.problem import LevelProblem
from assist_cvx.stages.structure import within
from benchmarks.measure import Row, in_fresh_process, peak_megabytes, seconds

RIDGE, RESOLUTION = 1e-3, 20


def yardstick(data: Simulation, ridge: float) -> None:
    """libsvm on the same weighted SVMs, with no limits, its Gram matrix included."""
    X = (data.X - data.X.mean(axis=0)).reshape(len(data.X), -1)
    gram, y = X @ X.T / X.var(), ResponseRange.of(data.y).to_unit(data.y)
    for level in level_grid(RESOLUTION)[1:-1]:  # the outer two are constants
        SVC(kernel="precomputed", C=0.5 / (len(y) * ridge)).fit(gram, y > level, np.abs(y - level))


def fitter(data: Simulation, rank: Any, support: Any, **changes: Any) -> Callable[[], Any]:
    """A fit to time, with its compiled code loaded."""
    settings = {"ridge": RIDGE, "resolution": RESOLUTION, "solver": "native", "verbose": -1}
    model = AssistRegressor(rank, support, **settings | changes)
    model.fit(data.X[:30], data.y[:30])
    return partial(model.fit, data.X, data.y)


def link(n: int, d: int, rank: int, support: int, binary: bool = False) -> Simulation:
    return smooth_link(n, d, rank, support, binary=binary, n_test=1, random_state=0)


def step(quick: bool) -> Iterator[Row]:
    """One primal step at n = 160, d = 68"""
    data = network("cross", 40 if quick else 160, random_state=0)
    n, rng = len(data.y), np.random.default_rng(0)
    flat = data.X.reshape(n, -1)
    samples = SampleSet(flat, (68, 68), np.arange(n), data.y, np.empty((n, 0)), np.ones(n), n)
    design, zero, limits = LinearDesign(samples), np.zeros(1), Limits.of((68, 68), None, None)
    labels, weights = data.y[None].astype(float), design.weights[None]
    task = LevelProblem(
        zero, zero, labels, weights, np.ones(1), zero, design, LOSSES["hinge"], within(limits)
    )
    X = design.entries(np.arange(68 * 68)).T

    def rebuilt(solver: str) -> None:
        B, b, offset = cp.Variable(68 * 68), cp.Variable(), rng.normal(0, 0.01, 68 * 68)
        risk = task.weights[0] @ cp.pos(1 - cp.multiply(task.labels[0], X @ B + b))
        cp.Problem(cp.Minimize(risk + cp.sum_squares(B - offset))).solve(solver)

    def reduced(ours: PrimalStep) -> None:
        ours.solve(np.arange(1), rng.normal(0, 0.01, (1, 68, 68)), task.ridge, rough=False)

    yield ["Solver", "Rebuilt in full, ms", "Ours, ms", "Times faster"]
    for solver in [name for name in ("SCS", "ECOS") if name in cp.installed_solvers()]:
        ours = partial(reduced, PrimalStep(task, solver))
        ours()
        slow, fast = seconds(partial(rebuilt, solver), ours, repeats=1 if quick else 3)
        yield [solver, f"{1e3 * slow:.0f}", f"{1e3 * fast:.1f}", f"{slow / fast:.0f}"]


def fits(quick: bool) -> Iterator[Row]:
    """Whole fits against the yardstick"""
    yield ["Fit", "Ridge", "Seconds", "Yardstick, seconds", "Ratio"]
    for solver, n, d, rank, support in (
        ("native", 200, 20, 2, 3),
        ("native", 200, 60, 5, 5),
        ("native", 400 if quick else 2000, 20, 2, 3),
        ("SCS", 200, 20, 2, 3),
    ):
        data = link(n, d, rank, support)
        for ridge in (RIDGE,) if quick else (RIDGE, 1e-2):
            jobs = (
                fitter(data, rank, support, solver=solver, ridge=ridge),
                partial(yardstick, data, ridge),
            )
            ours, peer = seconds(
                *jobs, repeats=1 if quick or n > 200 else 3 if solver == "SCS" else 7
            )
            name = f"{solver}, n = {n:,}, d = {d}, r = {rank}, s = {support}"
            yield [name, f"{ridge:g}", f"{ours:.3f}", f"{peer:.3f}", f"{ours / peer:.2f}"]


def options(quick: bool) -> Iterator[Row]:
    """What options cost natively, at n = 200, d = 20, r = 2, s = 3"""
    data, binary = link(200, 20, 2, 3), link(200, 20, 2, 3, binary=True)

    def declared(declare: Callable[[], Loss]) -> Callable[[], Any]:
        model = AssistRegressor(2, 3, ridge=RIDGE, resolution=RESOLUTION, solver="native")
        return lambda: model.set_params(loss=declare()).fit(data.X, data.y)

    quartic = declared(lambda: Loss(lambda z: cp.pos(1 - z) ** 4))
    exponential = declared(lambda: Loss(lambda z: cp.exp(-z)))
    yield ["Option", "Over the hinge at a given ridge"]
    for name, base, job in (
        ("`cp.pos(1 - z) ** 4`, declared anew for each fit", data, quartic),
        ("`cp.exp(-z)`, declared anew for each fit", data, exponential),
        ('`loss="psi"`', data, fitter(data, 2, 3, loss="psi")),
        ('`ridge="auto"`', data, fitter(data, 2, 3, ridge="auto")),
        ('`ridge="auto"`, binary response', binary, fitter(binary, 2, 3, ridge="auto")),
    ):
        plain, changed = seconds(fitter(base, 2, 3), job, repeats=1 if quick else 9)
        yield [name, f"{changed / plain:.2f}"]


def growth(quick: bool) -> Iterator[Row]:
    """Growth with n, and with workers, at d = 20, r = 2, s = 3"""
    n = 200 if quick else 2000
    small, large, usual = link(n, 20, 2, 3), link(10 * n, 20, 2, 3), link(200, 20, 2, 3)
    auto: dict[str, Any] = {"ridge": "auto"}
    yield ["Change", "Before, seconds", "After, seconds", "Ratio"]
    for name, before, after in (
        (f"n from {n:,} to {10 * n:,}", (small, {}), (large, {})),
        (f"`n_jobs=2`, native, n = {10 * n:,}", (large, {}), (large, {"n_jobs": 2})),
        ('The same, `ridge="auto"`', (large, auto), (large, auto | {"n_jobs": 2})),
        (
            "`n_jobs=2`, SCS, n = 200",
            (usual, {"solver": "SCS"}),
            (usual, {"solver": "SCS", "n_jobs": 2}),
        ),
    ):
        jobs = (fitter(data, 2, 3, **changes) for data, changes in (before, after))
        first, second = seconds(*jobs, repeats=1 if quick else 3)
        yield [name, f"{first:.3f}", f"{second:.3f}", f"{second / first:.2f}"]


def memory(quick: bool) -> Iterator[Row]:
    """Peak memory of a whole process, at n = 1,000, d = 200"""
    yield ["Fit", "Seconds", "Peak, MB", "Over the size of X"]
    for name, settings in (
        ("r = 2, s = 3", {"rank": 2, "support": 3, "ridge": RIDGE}),
        ('The same, `ridge="auto"`', {"rank": 2, "support": 3}),
        ("No limits", {"ridge": 1.0}),
    ):
        yield [name, *in_fresh_process(_fit_atlas, 30 if quick else 200, settings)]


def _fit_atlas(d: int, settings: dict[str, Any]) -> Row:
    X: Array = np.random.default_rng(0).random((1000, d, d))
    y = np.tanh(X[:, :3, :3].sum(axis=(1, 2)) - 4.5)
    [taken] = seconds(partial(AssistRegressor(solver="native", verbose=-1, **settings).fit, X, y))
    return [f"{taken:.1f}", f"{peak_megabytes():.0f}", f"{peak_megabytes() * 1e6 / X.nbytes:.2f}"]


TABLES = (step, fits, options, growth, memory)

"""Any combination of options is either clearly refused, or keeps every property below.

Run as a script, with a first and a last seed, this file prints the outcome of each draw.
"""

import pickle
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from joblib import parallel_config
from sklearn.base import is_classifier
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import KFold

import assist_cvx
from assist_cvx import (
    AssistClassifier,
    AssistClassifierCV,
    AssistRegressor,
    AssistRegressorCV,
    Loss,
    Penalty,
    SignSeriesClassifier,
    SignSeriesRegressor,
    Target,
    load,
    pack,
    project,
    save,
)

N = 24
SAME, SAME_BY_ANOTHER_SOLVER = 0.002, 0.05
"""Bounds on the mean change of the predictions, as a share of the response's range."""


@dataclass(frozen=True)
class Layout:
    """One way to write down the same data."""

    shape: tuple
    samples: np.ndarray = field(default_factory=lambda: np.arange(N))
    positions: tuple | None = None
    transposed: bool = False
    x_unit: float = 1.0
    y_unit: float = 1.0
    repeated: bool = False

    def arrange(self, stack):
        stack = stack if self.positions is None else stack[:, *np.ix_(*self.positions)]
        return stack.swapaxes(1, 2) if self.transposed else stack

    def sizes(self, sizes):
        return (sizes[1], sizes[0], *sizes[2:]) if self.transposed else tuple(sizes)

    def x(self, values):
        return values * self.x_unit + (self.x_unit - 1)

    def y(self, values):
        return np.multiply(values, self.y_unit) + (self.y_unit - 1)

    def original_y(self, values):
        return (values - (self.y_unit - 1)) / self.y_unit


@dataclass(frozen=True)
class Written:
    """An option that is in the data's units or order, and so is a function of the layout."""

    name: str
    value: object = field(repr=False)


def squared_loss_step(step):
    X = np.column_stack([step.X.reshape(len(step.X), -1), np.ones(len(step.X))])
    pull = np.append(np.full(step.offset.size, step.strength), 0)
    wanted = X.T @ (step.weights * step.labels) + pull * np.append(step.offset, 0)
    solution = np.linalg.solve(X.T * step.weights @ X + np.diag(pull), wanted)
    return solution[:-1].reshape(step.offset.shape), solution[-1]


def cosine(first, second):
    flat = [part.reshape(len(part), -1) for part in (first, second)]
    first, second = (rows / np.sqrt(1 + np.vecdot(rows, rows))[:, None] for rows in flat)
    return first @ second.T


def into_box(B):
    return B.clip(-0.3, 0.4)


def nonnegative(B):
    return B.clip(0)


def rank_one(B):
    return project(B, rank=1)


def doubling(record):
    return 2 * record.rho if record.iteration < 8 else None


def soft_votes(scores, levels):
    return levels[0] + np.ptp(levels) * (1 + np.tanh(scores)).mean(axis=1) / 2


def pattern(layout):
    return layout.arrange(np.random.default_rng(0).normal(size=(1, *layout.shape)))[0]


BOX = Penalty(constraints=lambda B: [B >= -0.3, B <= 0.4], name="box")
OWN_LOSSES = [
    Loss(lambda z: cp.pos(2 - z) ** 2, name="wide"),
    Loss.from_function(lambda z: 2.0**-z),
]
SIGNS = Target.from_weights(lambda y, level: np.where(y > level, 1.5, -1.0), "signs")
BY_LEVEL = Written("by level", lambda at: lambda level: 0.02 + at.original_y(level) ** 2 / 50)
OBLONG = Written("oblong", lambda at: at.sizes((2, 3, 2)[: len(at.shape)]))
MATRIX = Written("matrix", lambda at: [pattern(at) / at.x_unit])
UNITS = ["plain", "rows", "columns", "axes", "entries", "moderated entries"]
MIXING = ["whitened", "coloured", "neighbours", "adaptive", "axes, coloured"]
PENALTIES = ["lasso", "scad", "mcp", "row_groups", "nuclear", "total_variation", "smooth"]

OPTIONS = {
    "rank": [1, 2],
    "support": [1, 2, 2, OBLONG],
    "ranks": [[1], [1, None], [None]],
    "supports": [[2], [2, None], [None]],
    "ridge": [0.003, 0.02, 0.02, 0.1, "1/n", 0, BY_LEVEL],
    "ridges": [
        [0.02],
        [0.01, 0.1],
        [0, 0.05],
        Written("by level", lambda at: [BY_LEVEL.value(at)]),
    ],
    "cv": [2, 3, 3, KFold(3)],
    "rule": ["one_se", "least"],
    "loss": ["psi", "squared_hinge", "logistic", "squared", "dwd", "savage", *OWN_LOSSES],
    "losses": [["hinge", "squared"]],
    "penalty": [*PENALTIES, "nonnegative", BOX, Penalty(lambda B: cp.sum_squares(cp.pos(B)))],
    "penalty_weight": [0.003, 0.02],
    "penalty_weights": [[0.01], [0.003, 0.03]],
    "target": ["median", Target.quantile(0.7), Target.expectile(0.3), SIGNS, "distribution"],
    "resolution": [2, 2, 3],
    "levels": ["even", "quantile", Written("given", lambda at: at.y([-0.55, 0.05, 0.45]))],
    "interpolate": [True, True, False],
    "solver": ["native"] * 24 + ["auto", "SCS", *[squared_loss_step] * 3],
    "symmetric": [True, "auto", "auto", False],
    "series": ["free", "pooled", "turning", "calibrated"],
    "kernel": ["rbf", "laplacian", "auto", cosine],
    "bandwidth": [0.5, 3],
    "projection": [into_box, nonnegative, rank_one, "authors"],
    "schedule": [doubling, "authors"],
    "aggregate": [soft_votes, soft_votes, "signs", "interpolated", "authors"],
    "starts": ["zero", "search", ("zero", "shared"), "random", MATRIX],
    "callback": [lambda record: record.B.fill(0)],
    "standardize": [False, False, *UNITS, *MIXING],
    "response_range": [Written("given", lambda at: tuple(at.y([-1.0, 1.0])))],
    "rho": [0.05, "authors"],
    "rho_growth": [1.5],
    "max_iter": [6],
    "tol": [0.05],
    "exact_steps": [True, False],
    "solver_options": [{"eps": 1e-5}],
    "matrix_shape": [Written("flat", lambda at: at.sizes(at.shape))],
    "n_covariates": [1],
    "n_jobs": [2],
    "random_state": [0, 1],
    "verbose": [-1],
    "estimator": [RidgeClassifier()],
}
CHANCES = {"rank": 0.3, "support": 0.4, "ridge": 0.7, "series": 0.4, "target": 0.4, "loss": 0.3}
CHANCES |= {"ranks": 0.7, "supports": 0.7, "ridges": 0.6, "cv": 0.9, "penalty": 0.2}
CHANCES |= {"standardize": 0.2, "interpolate": 0.4, "penalty_weight": 0.8, "penalty_weights": 0.8}
CHANCES |= dict.fromkeys(["resolution", "solver", "random_state", "estimator"], 1.0)
"""How often an option is set. The others are set one time in eight."""

ESTIMATORS = [AssistRegressor] * 6 + [AssistClassifier] * 4 + [AssistRegressorCV] * 2
ESTIMATORS += [AssistClassifierCV] * 2 + [SignSeriesRegressor, SignSeriesClassifier]


def parameters(estimator):
    return estimator(None).get_params(deep=False)


class Draw:
    """An estimator with some options, and data of some kind."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.estimator = self.pick(ESTIMATORS)
        self.preset = self.pick([None] * 6 + ["paper", "authors"])
        self.preset = self.preset if hasattr(self.estimator, "paper") else None
        names = [name for name in OPTIONS if name in parameters(self.estimator)]
        options = {n: self.pick(OPTIONS[n]) for n in names if rng.random() < CHANCES.get(n, 1 / 8)}
        if options.get("solver") is squared_loss_step:
            options["loss"] = "squared"
        # Most draws avoid the commonest refusals.
        if "penalty" not in options and rng.random() < 0.97:
            options = {n: value for n, value in options.items() if "penalty" not in n}
        if ("kernel" in options or callable(options.get("projection"))) and rng.random() < 0.8:
            options = {n: value for n, value in options.items() if not n.startswith("rank")}
        self.options, self.classifies = options, "Classifier" in self.estimator.__name__
        if self.classifies and options.get("target") is not SIGNS and rng.random() < 0.9:
            options.pop("target", None)

        self.kind = self.pick(["matrices", "matrices", "uneven", "networks", "tensors"])
        shape = {"networks": (4, 4), "tensors": (2, 3, 2)}.get(self.kind, (3, 4))
        X, age = rng.normal(size=(N + 100, *shape)), rng.normal(size=N + 100)
        X = X + X.mT if self.kind == "networks" else X
        y = np.tanh(
            X.reshape(len(X), -1)[:N, :2].sum(axis=1) + age[:N] / 3 + rng.normal(size=N) / 2
        )
        self.X = X * np.exp(rng.normal(size=shape)) if self.kind == "uneven" else X
        self.grades = self.pick([2, 2, 3] if self.classifies else [0, 0, 0, 2, 4])
        grades = y.argsort().argsort() * self.grades // N
        self.y = 2 * grades / (self.grades - 1) - 1 if self.grades else y
        self.age = age if "n_covariates" in options or rng.random() < 0.2 else None
        self.weights = rng.integers(0, 4, N) if rng.random() < 0.3 else None
        grouped = "estimator" not in options and rng.random() < 0.15
        self.groups = rng.permutation(N) // 3 if grouped else None
        self.layout = Layout(shape)

    def __repr__(self):
        options = {n: getattr(value, "__name__", value) for n, value in self.options.items()}
        given = [name for name in ("age", "weights", "groups") if vars(self)[name] is not None]
        data = f"{self.kind}, {self.grades} grades, {given}"
        return f"{self.estimator.__name__} {self.preset} {options} on {data}"

    def pick(self, values):
        return values[self.rng.integers(len(values))]

    def model(self, layout, **changes):
        options = {
            name: value.value(layout) if isinstance(value, Written) else value
            for name, value in self.options.items()
        }
        make = getattr(self.estimator, self.preset) if self.preset else self.estimator
        return make(**options | changes)

    def predictors(self, layout, rows):
        X = layout.x(layout.arrange(self.X[rows]))
        age = None if self.age is None else layout.x(self.age[rows])
        if "matrix_shape" not in self.options:
            return X, age
        return (pack(X, age), None) if "n_covariates" in self.options else (pack(X, None), age)

    def fit(self, layout, model=None):
        rows, weights = layout.samples, self.weights
        if layout.repeated:
            rows, weights = rows.repeat(weights), None
        (X, age), model = self.predictors(layout, rows), model or self.model(layout)
        groups = {} if self.groups is None else {"groups": self.groups[rows]}
        y, weights = layout.y(self.y[rows]), None if weights is None else weights[rows]
        return model.fit(X, y, age, weights, **groups)

    def predict(self, model, layout):
        """On a scale from 0 to 1."""
        new = self.predictors(layout, np.arange(N, len(self.X)))
        if is_classifier(model):
            return model.predict_proba(*new)
        found = [model.predict(*new)]
        if model.target == "distribution":
            found.append(model.predict_quantile(new[0], [0.2, 0.8], covariates=new[1]))
        return (layout.original_y(np.column_stack(found)) + 1) / 2


def exceptions(model, tied):
    """The properties that cannot hold under these parameters, each with its reason."""
    p = model.get_params(deep=False)
    entries, scaling = ["rows and columns", "transposing"], str(p.get("standardize"))
    if isinstance(p.get("starts"), str) and p["starts"] == "random":
        yield entries, "a random start draws a number for each position"
    if isinstance(p.get("cv"), KFold):
        yield ["samples", "repeats"], "the user's splitter goes by position"
    if scaling in ("rows", "columns") or p.get("penalty") == "row_groups":
        yield ["transposing"], "it treats rows and columns differently"
    if p.get("projection") == "authors":
        yield ["transposing"], "the authors' projection drops a row first, and then a column"
    if p.get("penalty") in ("total_variation", "smooth"):
        yield entries[:1], "the penalty is on differences between neighbours"
    if "neighbours" in str(getattr(model, "scalings_", "")) + scaling:
        yield entries[:1], "the scaling averages neighbours"
    if scaling == "False" or callable(p.get("kernel")) or "estimator" in p:
        yield ["units of X"], "X is taken as it is"
    if is_classifier(model):
        yield ["units of y"], "classes have no units"
    if "estimator" in p:
        yield ["routes", "saving", "resolved parameters"], "another library fits the levels"
    elif len(model.scalings_) > 1 or len(model.kernels_) > len(np.atleast_2d(model.levels_)):
        yield ["resolved parameters"], "they refit only the leading fit of an average"
    elif (model.series_ == "calibrated" or p["target"] == "distribution") and searches(p):
        yield ["resolved parameters"], "what is calibrated comes from the folds of the search"
    if callable(p.get("solver")) and p["series"] == "auto" and p.get("ridge", "auto") == "auto":
        yield ["routes"], "a function cannot fit a calibrated series, so tuning has other choices"
    if callable(p.get("kernel")):
        yield ["saving"], "a model file holds no code"
    one_ridge = len(p.get("ridges") or ()) == 1 or p.get("ridge", "auto") != "auto"
    if getattr(model, "series_", None) == "calibrated" and one_ridge and tied:
        yield entries, "at one given ridge, tied responses keep the folds of release 0.3.0"


def searches(p):
    weighs = p["penalty"] is not None and p.get("penalty_weight") == "auto"
    return p.get("ridge", "auto") == "auto" or p["kernel"] == "auto" or weighs


def relaid(change):
    def predictions(draw, model):
        layout = replace(draw.layout, **change(draw))
        return draw.predict(draw.fit(layout), layout)

    return predictions


def shuffled_positions(draw):
    positions = [draw.rng.permutation(size) for size in draw.layout.shape]
    return {"positions": positions[:1] * 2 if draw.kind == "networks" else positions}


def saved(draw, model):
    with tempfile.TemporaryDirectory() as folder:
        save(model, Path(folder, "model.assist"))
        loaded = load(Path(folder, "model.assist"))
    return draw.predict(loaded.set_params(aggregate=model.aggregate), draw.layout)


def refitted(make):
    return lambda draw, model: draw.predict(draw.fit(draw.layout, make(draw, model)), draw.layout)


def by_the_other_route(draw, model):
    return draw.model(draw.layout, solver="SCS" if model.solver_ == "native" else "native")


def from_resolved_parameters(draw, model):
    return (AssistClassifier if draw.classifies else AssistRegressor)(**model.resolved_params_)


WITHOUT_A_FIT = {
    "saving": saved,
    "pickling": lambda draw, model: draw.predict(pickle.loads(pickle.dumps(model)), draw.layout),
}
WITH_A_FIT = {
    "samples": relaid(lambda draw: {"samples": draw.rng.permutation(N)}),
    "rows and columns": relaid(shuffled_positions),
    "transposing": relaid(lambda draw: {"transposed": True}),
    "units of X": relaid(lambda draw: {"x_unit": draw.pick([0.003, 700.0])}),
    "units of y": relaid(lambda draw: {"y_unit": draw.pick([0.003, 700.0])}),
    "repeats": relaid(lambda draw: {"repeated": True}),
    "refitting": refitted(lambda draw, model: pickle.loads(pickle.dumps(model))),
    "resolved parameters": refitted(from_resolved_parameters),
    "routes": refitted(by_the_other_route),
}


def broken_constraints(draw, model):
    """The names of those that the predictions or the coefficients break."""
    predictions, p = draw.predict(model, draw.layout), model.get_params(deep=False)
    if not -1e-9 <= predictions.min() <= predictions.max() <= 1 + 1e-9:
        yield "range"
    if "estimator" in p or model.kernels_:
        return
    coef, chosen = model.coef_.reshape(-1, *draw.layout.shape), model.resolved_params_
    rank = 1 if p["projection"] is rank_one else chosen["rank"]
    for axis, size in enumerate(np.broadcast_to(chosen["support"] or 9, coef.ndim - 1)):
        slices = np.moveaxis(coef, axis + 1, 1).reshape(len(coef), coef.shape[axis + 1], -1)
        if slices.any(axis=2).sum(axis=1).max() > size:
            yield "support"
        if np.linalg.matrix_rank(slices, rtol=1e-8).max() > (rank or 9):
            yield "rank"
    if chosen["symmetric"] and not np.allclose(coef, coef.mT):
        yield "symmetry"
    B = coef * (np.sqrt(np.mean(model.entry_spreads_**2)) if p["standardize"] else 1)
    if (p["penalty"] == "nonnegative" or p["projection"] is nonnegative) and B.min() < -1e-4:
        yield "signs"
    if (p["penalty"] is BOX or p["projection"] is into_box) and abs(B - into_box(B)).max() > 1e-4:
        yield "box"


def is_a_refusal(error):
    last = traceback.extract_tb(error.__traceback__)[-1]
    ours = Path(last.filename).is_relative_to(Path(assist_cvx.__file__).parent)
    return ours and last.line.startswith("raise")


def outcome(seed, count=2):
    """The verdict, which is refused, kept or broken, and why. `count` properties get a fit each."""
    draw = Draw(seed)
    with warnings.catch_warnings(action="ignore"), parallel_config("threading"):
        try:
            model = draw.fit(draw.layout)
        except ValueError as error:
            if not is_a_refusal(error):
                raise
            return "refused", str(error)
        excused = {n for names, _ in exceptions(model, draw.grades > 0) for n in names}
        excused |= {"repeats"} if draw.weights is None else set()
        names = [name for name in draw.rng.permutation(list(WITH_A_FIT)) if name not in excused]
        names = [*map(str, names[:count]), *(name for name in WITHOUT_A_FIT if name not in excused)]
        expected, faults = draw.predict(model, draw.layout), [*broken_constraints(draw, model)]
        for name in names:
            gap = np.abs((WITH_A_FIT | WITHOUT_A_FIT)[name](draw, model) - expected).mean()
            allowed = 0 if name in (*WITHOUT_A_FIT, "refitting") else SAME
            if not gap <= (SAME_BY_ANOTHER_SOLVER if name == "routes" else allowed):
                faults.append(f"{name}: {gap:.3f}")
    return ("broken", f"{faults} in {draw}") if faults else ("kept", ", ".join(names))


MIRRORED = pytest.mark.xfail(
    reason="On symmetric matrices without symmetric=True, a support ties with its mirror image. "
    "Rounding picks one in each fold, and a calibrated classifier averages the folds."
)


@pytest.mark.parametrize("seed", [*range(6), pytest.param(6, marks=MIRRORED), *range(7, 60)])
def test_a_combination_is_refused_or_keeps_every_property(seed):
    verdict, details = outcome(seed)
    assert verdict != "broken", details


def test_every_parameter_is_drawn():
    assert {name for estimator in ESTIMATORS for name in parameters(estimator)} == set(OPTIONS)


if __name__ == "__main__":
    counts = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        verdict, details = outcome(seed)
        counts[verdict] += 1
        print(seed, verdict, details, flush=True)
    print(dict(counts))

"""Turn the flags of `fit` into estimators, and say what they found."""

import argparse
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from assist_cvx.arrays import Array, Index
from assist_cvx.cli import options
from assist_cvx.estimators.cv import AssistClassifierCV, AssistRegressorCV
from assist_cvx.estimators.single import AssistClassifier, AssistRegressor
from assist_cvx.files.limits import check_memory
from assist_cvx.files.study.dataset import Dataset
from assist_cvx.method.distribution import TAUS
from assist_cvx.method.penalties import get_penalty
from assist_cvx.series.kinds import FREE, KINDS

FOLDS = 5


@dataclass(frozen=True)
class Part:
    """Some of the subjects."""

    X: Array
    y: Array
    covariates: pd.DataFrame | None
    groups: Array | None

    def take(self, rows: Index) -> "Part":
        covariates = None if self.covariates is None else self.covariates.iloc[rows]
        groups = None if self.groups is None else self.groups[rows]
        return Part(self.X[rows], self.y[rows], covariates, groups)


class Procedure:
    """One data set and one set of flags."""

    def __init__(self, data: Dataset, arguments: argparse.Namespace) -> None:
        assert data.y is not None
        # A fit works in small blocks, but the score copies each training part.
        copies = (0.3 if arguments.no_score else 1.1) * data.X.itemsize
        check_memory(data.X.shape, "fitting, beyond the matrices themselves,", copies)
        self.everyone = Part(data.X, data.y, data.covariates, data.groups)
        self.classifies = data.is_classes
        self.classes = np.unique(data.y) if self.classifies else np.empty(0)
        self.solver, self.rule, self.seed = arguments.solver, arguments.rule, arguments.seed
        named = {"mean": None, "distribution": None, "median": 0.5}
        self.quantile = named.get(arguments.target, arguments.target)
        self.has_distribution = arguments.target == "distribution"
        if self.classifies and arguments.target != "mean":
            raise ValueError(
                f"--target is for a numeric response, but {arguments.response} holds classes"
            )
        if arguments.penalty is None and arguments.penalty_weight != "auto":
            raise ValueError("--penalty-weight needs --penalty")

        if arguments.resolution and not isinstance(arguments.levels, str):
            raise ValueError("--levels lists the levels, so leave out --resolution")

        flags, self.losses = vars(arguments), arguments.losses
        penalty, self.tunable = get_penalty(arguments.penalty), ["rank", "support", "ridge"]
        if arguments.kernel in ("rbf", "laplacian") and flags.get("rank") is None:
            self.tunable.remove("rank")  # there is no coefficient matrix to have one
        if penalty is not None and penalty.function is not None:  # a constraint has no weight
            self.tunable.append("penalty_weight")
        self.given = {
            name: flags[name] for name in self.tunable if flags.get(name, "auto") != "auto"
        }
        self.common: dict[str, Any] = {
            name: flags[name]
            for name in ("loss", "penalty", "resolution", "series", "interpolate", "levels")
        }
        self.common.update(kernel=arguments.kernel, bandwidth=arguments.bandwidth or "auto")
        self.common["exact_steps"] = arguments.exact_steps
        self.common["symmetric"] = False if arguments.asymmetric else "auto"
        self.common.update(n_jobs=arguments.jobs, random_state=arguments.seed)
        if not self.classifies:
            self.common["target"] = options.target(arguments.target)
        if "ridge" in self.given:  # the paper's levels, even while a rank or support is tuned
            paper = {"series": "free", "interpolate": False, "levels": "even"}
            self.common |= {name: paper[name] for name in paper if flags[name] == "auto"}

    def fit(self) -> Any:
        """Tune what was not given, and fit all subjects."""
        return self._fit(self.everyone, self.solver or "SCS", options.verbosity())

    def fit_and_predict(self, seen: Part, new: Part) -> Array:
        """Repeat all of `fit` on some subjects, and predict others."""
        return self.predict(self._fit(seen, self.solver or "auto", 0), new)

    def predict(self, model: Any, new: Part) -> Array:
        """Estimates or probabilities. A distribution has its mean, and then quantiles."""
        if self.has_distribution:
            quantiles = model.predict_quantile(new.X, TAUS, new.covariates)
            return np.column_stack([model.predict(new.X, new.covariates), quantiles])
        return (model.predict_proba if self.classifies else model.predict)(new.X, new.covariates)

    def fold_count(self, part: Part) -> int:
        """As many folds as leave each class, and a group, in every fold."""
        units = np.arange(len(part.y)) if part.groups is None else part.groups
        strata = [units[part.y == label] for label in self.classes] or [units]
        return min(FOLDS, *(len(np.unique(stratum)) for stratum in strata))

    def describe(self, model: Any, seconds: float) -> dict[str, str]:
        """Say what was fitted, and how."""
        values = getattr(model, "best_params_", {}) | self.given
        words = [self._kind()]
        for name in self.tunable:
            tuned = "" if name in self.given else " (tuned)"
            words.append(f"{name.replace('_', ' ')} {_setting(values.get(name, 0.0))}{tuned}")
        kernels = dict.fromkeys(term["kernel"] for term in model.kernels_)
        words += [f"{' and '.join(kernels)} kernel"] * bool(kernels)
        words += [f"{model.penalty} penalty"] * bool(model.penalty)
        words.append(f"{values.get('loss', model.loss)} loss" + " (tuned)" * bool(self.losses))
        words.append(f"{model.levels_.shape[-1]} {model.series_} levels")
        words.append("interpolated" if model.interpolate_ else "in steps")
        stopped = sum(level["status"] == "max_iter" for level in model.history_)
        return {
            "Model": ", ".join(words),
            "Fit": f"by {model.solver_} in {seconds:.1f} s; {_weights(model)}"
            + (f"; {stopped} levels did not converge" if stopped else ""),
        }

    def _kind(self) -> str:
        if self.classifies:
            return "classifier" + f" of {len(self.classes)} classes" * (len(self.classes) > 2)
        if self.quantile is None:
            return "regressor" + " of the distribution" * self.has_distribution
        return "regressor of the " + (
            "median" if self.quantile == 0.5 else f"{self.quantile} quantile"
        )

    def _fit(self, part: Part, solver: str, verbose: int) -> Any:
        data = part.X, part.y, part.covariates
        settings: dict[str, Any] = dict(self.common, solver=solver, verbose=verbose)
        # Calibration needs folds even for one setting, and they must respect the groups.
        calibrates = not KINDS.get(settings["series"], FREE).by_level or self.has_distribution
        all_given = len(self.given) == len(self.tunable) and self.losses is None
        if all_given and not calibrates and settings["kernel"] != "auto":
            single = AssistClassifier if self.classifies else AssistRegressor
            return single(**self.given, **settings).fit(*data)
        if (count := self.fold_count(part)) < 2:
            flags = [f"--{name.replace('_', '-')}" for name in self.tunable]
            raise ValueError(
                "there are too few subjects in a class, or too few groups, to tune on; "
                f"give {', '.join(flags[:-1])} and {flags[-1]}"
            )
        grids: dict[str, Any] = {f"{name}s": [value] for name, value in self.given.items()}
        grids["losses"] = self.losses
        search = AssistClassifierCV if self.classifies else AssistRegressorCV
        return search(**grids, cv=count, rule=self.rule, **settings).fit(*data, groups=part.groups)


def _setting(value: Any) -> str:
    return (
        "unlimited" if value is None else f"{value:.4g}" if isinstance(value, float) else str(value)
    )


def _weights(model: Any) -> str:
    """How much of each axis the model uses, over all its levels and classes."""
    if model.kernels_:
        return f"a kernel on {len(model.X_fit_)} training matrices"
    coef = model.coef_.reshape(-1, *model.matrix_shape_)
    used = [len(set(positions)) for positions in np.nonzero(coef.any(axis=0))]
    if len(used) > 2:
        return f"weights on {' x '.join(map(str, used))} positions in all"
    mirrored = coef.any() and np.array_equal(coef, coef.swapaxes(1, 2))
    return f"{'symmetric ' * bool(mirrored)}weights on {used[0]} rows and {used[1]} columns in all"

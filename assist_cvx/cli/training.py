"""Turn the flags of `fit` into estimators, and score the whole procedure on held-out subjects."""

import argparse
from typing import Any

import numpy as np
from sklearn.metrics import r2_score, roc_auc_score
from tqdm import tqdm

from assist_cvx.cli.options import verbosity
from assist_cvx.estimators.cv import AssistClassifierCV, AssistRegressorCV
from assist_cvx.estimators.single import AssistClassifier, AssistRegressor
from assist_cvx.files.limits import check_memory
from assist_cvx.files.study.dataset import Dataset
from assist_cvx.tuning.splits import splitter

FOLDS = 5
_TUNABLE = ("rank", "support", "ridge")
_OF_THE_SEARCH = ("cv_results_", "best_index_", "best_params_")
_ALL = slice(None)


class Training:
    """One data set and one set of flags."""

    def __init__(self, data: Dataset, arguments: argparse.Namespace) -> None:
        assert data.y is not None
        # A fit works in small blocks, but the score copies each training part.
        copies = (0.3 if arguments.no_score else 1.1) * data.X.itemsize
        check_memory(data.X.shape, "fitting, beyond the matrices themselves,", copies)
        self.X, self.y, self.groups = data.X, data.y, data.groups
        self.covariates = None if data.covariates is None else data.covariates.to_numpy()
        self.binary = len(np.unique(self.y)) == 2
        self.solver, self.rule, self.seed = arguments.solver, arguments.rule, arguments.seed
        self.given = {name: getattr(arguments, name) for name in _TUNABLE if name in arguments}
        self.series = arguments.series or ("free" if "ridge" in self.given else "auto")
        self.common: dict[str, Any] = {
            "loss": arguments.loss,
            "resolution": arguments.resolution,
            "symmetric": False if arguments.asymmetric else "auto",
            "n_jobs": arguments.jobs,
            "random_state": arguments.seed,
        }

    def fit(self) -> Any:
        """Tune what was not given, then fit the chosen setting to all subjects."""
        settled, final_solver = len(self.given) == len(_TUNABLE), self.solver or "SCS"
        solver = final_solver if settled else self.solver or "auto"
        model = self._fit(_ALL, self.given, self.series, solver, verbosity())
        if model.solver_ == final_solver or self.solver:
            return model
        best = {name: model.best_params_[name] for name in _TUNABLE}
        final = self._fit(_ALL, best, model.series_, final_solver, verbosity())
        # The search keeps its table of candidates, and takes its coefficients from the final fit.
        for name, value in vars(final).items():
            if name.endswith("_") and name not in _OF_THE_SEARCH:
                setattr(model, name, value)
        return model

    def describe(self, model: Any, seconds: float) -> dict[str, str]:
        """Say what was fitted, and how."""
        values = self.given | getattr(model, "best_params_", {})
        limits = [
            f"{name} {'unlimited' if values[name] is None else values[name]}"
            + ("" if name in self.given else " (tuned)")
            for name in _TUNABLE
        ]
        used = model.coef_.any(axis=0)
        mirrored = used.any() and np.array_equal(model.coef_, model.coef_.transpose(0, 2, 1))
        stopped = sum(level["status"] == "max_iter" for level in model.history_)
        return {
            "Model": f"{'classifier' if self.binary else 'regressor'}, {', '.join(limits)}, "
            f"{model.loss} loss, {len(model.levels_)} {model.series_} levels",
            "Fit": f"by {model.solver_} in {seconds:.1f} s; {'symmetric ' * bool(mirrored)}weights "
            f"on {used.any(axis=1).sum()} rows and {used.any(axis=0).sum()} columns in all"
            + (f"; {stopped} levels did not converge" if stopped else ""),
        }

    def score(self) -> str:
        """Repeat tuning and fitting within each training fold, and score its held-out fold."""
        count = self._fold_count(_ALL)
        cv = splitter(max(count, 2), self.binary, self.groups is not None, self.seed)
        folds = list(cv.split(self.X, self.y, self.groups)) if count > 1 else []
        if not folds or min(self._fold_count(training) for training, _ in folds) < 2:
            return "none: too few subjects or groups to hold some out"
        truth = self.y == np.unique(self.y)[1] if self.binary else self.y
        estimates, constant = np.empty((2, len(truth)))
        for training, test in tqdm(folds, desc="Scoring", leave=False, disable=not verbosity()):
            model = self._fit(training, self.given, self.series, self.solver or "auto", 0)
            inputs = self.X[test], self._covariates(test)
            estimates[test] = (
                model.predict_proba(*inputs)[:, 1] if self.binary else model.predict(*inputs)
            )
            constant[test] = np.median(truth[training].astype(float))
        method = f"{count} {'' if self.groups is None else 'grouped '}folds that tuning did not see"
        if not self.binary:
            error, baseline = (np.abs(guess - truth).mean() for guess in (estimates, constant))
            return (
                f"cross-validated mean absolute error {error:.4g} (a constant: {baseline:.4g}), "
                f"R2 {r2_score(truth, estimates):.3f}; {method}"
            )
        parts = [test for _, test in folds]
        if any(len(set(truth[part])) < 2 for part in parts):
            parts = [np.arange(len(truth))]
        auc = np.mean([roc_auc_score(truth[part], estimates[part]) for part in parts])
        accuracy = np.mean((estimates > 0.5) == truth)
        return f"cross-validated AUC {auc:.3f}, accuracy {accuracy:.3f}; {method}"

    def _fit(self, rows: Any, given: dict[str, Any], series: str, solver: str, verbose: int) -> Any:
        data = self.X[rows], self.y[rows], self._covariates(rows)
        settings: dict[str, Any] = dict(self.common, series=series, solver=solver, verbose=verbose)
        # A calibrated series needs folds even for one setting, and they must respect the groups.
        if len(given) == len(_TUNABLE) and series != "calibrated":
            single = AssistClassifier if self.binary else AssistRegressor
            return single(**given, **settings).fit(*data)
        if (count := self._fold_count(rows)) < 2:
            raise ValueError(
                "there are too few subjects in a class, or too few groups, to tune on; "
                "give --rank, --support and --ridge"
            )
        grids: dict[str, Any] = {f"{name}s": [value] for name, value in given.items()}
        search = AssistClassifierCV if self.binary else AssistRegressorCV
        groups = None if self.groups is None else self.groups[rows]
        return search(**grids, cv=count, rule=self.rule, **settings).fit(*data, groups=groups)

    def _covariates(self, rows: Any) -> np.ndarray | None:
        return None if self.covariates is None else self.covariates[rows]

    def _fold_count(self, rows: Any) -> int:
        """As many folds as leave each class, and a group, in every fold."""
        y = self.y[rows]
        units = np.arange(len(y)) if self.groups is None else self.groups[rows]
        strata = [units[y == label] for label in np.unique(self.y)] if self.binary else [units]
        return min(FOLDS, *(len(np.unique(stratum)) for stratum in strata))

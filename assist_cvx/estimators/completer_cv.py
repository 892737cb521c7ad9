"""Completion with its settings chosen by cross-validation on the observed entries."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, replace
from itertools import product
from typing import Any, Self

import numpy as np
from tqdm import tqdm

from assist_cvx.arrays import Array
from assist_cvx.checks import check_count, check_rule
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.search import best_of
from assist_cvx.completion.settings import FixedSettings, Settings
from assist_cvx.completion.space import SearchSpace
from assist_cvx.completion.validation import Validation
from assist_cvx.estimators.completer_base import PAPER, BaseCompleter
from assist_cvx.estimators.completer_descriptions import ATTRIBUTES, CV_ATTRIBUTES, PARAMETERS
from assist_cvx.estimators.docstrings import documented
from assist_cvx.method.levels import default_resolution
from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import Target
from assist_cvx.stages.problem import Ridge
from assist_cvx.tuning.results import cv_results


@documented(PARAMETERS, ATTRIBUTES + CV_ATTRIBUTES)
class AssistCompleterCV(BaseCompleter):
    """`AssistCompleter`, with grids of your own and a report of each candidate's held-out error.

    The search changes one setting at a time while the error falls, and goes on to finer levels
    than `AssistCompleter` does. Grids that you give are also tried in every combination, with the
    other settings at their best. Settings left at "auto" are tuned whatever `ridges` holds.

    Examples
    --------
    >>> import numpy as np
    >>> Y = np.maximum.outer(np.arange(20.0), np.arange(30.0))
    >>> Y[np.random.default_rng(0).random(Y.shape) < 0.3] = np.nan
    >>> model = AssistCompleterCV([1, 3], [0.01], [8], scale="none", random_state=0).fit(Y)
    >>> model.best_params_["rank"]
    3
    """

    def __init__(
        self,
        ranks: Sequence[int | None] | None = None,
        ridges: Sequence[Ridge] | None = None,
        resolutions: Sequence[int] | None = None,
        *,
        cv: int | None = None,
        rule: str = "best",
        loss: str | Loss = "squared_hinge",
        solver: str | Callable[[Any], tuple[Array, float]] = "auto",
        series: str = "auto",
        smoothing: float | str = "auto",
        scale: str | Sequence[int] = "auto",
        levels: str = "auto",
        interpolate: bool | str = "auto",
        target: str | Target = "mean",
        response_range: tuple[float, float] | None = None,
        symmetric: bool | str = "auto",
        blend: bool | str | Mapping[str, Any] = "auto",
        ridge_on: str = "factors",
        projection: Callable[[Array], Array] | None = None,
        schedule: Callable[[Any], float | None] | None = None,
        aggregate: Callable[[Array, Array], Array] | str | None = None,
        rho: float = FixedSettings.rho,
        rho_growth: float = FixedSettings.rho_growth,
        max_iter: int = FixedSettings.max_iter,
        tol: float = FixedSettings.tol,
        solver_options: Mapping[str, Any] | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.ranks = ranks
        self.ridges = ridges
        self.resolutions = resolutions
        self.cv = cv
        self.rule = rule
        self.loss = loss
        self.solver = solver
        self.series = series
        self.smoothing = smoothing
        self.scale = scale
        self.levels = levels
        self.interpolate = interpolate
        self.target = target
        self.response_range = response_range
        self.symmetric = symmetric
        self.blend = blend
        self.ridge_on = ridge_on
        self.projection = projection
        self.schedule = schedule
        self.aggregate = aggregate
        self.rho = rho
        self.rho_growth = rho_growth
        self.max_iter = max_iter
        self.tol = tol
        self.solver_options = solver_options
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @classmethod
    def paper(cls, ranks: Sequence[int | None] | None = None, **options: Any) -> Self:
        """`AssistCompleter.paper`, with the rank of least absolute error in five folds.

        Parameters
        ----------
        ranks : sequence of int, optional
            By default the paper's 2, 4, ..., 20, as far as the array allows.
        **options
            Any other parameters. They override the paper's.
        """
        return cls(ranks, **{**PAPER, "cv": 5, **options})

    def _choose(
        self, observed: Observed, choices: SearchSpace, method: FixedSettings, progress: tqdm[Any]
    ) -> tuple[Settings, Validation]:
        check_rule(self.rule)
        if self.cv is not None:
            check_count("cv", self.cv, least=2)
        if observed.entries[-1] == 0:
            raise ValueError("Cross-validation needs at least two observed entries, not 1 sample.")

        validation = Validation(
            observed, self.cv, method, self.n_jobs, progress, choices.scored_levels
        )
        grid, scores, error = choices.grid, validation.scores, validation.error
        best, usual = best_of(grid, validation), default_resolution(len(observed))
        if self.resolutions is None and best.resolution < usual:
            error(replace(best, resolution=usual))
        best = validation.best()
        given = [k for k in ("rank", "ridge", "resolution") if getattr(self, f"{k}s") is not None]
        for values in product(*(grid[name] for name in given)):
            error(replace(best, **dict(zip(given, values, strict=True))))
        best = validation.chosen(self.rule)
        if choices.learns_blend:
            best = validation.with_blend(best)

        criterion, _, *errors = map(np.array, zip(*map(astuple, scores.values()), strict=True))
        fixed = method.aggregation.interpolates, method.projection is not None
        tried = [settings.parameters(*fixed) for settings in scores]
        self.best_params_, self.best_index_ = best.parameters(*fixed), list(scores).index(best)
        self.cv_results_ = cv_results(tried, *errors) | {"criterion": criterion}
        return best, validation

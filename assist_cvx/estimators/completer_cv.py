"""Completion with its settings chosen by cross-validation on the observed entries."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, replace
from itertools import product
from typing import Any, Self

import numpy as np
from tqdm import tqdm

from assist_cvx.checks import check_count, check_rule
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.search import COARSE_RESOLUTION, FINE_RESOLUTION, Search, every
from assist_cvx.completion.settings import Method, Settings
from assist_cvx.completion.validation import Validation
from assist_cvx.estimators.completer_base import PAPER, BaseCompleter
from assist_cvx.method.levels import default_resolution
from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import Target
from assist_cvx.tuning.results import cv_results

_MOST_LEVELS_TIMES_OBSERVATIONS = 10**8


class AssistCompleterCV(BaseCompleter):
    """`AssistCompleter`, with the settings of least mean absolute error on held-out entries.

    The search moves one setting at a time while the error falls. Grids that you give are also
    tried in every combination, with the other settings at their best.

    Parameters
    ----------
    ranks : sequence of int or None, optional
        By default from 1 to 64. A None among them means no limit.
    ridges : sequence of float, optional
        By default from 1e-5 to 50.
    resolutions : sequence of int, optional
        By default 8, that of `AssistCompleter`, and 128 where rounding to the levels shows.
    cv : int, optional
        The number of folds. By default five, of which a large matrix uses only as many as hold
        1,200 observations, or 6,000 if they are noisy.
        Repeats of an entry are held out together.
    rule : {"best", "one_se"}
        "one_se" takes the lowest rank, and then the largest ridge, within a standard error of
        the best.
    series : {"auto", "free", "pooled"}
    smoothing, scale, levels, interpolate
        As for `AssistCompleter` with an automatic ridge, whatever `ridges` holds.
    loss, target, solver, response_range, max_iter, tol, solver_options
    n_jobs, random_state, verbose
        As for `AssistCompleter`.

    Attributes
    ----------
    best_params_ : dict
        The settings chosen, as `AssistCompleter` takes them.
    best_index_ : int
        Their place in `cv_results_`.
    cv_results_ : dict
        For each setting tried: `params`, `param_rank` and so on, and in the matrix's own units
        `mean_test_error`, its standard error over the held-out observations `sem_test_error`,
        and `split{i}_test_error`. The choice is by `criterion`, which is the mean error unless
        some lines differ greatly in spread, or the fit has a clear bias.

    It also has every attribute of `AssistCompleter`.
    """

    def __init__(
        self,
        ranks: Sequence[int | None] | None = None,
        ridges: Sequence[float] | None = None,
        resolutions: Sequence[int] | None = None,
        *,
        cv: int | None = None,
        rule: str = "best",
        loss: str | Loss = "squared_hinge",
        solver: str = "auto",
        series: str = "auto",
        smoothing: float | str = "auto",
        scale: str | Sequence[int] = "auto",
        levels: str = "auto",
        interpolate: bool | str = "auto",
        target: str | Target = "mean",
        response_range: tuple[float, float] | None = None,
        ridge_on: str = "factors",
        rho: float = Method.rho,
        rho_growth: float = Method.rho_growth,
        max_iter: int = Method.max_iter,
        tol: float = Method.tol,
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
        self.ridge_on = ridge_on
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
        self, observed: Observed, method: Method, progress: "tqdm[Any]"
    ) -> tuple[Settings, Validation]:
        given, usual = self._check_search(), default_resolution(len(observed))
        resolutions = self.resolutions
        if resolutions is None and method.ridge_on == "scores":
            resolutions = [usual]
        elif resolutions is None:
            finest = min(FINE_RESOLUTION, _MOST_LEVELS_TIMES_OBSERVATIONS // (2 * len(observed)))
            resolutions = [min(COARSE_RESOLUTION, usual), usual, max(finest, usual)]
        grid = self._grid(observed, self.ranks, self.ridges, resolutions)
        if observed.entries[-1] == 0:
            raise ValueError("Cross-validation needs at least two observed entries, not 1 sample.")

        validation = Validation.of(observed, self.cv, method, self.n_jobs, progress)
        scores, error = validation.scores, validation.error
        best = min(every(grid), key=error) if validation.plain else Search(grid, validation).run()
        if self.resolutions is None and best.resolution < usual:
            error(replace(best, resolution=usual))
        best = validation.best()
        for values in product(*(grid[name] for name in given)):
            error(replace(best, **dict(zip(given, values, strict=True))))
        best = validation.best()
        if self.rule == "one_se":
            close = [s for s in scores if error(s) <= error(best) + scores[best].sem]
            best = min(close, key=lambda s: (s.rank, -s.ridge, error(s)))

        criterion, *errors = map(np.array, zip(*map(astuple, scores.values()), strict=True))
        self.best_params_, self.best_index_ = asdict(best), list(scores).index(best)
        self.cv_results_ = cv_results(list(map(asdict, scores)), *errors) | {"criterion": criterion}
        return best, validation

    def _check_search(self) -> list[str]:
        """Return the settings for which a grid was given."""
        check_rule(self.rule)
        if self.cv is not None:
            check_count("cv", self.cv, least=2)
        grids = {"rank": self.ranks, "ridge": self.ridges, "resolution": self.resolutions}
        for name, values in grids.items():
            if values is not None and (np.ndim(values) != 1 or len(values) == 0):  # type: ignore[arg-type]
                raise ValueError(f"{name}s must be a list of one or more values, not {values!r}.")
        return [name for name, values in grids.items() if values is not None]

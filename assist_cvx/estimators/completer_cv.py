"""Matrix completion with its settings chosen by cross-validation on the observed entries."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import Any

import numpy as np
from tqdm import tqdm

from assist_cvx.checks import check_count, check_rule
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.search import Search, hold_out
from assist_cvx.completion.series import Method, Settings
from assist_cvx.estimators.completer_base import BaseCompleter
from assist_cvx.levels import default_resolution
from assist_cvx.losses import Loss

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
        By default that of `AssistCompleter`, doubled up to three times.
    cv : int, optional
        The number of folds. By default five, of which a large matrix uses only as many as hold
        4,000 observations. Repeats of an entry are held out together.
    rule : {"best", "one_se"}
        "one_se" takes the lowest rank, and then the largest ridge, within a standard error of
        the best.
    series : {"auto", "free", "pooled"}
    smoothing : float or "auto"
        As for `AssistCompleter`, but "auto" is always searched.
    loss, solver, response_range, max_iter, tol, solver_options, n_jobs, random_state, verbose
        As for `AssistCompleter`.

    Attributes
    ----------
    best_params_ : dict
        `rank`, `ridge`, `series`, `smoothing` and `resolution`, as `AssistCompleter` takes them.
    best_index_ : int
        Their place in `cv_results_`.
    cv_results_ : dict
        For each setting tried: `params`, `param_rank` and so on, and in the matrix's own units
        `mean_test_error`, its standard error over the held-out observations `sem_test_error`,
        and `split{i}_test_error`.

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
        response_range: tuple[float, float] | None = None,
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
        self.response_range = response_range
        self.max_iter = max_iter
        self.tol = tol
        self.solver_options = solver_options
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _choose(
        self, observed: Observed, scale: float, method: Method, progress: "tqdm[Any]"
    ) -> Settings:
        given = self._check_search()
        resolutions = self.resolutions
        if resolutions is None:
            resolutions = _default_resolutions(len(observed))
        grid = self._grid(observed.shape, self.ranks, self.ridges, resolutions)
        folds = hold_out(observed, self.cv, method.seed)
        if len(folds[0]) == len(observed):
            raise ValueError("Cross-validation needs at least two observed entries.")

        search = Search(observed, folds, grid, method, self.n_jobs, progress)
        best = search.run()
        for values in product(*(grid[name] for name in given)):
            search.error(replace(best, **dict(zip(given, values, strict=True))))
        best = min(search.scores, key=search.error)
        if self.rule == "one_se":
            bound = search.error(best) + search.scores[best][1]
            close = [settings for settings in search.scores if search.error(settings) <= bound]
            best = min(close, key=lambda s: (s.rank, -s.ridge, search.error(s)))

        self.best_params_, self.best_index_ = asdict(best), list(search.scores).index(best)
        self.cv_results_ = search.results(scale)
        return best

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


def _default_resolutions(n: int) -> list[int]:
    first = default_resolution(n)
    finer = [first * factor for factor in (2, 4, 8)]
    return [first, *(H for H in finer if 2 * H * n <= _MOST_LEVELS_TIMES_OBSERVATIONS)]

"""Matrix completion by a sign series."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tqdm import tqdm

from assist_cvx.completion.observed import Observed
from assist_cvx.completion.search import Search, first_guess, hold_out
from assist_cvx.completion.series import Method, Settings
from assist_cvx.estimators.completer_base import BaseCompleter
from assist_cvx.levels import default_resolution
from assist_cvx.losses import Loss

_COARSE_RESOLUTION = 8


class AssistCompleter(BaseCompleter):
    """Complete a matrix whose level sets have low sign rank, though its own rank may be high.

    Each level gets a matrix of scores U V' of low rank, whose signs say which entries lie above
    it. The estimate is the mean of those signs. Settings left at "auto" are chosen by a quick
    search on held-out observations; `AssistCompleterCV` searches further and reports its errors.

    Parameters
    ----------
    rank : int, None or "auto"
        The rank of the scores. None means no limit, which is slow for a large matrix.
    loss : str or Loss
        The margin loss.
    ridge : float or "auto"
        The penalty is ridge / 2 * (|U|^2 + |V|^2), against the loss summed over observations
        mapped to [-1, 1]. That comes to ridge times the nuclear norm of the scores.
    resolution : int, optional
        H, for 2H + 1 levels. By default min(20, sqrt(observations)), rounded.
    solver : str
        "native" works on the factors, in time and memory that grow with the observations.
        "SCS", "ECOS" or any other CVXPY solver takes the primal step of ADMM on the whole matrix.
        "auto" is native wherever the loss allows, and so is the search for settings.
    series : {"auto", "free", "pooled"}
        Free levels have scores of their own, as in the paper. Pooled levels share one matrix of
        scores and differ in an intercept. "auto" is free if `ridge` is a number.
    smoothing : float or "auto"
        The share of the ridge, from 0 up to but not 1, that draws the factors of similar rows
        (and columns) towards each other instead of towards zero. Similarity is learnt from the
        values, never from positions. "auto" is 0, as in the paper, if `ridge` is a number.
    response_range : (float, float), optional
        The range that the levels span. By default that of the observations.
    max_iter : int
        The most iterations for one level.
    tol : float
        Stop at this relative change an iteration: in the objective (native) or the scores (ADMM).
    solver_options : dict, optional
        Passed to a CVXPY solver.
    n_jobs : int, optional
        Processes over which to spread the folds of the search.
    random_state : int, RandomState or None
    verbose : int
        Positive shows the search's progress at once; negative, never.

    Attributes
    ----------
    levels_ : array of shape (2H + 1,)
        In the matrix's own units.
    row_factors_, column_factors_ : arrays of shape (2H + 1, d1, rank) and (2H + 1, d2, rank)
        Level k's scores are `row_factors_[k] @ column_factors_[k].T + intercept_[k]`. Pooled
        levels share one pair, so the first axis then has length 1.
    intercept_ : array of shape (2H + 1,)
        Of free levels, 0 unless the level is constant.
    rank_, ridge_, series_, smoothing_, resolution_, solver_, response_range_
        What the fit used.
    history_ : list of dict
        For each level, its `objective` by iteration, its `status` ("converged", "max_iter" or
        "constant") and the `fallbacks` where another solver had to take a step.
    n_iter_ : array of shape (2H + 1,)
    matrix_shape_ : (int, int)
    row_labels_, column_labels_ : list or None
        Those of a fitted DataFrame.

    Examples
    --------
    >>> Y = np.maximum.outer(np.arange(40.0), np.arange(40.0))
    >>> Y[np.random.default_rng(0).random(Y.shape) < 0.5] = np.nan
    >>> AssistCompleter(rank=2, random_state=0).fit_transform(Y).shape
    (40, 40)
    """

    def __init__(
        self,
        rank: int | str | None = "auto",
        *,
        loss: str | Loss = "squared_hinge",
        ridge: float | str = "auto",
        resolution: int | None = None,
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
        self.rank = rank
        self.loss = loss
        self.ridge = ridge
        self.resolution = resolution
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
        resolution = self.resolution
        if resolution is None:
            resolution = default_resolution(len(observed))
        ranks, ridges = (None if value == "auto" else [value] for value in (self.rank, self.ridge))
        grid = dict(self._grid(observed.shape, ranks, ridges, [resolution]))
        if ridges is not None:
            grid.update(series=grid["series"][:1], smoothing=grid["smoothing"][:1])
        folds = hold_out(observed, None, method.seed, enough=1000)[:2]
        if all(len(values) == 1 for values in grid.values()) or len(folds[0]) == len(observed):
            return first_guess(grid)

        # A few rough levels rank the settings much as all of them would.
        grid["resolution"] = [min(resolution, _COARSE_RESOLUTION)]
        rough = replace(method, tol=3 * method.tol)
        best = Search(observed, folds, grid, rough, self.n_jobs, progress).run()
        return replace(best, resolution=int(resolution))

"""Completion of a matrix or a tensor by a sign series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from tqdm import tqdm

from assist_cvx.completion import search
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.search import COARSE_RESOLUTION, Search, first_guess, is_auto
from assist_cvx.completion.settings import Method, Settings
from assist_cvx.completion.validation import Validation
from assist_cvx.estimators.completer_base import PAPER, BaseCompleter
from assist_cvx.method.levels import MAX_DEFAULT_RESOLUTION, default_resolution
from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import Target


class AssistCompleter(BaseCompleter):
    """Complete a matrix or tensor whose level sets have low sign rank, whatever its own rank.

    Each level gets scores of low rank, whose signs say which entries lie above it. The estimate is
    where those signs change. Settings left at "auto" are chosen on held-out observations;
    `AssistCompleterCV` also tries finer levels, and reports its errors.

    Parameters
    ----------
    rank : int, None or "auto"
        The rank of the scores, or their CP rank for a tensor. None means no limit, which is slow
        for a large array.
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
    scale : {"auto", "none", "rows", "columns", "both"} or tuple of int
        The axes whose lines each get their own centre and spread, in that order. "auto" is none
        if `ridge` is a number.
    levels : {"auto", "even", "quantile"}
        How the levels are spaced. "auto" is even if `ridge` is a number, and otherwise quantile.
    interpolate : bool or "auto"
        Estimate between the levels, not in steps. "auto" does unless `ridge` is a number.
    target : "mean", "median" or Target
        What is estimated of each entry. Tuning scores the mean by the absolute error, and any
        other target by its own loss.
    response_range : (float, float), optional
        The range to which observations and estimates are clipped, and which the levels span if
        nothing is scaled. By default that of the observations.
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
        In the array's own units, or in standard ones if some axis is scaled.
    factors_ : list with an array of shape (2H + 1, side, rank) for each axis
        Pooled levels share one set, so the first axis then has length 1.
    row_factors_, column_factors_ : the first two of those
        A matrix's scores are `row_factors_[k] @ column_factors_[k].T + intercept_[k]`.
    scale_, centres_, spreads_
        The scaled axes, and an array for each. They apply in turn, as (value - centre) / spread.
    intercept_ : array of shape (2H + 1,)
        Of free levels, 0 unless the level is constant.
    rank_, ridge_, series_, smoothing_, resolution_, spacing_, interpolate_, solver_
    response_range_
        What the fit used.
    history_ : list of dict
        For each level, its `objective` by iteration, its `status` ("converged", "max_iter" or
        "constant") and the `fallbacks` where another solver had to take a step.
    n_iter_ : int
        The most iterations that a level took.
    matrix_shape_ : tuple of int
    labels_ : list with a pandas Index or None for each axis
    row_labels_, column_labels_ : the first two of those, as lists
    long_ : tuple or None
        The columns of a fitted long table.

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
        self.rank = rank
        self.loss = loss
        self.ridge = ridge
        self.resolution = resolution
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
    def paper(cls, rank: int | None, **options: Any) -> Self:
        """The published method: Algorithm 1 on the whole matrix.

        It has the hinge loss, a ridge of min(0.1, 1 / n) on the scores' Frobenius norm, free and
        even levels, the rank projection at every iteration, and the mean of the signs. CVXPY takes
        the primal step; `solver="native"` gives the same estimator far sooner.

        Parameters
        ----------
        rank : int or None
            The rank of each level's scores.
        **options
            Any other parameters. They override the paper's.
        """
        return cls(rank, **{**PAPER, **options})

    def _choose(
        self, observed: Observed, method: Method, progress: "tqdm[Any]"
    ) -> tuple[Settings, Validation | None]:
        resolution = (
            default_resolution(len(observed)) if self.resolution is None else self.resolution
        )
        ranks, ridges = (None if is_auto(value) else [value] for value in (self.rank, self.ridge))
        grid = self._grid(observed, ranks, ridges, [resolution], automatic=ridges is None)
        if all(len(values) == 1 for values in grid.values()) or observed.entries[-1] == 0:
            return first_guess(grid), None

        if method.ridge_on == "scores":
            validation = Validation.of(observed, 5, method, self.n_jobs, progress)
            return min(search.every(grid), key=validation.error), validation

        searched = (COARSE_RESOLUTION, MAX_DEFAULT_RESOLUTION)
        grid["resolution"] = sorted({min(int(resolution), most) for most in searched})
        validation = Validation.of(observed, None, method, self.n_jobs, progress)
        return replace(Search(grid, validation).run(), resolution=int(resolution)), validation

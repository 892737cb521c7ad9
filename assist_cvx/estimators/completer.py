"""Completion of a matrix or a tensor by a sign series."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from tqdm import tqdm

from assist_cvx.arrays import Array
from assist_cvx.completion.folds import FOLDS
from assist_cvx.completion.observed import Observed
from assist_cvx.completion.search import COARSE_RESOLUTION, best_of, first_guess
from assist_cvx.completion.settings import FixedSettings, Settings
from assist_cvx.completion.space import SearchSpace
from assist_cvx.completion.validation import Validation
from assist_cvx.estimators.completer_base import PAPER, BaseCompleter
from assist_cvx.estimators.completer_descriptions import ATTRIBUTES, PARAMETERS
from assist_cvx.estimators.docstrings import documented
from assist_cvx.method.levels import MAX_DEFAULT_RESOLUTION
from assist_cvx.method.losses import Loss
from assist_cvx.method.targets import Target
from assist_cvx.stages.problem import Ridge


@documented(PARAMETERS, ATTRIBUTES)
class AssistCompleter(BaseCompleter):
    """Complete a matrix or tensor whose level sets have low sign rank, whatever its own rank.

    Each level gets scores of low rank, whose signs say which entries lie above it. The estimate is
    where those signs change. Settings left at "auto" are chosen on held-out observations.
    `AssistCompleter.paper` is the published method, and `AssistCompleterCV` reports its errors.

    Examples
    --------
    >>> import numpy as np
    >>> whole = np.maximum.outer(np.arange(20.0), np.arange(30.0))
    >>> gaps = np.random.default_rng(0).random(whole.shape) < 0.3
    >>> model = AssistCompleter(rank=2, ridge=0.01, random_state=0)
    >>> filled = model.fit_transform(np.where(gaps, np.nan, whole))
    >>> bool(np.abs(filled - whole)[gaps].mean() < 0.5)
    True
    """

    def __init__(
        self,
        rank: int | str | None = "auto",
        *,
        loss: str | Loss = "squared_hinge",
        ridge: Ridge | str = "auto",
        resolution: int | None = None,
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
    def paper(cls, rank: int | None, **options: Any) -> Self:
        """The published method: Algorithm 1 on the whole matrix.

        It has the hinge loss, a ridge of min(0.1, 1 / n) on the scores' Frobenius norm, free and
        even levels, the rank projection at every iteration, and the mean of the signs. CVXPY takes
        the primal step; `solver="native"` gives the same estimator far sooner.

        Parameters
        ----------
        rank : int or None
            The rank of each level's scores. Under a `projection` it is None.
        **options
            Any other parameters. They override the paper's.
        """
        return cls(rank, **{**PAPER, **options})

    def _choose(
        self, observed: Observed, choices: SearchSpace, method: FixedSettings, progress: tqdm[Any]
    ) -> tuple[Settings, Validation | None]:
        grid, settings = choices.grid, first_guess(choices.grid)
        given = all(len(values) == 1 for values in grid.values())
        if (given and not choices.learns_blend) or observed.entries[-1] == 0:
            return settings, None
        cv = FOLDS if method.is_algorithm_1 else None
        validation = Validation(observed, cv, method, self.n_jobs, progress, choices.scored_levels)
        if not given:
            if method.takes_any_levels and not method.is_algorithm_1:
                # Fewer levels rank the other settings well enough.
                most = (COARSE_RESOLUTION, MAX_DEFAULT_RESOLUTION)
                grid = {**grid, "resolution": sorted({min(settings.resolution, h) for h in most})}
            settings = replace(best_of(grid, validation), resolution=settings.resolution)
        return validation.with_blend(settings) if choices.learns_blend else settings, validation

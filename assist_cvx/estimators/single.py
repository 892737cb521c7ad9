"""`AssistRegressor` and `AssistClassifier`: one fit at a given rank and support."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

from numpy.typing import ArrayLike
from sklearn.base import is_classifier

from assist_cvx.arrays import Array
from assist_cvx.design.samples import SampleSet
from assist_cvx.estimators.base import AssistBase
from assist_cvx.estimators.descriptions import CLASSES, FITTED, PARAMETERS, TIES
from assist_cvx.estimators.docstrings import documented
from assist_cvx.estimators.presets import AUTHORS, PAPER
from assist_cvx.estimators.responses import Classification, Distributions
from assist_cvx.method.admm import Schedule
from assist_cvx.method.losses import Loss
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.projection import Support
from assist_cvx.method.targets import Target
from assist_cvx.series.recipe import Recipe
from assist_cvx.tuning.splits import Fold, interleaved_folds, shuffled_folds


class _Assist(AssistBase):
    # With metadata routing on, groups that are meant for a splitter do not have to reach `fit`.
    __metadata_request__fit: ClassVar = {"groups": False}

    def __init__(
        self,
        rank: int | None = None,
        support: Support = None,
        *,
        loss: str | Loss = "hinge",
        ridge: float | str | Callable[[float], float] = "auto",
        penalty: str | Penalty | None = None,
        penalty_weight: float | str = "auto",
        target: str | Target = "mean",
        resolution: int | None = None,
        levels: str | ArrayLike = "auto",
        interpolate: bool | str = "auto",
        solver: str | Callable[[Any], tuple[Array, float]] = "SCS",
        symmetric: bool | str = False,
        series: str = "auto",
        kernel: str | Callable[[Array, Array], Array] = "linear",
        bandwidth: float | str = "auto",
        projection: Callable[[Array], Array] | str | None = None,
        schedule: Callable[[Any], float | None] | str | None = None,
        aggregate: Callable[[Array, Array], Array] | str | None = None,
        starts: str | Sequence[str | ArrayLike] = "auto",
        callback: Callable[[Any], Any] | None = None,
        standardize: bool | str = True,
        response_range: tuple[float, float] | None = None,
        rho: float | str = "auto",
        rho_growth: float = Schedule.growth,
        max_iter: int = Schedule.max_iter,
        tol: float = Schedule.tol,
        exact_steps: bool = False,
        solver_options: Mapping[str, Any] | None = None,
        matrix_shape: tuple[int, ...] | None = None,
        n_covariates: int = 0,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.rank, self.support, self.ridge = rank, support, ridge
        self.loss, self.resolution, self.series = loss, resolution, series
        self.penalty, self.penalty_weight = penalty, penalty_weight
        self.target, self.levels, self.interpolate = target, levels, interpolate
        self.symmetric, self.projection, self.starts = symmetric, projection, starts
        self.standardize, self.response_range, self.callback = standardize, response_range, callback
        self.rho, self.rho_growth, self.max_iter, self.tol = rho, rho_growth, max_iter, tol
        self.solver, self.solver_options, self.exact_steps = solver, solver_options, exact_steps
        self.kernel, self.bandwidth = kernel, bandwidth
        self.schedule, self.aggregate = schedule, aggregate
        self.matrix_shape, self.n_covariates = matrix_shape, n_covariates
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    @classmethod
    def paper(cls, rank: int | None = None, support: Support = None, **options: Any) -> Self:
        """The published method: Algorithm 1 on the whole matrix.

        It has the hinge loss, a ridge of min(0.1, 1 / n), free and even levels, the sparse
        projection at every iteration, and the mean of the signs. SCS takes the primal step, and
        `solver="native"` fits the same estimator far sooner. `assist_cvx.reference` is its twin.

        Parameters
        ----------
        rank, support
            The paper's r, and its s or (s1, s2).
        **options
            Any other parameters. They override the paper's.
        """
        return cls(rank, support, **PAPER | options)

    @classmethod
    def authors(cls, rank: int | None = None, support: Support = None, **options: Any) -> Self:
        """The method as its authors' code ran it, which is what made the paper's figures.

        X is taken as it is, and there is no ridge: a rho that starts small and then grows is the
        only regulariser. Their projection, stopping rule and sum of signs replace the text's.

        Parameters
        ----------
        rank, support
            The paper's r, and its s or (s1, s2).
        **options
            Any other parameters. They override the authors'.
        """
        return cls(rank, support, **AUTHORS | options)

    def _folds(self, given: SampleSet, merged: SampleSet, recipe: Recipe) -> list[Fold]:
        # Two classes say little about a small support. The folds vote on it, and ten vote better.
        limits = recipe.limits
        small = limits.support_binds(merged.shape) and 2 * limits.entries <= len(merged)
        count = 10 if merged.is_binary and small else 5
        if merged.groups is None:
            return interleaved_folds(merged, count)
        return shuffled_folds(merged, count, is_classifier(self), self.random_state or 0)


@documented(PARAMETERS, FITTED + TIES)
class AssistRegressor(Distributions, _Assist):
    """Predict a number from a matrix or a tensor, by the signs of 2H + 1 weighted classifiers.

    `AssistRegressor.paper` gives the published method. The defaults are tuned for accuracy.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 5, 5))
    >>> y = np.tanh(X[:, 0, 1] - X[:, 0, 2])
    >>> model = AssistRegressor.paper(rank=1, support=2, solver="native").fit(X, y)
    >>> model.coef_.shape
    (21, 5, 5)
    >>> model.score(X, y) > 0.9
    True
    """


@documented(PARAMETERS, FITTED + CLASSES)
class AssistClassifier(Classification, _Assist):
    """Predict a class, and the classes' probabilities, from a matrix or a tensor.

    This is `AssistRegressor` on a response of -1 in the first of two classes and +1 in the second.
    With more classes, each has a series against the rest.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 5, 5))
    >>> y = np.where(X[:, 0, 1] > 0, "ill", "well")
    >>> model = AssistClassifier(rank=1, support=2, solver="auto").fit(X, y)
    >>> model.predict_proba(X).shape
    (100, 2)
    """

"""`AssistRegressor` and `AssistClassifier`: one fit at a given rank and support."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from assist_cvx.arrays import Array
from assist_cvx.checks import check_positive
from assist_cvx.design.linear import Design
from assist_cvx.estimators.base import AssistBase
from assist_cvx.estimators.conventions import all_or_nothing
from assist_cvx.estimators.inputs import check_training
from assist_cvx.estimators.responses import Classification, Regression
from assist_cvx.method.admm import Schedule
from assist_cvx.method.losses import Loss, get_loss
from assist_cvx.method.penalties import Penalty
from assist_cvx.method.projection import Support
from assist_cvx.method.targets import Target
from assist_cvx.parallel import one_thread
from assist_cvx.series.averaging import Member
from assist_cvx.series.classifiers import Tasks
from assist_cvx.series.structure import Structure, is_small
from assist_cvx.solvers.cvxpy_solver import CvxpySolver
from assist_cvx.tuning.selection import Grid, Tuned, tune
from assist_cvx.tuning.splits import interleaved_folds


class _Assist(AssistBase):
    def __init__(
        self,
        rank: int | None = None,
        support: Support = None,
        *,
        loss: str | Loss = "hinge",
        ridge: float | str = "auto",
        penalty: str | Penalty | None = None,
        penalty_weight: float | str = "auto",
        target: str | Target = "mean",
        resolution: int | None = None,
        levels: str = "auto",
        interpolate: bool | str = "auto",
        solver: str = "SCS",
        symmetric: bool | str = False,
        series: str = "auto",
        projection: Callable[[Array], Array] | None = None,
        starts: str | Sequence[str] = "auto",
        standardize: bool = True,
        response_range: tuple[float, float] | None = None,
        rho: float | str = "auto",
        rho_growth: float = Schedule.growth,
        max_iter: int = Schedule.max_iter,
        tol: float = Schedule.tol,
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
        self.standardize, self.response_range = standardize, response_range
        self.rho, self.rho_growth, self.max_iter, self.tol = rho, rho_growth, max_iter, tol
        self.solver, self.solver_options = solver, solver_options
        self.matrix_shape, self.n_covariates = matrix_shape, n_covariates
        self.n_jobs, self.random_state, self.verbose = n_jobs, random_state, verbose

    @all_or_nothing
    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Fit the sign series.

        Parameters
        ----------
        X : array of shape (n, d1, ..., dK), or flat rows with `matrix_shape`
        y : array of shape (n,)
        covariates : array of shape (n, q), optional
            Predictors that get no ridge and no limits, such as age.
        sample_weight : array of shape (n,), optional
            A whole weight is the same as repeating the sample.
        """
        automatic = _is_auto(self.ridge)
        ridges = None if automatic else np.array([check_positive("ridge", self.ridge)])
        data, response = (
            check_training(self, X, y, covariates, sample_weight),
            self._response(automatic),
        )
        samples = self._samples(data, response).merged()
        limits = self._limits(samples.shape, self.rank, self.support, self._is_symmetric(samples))
        settings = self._settings(limits)
        # Two classes say little about a small support. The folds vote on it, and ten vote better.
        voting = samples.is_binary and is_small(limits, samples.shape, len(samples))
        studies = self._studies(samples, interleaved_folds(samples, 10 if voting else 5), response)
        weights = self._penalty_weights(
            None if _is_auto(self.penalty_weight) else [self.penalty_weight], settings
        )
        kinds = self._kinds(studies[0], settings, automatic)

        with one_thread():
            if len(samples) > 1 and (automatic or weights is None or kinds == ("calibrated",)):
                tuned = tune(studies, Grid([limits], ridges, kinds, weights), response, settings)
            else:  # nothing to choose, or no sample to spare
                structure = Structure(limits, None, 0.0 if weights is None else float(weights[0]))
                member = Member(structure, 1.0 if ridges is None else float(ridges[0]))
                kind = "pooled" if kinds == ("pooled",) else "free"
                tuned = Tuned([member], kind, [None] * len(studies))
            self._finish(studies, tuned, response, settings)
        return self

    def primal_problem(
        self,
        X: ArrayLike,
        y: ArrayLike,
        level: float,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> cp.Problem:
        """The `cvxpy.Problem` of the primal step, to read or to solve.

        Its Parameters are set for `level` (in the units of `levels_`), no offset and rho = 0. Its
        value is then the level's objective without limits, divided by the mean of its weights
        |y - level| / n. The ridge is the given one or, after a fit, the chosen one.
        """
        ridge = getattr(self, "ridge_", None) if self.ridge == "auto" else self.ridge
        if ridge is None:
            raise ValueError('With ridge="auto", fit the model first, or give ridge as a number.')
        blank = clone(self)
        data = check_training(blank, X, y, covariates, sample_weight)
        response = self._response(self.ridge == "auto")
        samples = blank._samples(data, response)
        [own, *others] = blank._encode(samples.y)
        if others:
            raise ValueError("Each class has its own problem. Give y == label for one of them.")
        design, ladder = (
            Design(samples, self.standardize),
            response.ladder(own, samples.weights, samples.size, 1),
        )
        unit_level = ladder.span.to_unit(np.array([level]))
        task = Tasks.of(design, ladder.y, unit_level, np.array([ridge]), ladder.target)
        solver = CvxpySolver(design, task.labels, task.weights, get_loss(self.loss), self.solver)
        solver.pose(
            0, np.zeros(len(samples)), check_positive("ridge", ridge), np.zeros(len(samples))
        )
        return solver.problem


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


class AssistRegressor(Regression, _Assist):
    """Predict a number from a matrix or a tensor, by the signs of 2H + 1 weighted classifiers.

    Parameters
    ----------
    rank : int, optional
        The largest rank of each level's coefficient; for a tensor, its CP rank. None is no limit.
    support : int, or one for each axis, optional
        How many of its rows and columns may be non-zero. None is no limit.
    loss : str or Loss
        "hinge", "psi", "truncated_hinge", "squared_hinge", "huberized_hinge", "logistic",
        "squared", or your own `Loss`.
    ridge : float or "auto"
        Lambda, on the standardised scale. A number, with nothing else asked for, gives the paper's
        estimator. "auto" cross-validates it on the training data, with the scaling of X.
    penalty : str or Penalty, optional
        A convex function of each level's coefficient, and constraints on it; see `Penalty`.
    penalty_weight : float or "auto"
        Its weight, on the standardised scale. "auto" cross-validates it.
    target : "mean", "median" or Target
        What is estimated of y, such as `Target.quantile(0.9)`.
    resolution : int, optional
        H. By default min(20, sqrt(n)), rounded.
    levels : {"auto", "even", "quantile"}
        "quantile" puts more levels where the responses are. "auto" does so unless the ridge is a
        number.
    interpolate : bool or "auto"
        Predict where the levels' scores cross zero, and not in steps. "auto" does so unless the
        ridge is a number.
    solver : str
        "SCS", "ECOS" or any CVXPY solver; "native"; or "auto", which is native where it applies.
    symmetric : bool or "auto"
        Fit symmetric coefficients on one set of nodes. "auto" does so if the matrices are.
    series : {"auto", "free", "pooled", "calibrated"}
        "free" is the paper's estimator: each level keeps its own classifier. "pooled" turns them
        all to their average direction. "calibrated" fits one direction to all the levels at once,
        and places their thresholds from out-of-fold scores. "auto" is "free" for a given ridge,
        and is otherwise chosen along with the ridge.
    projection : callable, optional
        Maps a matrix to the nearest feasible one, in place of `rank` and `support`.
    starts : "auto" or sequence of {"search", "zero", "random", "shared"}
        Where ADMM starts; each level keeps its lowest objective. Names may repeat.
    standardize : bool
        Centre each entry and divide all by their root mean square before fitting.
    response_range : (float, float), optional
        The responses that the outer levels stand for; y is clipped to it. By default y's range,
        but quantile levels count one lone, far-off response as a single range beyond the others.
    rho, rho_growth : float
        ADMM's first step size ("auto": the ridge, but at least 0.004), and its factor of growth.
    max_iter, tol : int, float
        ADMM stops once |B - S| and the change in S are below `tol` times |S|.
    solver_options : dict, optional
        Passed on to `cvxpy.Problem.solve`.
    matrix_shape : tuple of int, optional
        The shape of each sample in a 2-D X. Without it, each row is a one-column matrix.
    n_covariates : int
        How many trailing columns of a 2-D X are covariates; see `pack`.
    n_jobs : int, optional
        Worker processes for the levels and folds. Results do not depend on it.
    random_state : int or RandomState, optional
        Seeds the "random" starts; nothing else is random.
    verbose : int
        1 shows progress, and -1 never does. At 0, long fits show it on a terminal.

    Attributes
    ----------
    levels_, coef_, intercept_, covariate_coef_ : arrays with 2H + 1 rows
        In the user's units: level k's score is `<X, coef_[k]> + intercept_[k]`, plus
        `covariates @ covariate_coef_[k]`.
    score_scale_ : array of shape (2H + 1,)
        The spread of each level's training scores. Interpolation divides the scores by it.
    ridge_, penalty_weight_, series_, solver_, interpolate_
        What was used. Where several fits were averaged, the numbers are the leading one's.
    scalings_ : dict
        The share of each scaling of X in that average.
    history_ : list of dict
        For each level, from its best start: `objective`, `primal_residual` and `dual_residual`
        by iteration, `final_objective`, `iterations`, `status` and `start`; and `fallbacks`, a
        note for each step that another solver had to take. A calibrated series' levels share
        one fit, and so one record.
    fallbacks_ : list of str
        All such notes, those from choosing the ridge included.
    constant_entries_ : array of the shape of one sample
        True where the training matrices never vary. A rank limit can put weight there, which
        means nothing, so explanations leave it out.
    entry_spreads_ : array of the shape of one sample
        Each entry's root mean square in the training matrices, centred if `standardize`.
    """


class AssistClassifier(Classification, _Assist):
    """Predict a class, and the classes' probabilities, from a matrix or a tensor.

    The parameters and attributes are those of `AssistRegressor`, for a response of -1 in the
    first of `classes_` and +1 in the second. With more classes, each has a series against the
    rest, and `levels_`, `coef_` and the other arrays of levels get a first axis over `classes_`.
    """

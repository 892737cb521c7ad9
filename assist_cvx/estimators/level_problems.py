"""One level's problem as a `cvxpy.Problem`, for a researcher to read, alter or solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Real
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from assist_cvx.design.kernels import LINEAR
from assist_cvx.design.linear import LinearDesign
from assist_cvx.design.samples import Samples
from assist_cvx.estimators.inputs import Training, check_training
from assist_cvx.method.losses import get_loss
from assist_cvx.method.penalties import PENALTIES, Penalty
from assist_cvx.method.problem import LevelProblem
from assist_cvx.parallel import cvxpy_lock
from assist_cvx.series.kinds import KINDS
from assist_cvx.series.recipe import Choices, Recipe
from assist_cvx.solvers.compilation import check_compiled
from assist_cvx.solvers.cvxpy_solver import CvxpySolver


class LevelProblems(BaseEstimator):
    """The methods that hand out a level's problem. They leave the estimator as it is."""

    _resolve: Callable[[Training], tuple[Samples, Recipe, Choices]]

    def level_problem(
        self,
        X: ArrayLike,
        y: ArrayLike,
        level: float,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> cp.Problem:
        """One level's whole convex problem, in the paper's variables.

        It holds the weighted loss, the ridge, and any penalty with its constraints. It leaves out
        the rank and the support, which are not convex. Settings that are left to the data are
        those of the last fit.

        Parameters
        ----------
        X, y, covariates, sample_weight
            As for `fit`.
        level : float
            In the units of `levels_`.

        Returns
        -------
        cvxpy.Problem
            Its `var_dict` holds the coefficient "B", the intercept "b", the margins "z" and any
            covariates' coefficients "c". They are on the standardised scale: X is centred and
            divided by `np.sqrt(X.var(axis=0).mean())`, and y is mapped to [-1, 1]. The first
            constraint defines the margins, so its dual values are the samples' multipliers.
        """
        problem = self._level(X, y, level, covariates, sample_weight, with_penalty=True)
        penalty = problem.penalty and problem.penalty.declared
        for kind, declared in (("loss", problem.loss), ("penalty", penalty)):
            if getattr(declared, "minus", None) is not None:
                raise ValueError(
                    f"The {kind} {declared.name!r} is not convex, so a level has no single convex "  # type: ignore[union-attr]
                    "problem. Declare its convex part alone, and subtract a tangent of its `minus` "
                    "part from that problem's objective."
                )
        if isinstance(penalty, Penalty) and PENALTIES.get(penalty.name) is not penalty:
            with cvxpy_lock:  # a fit may have solved natively what CVXPY would misread
                B = cp.Variable(problem.design.shape)
                check_compiled(*penalty.declare(B), B, f"The penalty {penalty.name!r}")
        return problem.to_cvxpy(0)

    def primal_problem(
        self,
        X: ArrayLike,
        y: ArrayLike,
        level: float,
        covariates: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> cp.Problem:
        """The `cvxpy.Problem` of the primal step, as the solver gets it: in reduced variables.

        It leaves out any penalty and its constraints, which ADMM's second step handles; see
        `level_problem` for the whole. Its Parameters are set for `level`, no offset and rho = 0.
        Its value is then the weighted loss plus the ridge, divided by the mean of the weights.
        """
        problem = self._level(X, y, level, covariates, sample_weight, with_penalty=False)
        solver = CvxpySolver(problem.design, problem.labels, problem.weights, problem.loss, "SCS")
        zeros = np.zeros(problem.labels.shape[1])
        solver.pose(0, zeros, problem.ridge[0], zeros)
        return solver.problem

    def _level(
        self, X: Any, y: Any, level: float, covariates: Any, weights: Any, with_penalty: bool
    ) -> LevelProblem:
        blank = clone(self)
        samples, recipe, choices = blank._resolve(check_training(blank, X, y, covariates, weights))
        if choices.kernels != [(LINEAR, 1.0)]:
            raise ValueError("Under a kernel, a level's problem has no coefficient matrix B.")
        grids = {"ridge": choices.ridges, "loss": choices.losses}
        grids |= {"penalty_weight": choices.penalty_weights} if with_penalty else {}
        for name, grid in grids.items():
            if grid is not None and len(grid) == 1:
                continue
            if not hasattr(self, "ridge_"):
                raise ValueError(f'With {name}="auto", fit the model first, or give it a value.')
            chosen = self.resolved_params_[name] if name == "loss" else getattr(self, f"{name}_")
            recipe = replace(recipe, **{name: get_loss(chosen) if name == "loss" else chosen})

        [values, *others] = blank._encode(samples.y)
        if others:
            raise ValueError("Each class has its own problem. Give y == label for one of them.")
        if not isinstance(level, Real) or not np.isfinite(level):
            raise ValueError(f"level must be a finite number, not {level!r}.")
        response = recipe.readout.response(values, samples.weights, samples.size, 1)
        response = replace(response, levels=response.span.to_unit(np.array([level], dtype=float)))
        return KINDS["free"].pose(LinearDesign(samples, recipe.standardize), response, recipe)
